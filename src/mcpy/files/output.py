"""Write rows as CSV, JSON or a workbook."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeGuard

from mcpy.files.faults import printable
from mcpy.files.rows import MOST_LINES, Typed

_FORMULA_STARTS = ("=", "+", "-", "@")
_BATCH = 10_000  # rows held in memory at a time


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    remaining = itertools.chain([header], rows)
    while batch := list(itertools.islice(remaining, _BATCH)):
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
            [_escaped(cell) if _is_text(cell) else cell for cell in row] for row in batch
        )
        yield text.getvalue().encode()


def _is_text(cell: object) -> TypeGuard[str]:
    return isinstance(cell, str) and not isinstance(cell, Typed)


def as_value(cell: object) -> object:
    """A number that passes through from a book keeps its text in CSV, and is a number elsewhere."""
    return json.loads(cell) if isinstance(cell, Typed) else cell


def _escaped(text: str) -> str:
    """Where semicolons separate cells, a formula could also start after one."""
    parts = printable(text).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(_FORMULA_STARTS) + part for part in parts)


def as_json(records: Iterable[object]) -> Iterator[bytes]:
    """Yield a JSON list, with a record on each line."""
    yield b"["
    for count, record in enumerate(records):
        yield b"%s\n  %s" % (b"," * bool(count), json.dumps(record, allow_nan=False).encode())
    yield b"\n]\n"


def as_bytes(form: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterable[bytes]:
    if form == "json":
        return as_json(dict(zip(header, map(as_value, row), strict=True)) for row in rows)
    if form == "xlsx":
        from mcpy.files.xlsx_output import as_workbook  # openpyxl is slow to load

        return [as_workbook(header, (list(map(as_value, row)) for row in rows))]
    return as_csv(header, rows)


def check_fits(form: str, rows: int) -> None:
    if form == "xlsx" and rows >= MOST_LINES:
        raise ValueError(f"a workbook holds {MOST_LINES - 1:,} rows, and this needs {rows:,}")
