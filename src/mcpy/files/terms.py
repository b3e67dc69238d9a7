"""Build a model or a product from named cells."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from mcpy.curves import Curve
from mcpy.dates import DATE_LISTS
from mcpy.files.cells import AMOUNTS, SCHEDULES, Cells, schedule
from mcpy.files.faults import quoted
from mcpy.files.rows import check_amount, is_percentage
from mcpy.files.table import nearest
from mcpy.models import OU, Model
from mcpy.percentages import WithPercentages
from mcpy.products import VarianceSwap
from mcpy.terms import PERCENTAGE, Terms

Fault = tuple[str, Exception]  # a field's name, and what is wrong with it


def fields_of(kind: type[Any]) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(kind)}


def class_named(text: str, kinds: Iterable[type[Any]]) -> type[Any]:
    known = {kind.__name__.lower(): kind for kind in kinds}
    name = "".join(text[:100].lower().replace("_", " ").replace("-", " ").split())
    if name not in known:
        meant = nearest(name, known)
        raise ValueError(
            f"must be one of {', '.join(kind.__name__ for kind in known.values())}, got "
            + quoted(text)
            + (f". Did you mean {known[meant].__name__}?" if meant else "")
        )
    return known[name]


def field_of(error: Exception) -> str:
    """A check's message starts with the field's name."""
    return str(error).split()[0]


def build(
    kind: type[Any], record: Mapping[str, str], cells: Cells, base: Model | None = None
) -> tuple[Any, list[Fault]]:
    """It, or else what is wrong. An empty cell takes its value from the `base`, or its default."""
    values: dict[str, object] = {}
    faults: list[Fault] = []
    for name, field in fields_of(kind).items():
        try:
            if name in record:
                values[name] = _read(kind, field, record, cells)
            elif base:
                values[name] = getattr(base, name)
            elif field.default is dataclasses.MISSING:
                values[name] = _left_out(kind, field, record)
        except ValueError as error:
            faults.append((name, error))
    try:
        return None if faults else kind(**values), faults
    except (ValueError, TypeError) as error:
        return None, [(field_of(error), error)]


def _read(
    kind: type[Any], field: dataclasses.Field[Any], record: Mapping[str, str], cells: Cells
) -> object:
    cell = record[field.name]
    if field.name in DATE_LISTS and cell.lower() in SCHEDULES:
        expiry = cells.times.read(record["expiry"]) if "expiry" in record else None
        # A variance swap's first return is the one from today.
        return [0.0] * (kind is VarianceSwap) + schedule(cell, expiry)
    is_an_amount = field.name in (("vol", "premium", *AMOUNTS) if kind is OU else AMOUNTS)
    if is_an_amount and kind is not VarianceSwap:
        check_amount(cell)
    return cells.read(cell, field)


def _left_out(kind: type[Any], field: dataclasses.Field[Any], record: Mapping[str, str]) -> object:
    if field.type == float | None:
        return None  # an Asian's strike is then its average
    if field.name == "fixings" and "past_fixings" in record:
        return ()
    raise ValueError(f"{kind.__name__} needs a value here")


def doubts(terms: Terms, record: Mapping[str, str]) -> list[tuple[str, str]]:
    """The cells that are allowed, but look like percentages written without their sign."""
    found = []
    for name, words in terms._doubts().items() if isinstance(terms, WithPercentages) else ():
        if name in record and not is_percentage(record[name]):
            is_curve = name == "div" and isinstance(getattr(terms, name), Curve)
            found.append((name, f"{words}. {PERCENTAGE}{' Cash goes in dividends.' * is_curve}"))
    return sorted(found)
