"""The user's own contracts in a book: load them from a Python file, and read their columns."""

import contextlib
import datetime
import sys
import types
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcpy.base import Form, Parameter, brief, is_list
from mcpy.files.cells import SCHEDULES
from mcpy.files.dialect import checked_path
from mcpy.files.faults import FileError, quoted
from mcpy.files.names import as_name
from mcpy.files.numbers import DecimalMarkError
from mcpy.files.rows import read_bytes
from mcpy.files.schedules import Schedules
from mcpy.files.terms import Fault, Record
from mcpy.files.times import is_day
from mcpy.market.days import Time, as_given, is_dated
from mcpy.products import Contract
from mcpy.tracing.errors import at_the_users_line

MODULE = "__contracts__"  # the file's `__name__`, so that its main block is skipped

Read = TypeVar("Read")


class NamedContract:
    """A contract that a row may name as it would a class. Its keywords are the row's defaults."""

    def __init__(self, name: str, contract: Contract) -> None:
        self.__name__, self.contract = name, contract
        self.defaults = {**contract.params, **contract.fixed}
        self.keywords = {as_name(keyword): keyword for keyword in self.defaults}
        if len(self.keywords) < len(self.defaults):
            raise ValueError(f"{name} must have keywords that differ by more than their case")
        # The forms say only which columns hold lists, and may hold a schedule.
        self.columns = {
            column: Parameter(Form.DATES if is_list(self.defaults[keyword]) else Form.NUMBER)
            for column, keyword in self.keywords.items()
        }

    def build(self, record: Record, schedules: Schedules) -> tuple[Contract | None, list[Fault]]:
        """Return the row's contract, or None, and the faults."""
        contract, cells, faults = self.contract, schedules.cells, list[Fault]()
        for column, keyword in self.keywords.items():
            try:
                if column in record and keyword in contract.params:
                    read = cells.number_list if is_list(self.defaults[keyword]) else cells.number
                    contract = contract._replaced(keyword, read(record[column]))
                elif column in record:
                    value = _read(record[column], self.defaults[keyword], record, schedules)
                    contract = replace(contract, fixed={**contract.fixed, keyword: value})
            except (ValueError, TypeError) as error:
                faults.append((column, error))
        return None if faults else contract, faults


def named_contracts(given: object) -> list[NamedContract]:
    """Return the contracts in a dict by name, or in a Python file."""
    if not isinstance(given, Mapping):
        return [] if given is None else _load_contracts(checked_path("contracts", given))
    for name, contract in given.items():
        if not isinstance(name, str) or type(contract) is not Contract:
            got = f"{brief(name)}: {brief(contract)}"
            raise TypeError(f"contracts must hold each Contract under its name, got {got}")
    return [NamedContract(*each) for each in given.items()]


def _load_contracts(path: Path) -> list[NamedContract]:
    """Run a Python file as a script would be run, and return each `Contract` that it names."""
    module, folder = types.ModuleType(MODULE), str(path.resolve().parent)
    module.__file__, sys.modules[MODULE] = str(path), module
    try:
        code = compile(read_bytes(path), path, "exec")
    except SyntaxError as error:
        line = f", line {error.lineno}" * bool(error.lineno)
        raise FileError(f"{path}{line}: this is not valid Python: {error.msg}") from None
    except ValueError as error:
        raise FileError(f"{path}: this is not valid Python: {error}") from None
    sys.path[:] = [folder, *(each for each in sys.path if each != folder)]
    with contextlib.redirect_stdout(sys.stderr), at_the_users_line():  # the results go there
        exec(code, vars(module))
    found = {name: each for name, each in vars(module).items() if type(each) is Contract}
    if not found:
        example = "as in note = mcpy.Contract(terms=phoenix, params={'coupon': 2})"
        raise FileError(f"{path}: the file must give a Contract a name, {example}")
    return [NamedContract(*each) for each in found.items()]


def _read(cell: str, default: object, record: Record, schedules: Schedules) -> object:
    """Read a `fixed` keyword as the type that it has in the file. A number may be a time."""
    cells = schedules.cells
    if _is_a_day(default):
        dates = schedules.dates(cell, record) if cell.lower() in SCHEDULES else cells.dates(cell)
        if not is_list(default) and len(dates) > 1:
            raise ValueError(f"must be one date, got {quoted(cell)}")
        days = list(map(as_given, dates))
        return days if is_list(default) else days[0]
    if isinstance(default, bool | np.bool_):
        return cells.read(cell, Parameter(Form.FLAG))
    if isinstance(default, str):
        return str(cell)
    if is_list(default):
        if cell.lower() in SCHEDULES:
            return schedules.dates(cell, record)
        items = _either(cells.number_list, cells.dates, cell)
        if isinstance(default, np.ndarray):
            return np.array(items, object if min(items) < 0 and is_dated(items) else None)
        return [_like(item, next(iter(default), None)) for item in items]  # type: ignore[call-overload]
    if default is None or isinstance(default, float | Integral):
        return _like(_either(cells.number, cells.times.read, cell), default)
    raise ValueError(
        f"must be empty, as a cell cannot hold a {type(default).__name__}, got {quoted(cell)}"
    )


def _is_a_day(default: Any) -> bool:  # noqa: ANN401
    """Is a keyword a date, or a list of them? Text stays text, though it may hold a date."""
    first = next(iter(default), None) if is_list(default) else default
    return isinstance(first, datetime.date | np.datetime64) or (
        is_list(default) and isinstance(first, str) and is_day(first)
    )


def _either(as_number: Callable[[str], Read], as_time: Callable[[str], Read], cell: str) -> Read:
    """A cell that is neither gets the time's error, which says more."""
    try:
        return as_number(cell)
    except ValueError as error:
        if isinstance(error, DecimalMarkError):
            raise
    return as_time(cell)


def _like(number: float, default: object) -> float:
    """A count must stay an int, and a time that was written as one need not."""
    is_whole = isinstance(default, Integral) and number.is_integer()
    return int(number) if is_whole and not isinstance(number, Time) else number
