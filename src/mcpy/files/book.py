"""Read a book: a table with one trade a row."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mcpy.claims import check_pair
from mcpy.files.cells import DATE_LISTS, SCHEDULES, read_cell, read_schedule
from mcpy.files.table import FileError, Row, read_rows
from mcpy.models import MODELS, Model
from mcpy.products import PRODUCTS, Product, VarianceSwap
from mcpy.terms import with_article

_CLASSES: dict[str, Mapping[str, type[Any]]] = {
    "model": {kind.__name__: kind for kind in MODELS},
    "product": {kind.__name__: kind for kind in PRODUCTS if not kind._in_python},
}


def _field_names(kinds: Iterable[type[Any]]) -> set[str]:
    return {field.name for kind in kinds for field in dataclasses.fields(kind)}


_COLUMNS = {"id", *_CLASSES, *_field_names([*MODELS, *_CLASSES["product"].values()])}


class Trade(NamedTuple):
    id: str
    line: int
    model: Model
    product: Product


def read_book(path: Path) -> list[Trade]:
    """Return every trade, or raise one FileError that lists every fault."""
    header, *rows = read_rows(path)
    columns = [name.lower() for name in header.cells]
    faults = [f"{path}, line {header.line}: {fault}" for fault in _header_faults(columns)]
    if not faults and not rows:
        faults.append(f"{path}: there are no trades under the header")
    trades = []
    for row in [] if faults else rows:
        found: list[str] = []
        if trade := _read_trade(columns, row, found):
            trades.append(trade)
        faults += [f"{path}, line {row.line}{fault}" for fault in found]
    if faults:
        raise FileError("\n".join(faults))
    return trades


def _header_faults(columns: list[str]) -> Iterator[str]:
    if _COLUMNS.isdisjoint(columns):
        yield f"the first row must name the columns, such as id,model,product, got {columns[0]!r}"
        return
    for name in dict.fromkeys(filter(None, columns)):
        if name not in _COLUMNS:
            nearest = difflib.get_close_matches(name, _COLUMNS, 1)
            known = ", ".join(sorted(_COLUMNS))
            advice = f"Did you mean {nearest[0]!r}?" if nearest else f"The columns are {known}."
            yield f"unknown column {name!r}. {advice}"
        elif columns.count(name) > 1:
            yield f"the column {name!r} appears more than once"
    yield from (f"the column {name!r} is missing" for name in _CLASSES if name not in columns)


def _read_trade(columns: list[str], row: Row, faults: list[str]) -> Trade | None:
    """The row's trade, or None once its faults have been added to `faults`."""
    # A decimal comma or a lost cell shifts all the rest, so the count must be right.
    named = max(place for place, name in enumerate(columns, 1) if name)
    if not named <= len(row.cells) <= len(columns):
        faults.append(f": there are {len(row.cells)} cells, and the header has {len(columns)}")
        return None
    cells = {name: cell for name, cell in zip(columns, row.cells, strict=False) if cell}
    if "" in cells:
        faults.append(f": {cells.pop('')!r} is in a column with no name")

    kinds = [_read_class(column, cells.get(column, ""), faults) for column in _CLASSES]
    model_class, product_class = kinds
    if model_class is None or product_class is None:
        return None
    used = {"id", *_CLASSES, *_field_names([model_class, product_class])}
    if any(cells.get(name, "").lower() in SCHEDULES for name in used.intersection(DATE_LISTS)):
        used.add("expiry")
    faults += [
        f', column "{name}": must be empty for {with_article(product_class)} under '
        f"{model_class.__name__}, got {cell!r}"
        + f". It goes only with a schedule: {', '.join(SCHEDULES)}."
        * (name == "expiry")
        for name, cell in cells.items()
        if name not in used
    ]
    model, product = _build(model_class, cells, faults), _build(product_class, cells, faults)
    if model and product:
        try:
            check_pair(product, model)
        except ValueError as error:
            faults.append(_in_its_column(error))
    return None if faults else Trade(cells.get("id", f"line {row.line}"), row.line, model, product)


def _read_class(column: str, cell: str, faults: list[str]) -> type[Any] | None:
    for name, kind in _CLASSES[column].items():
        if name.lower() == cell.lower():
            return kind
    faults.append(
        f', column "{column}": must be one of {", ".join(_CLASSES[column])}, got {cell!r}'
    )
    return None


def _build(kind: type[Any], cells: Mapping[str, str], faults: list[str]) -> Any:  # noqa: ANN401
    values: dict[str, object] = {}
    before = len(faults)
    for field in dataclasses.fields(kind):
        cell = cells.get(field.name)
        if cell is None:
            if field.default is dataclasses.MISSING and field.type == float | None:
                values[field.name] = None  # an Asian's strike is then its average
            elif field.name == "fixings" and "past_fixings" in cells:
                values[field.name] = ()
            elif field.default is dataclasses.MISSING:
                faults.append(f', column "{field.name}": {kind.__name__} needs a value here')
            continue
        try:
            if field.name in DATE_LISTS and cell.lower() in SCHEDULES:
                # A variance swap's first return is the one from today.
                dates = read_schedule(cell, cells.get("expiry", ""))
                values[field.name] = [0.0] * (kind is VarianceSwap) + dates
            else:
                values[field.name] = read_cell(cell, field)
        except ValueError as error:
            faults.append(f', column "{field.name}": {error}')
    if len(faults) == before:
        try:
            return kind(**values)
        except ValueError as error:
            faults.append(_in_its_column(error))
    return None


def _in_its_column(error: ValueError) -> str:
    """A check's message starts with the field's name."""
    return f', column "{str(error).split()[0]}": {error}'
