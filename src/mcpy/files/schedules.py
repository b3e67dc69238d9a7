"""Turn "monthly" and the like, in a row of a book, into dates."""

import datetime
from collections.abc import Container, Mapping
from typing import NamedTuple, cast

from mcpy.files.cells import SCHEDULES, Cells, schedule
from mcpy.files.faults import quoted
from mcpy.market import calendars
from mcpy.market.days import DAYS_A_YEAR, FRIDAY, Time

START = "start_date"
TENORS = dict(zip(SCHEDULES, ("1D", "1W", "1M", "3M", "6M", "1Y"), strict=True))
# A date so few days before the expiry is taken for the expiry before it was rolled.
LONGEST_ROLL, OFTEN = datetime.timedelta(4), ("daily", "weekly")


class Schedules(NamedTuple):
    """A maker of schedules, in one book's notation and calendar."""

    cells: Cells
    calendar: str | None = None
    days_with_closes: Container[datetime.date] = ()

    def start_of(self, record: Mapping[str, str]) -> datetime.date | None:
        """With no today, a row's times are all years, and its start can play no part."""
        times = self.cells.times
        if START not in record or times.today is None:
            return None
        if not isinstance(day := times.date_or_years(record[START]), datetime.date):
            raise ValueError(f"{START} must be a date, got {quoted(record[START])}")
        return day

    def dates(
        self, name: str, record: Mapping[str, str], *, with_start: bool = False
    ) -> list[float]:
        """Return the dates after the row's start, or else after today, up to its expiry."""
        times, name = self.cells.times, name.lower()
        expiry = times.read(record["expiry"]) if "expiry" in record else None
        if expiry is None or not (start := self.start_of(record)):
            if isinstance(expiry, Time) and expiry <= 0:
                raise ValueError(f"{quoted(name)} needs a {START}, as the expiry is {expiry}")
            return [0.0] * with_start + schedule(name, None if expiry is None else float(expiry))
        today = cast(datetime.date, times.today)
        end = today + datetime.timedelta(round(DAYS_A_YEAR * expiry))
        if end <= start:
            raise ValueError(f"{START} must be before the expiry, {end}, got {start}")
        calendar: calendars.Calendar = self.calendar or ([] if name == "daily" else None)
        last = end - LONGEST_ROLL * (name not in OFTEN)
        days = (
            self._with_a_close(x, today)
            for x in calendars.schedule(start, end, TENORS[name], calendar)
        )
        kept = dict.fromkeys([start] * with_start + [day for day in days if day < last])
        return [*(Time.of(day, today) for day in kept), expiry]

    def _with_a_close(self, day: datetime.date, today: datetime.date) -> datetime.date:
        """With no calendar, a past weekend takes the close of the Monday after it."""
        if self.calendar or day >= today or day.weekday() <= FRIDAY or day in self.days_with_closes:
            return day
        return day + datetime.timedelta(7 - day.weekday())
