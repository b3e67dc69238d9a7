"""Find the day of a file's quotes, and the years from that day to each expiry."""

import contextlib
import datetime
import math
import re

import numpy as np

from mcpy.base import Floats, warn
from mcpy.files.dialect import Dialect
from mcpy.files.faults import EmptyCellError, FileError, location, quoted
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.numbers import UnreadableError, is_missing
from mcpy.files.preamble import day_in, stated
from mcpy.files.repeats import options_in
from mcpy.files.times import RECENT_AHEAD, Times, from_unix, no_today
from mcpy.files.units import with_unit
from mcpy.market.days import DAYS_A_YEAR, FRIDAY, SATURDAY
from mcpy.market.quotes import LATEST, check_expiry

LONGEST_LIKELY = 10  # years. If every expiry is whole and one is longer, they may not be years.
THIRD_SATURDAYS = range(16, 23)  # on which American exchanges dated their expiries until 2015
_UNIX = re.compile(r"\d{10,19}(?:\.\d+)?", re.ASCII)
# A month and its year. "Jun 17" is left out, as it may be a day without its year.
_MONTH = re.compile(r"[^\W\d]{3,9}\.?(?:[-' ]?\d{4}|[-']?\d\d)|20\d\d-?[01]\d|\d\d?/20\d\d")
_IN_YEARS = re.compile(r"year|jahr|yr|yte|\(y\)")
_PAST = re.compile(r"-\d+(?:\.\d+)?D?", re.ASCII)

Time = datetime.date | float


class Calendar:
    """The dates of a file's quotes. The constructor narrows the listing to those of one day."""

    def __init__(self, layout: Layout, listing: Listing, dialect: Dialect, is_crypto: bool) -> None:
        self.table, self.listing, self.is_crypto = layout.table, listing, is_crypto
        self.title = stated("date", self.table.preamble)
        self.today: datetime.date | None = None  # from which `expiries` has counted any dates
        texts = {cell for field in ("expiry", "date") for cell in listing.cells.get(field, ())}
        texts |= {self.title.text} if self.title else set()
        self.times = Times.of(layout.numbers, dialect.date_order, dialect.today, texts)
        if len(set(listing.cells.get("date", ()))) > 1:
            self._choose_day(dialect.today)

    def _choose_day(self, given: datetime.date | None) -> None:
        """Dates that differ are of several days' quotes if options repeat, or else of trades."""
        listing = self.listing
        days = listing.parsed("date", self._read_day, None)
        listing.faults.raise_any()
        if len(distinct := sorted(set(filter(None, days)))) < 2:
            return
        where = location(self.table.path, self.table.line, listing.names["date"][0])
        fault = f"the quotes are of {len(distinct):,} days, from {distinct[0]} to {distinct[-1]}"
        if len(set(options_in(listing))) == len(listing) and given:
            warn(f"{where}: {fault}, and are all taken for those of {given}")
        elif given in distinct:
            listing.keep(day == given for day in days)
        else:
            raise FileError(f"{where}: {fault}. Choose one with --today.")

    def _read_day(self, cell: str) -> datetime.date | None:
        if is_missing(cell):
            return None
        dates = self.times.dates._replace(latest_year=datetime.date.today().year + RECENT_AHEAD)
        if not isinstance(day := _read_time(cell, self.times._replace(dates=dates)), datetime.date):
            raise UnreadableError(cell, "not a date, such as 2025-04-03")
        return day

    def expiries(self) -> Floats:
        """Return the years to each expiry. A count of days serves if no date is known for today."""
        listing, found, months = self.listing, set[Time](), dict[str, datetime.date]()
        spans = [field for field in ("days", "years") if field in listing]
        has_today = self.times.today or self.title or "date" in listing
        field = "expiry" if "expiry" in listing and (has_today or not spans) else spans[0]

        def read(cell: str) -> Time:
            if not cell:
                raise EmptyCellError
            cell = with_unit(cell, "D") if field == "days" else cell
            if _MONTH.fullmatch(cell) and (month := self.times.dates.read(cell, months=True)):
                days = 14 + (FRIDAY - month.weekday()) % 7  # to the third Friday
                months[cell] = month.date() + datetime.timedelta(days)
            time = (
                0.0 if _PAST.fullmatch(cell) else months.get(cell) or _read_time(cell, self.times)
            )
            found.add(time)
            if not isinstance(time, datetime.date) and time > LATEST:
                check_expiry(time)
            return time

        times: list[Time] = listing.parsed(field, read, math.nan)
        if months:
            cell, where = min(months), location(self.table.path, self.table.line)
            example = f"such as {months[cell]} for {quoted(cell)}"
            warn(f"{where}: an expiry with no day is taken as its month's third Friday, {example}")
        if not (dates := {time for time in found if isinstance(time, datetime.date)}):
            self._warn_of_whole_years(field)
            return np.array(times)
        self._warn_of_another_day()
        if not (today := self.times.today or self._stated_day(dates)):
            with listing.at(field, at := next(at for at, x in enumerate(times) if x in dates)):
                raise no_today(listing.cells[field][at])
            return np.array([0.0 if x in dates else x for x in times])  # to find the other faults
        self.today = today
        years: dict[Time, float] = {date: (date - today).days / DAYS_A_YEAR for date in dates}
        expiries = np.fromiter(map(years.get, times, times), float, len(times))
        for at in np.flatnonzero(expiries > LATEST).tolist():
            with listing.at(field, at):
                cell = quoted(listing.cells[field][at])
                raise ValueError(f"must be within {LATEST} years of {today}, got {cell}")
        return np.where(expiries > LATEST, np.nan, expiries)

    def _warn_of_whole_years(self, field: str) -> None:
        """Warn of whole expiries that look like days or months: large ones, or 3 and 6 alone."""
        cells, name = set(self.listing.cells[field]), self.listing.names[field][0]
        is_whole = all(re.fullmatch(r"\d{1,3}(?:\.0)?", cell, re.ASCII) for cell in cells)
        if not is_whole or field == "days" or _IN_YEARS.search(name):
            return
        last = max(counts := set(map(float, cells)))
        if LONGEST_LIKELY < last <= LATEST or ({3, 6} <= counts and not counts & {4, 5}):
            where = location(self.table.path, self.table.line, name)
            advice = f"For days or months, write {last:g}D or {last:g}M, or give the unit."
            warn(f"{where}: {last:g} means years. {advice}")

    def _warn_of_another_day(self) -> None:
        """A file that is saved at the weekend holds Friday's quotes."""
        if not (given := self.times.today):
            return
        cells = set(self.listing.cells.get("date") or [self.title.text if self.title else ""])
        with contextlib.suppress(ValueError):  # a date that is not needed is no fault
            days = set(filter(None, map(self._read_day, cells)))
            if len(days) == 1:
                (day,) = days
                if not 0 <= (day - given).days <= max(day.weekday() - FRIDAY, 0):
                    cause = f"the quotes are dated {day}, but times count from --today, {given}"
                    warn(f"{self.table.path}: {cause}")

    def _stated_day(self, expiries: set[datetime.date]) -> datetime.date | None:
        """Quotes that are dated on a weekend are Friday's, unless their market is open then."""
        listing, source = self.listing, None
        day = next(filter(None, listing.parsed("date", self._read_day, None)), None)
        if not day:
            unlabelled = () if "heading" in listing else map(day_in, self.table.preamble)
            if source := self.title or next(filter(None, unlabelled), None):
                with listing.faults.at(source.line):
                    day = self._read_day(source.text)
        if not day:
            listing.faults.raise_any()
            return None
        weekends = [each for each in expiries if each.weekday() >= SATURDAY]
        is_open = any(x.weekday() > SATURDAY or x.day not in THIRD_SATURDAYS for x in weekends)
        where = location(self.table.path, source.line if source else None)
        advice = "To choose the day, give --today."
        if day.weekday() >= SATURDAY and not (is_open or self.is_crypto):
            friday = day - datetime.timedelta(day.weekday() - FRIDAY)
            name = "Saturday" if day.weekday() == SATURDAY else "Sunday"
            cause = f"the quotes are dated {name} {day}, so times count from Friday {friday}"
            warn(f"{where}: {cause}. {advice}")
            return friday
        if source and source != self.title:
            warn(f"{where}: {day} is taken for the day of the quotes. {advice}")
        return day


def _read_time(cell: str, times: Times) -> Time:
    moment = from_unix(float(cell)) if _UNIX.fullmatch(cell) else None
    return moment.date() if moment else times.date_or_years(cell)
