"""Build a model or a product from named cells."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from mcpy.base.parameters import (
    CALENDAR_FORMS,
    PERCENTAGE,
    Form,
    Parameter,
    Scale,
    Unit,
    parameters_of,
)
from mcpy.base.terms import Terms, fields_of
from mcpy.files.cells import DATE_LISTS, IN_A_FILE, SCHEDULES
from mcpy.files.faults import EmptyCellError, quoted
from mcpy.files.names import LONGEST_NAME, nearest
from mcpy.files.rows import check_amount, is_percentage
from mcpy.files.schedules import START, Schedules
from mcpy.market.curves import Curve
from mcpy.models import Model
from mcpy.models.surface_model import MARKET, SurfaceModel

Kind = type[Any]  # a class of model or of product
Record = Mapping[str, str]  # a row's filled cells, by name
Fault = tuple[str, Exception]  # a field's name, and what is wrong with it


def class_named(text: str, kinds: Iterable[Any]) -> Any:  # noqa: ANN401
    known = {kind.__name__.lower().replace("_", ""): kind for kind in kinds}
    name = "".join(text[:LONGEST_NAME].lower().replace("_", " ").replace("-", " ").split())
    if name not in known:
        meant, names = nearest(name, known), ", ".join(kind.__name__ for kind in known.values())
        advice = f". Did you mean {known[meant].__name__}?" if meant else ""
        raise ValueError(f"must be one of {names}, got {quoted(text)}{advice}")
    return known[name]


def field_of(error: Exception) -> str:
    """Return the field that an error concerns. A check's message starts with its name."""
    return str(error).split()[0]


def columns_for(kind: Kind) -> Mapping[str, Parameter]:
    """Return the fields, and for a model that holds a surface, those of the surface's market."""
    own = {name: x for name, x in parameters_of(kind).items() if x.form not in CALENDAR_FORMS}
    return {**own, **(MARKET if issubclass(kind, SurfaceModel) else {})}


def build(
    kind: Kind, record: Record, schedules: Schedules, base: Model | None
) -> tuple[Any, list[Fault]]:
    """Return the terms, or None, and the faults. An empty cell takes any `base` model's value."""
    values: dict[str, object] = {}
    faults: list[Fault] = []
    required = required_fields(kind)
    for name, parameter in columns_for(kind).items():
        try:
            if name in record:
                values[name] = _read(record[name], parameter, record, schedules)
            elif base:
                values[name] = getattr(base, name)
            elif name in required:
                values[name] = _left_out(kind, parameter, record)
        except ValueError as error:
            faults.append((name, error))
    if not faults and START in parameters_of(kind):
        try:
            values[START] = schedules.start_of(record)
        except ValueError as error:
            faults.append((START, error))
    if base:
        values |= {"today": base.today, "history": base.history}
    held = {name: values.pop(name) for name in values.keys() - parameters_of(kind).keys()}
    try:
        if faults:
            return None, faults
        terms = kind(**values)
        for name, value in sorted(held.items()):
            terms = terms if value == getattr(terms, name) else terms._replaced(name, value)
        return terms, []
    except (ValueError, TypeError) as error:
        return None, [(field_of(error), error)]


def required_fields(kind: Kind) -> list[str]:
    missing = dataclasses.MISSING
    return [x.name for x in dataclasses.fields(kind) if x.default is missing is x.default_factory]


def _read(cell: str, parameter: Parameter, record: Record, schedules: Schedules) -> object:
    cells = schedules.cells
    if parameter.form in DATE_LISTS and cell.lower() in SCHEDULES:
        return schedules.dates(cell, record, with_start=parameter.from_today)
    if parameter.unit is Unit.MONEY:
        check_amount(cell)
    return cells.read(cell, parameter)


def _left_out(kind: Kind, parameter: Parameter, record: Record) -> object:
    """Return the value of an empty cell, for a field with no default."""
    if parameter.may_be_none:
        return None
    if parameter.form is Form.TERMS:
        raise ValueError(IN_A_FILE)
    # As with an Asian's fixings, one list may be empty if another is given.
    others = (name for name, each in parameters_of(kind).items() if each.may_be_empty)
    if parameter.may_be_empty and any(name in record for name in others):
        return ()
    raise EmptyCellError(kind.__name__)


def suspicions(terms: Terms, record: Record) -> list[tuple[str, str]]:
    """Return a warning for each valid cell that looks like a percentage without its sign."""
    found, unlikely = [], terms._unlikely_fields()
    for name, parameter, value in fields_of(terms):
        if name in unlikely and name in record and not is_percentage(record[name]):
            is_cash = parameter.scale is Scale.YIELD and isinstance(value, Curve)
            advice = " Cash goes in dividends." if is_cash else ""
            found.append((name, f"{unlikely[name]}. {PERCENTAGE}{advice}"))
    return sorted(found)
