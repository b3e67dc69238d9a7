"""Read a history: a table of dates and prices."""

import datetime
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from mcpy.base import tracked, warn
from mcpy.files.dialect import ColumnName, Dialect, Source, checked_path, column_names
from mcpy.files.faults import Faults, FileError, location, quoted
from mcpy.files.header import Column, has_data, is_datum
from mcpy.files.names import key_of
from mcpy.files.numbers import Numbers, is_missing, is_number
from mcpy.files.rows import is_percentage
from mcpy.files.series import BAR_TITLES, RANK_OF_PRICE, Chooser, Series
from mcpy.files.stamps import (
    IN_YEARS,
    SAMPLED,
    TIME_FIELDS,
    TIME_TITLES,
    Stamp,
    StampReader,
    TimeColumns,
    find_times,
)
from mcpy.files.table import Contents, Table, columns_called, is_note, read_table
from mcpy.files.times import depends_on_order, is_day
from mcpy.files.units import split_unit
from mcpy.fitting.history import MOST_PRICES, needs_positive
from mcpy.market.days import Day
from mcpy.market.history import History
from mcpy.models import Model

VOTING_ROWS = 2000  # in which the other columns too may show the decimal mark
_EVENT = re.compile(r"[$\d][\d.,:/ ]* (?:dividend|(?:stock )?split|capital gain)s?", re.IGNORECASE)
_FIELDS = "price", "ticker", *TIME_FIELDS
_ALIASES = dict.fromkeys(RANK_OF_PRICE, "price") | TIME_TITLES | {"symbol": "ticker"}


@overload
def read_history(
    path: Source, *, column: ColumnName | None = None, today: Day | None = None,
    sheet: str | None = None, decimal: str | None = None, date_order: str | None = None,
    ignore: ColumnName | Iterable[ColumnName] = (), map: Mapping[str, ColumnName] | None = None,
) -> History: ...  # fmt: skip
@overload
def read_history(
    path: Source, *, column: list[str] | list[int] | tuple[ColumnName, ...],
    today: Day | None = None, sheet: str | None = None, decimal: str | None = None,
    date_order: str | None = None, ignore: ColumnName | Iterable[ColumnName] = (),
    map: Mapping[str, ColumnName] | None = None,
) -> dict[str, History]: ...  # fmt: skip
def read_history(
    path: Source, *, column: ColumnName | Iterable[ColumnName] | None = None,
    today: Day | None = None, sheet: str | None = None, decimal: str | None = None,
    date_order: str | None = None, ignore: ColumnName | Iterable[ColumnName] = (),
    map: Mapping[str, ColumnName] | None = None,
) -> History | dict[str, History]:  # fmt: skip
    """Read a history of prices from a CSV file or a workbook, as `mcpy fit` does.

    Parameters
    ----------
    path : str or PathLike
        The file, as its vendor exports it.
    column : str, int or list of them, optional
        The prices to read: a column's title, its position from 1, or a ticker. By default they are
        the adjusted close, the close or the only column of numbers.
    today : date or str, optional
        A two-digit year is the latest that is no more than a year after this day.
    sheet, decimal, date_order, ignore
        As for `read_book`.
    map : dict, optional
        The column of any of the fields "price", "ticker", "date", "time", "year", "month",
        "quarter" and "day", where its title and contents do not tell.

    Returns
    -------
    History, or dict of History
        A list of columns gives a history under each name, from which `fit` makes a `Market`.

    Raises
    ------
    ValueError
        With a line for each fault in the file. A flag that it suggests is a keyword here.

    Warns
    -----
    RuntimeWarning
        If rows are left out as repeated or as having no price, or if their order is in doubt.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mcpy as mc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "oil.csv")
    ...     _ = path.write_text("Datum;Kurs\\n15. Mai 2025;61,5\\n15. Apr 2025;63,1\\n"
    ...                         "15. Mrz 2025;67,0\\n15. Feb 2025;70,7\\n15. Jan 2025;80,0\\n")
    ...     history = mc.read_history(path)
    >>> history.prices.tolist()
    [80.0, 70.7, 67.0, 63.1, 61.5]
    >>> mc.fit(mc.GBM, history).model.spot
    61.5
    """
    dialect = Dialect.of(
        today=today, decimal=decimal, date_order=date_order, sheet=sheet, ignore=ignore, map=map
    )
    names = [] if column is None else column_names("column", column)
    if column is not None and not names:
        raise ValueError("column must name one or more columns, got none")
    found = read_histories(checked_path("path", path), dialect, names or [None])
    return (
        found[0] if isinstance(column, str | int | None) else dict(zip(names, found, strict=True))
    )


def _score(cells: list[str]) -> int:
    """Count the known titles in a row, unless it is a preamble's label with its date."""
    if len(filled := list(filter(None, cells))) == 2 and is_day(filled[1]):
        return 0
    keys = {key_of(split_unit(cell)[0]) for cell in cells if not is_datum(cell)}
    return sum(key in TIME_TITLES or key in RANK_OF_PRICE for key in keys)


def _is_written_date(cell: str) -> bool:
    return not is_number(cell) and is_day(cell)


def _without_events(table: Table) -> Table:
    """Yahoo lists dividends and splits among the prices, each as a date and a phrase."""

    def is_event(cells: list[str]) -> bool:
        return len(cells) > 1 and not any(cells[2:]) and bool(_EVENT.fullmatch(cells[1]))

    rows = [row for row in table.rows if not is_event(row.cells)] if table.width > 2 else []
    return table._replace(rows=rows or table.rows)


def read_histories(
    path: Path, dialect: Dialect, names: Sequence[str | None], kind: type[Model] | None = None,
    *, as_traded: bool = False,
) -> list[History]:  # fmt: skip
    """Return the history of each name, where None is the default, or all if there is no name.

    The prices must suit any `kind` of model. Those `as_traded` are adjusted only if no other is.
    """
    keys = {key_of(name) for name in names if name and not name.isdigit()}

    def score(cells: list[str]) -> int:
        return _score(cells) + len(keys.intersection(map(key_of, cells)))

    contents = Contents("prices", MOST_PRICES, _FIELDS, score, needs_header=False, aliases=_ALIASES)
    table, faults = _without_events(read_table(path, dialect, contents)), Faults(path)
    prices = [x for name in names if name for x in columns_called(table.columns, name)]
    titled = [x for x in table.columns if x.key in RANK_OF_PRICE or x.key in BAR_TITLES]
    # yfinance heads its column of dates with the word "Price".
    prices += [x for x in titled if not any(map(_is_written_date, table.cells(x, SAMPLED)))]
    times = find_times(table, prices)
    dating = [column for each in times for column in each.columns]

    def is_entry(cells: list[str]) -> bool:
        if times:
            return any(each.is_filled(cells) for each in times)
        return has_data(cells) and not is_note(cells)

    table = table.entries(map(is_entry, table.padded()), table.columns, faults)
    texts = {each: each.texts(table) for each in times}
    adjusted = [x for x in table.columns if as_traded and "adj" in x.key]
    adjusted *= any("close" in x.key for x in table.columns if x not in adjusted)
    chooser = Chooser(table, [*dating, *adjusted], texts[times[0]] if times else [])
    series = [chooser.named(name) for name in names] or chooser.every()
    if as_traded and len(chooser.tickers) == 1:
        series = [chooser.named(*chooser.tickers)]
    elif as_traded:
        series = [x for x in series if not all(map(is_missing, table.cells(x.column)))] or series
    table.check_calculated([*dating, *(each.column for each in series)], faults)
    reader = _Reader(table, dialect, texts, chooser.ticker_column, series, kind, faults)
    found = [reader.history(each) for each in series]
    faults.raise_any()
    for message in dict.fromkeys(reader.warnings):
        warn(message)
    return found


class _Reader:
    def __init__(
        self, table: Table, dialect: Dialect, texts: Mapping[TimeColumns, list[str]],
        tickers: Column | None, series: Sequence[Series], kind: type[Model] | None, faults: Faults,
    ) -> None:  # fmt: skip
        self.table, self.dialect, self.texts, self.kind = table, dialect, texts, kind
        self.tickers, self.faults = table.cells(tickers) if tickers else [], faults
        self.warnings: list[str] = []
        self.stamps: dict[tuple[TimeColumns, str], Stamp | None] = {}  # None after a fault
        dates = [each.first for each in texts if TIME_TITLES.get(each.first.key) not in IN_YEARS]
        others = [table.cells(x, VOTING_ROWS) for x in table.columns if x not in dates]
        prices = [table.cells(each.column) for each in series]
        cells = itertools.chain(*zip(*others, strict=True), *prices)
        self.numbers = Numbers.of(dialect.decimal, table.separator, cells)
        self.readers = {
            each: StampReader.of(each.first, own, self.numbers, dialect)
            for each, own in texts.items()
        }

    def history(self, series: Series) -> History:
        table, name = self.table, series.column.name
        before = [each for each in self.texts if each.first.at < series.column.at]
        when = before[-1] if before else next(iter(self.texts), None)
        lines = [row.line for row in table.rows]
        texts = self.texts[when] if when else [""] * len(lines)
        rows = list(zip(lines, texts, table.cells(series.column), strict=True))
        if series.ticker is not None:
            rows = list(itertools.compress(rows, map(series.ticker.__eq__, self.tickers)))

        found: dict[Stamp, tuple[int, float | None]] = {}  # the line and the price of each time
        missing, repeated = [], []
        for line, text, cell in tracked(rows, "Reading", len(rows)):
            if when and is_missing(cell):
                if text:  # a table beside this one may be longer
                    self._stamp(when, line, text)
                    missing.append(line)
                continue
            price = self._price(line, name, cell)
            if (stamp := self._stamp(when, line, text) if when else line) is None:
                continue
            if found and when and _is_date(stamp) != _is_date(first := next(iter(found))):
                self._fault(line, when, f"{quoted(text)} is unlike line {found[first][0]}")
            elif (earlier := found.setdefault(stamp, (line, price)))[0] != line and when:
                repeated.append(line)
                if earlier[1] != price:
                    fault = f"{quoted(text)} is also on line {earlier[0]}, with another price"
                    self._fault(line, when, fault)
        if self.faults.count:
            return History(name=series.name, prices=np.empty(0), times=None)
        if not found:
            where = location(table.path, next(iter(missing), table.line), name)
            raise FileError(f"{where}: there is no price here or below")
        self._note(missing, name, "there is no price here", ", nor on {:,} later lines")
        self._note(repeated, None, "this repeats an earlier row", ", as do {:,} later lines")
        prices = np.array([price for _, price in found.values()], float)
        if not when:
            cause = "there is no column of dates, so the first price is taken as the oldest"
            self.warnings.append(f"{table.path}: {cause}. If it has one, give --map date=COLUMN.")
            return History(name=series.name, prices=prices, times=None)
        times = _as_array(list(found))
        self._check_order(when, times, [line for line, _ in found.values()])
        order = np.argsort(times, kind="stable")
        return History(name=series.name, prices=prices[order], times=times[order])

    def _price(self, line: int, name: str, cell: str) -> float | None:
        try:
            if is_percentage(cell):
                raise ValueError(f"must be a price and not a percentage, got {quoted(cell)}")
            if (price := self.numbers.read(cell)) <= 0 and self.kind and not self.kind._signed:
                advice = "An empty cell is left out."
                raise ValueError(f"prices {needs_positive(self.kind, price)} {advice}")
        except ValueError as error:
            self.faults.catch(line, name, error)
            return None
        return price

    def _stamp(self, when: TimeColumns, line: int, text: str) -> Stamp | None:
        """Each time is read once, however many series share it."""
        if (when, text) not in self.stamps:
            try:
                self.stamps[when, text] = self.readers[when].read(text)
            except ValueError as error:
                self.stamps[when, text] = None
                self.faults.catch(line, when.first.name, error)
        return self.stamps[when, text]

    def _fault(self, line: int, when: TimeColumns, message: str) -> None:
        self.faults.add(line, when.first.name, message)

    def _note(self, lines: Sequence[int], column: str | None, message: str, more: str) -> None:
        if lines:
            others = more.format(len(lines) - 1) * (len(lines) > 1)
            where = location(self.table.path, lines[0], column)
            self.warnings.append(f"{where}: {message}{others}. Each is left out.")

    def _check_order(self, when: TimeColumns, times: NDArray[Any], lines: Sequence[int]) -> None:
        """Dates that neither rise nor fall throughout are a sign that they were misread."""
        rises = times[1:] > times[:-1]
        for at in np.flatnonzero(rises != rises[:1])[:1]:
            where = location(self.table.path, lines[at + 1], when.first.name)
            fault = f"{where}: the dates are out of order here"
            if not self.dialect.date_order and any(map(depends_on_order, self.texts[when])):
                raise FileError(
                    f"{fault}, so they may be misread, or a spreadsheet may have swapped some days "
                    "and months. If they are right, give --date-order dmy, mdy or ymd."
                )
            advice = "Check that no day and month have been swapped."
            self.warnings.append(f"{fault}, and are sorted. {advice}")


def _is_date(stamp: Stamp) -> bool:
    return isinstance(stamp, datetime.datetime)


def _as_array(stamps: Sequence[Any]) -> NDArray[Any]:
    """A daily price keeps its local date. Within a day, a change of the clocks must be undone."""
    if not _is_date(stamps[0]):
        return np.array(stamps, float)
    zones = {stamp.tzinfo for stamp in stamps}
    if len(zones) > 1 and None not in zones and len({x.date() for x in stamps}) < len(stamps):
        stamps = [stamp.astimezone(stamps[0].tzinfo) for stamp in stamps]
    local = stamps if zones == {None} else [stamp.replace(tzinfo=None) for stamp in stamps]
    return np.array(local, "datetime64[ms]")
