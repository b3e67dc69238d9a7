"""Write a priced book as a table for people, or as CSV or JSON for programs."""

import csv
import dataclasses
import io
import json
import os
import secrets
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from mcpy.analytic.prices import formula_if_any
from mcpy.estimate import Estimate, rounded
from mcpy.files.book import Trade

Priced = Sequence[tuple[Trade, Estimate]]


def _records(priced: Priced) -> list[dict[str, object]]:
    return [{"id": trade.id, **dataclasses.asdict(estimate)} for trade, estimate in priced]


def as_json(priced: Priced) -> str:
    return json.dumps(_records(priced), indent=2) + "\n"


def as_csv(priced: Priced) -> str:
    records, text = _records(priced), io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _formula_cell(trade: Trade, stderr: float) -> str:
    formula = formula_if_any(trade.product, trade.model)
    if formula is None or formula.is_rough:
        return "-"
    if formula.error > 0:  # to the one digit of it that is in doubt
        return "~" + rounded(formula.value, max(stderr, 10 * formula.error))
    return rounded(formula.value, stderr)


def as_table(priced: Priced) -> str:
    rows = [["id", "price", "stderr", "analytic", "paths", "seconds", "method"]]
    for trade, estimate in priced:
        rows.append(
            [
                trade.id if trade.id.isprintable() else ascii(trade.id),
                *(rounded(number, estimate.stderr) for number in (estimate.value, estimate.stderr)),
                _formula_cell(trade, estimate.stderr),
                f"{estimate.paths:,}",
                f"{estimate.seconds:.2f}",
                estimate.method,
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(map("{:{}{}}".format, row, "<>>>>><", widths)).rstrip() + "\n" for row in rows
    ]
    return "".join(lines) + f"seed {priced[0][1].seed}\n"


FORMATS: dict[str, Callable[[Priced], str]] = {"table": as_table, "csv": as_csv, "json": as_json}


def write_whole(path: Path, text: str) -> None:
    """Write all of the text, or leave the file as it was."""
    if path.exists() and not path.is_file():  # a pipe or a device, which must not be replaced
        path.write_text(text, encoding="utf-8")
        return
    path = path.resolve()
    partial = path.with_name(f".mcpy-{secrets.token_hex(8)}")
    try:
        partial.write_text(text, encoding="utf-8")
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
