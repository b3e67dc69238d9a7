"""Schedules on business days, and the fractions of a year between dates."""

import calendar as gregorian
import datetime
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from mcpy.base import _checks, brief, is_list
from mcpy.market.days import Day, NotATimeError, checked_day, tenor_counts

ROLLS: dict[str, Any] = {
    "following": "following", "modified-following": "modifiedfollowing", "preceding": "preceding",
    "none": None,
}  # fmt: skip
LONGEST_ROLL = datetime.timedelta(14)  # beyond a schedule's ends, for which holidays are loaded
Calendar = str | Iterable[Day] | None


def schedule(
    start: Day, end: Day, every: str, calendar: Calendar = None, roll: str = "following"
) -> list[datetime.date]:
    """Return the dates at regular periods after `start`, up to and including `end`.

    Parameters
    ----------
    start, end : date or str
        `start` itself is left out. The last period is short if `end` is not a whole number of
        periods after it.
    every : str
        A tenor, such as "1W", "3M" or "1Y". Months count from `start`, so one from 31 January
        has 28 February and then 31 March. With a calendar, "1D" is each business day.
    calendar : str or list of dates, optional
        The code of a market or a country in the `holidays` package, such as "XNYS" or "GB". Or a
        list of holidays, beside Saturdays and Sundays, which may be empty. By default every day is
        a business day.
    roll : {"following", "modified-following", "preceding", "none"}, default "following"
        Where a date that is not a business day goes. Dates that then coincide count once.

    Returns
    -------
    list of datetime.date

    Examples
    --------
    Good Friday rolls to the next Monday:

    >>> import mcpy as mc
    >>> print(*mc.schedule("2026-12-26", "2027-04-26", "1M", calendar="XNYS"))
    2027-01-26 2027-02-26 2027-03-29 2027-04-26
    """
    first, last = checked_day("start", start), checked_day("end", end)
    if last <= first:
        raise ValueError(f"end must be after start, {first}, got {last}")
    months, days = _period(every)
    convention = ROLLS[_checks.choice("roll", roll, ROLLS)]
    dates = np.array([*_unadjusted(first, last, months, days), last], "datetime64[D]")
    if calendar is not None:
        business = _business_days(calendar, first, last)
        if (months, days) == (0, 1):
            dates = dates[np.is_busday(dates, busdaycal=business) | (dates == dates[-1])]
        if convention:
            dates = np.busday_offset(dates, 0, convention, busdaycal=business)
    found: list[datetime.date] = np.unique(dates).tolist()
    return [each for each in found if each > first] or found[-1:]


def _period(every: object) -> tuple[int, int]:
    """Return a tenor as whole months and days."""
    counts = tenor_counts(every) if isinstance(every, str) else {}
    months = 12 * counts.get("Y", 0.0) + counts.get("M", 0.0)
    days = 7 * counts.get("W", 0.0) + counts.get("D", 0.0)
    if not (months or days) or months % 1 or days % 1:
        allowed = "a tenor of whole days or months, such as '1D', '2W', '3M' or '1Y'"
        raise NotATimeError(f"every must be {allowed}, got {brief(every)}")
    return int(months), int(days)


def _unadjusted(
    start: datetime.date, end: datetime.date, months: int, days: int
) -> Iterator[datetime.date]:
    for count in itertools.count(1):
        year, month = divmod(12 * start.year + start.month - 1 + count * months, 12)
        if year > end.year:
            return
        day = min(start.day, gregorian.monthrange(year, month + 1)[1])
        ordinal = datetime.date(year, month + 1, day).toordinal() + count * days
        if ordinal >= end.toordinal():
            return
        yield datetime.date.fromordinal(ordinal)


def _business_days(given: object, first: datetime.date, last: datetime.date) -> np.busdaycalendar:
    if not isinstance(given, str):
        if not (is_list(given) and isinstance(given, Iterable)):
            allowed = "a market's code, such as 'XNYS', or a list of holidays"
            raise _checks.wrong_type("calendar", allowed, given)
        if not hasattr(given, "start_year"):
            return np.busdaycalendar(holidays=[checked_day("calendar", each) for each in given])
    known: Any = _named(given) if isinstance(given, str) else given
    # Outside its years, the package gives no holiday and no error.
    if not known.start_year <= (first + datetime.timedelta(1)).year <= last.year <= known.end_year:
        raise ValueError(
            f"start and end must lie in {known.start_year} to {known.end_year}, the years that the "
            f"calendar {brief(given, 30)} covers, got {first} to {last}. Give a list of holidays."
        )
    closed = known[first - LONGEST_ROLL : last + LONGEST_ROLL]
    return np.busdaycalendar([day not in known.weekend for day in range(7)], closed)


def check_code(code: object) -> None:
    if not isinstance(code, str):
        raise _checks.wrong_type("calendar", "a market's code, such as 'XNYS'", code)
    _named(code)


@cache
def _named(code: str) -> object:
    import holidays  # it is slow to load

    markets = holidays.list_supported_financial()
    if code.upper() in markets:
        return holidays.financial_holidays(code.upper())
    if code.upper() in holidays.list_supported_countries():
        return holidays.country_holidays(code.upper())
    raise ValueError(
        "calendar must be a market's code, such as 'XNYS', 'XLON' or 'XECB', or a country's, such "
        f"as 'GB', got {brief(code)}. holidays.list_supported_financial() lists the markets."
    )


def year_fraction(start: Day, end: Day, day_count: str) -> float:
    """Return the years from one date to another, as a coupon accrues them.

    Parameters
    ----------
    start, end : date or str
        The result is negative if `end` comes first.
    day_count : {"ACT/365", "ACT/360", "30/360", "30E/360", "ACT/ACT"}
        As ISDA defines them: "ACT/365" is the fixed one, and "30/360" is the bond basis. Whatever a
        coupon accrues by, a model's times are by ACT/365.

    Examples
    --------
    >>> import mcpy as mc
    >>> mc.year_fraction("2027-01-31", "2027-07-31", "30/360")
    0.5
    """
    first, last = checked_day("start", start), checked_day("end", end)
    name = day_count.upper() if isinstance(day_count, str) else day_count
    return _DAY_COUNTS[_checks.choice("day_count", name, _DAY_COUNTS)](first, last)


def _thirty(start: datetime.date, end: datetime.date, *, is_european: bool) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if is_european or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _share_of_its_year(day: datetime.date) -> float:
    return (day - datetime.date(day.year, 1, 1)).days / (365 + gregorian.isleap(day.year))


_DAY_COUNTS: dict[str, Callable[[datetime.date, datetime.date], float]] = {
    "ACT/365": lambda start, end: (end - start).days / 365,
    "ACT/360": lambda start, end: (end - start).days / 360,
    "30/360": lambda start, end: _thirty(start, end, is_european=False),
    "30E/360": lambda start, end: _thirty(start, end, is_european=True),
    "ACT/ACT": lambda a, b: b.year - a.year + (_share_of_its_year(b) - _share_of_its_year(a)),
}
