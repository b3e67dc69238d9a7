"""Read a history: a table of dates and prices."""

import datetime
import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.base import Floats, tracked, warn
from mcpy.files.faults import Faults, FileError, location, quoted
from mcpy.files.numbers import Numbers, UnreadableError
from mcpy.files.rows import is_percentage
from mcpy.files.table import Dialect, Table, as_name, nearest, read_table
from mcpy.files.times import Dates, depends_on_order
from mcpy.fitting.history import MOST_PRICES, needs_positive
from mcpy.models import Model

# The names of the columns of dates and of prices, in order of preference.
DATES = ("date", "datetime", "timestamp", "day", "week", "month", "time", "year", "years")
PRICES = ("adj_close", "adjusted_close", "price", "close", "settle", "last", "spot", "value")
MISSING = {"", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "n.a.", "nan", "null", "nd"}
MISSING |= {"#n/a n/a", "#nv"}
SERIALS = range(10_000, 80_000)  # a spreadsheet's count of days, from 1927 to 2119
LATEST_YEAR = 3000  # a larger number is not a time in years
NEAR_MISS = 0.74  # the similarity from which a column's name is taken for a misspelling


class Prices(NamedTuple):
    column: str
    values: Floats
    times: NDArray[Any] | None  # dates, or years


def read_history(path: Path, dialect: Dialect, kind: type[Model], column: str | None) -> Prices:
    wanted = None if column is None else as_name(column)
    table, when = _read(path, dialect, wanted)
    name = _price_column(table, when, wanted)
    others = [each for each in table.names if each != when or when in DATES[-3:]]
    numbers = Numbers.of(dialect.decimal, table.separator, table.column(*others))
    latest = (dialect.today or datetime.date.today()).year + 1
    dates = Dates.of(dialect.date_order, table.column(when or ""), latest)

    faults, values, missing = Faults(path), [], []
    lines: dict[datetime.datetime | float, int] = {}
    for line, record in tracked(table.records(faults, (when, name)), "Reading", len(table.rows)):
        if when and record.get(name, "").lower() in MISSING:
            with faults.at(line, when):
                _read_time(record.get(when, ""), when, dates, numbers)
            missing.append(line)
            continue
        try:
            values.append(_read_price(record.get(name, ""), numbers, kind))
        except ValueError as error:
            faults.catch(line, name, error)
        try:
            time = _read_time(record.get(when, ""), when, dates, numbers) if when else line
            if lines and type(time) is not type(first := next(iter(lines))):
                raise ValueError(f"{quoted(record[when or ''])} is unlike line {lines[first]}")
            if (earlier := lines.setdefault(time, line)) != line:
                raise ValueError(f"{quoted(record[when or ''])} is also on line {earlier}")
        except ValueError as error:
            faults.catch(line, when, error)
    faults.raise_any()
    _check_order(table, when, lines, dialect)
    if missing and not values:
        raise FileError(f"{location(path, missing[0], name)}: there is no price here or below")
    if missing:
        others_too = f", nor on {len(missing) - 1:,} later lines" * (len(missing) > 1)
        where = location(path, missing[0], name)
        warn(f"{where}: there is no price here{others_too}. Each is left out.")
    dated = isinstance(next(iter(lines), None), datetime.datetime)
    times = np.array(list(lines), "datetime64[s]" if dated else float) if when else None
    return Prices(name, np.array(values), times)


def price_columns(path: Path, dialect: Dialect) -> list[str]:
    """Return the name of every column but the dates."""
    table, when = _read(path, dialect, None)
    return [name for name in table.names if name and name != when]


def _read(path: Path, dialect: Dialect, wanted: str | None) -> tuple[Table, str | None]:
    """Return the table, and the name of any column of dates."""
    table = read_table(path, dialect, {*DATES, *PRICES, wanted or "date"}, MOST_PRICES, "prices")
    if not table.names[0] and any(row.cells[0] for row in table.rows):
        table.names[0] = "index"
    if [as_name(row.cells[0]).removesuffix("time") for row in table.rows[:2]] == ["ticker", "date"]:
        table.names[0], table.rows[:2] = "date", []  # yfinance's header has three rows
    return table, _date_column(table, wanted)


def _check_order(table: Table, when: str | None, lines: dict[Any, int], dialect: Dialect) -> None:
    """Dates that neither rise nor fall throughout are a sign that they were misread."""
    times = list(lines)
    for before, after in itertools.pairwise(times):
        if (before < after) != (times[0] < times[1]):
            fault = f"{location(table.path, lines[after], when)}: the dates are out of order here"
            if not dialect.date_order and any(map(depends_on_order, table.column(when or ""))):
                raise FileError(
                    f"{fault}, so they may be misread, or a spreadsheet may have swapped some days "
                    "and months. If they are right, give --date-order dmy, mdy or ymd."
                )
            warn(f"{fault}, and are sorted. Check that no day and month have been swapped.")
            return


def _read_price(cell: str, numbers: Numbers, kind: type[Model]) -> float:
    if is_percentage(cell):
        raise ValueError(f"must be a price and not a percentage, got {quoted(cell)}")
    if (price := numbers.read(cell)) <= 0 and not kind._signed:
        raise ValueError(f"prices {needs_positive(kind, price)} An empty cell is left out.")
    return price


def _read_time(cell: str, name: str, dates: Dates, numbers: Numbers) -> datetime.datetime | float:
    if date := dates.read(cell, months=True):
        return date
    if re.fullmatch(r"\d{5}", cell, re.ASCII) and int(cell) in SERIALS:
        return datetime.datetime(1899, 12, 30) + datetime.timedelta(int(cell))
    if re.fullmatch(r"\d{9,10}", cell, re.ASCII):  # Unix time, in seconds
        return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=int(cell))
    is_years = name in DATES[-3:] or re.fullmatch(r"[12]\d{3}", cell, re.ASCII)
    if is_years and abs(years := numbers.read(cell)) < LATEST_YEAR:
        return years
    advice = f". If the column holds no dates, give --ignore {quoted(name)}" * (name not in DATES)
    raise UnreadableError(cell, f"not a date, such as 2025-04-03{advice}")


def _refuse_a_near_miss(table: Table, name: str, known: tuple[str, ...], advice: str) -> None:
    if (meant := nearest(name, known, NEAR_MISS)) and meant not in name:
        fault = f"{location(table.path, table.line)}: unknown column {quoted(name)}"
        raise FileError(f"{fault}. Did you mean {quoted(meant)}?{advice}")


def _date_column(table: Table, wanted: str | None) -> str | None:
    names = [name for name in table.names if name and name != wanted]
    if known := [name for name in DATES if name in names]:
        return known[0]
    for name in (name for name in names if name not in PRICES):
        try:
            is_dated = Dates().read(next(table.column(name), ""), months=True) is not None
        except ValueError:  # it has the form of a date, but is ambiguous or impossible
            is_dated = True
        if is_dated or "date" in name:
            _refuse_a_near_miss(table, name, DATES[:1], "")
            return name
    # Rather than lose the rows' order, take a first column that is no price for their dates.
    first, *rest = filter(None, table.names)
    return first if rest and first not in (*PRICES, "open", "high", "low", wanted) else None


def _price_column(table: Table, when: str | None, wanted: str | None) -> str:
    header = location(table.path, table.line)
    names = [name for name in table.names if name and name != when]
    if not names:
        raise FileError(f"{header}: there is no column of prices")
    choices = ", ".join(map(quoted, names))
    if wanted in names:
        return wanted
    if wanted is not None:
        raise FileError(f"{table.path}: --column must be one of {choices}, got {quoted(wanted)}")
    for name in (name for name in names if name not in PRICES):
        _refuse_a_near_miss(table, name, PRICES[:4], " If not, choose the prices with --column.")
    if found := [name for name in PRICES if name in names] or names * (len(names) == 1):
        return found[0]
    advice = f"Choose the prices with --column, from {choices}."
    raise FileError(f"{header}: no column is named price or close. {advice}")
