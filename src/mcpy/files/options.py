"""Say which option each entry of a listing is: its underlying, day, expiry, kind and strike."""

import datetime
import math
import re

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, Indices, _checks, warn
from mcpy.files.dialect import Dialect
from mcpy.files.faults import FileError, SettingError, listed, location, quoted
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.numbers import UnreadableError, is_missing
from mcpy.files.preamble import day_in, stated
from mcpy.files.rows import is_percentage
from mcpy.files.symbols import read_symbol, roots_of, side_of
from mcpy.files.times import Times, from_unix, is_day, is_tenor, no_today
from mcpy.files.units import with_unit
from mcpy.market.quotes import LATEST, check_expiry

LONGEST_LIKELY = 28  # years. If every expiry is whole and one is so long, they may count days.
SATURDAY = 5
THIRD_SATURDAYS = range(16, 23)  # on which American exchanges dated their expiries until 2015
MONEYNESS_RATIOS = 5  # a moneyness above this is a percentage
NO_OPTIONS = {"xx", "f", "fut", "future", "futures"}  # the kinds of a chain's other rows
_SERIES_SUFFIX = re.compile(r"W|P|PM|Q|\d")  # as in SPXW, NDXP and AAPL1

Expiry = datetime.date | float


class Options:
    """Making one narrows the listing to the options on one underlying, on one day."""

    def __init__(
        self, layout: Layout, listing: Listing, dialect: Dialect, underlying: str | None,
        expiry: str | None,
    ) -> None:  # fmt: skip
        self.layout, self.listing, self.table = layout, listing, layout.table
        if "kind" in listing and NO_OPTIONS & set(map(str.lower, set(listing.cells["kind"]))):
            listing.keep(cell.lower() not in NO_OPTIONS for cell in listing.cells["kind"])
        if not listing:
            raise self.table.fault("there are no options under the header")
        symbols = listing.cells.get("symbol", [""])
        first = next(filter(None, map(read_symbol, symbols)), None)
        self.is_crypto = bool(first and first.is_crypto)
        self.is_in_coin = bool(first and first.is_crypto and "_" not in first.root)
        self._complete(expiry)
        self._choose_underlying(underlying)
        self.day = stated("date", self.table.preamble)
        texts = {x for field in ("expiry", "date") for x in listing.cells.get(field, ())}
        texts |= {self.day.text} if self.day else set()
        self.times = Times.of(layout.numbers, dialect.date_order, dialect.today, texts)
        self._choose_day(dialect.today)

    def _complete(self, expiry: str | None) -> None:
        """Take the fields that have no column from the symbols, the headings or --expiry."""
        listing = self.listing
        if "heading" in listing and "expiry" in listing:  # a cell such as "Jun 17" lacks its year
            is_whole = {
                x: not re.search("[a-zA-Z]", x) or is_day(x) or is_tenor(x)
                for x in set(listing.cells["expiry"])
            }
            listing.cells["expiry"] = [x if is_whole[x] else "" for x in listing.cells["expiry"]]
        if "heading" in listing and not expiry:
            listing.fill("expiry", listing.cells["heading"], "")
        lacking = [x for x in ("strike", "expiry", "kind") if not all(listing.cells.get(x, [""]))]
        if "symbol" in listing and lacking:
            symbols = listing.parsed("symbol", read_symbol, None)
            for field in lacking:
                cells = [getattr(symbol, field, "") for symbol in symbols]
                listing.fill(field, cells, listing.names["symbol"][0])
        has_expiry = any(field in listing for field in ("expiry", "years", "days"))
        if expiry and has_expiry:
            raise self.table.fault("--expiry must be left out, as the file gives the expiries")
        if expiry:
            listing.fill("expiry", [expiry] * len(listing), "")
        elif not has_expiry:
            advice = "If it has another title, give --map expiry=COLUMN. If there is one expiry, "
            raise self.table.fault(f'the column "expiry" is missing. {advice}give --expiry.')
        if "strike" not in listing and "moneyness" not in listing:
            advice = "If it has another title, give --map strike=COLUMN."
            raise self.table.fault(f'the column "strike" is missing. {advice}')

    def _choose_underlying(self, wanted: str | None) -> None:
        listing = self.listing
        if "symbol" in listing and "root" not in listing:
            listing.fill("root", roots_of(listing.cells["symbol"]), "")
        names = listing.cells.get("underlying") or listing.cells.get("root") or [""] * len(listing)
        distinct = sorted(set(names) - {""})
        families = {
            name: next((x for x in distinct if _is_series_of(name, x)), name) for name in distinct
        }
        choices = listed(families.values())
        if wanted is not None:
            own = {x for x in distinct if wanted.upper() in (x.upper(), families[x].upper())}
            if not own:
                allowed = f"one of {choices}" if distinct else "left out, as the file names none"
                raise FileError(
                    f"{self.table.path}: --underlying must be {allowed}, got {quoted(wanted)}"
                )
            listing.keep([name in own for name in names])
        elif len(set(families.values())) > 1:
            raise self.table.fault(f"there are options on {choices}. Choose one with --underlying.")

    def _choose_day(self, given: datetime.date | None) -> None:
        """A column of dates says when the quotes were taken, and --today picks among several."""
        listing, self.dated = self.listing, None
        keys = [
            listing.cells[x]
            for x in ("strike", "moneyness", "expiry", "kind", "root")
            if x in listing
        ]
        is_varied = len(set(listing.cells.get("date", ()))) > 1
        repeats = is_varied and len(set(zip(*keys, strict=True))) < len(listing)
        is_needed = given is None and not all(map(_is_span, set(listing.cells.get("expiry", ()))))
        if "date" not in listing or not (repeats or is_needed):
            return
        days = listing.parsed("date", self._read_day, None)
        listing.faults.raise_any()
        distinct = sorted(set(filter(None, days)))
        if len(distinct) > 1 and repeats and given in distinct:
            listing.keep([day == given for day in days])
        elif len(distinct) > 1:
            fault = (
                f"the quotes are of {len(distinct):,} days, from {distinct[0]} to {distinct[-1]}"
            )
            where = location(self.table.path, self.table.line, listing.names["date"][0])
            raise FileError(f"{where}: {fault}. Choose one with --today.")
        self.dated = next(iter(distinct), None)

    def _read_day(self, cell: str) -> datetime.date | None:
        if is_missing(cell):
            return None
        past = self.times.dates._replace(latest_year=datetime.date.today().year + 10)
        if not isinstance(
            day := self._read_time(cell, self.times._replace(dates=past)), datetime.date
        ):
            raise UnreadableError(cell, "not a date, such as 2025-04-03")
        return day

    def _read_time(self, cell: str, times: Times | None = None) -> Expiry:
        if not cell:
            raise ValueError("a quote needs a value here")
        if re.fullmatch(r"\d{10,19}(?:\.\d+)?", cell, re.ASCII) and (
            moment := from_unix(float(cell))
        ):
            return moment.date()
        time = (times or self.times).date_or_years(cell)
        if not isinstance(time, datetime.date) and time > LATEST and not times:
            check_expiry(time)
        return time

    def expiries(self) -> Floats:
        """Return the years to each expiry. A count of days serves if no date is known for today."""
        listing, times = self.listing, self.times
        spans = [field for field in ("days", "years") if field in listing]
        has_today = times.today or self.dated or self.day
        field = "expiry" if "expiry" in listing and (has_today or not spans) else spans[0]
        if field == "days":
            listing.cells[field] = [with_unit(cell, "D") for cell in listing.cells[field]]
        found: set[Expiry] = set()

        def read(cell: str) -> Expiry:
            found.add(time := self._read_expiry(cell))
            return time

        each: list[Expiry] = listing.parsed(field, read, math.nan)
        if not (dates := {time for time in found if isinstance(time, datetime.date)}):
            self._warn_of_days(field)
            return np.array(each)
        today = times.today or self._stated_day(dates)
        if today is None:
            at = next(at for at, time in enumerate(each) if time in dates)
            listing.fault(field, at, no_today(listing.cells[field][at]))
        years: dict[Expiry, float] = {x: (x - (today or x)).days / 365 for x in dates}
        return np.fromiter(map(years.get, each, each), float, len(each))

    def _read_expiry(self, cell: str) -> Expiry:
        return 0.0 if re.fullmatch(r"-\d+(?:\.\d+)?D?", cell) else self._read_time(cell)

    def _warn_of_days(self, field: str) -> None:
        cells, name = set(self.listing.cells[field]), self.listing.names[field][0]
        is_whole = all(re.fullmatch(r"\d\d?(?:\.0)?", cell, re.ASCII) for cell in cells)
        if is_whole and name and (last := max(map(float, cells))) >= LONGEST_LIKELY:
            where = location(self.table.path, self.table.line, name)
            warn(f"{where}: {last:g} means years. For days, give --map days={quoted(name)}.")

    def _stated_day(self, expiries: set[datetime.date]) -> datetime.date | None:
        """Quotes that are dated on a weekend are Friday's, unless their market is open then."""
        day, path = self.dated, self.table.path
        source = None if day else self.day
        if not day and not source and "heading" not in self.listing:
            source = next(filter(None, map(day_in, self.table.preamble)), None)
        if source:
            with self.listing.faults.at(source.line):
                day = self._read_day(source.text)
            self.listing.faults.raise_any()
        if day is None:
            return None
        weekends = [x for x in expiries if x.weekday() >= SATURDAY]
        is_open = any(x.weekday() > SATURDAY or x.day not in THIRD_SATURDAYS for x in weekends)
        where, advice = location(path, source and source.line), "To choose the day, give --today."
        if day.weekday() >= SATURDAY and not (is_open or self.is_crypto):
            friday = day - datetime.timedelta(day.weekday() - SATURDAY + 1)
            name = "Saturday" if day.weekday() == SATURDAY else "Sunday"
            cause = f"the quotes are dated {name} {day}"
            warn(f"{where}: {cause}, so times count from Friday {friday}. {advice}")
            return friday
        if source and source != self.day:
            warn(f"{where}: {day} is taken for the day of the quotes. {advice}")
        return day

    def sides(self) -> Floats:
        def read(cell: str) -> float:
            if cell and not side_of(cell):
                raise ValueError(f"must be call or put, or C or P, got {quoted(cell)}")
            return side_of(cell)

        return self.listing.floats("kind", read)

    def series(self) -> Indices:
        roots = self.listing.cells.get("root") or self.listing.cells.get("underlying")
        numbers = {root: number for number, root in enumerate(dict.fromkeys(roots or ()))}
        each = map(numbers.__getitem__, roots) if roots else [0] * len(self.listing)
        return np.fromiter(each, np.intp, len(self.listing))

    def strikes(self, spot: float | None) -> Floats:
        """A percentage, or a moneyness, is of the spot."""
        listing, numbers = self.listing, self.layout.numbers
        field = "strike" if "strike" in listing else "moneyness"

        def read(cell: str) -> float:
            if not cell:
                raise ValueError("a quote needs a value here")
            value = _checks.positive("strike", numbers.read(cell), LARGEST_AMOUNT)
            if field == "strike" and not is_percentage(cell):
                return value
            if spot is None:
                raise NoSpotError(f"{quoted(cell)} is a share of the spot, so give --spot")
            is_percent = value > MONEYNESS_RATIOS and not is_percentage(cell)
            return float(f"{value * spot / (100 if is_percent else 1):.15g}")

        return listing.floats(field, read)


class NoSpotError(SettingError):
    """A strike cannot be known without --spot."""


def _is_series_of(root: str, other: str) -> bool:
    return root.startswith(other) and bool(_SERIES_SUFFIX.fullmatch(root[len(other) :]))


def _is_span(cell: str) -> bool:
    """Say whether an expiry is a length of time, which needs no date for today."""
    return is_tenor(cell) or bool(re.fullmatch(r"\d{0,3}(?:[.,]\d+)?", cell))
