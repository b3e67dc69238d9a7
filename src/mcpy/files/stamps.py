"""Find the columns that date a history's prices, by their names or contents, and read them."""

import datetime
import itertools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mcpy.files.dialect import Dialect
from mcpy.files.faults import quoted
from mcpy.files.header import Column, is_datum
from mcpy.files.months import MONTH_OF
from mcpy.files.names import by_key, key_of
from mcpy.files.numbers import Numbers, UnreadableError, is_number
from mcpy.files.rows import carried
from mcpy.files.table import ROW_NUMBER, Table
from mcpy.files.times import SERIALS, Dates, from_serial, from_unix, is_date, unix_unit

Stamp = datetime.datetime | float  # a date, or a time in years
# The titles of columns of times, in order of preference.
TIME_TITLES = by_key({
    "date": "date datetime timestamp dates datum fecha observation_date trade_date time_period",
    "day": "day tag jour dia giorno dag dzien",
    "week": "week",
    "month": "month monat mois mes mese maand miesiac",
    "quarter": "quarter qtr quartal trimestre",
    "time": "time zeit uhrzeit heure hora ora tijd czas",
    "year": "year years yr jahr annee ano anno jaar rok",
})  # fmt: skip
TIME_FIELDS = "date", "time", "year", "month", "quarter", "day"
IN_YEARS = "time", "year"  # the columns whose small numbers are years
SAMPLED = 50  # rows, from which a column is known by its contents
STEPS_A_REVERSAL = 20  # one step in so many may run backwards, in a column that is in order
LATEST_YEAR = 3000  # a larger number is not a time in years
_PLAIN = re.compile(r"-?\d{1,19}(?:\.\d+)?(?:e\+?\d\d?)?", re.ASCII | re.IGNORECASE)
_YEAR = re.compile(r"[12]\d{3}(?:\.0)?", re.ASCII)
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))((?:[01]\d|2[0-3])(?:[0-5]\d){0,2})"
)
# 12.2024, or 2024.12, where October may have lost its 0
_DOTTED_MONTH = re.compile(
    r"(?P<m>0?[1-9]|1[0-2])\.(?P<y>(?:18|19|20)\d\d)|(?P<Y>(?:18|19|20)\d\d)\.(?P<M>0[1-9]|1[0-2]?)"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*", re.ASCII)
_ATTEMPT = re.compile(r"\d(?!.*[^\W\d_]{4})")  # at a date: it starts with a digit, and has no word


class TimeColumns(NamedTuple):
    """The column of dates, and any others that complete it."""

    first: Column  # of dates, or of years
    clock: Column | None = None
    month: Column | None = None  # or quarter
    day: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [column for column in self if column]

    def texts(self, table: Table) -> list[str]:
        """Return the text of each row's time, as one cell would hold it."""
        cells = table.cells(self.first)
        if self.clock:
            clocks = table.cells(self.clock)
            digits = 4 if max(map(len, clocks)) <= 4 else 6  # leading zeros may have been lost
            clocks = [clock.zfill(digits) if clock.isdigit() else clock for clock in clocks]
            return [f"{day} {clock}" for day, clock in zip(cells, clocks, strict=True)]
        if self.month:
            step = 3 if _role(self.month) == "quarter" else 1
            months = [_month(cell, step) or cell for cell in table.cells(self.month)]
            days = table.cells(self.day) if self.day else ["1"] * len(cells)
            # A table may give each year once, on its first row.
            parts = zip(carried(cells), months, days, strict=True)
            return ["-".join(str(x).removesuffix(".0") for x in each) for each in parts]
        if _role(self.first) not in IN_YEARS and all(map(_dotted_month, cells)):
            return list(map(_dotted_month, cells))
        if all(map(_COMPACT.fullmatch, cells)) and (len(cells) > 5 or len(cells[0]) > 10):
            return [f"{cell[:8]} {cell[8:]:0<6}" for cell in cells]  # and not Unix time
        return cells

    def is_filled(self, cells: list[str]) -> bool:
        """Say whether a row has a date, however faulty, as a total or a footer does not."""
        cell = cells[self.first.at] or (cells[self.month.at] if self.month else "")
        is_attempt = bool(_ATTEMPT.match(cell)) and sum(map(bool, cells)) > 1
        return is_attempt or is_datum(cell) or bool(self.month and _month(cell))


class StampReader(NamedTuple):
    column: Column
    dates: Dates
    numbers: Numbers
    per_second: float  # the unit of Unix times that are too small to show theirs, or else 0

    @classmethod
    def of(
        cls, column: Column, texts: Sequence[str], numbers: Numbers, dialect: Dialect
    ) -> "StampReader":
        latest = (dialect.today or datetime.date.today()).year + 1
        ends = [abs(float(x)) for x in (*texts[:1], *texts[-1:]) if _PLAIN.fullmatch(x)]
        unit = unix_unit(max(ends, default=0))
        return cls(column, Dates.of(dialect.date_order, texts, latest), numbers, unit)

    def read(self, cell: str) -> Stamp:
        is_plain, is_years = _PLAIN.fullmatch(cell), _role(self.column) in IN_YEARS
        if not (is_plain and self.per_second) and (date := self.dates.read(cell, months=True)):
            return date
        if _YEAR.fullmatch(cell):
            return float(cell)
        if is_number(cell):
            number = self.numbers.read(cell) if is_years or not is_plain else float(cell)
            if date := from_unix(number, self.per_second) or from_serial(number):
                return date
            if is_years and abs(number) < LATEST_YEAR:
                return number
        advice = f". If the column holds no dates, give --ignore {quoted(self.column.name)}"
        is_named = _role(self.column) == "date"
        raise UnreadableError(cell, f"not a date, such as 2025-04-03{advice * (not is_named)}")


def _role(column: Column) -> str:
    titles = (TIME_TITLES.get(key) for key in (column.key, *map(key_of, column.labels)))
    return column.field or next(filter(None, titles), "")


def _month(cell: str, step: int = 1) -> int | None:
    """Read 4, M04, April or Q2. With a `step` of 3, a bare number is a quarter."""
    key = key_of(cell.removesuffix(".0"))
    if not (found := re.fullmatch(r"([mq]?)(\d\d?)", key, re.ASCII)):
        return MONTH_OF.get(key)
    month = (int(found[2]) - 1) * (3 if found[1] == "q" else step) + 1
    return month if 1 <= month <= 12 else None


def _dotted_month(cell: str) -> str:
    """Return 12.2024 as 2024-12. Alone it could be a number, so only a whole column shows it."""
    if not (found := _DOTTED_MONTH.fullmatch(cell)):
        return ""
    return f"{found['y']}-{found['m']:0>2}" if found["y"] else f"{found['Y']}-{found['M']:0<2}"


def find_times(table: Table, prices: Collection[Column]) -> list[TimeColumns]:
    """Return the columns of times. Tables that stand side by side have their own."""
    columns = [x for x in table.columns if x.field in TIME_FIELDS or not (x.field or x in prices)]
    samples = {x: list(filter(None, table.cells(x, SAMPLED))) for x in columns}
    samples = {x: cells for x, cells in samples.items() if cells and x.title != ROW_NUMBER}
    order = list(dict.fromkeys(TIME_TITLES.values()))
    named = sorted(filter(_role, samples), key=lambda x: (not x.field, order.index(_role(x))))
    dated = [x for x in (*named, *samples) if _holds_dates(samples[x], bool(_role(x)))]
    if dated and 2 * len(set(samples[dated[0]])) <= len(samples[dated[0]]):
        # One such as a fund's inception or a future's expiry gives way to one of distinct days.
        dated.sort(key=lambda x: not _holds_distinct_days(samples[x]))
    mapped = [x for x in named if x.field == "date"]
    is_split = any(x.field == "year" for x in named)
    if not mapped and (is_split or not dated) and (parts := _year_and_month(samples)):
        return [parts]
    # Rather than lose the rows' order, take a first column of unknown codes for their dates.
    coded = [x for x in table.columns[:1] if x in samples and _holds_codes(samples[x])]
    years = [x for x in table.columns[:1] if x in samples and _holds_years(samples[x])]
    likely = [x for x in named if x.field or _role(x) == "date" or is_datum(samples[x][0])]
    likely = [x for x in likely if x.field or _role(x) in IN_YEARS or not _counts(samples[x])]
    if not (found := mapped or dated or likely or (years + coded) * (len(table.columns) > 1)):
        return []
    first = found[0]
    alike = [x for x in dated if first.title and (x.key, x.field) == (first.key, first.field)]
    if len(alike := sorted({first, *alike})) > 1:
        return list(map(TimeColumns, alike))
    clocks = [x for x in samples if x != first and _holds_clocks(x, samples[x])]
    days = table.cells(first) if clocks else []
    is_needed = len(set(days)) < len(days) and ":" not in samples[first][0]
    return [TimeColumns(first, clocks[0] if is_needed else None)]


def _mostly(truths: Sequence[object]) -> bool:
    return 2 * sum(map(bool, truths)) > len(truths)


def _is_monotonic(cells: Sequence[str]) -> bool:
    """A new ticker may start its dates again, so a few steps may run backwards."""
    numbers = [float(cell) for cell in cells if _PLAIN.fullmatch(cell)]
    rises = [after > before for before, after in itertools.pairwise(numbers) if after != before]
    return min(sum(rises), len(rises) - sum(rises)) <= len(rises) // STEPS_A_REVERSAL


def _holds_dates(cells: Sequence[str], is_named: bool) -> bool:
    """A number could be a price or a volume, so a count of time must be named or in order."""

    def is_stamp(cell: str) -> bool:
        if not _PLAIN.fullmatch(cell):
            return is_date(cell)
        is_serial = SERIALS[0] <= float(cell) < SERIALS[1] and (is_named or float(cell) % 1 == 0)
        is_compact = cell.isdigit() and cell.startswith(("18", "19", "20")) and is_date(cell)
        return is_serial or is_compact or bool(unix_unit(float(cell)))

    months = list(filter(None, map(_dotted_month, cells)))
    if 2 * len(months) > len(cells) and len({month[-2:] for month in months}) > 2:
        return _is_monotonic([month.replace("-", "") for month in months])
    return _mostly(list(map(is_stamp, cells))) and (is_named or _is_monotonic(cells))


def _holds_distinct_days(cells: Sequence[str]) -> bool:
    """Times of day are left out, as those of a download differ on the rows of one date."""
    has_clocks = any(re.search(r"[1-9]\d?:|:\d?[1-9]|\d{9}", cell) for cell in cells)
    return len(set(cells)) == len(cells) and not has_clocks


def _counts(cells: Sequence[str]) -> bool:
    """Say whether the cells only number the rows, as under `Day` they may."""
    return any(list(cells) == [str(x + first) for x in range(len(cells))] for first in (0, 1))


def _holds_years(cells: Sequence[str]) -> bool:
    return _mostly(list(map(_YEAR.fullmatch, cells))) and _is_monotonic(cells)


def _holds_codes(cells: Sequence[str]) -> bool:
    is_varied = 2 * len(set(cells)) > len(cells)
    return is_varied and _mostly([re.search(r"\d\d", x) and not is_number(x) for x in cells])


def _holds_clocks(column: Column, cells: Sequence[str]) -> bool:
    is_named = _role(column) == "time"
    return _mostly([_TIME_OF_DAY.fullmatch(x) or (is_named and x.isdigit()) for x in cells])


def _year_and_month(samples: dict[Column, list[str]]) -> TimeColumns | None:
    """Without known titles, the months stand next to the years, which then repeat."""
    roles = {_role(x): x for x in sorted(samples, key=lambda x: (bool(x.field), -x.at))}
    years = (x for x in samples if x.at < 2 and _holds_years(samples[x]))
    if not (year := roles.get("year") or next(years, None)):
        return None
    months = [x for x in samples if _mostly(list(map(_month, samples[x])))]
    repeats = len(set(samples[year])) < len(samples[year])
    months = [x for x in months if _role(x) in ("month", "quarter") or (repeats and x.at < 3)]
    months = [x for x in months if x == roles.get("month")] or [
        x for x in months if abs(x.at - year.at) == 1 or x == roles.get("quarter")
    ]
    return TimeColumns(year, None, months[0], roles.get("day")) if months else None
