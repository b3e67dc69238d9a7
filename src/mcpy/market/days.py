"""Turn calendar dates and tenors into times, which are years from today by ACT/365."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from mcpy.base import Form, Parameter, _checks, brief

DAYS_A_YEAR = 365
FRIDAY, SATURDAY = 4, 5  # as `date.weekday` counts
# Each unit of a tenor is so many days of a year that has so many.
TENOR_UNITS = {"Y": (1, 1), "M": (1, 12), "W": (7, DAYS_A_YEAR), "D": (1, DAYS_A_YEAR)}
_TENOR = re.compile("".join(rf"(?:(\d{{1,9}}(?:\.\d+)?){x})?" for x in TENOR_UNITS), re.ASCII)
_COARSE_UNITS = "Y", "M"  # of NumPy's dates, which name no day
_A_DAY = "a date, such as '2027-03-15'"

Day = datetime.date | np.datetime64 | str
When = float | Day  # years from today, a tenor or a date


class NotATimeError(TypeError, ValueError):
    """A text is neither a date nor a tenor."""


class Time(float):
    """The years from today to a `day`. It keeps the day, so another today gives it a new value."""

    day: datetime.date

    @classmethod
    def of(cls, day: datetime.date, today: datetime.date) -> Self:
        time = cls((day - today).days / DAYS_A_YEAR)
        time.day = day
        return time

    def __repr__(self) -> str:
        return repr(str(self.day))

    def __format__(self, spec: str) -> str:
        return str(self.day) if spec[-1:] in ("", "g") else super().__format__(spec)


class Inherited(datetime.date):
    """The today that a model has from its parts. A copy with other parts takes theirs."""

    def __repr__(self) -> str:
        return repr(plain_day(self))


def plain_day(day: datetime.date) -> datetime.date:
    return datetime.date(day.year, day.month, day.day)


def day_of(name: str, given: object) -> datetime.date | None:
    """Return the day of any kind of date, without its time of day. Anything else gives None."""
    if type(given) is datetime.date:
        return given
    if isinstance(given, str):
        try:
            return datetime.datetime.fromisoformat(given.strip()).date()
        except ValueError:
            return None
    day = given
    if isinstance(given, np.datetime64):
        is_a_day = np.datetime_data(given.dtype)[0] not in _COARSE_UNITS
        day = given.astype("datetime64[D]").item() if is_a_day else None
    elif getattr(given, "freqstr", None) in ("D", "B") and hasattr(given, "start_time"):
        day = given.start_time  # of a pandas Period
    elif not isinstance(given, datetime.date):
        return None
    if not isinstance(day, datetime.date) or day != day:  # as NaT is not
        raise ValueError(f"{name} must be a day of the calendar, got {brief(given)}")
    return plain_day(day)


def checked_day(name: str, given: object) -> datetime.date:
    if isinstance(given, Inherited):
        return given
    if (day := day_of(name, given)) is None:
        error = NotATimeError if isinstance(given, str) else TypeError
        raise error(f"{name} must be {_A_DAY}, got {brief(given)}")
    return day


DAY = Parameter(Form.DAY, check=checked_day, scale=None, saved_if_default=False, version=4)


def checked_today(given: object) -> datetime.date | None:
    return None if given is None else plain_day(checked_day("today", given))


def agreed_today(own: datetime.date | None, parts: Mapping[str, datetime.date | None]) -> Any:  # noqa: ANN401
    """Return the today of terms whose named `parts` may have their own."""
    own = None if isinstance(own, Inherited) else own
    days = {day: name for name, day in {"": own, **parts}.items() if day}
    if len(days) > 1:
        found = " and ".join(
            f"{day}{name and ' for '}{name}" for day, name in list(days.items())[:2]
        )
        raise ValueError(f"today must be the same throughout, got {found}")
    return own or next((Inherited(day.year, day.month, day.day) for day in days), None)


def tenor_counts(text: str) -> dict[str, float]:
    """Return the count of each unit in a tenor such as "1Y6M", or nothing for any other text."""
    found = _TENOR.fullmatch(text.upper().replace(" ", ""))
    counts = zip(TENOR_UNITS, found.groups(), strict=True) if found else ()
    return {unit: float(count) for unit, count in counts if count}


def _moment(name: str, given: object) -> object:
    if isinstance(given, Time):
        return given if given >= 0 else given.day
    if day := day_of(name, given):
        return day
    if not isinstance(given, str):
        return given
    if not (counts := tenor_counts(given)):
        allowed = f"a number of years, a tenor such as '3M', or {_A_DAY}"
        raise NotATimeError(f"{name} must be {allowed}, got {brief(given)}")
    return sum(count * TENOR_UNITS[x][0] / TENOR_UNITS[x][1] for x, count in counts.items())


def _each(convert: Callable[[Any], object], given: Any, depth: int = 0) -> Any:  # noqa: ANN401
    """Convert a value, or each item of a list or an array. Plain numbers stay as they are."""
    if type(given) is float or depth > 2:
        return given
    if (kind := getattr(getattr(given, "dtype", None), "kind", None)) is not None:
        if kind not in "MOUT" and not hasattr(given, "days_given"):
            return given
        if not np.isscalar(given):
            given = np.asarray(getattr(given, "days_given", given))
            given = list(given) if given.ndim else given[()]
    if not isinstance(given, list | tuple):
        return convert(given)
    if set(map(type, given)) <= {float}:
        return given
    return [_each(convert, item, depth + 1) for item in given]


def moments_of(name: str, given: object) -> Any:  # noqa: ANN401
    """Return a time or a list of them, with years for each tenor and a `date` for each date."""
    return _each(lambda item: _moment(name, item), given)


def is_dated(value: object) -> bool:
    """Does a result of `moments_of` hold a day of the calendar?"""
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {float} and any(map(is_dated, value))
    return isinstance(value, datetime.date | Time)


def time_of(name: str, moment: Any, today: datetime.date | None) -> Any:  # noqa: ANN401
    """Return a day as a `Time`, which is negative if it is past. A number stays as it is."""
    if isinstance(moment, Time) and today:
        moment = moment.day
    if not isinstance(moment, datetime.date):
        return moment
    if today is None:
        raise ValueError(
            f"{name} is the date {moment}, so the day from which times count is needed. Give "
            "`today`, as in GBM(..., today='2027-01-04')."
        )
    return Time.of(moment, today)


def years_of(name: str, given: object, today: datetime.date | None) -> Any:  # noqa: ANN401
    """Return times from today on as years, in their shape. The caller checks their range."""

    def years(item: object) -> object:
        time = time_of(name, _moment(name, item), today)
        if isinstance(time, Time) and time < 0:
            raise ValueError(f"{name} must not be before today, {today}, got {time.day}")
        return float(time) if isinstance(time, Time) else time

    return _each(years, given)


def checked_length(name: str, given: object, longest: float = _checks.LONGEST_TIME) -> float:
    """Return a length of time above 0, which may be a tenor but not a date."""
    allowed = "a number of years, or a tenor such as '1M'"
    if isinstance(given, str) and not tenor_counts(given):
        raise NotATimeError(f"{name} must be {allowed}, got {brief(given)}")
    if is_dated(length := moments_of(name, given)):
        raise _checks.wrong_type(name, allowed, given)
    return _checks.positive(name, length, longest)


def checked_time(name: str, given: object) -> object:
    """Return a product's date: a time from today on, or a day of the calendar."""
    if type(given) is float and 0 < given <= _checks.LONGEST_TIME:
        return given
    moment = moments_of(name, given)
    if isinstance(moment, datetime.date | Time):
        return moment
    return _checks.real(name, moment, 0, _checks.LONGEST_TIME)


def checked_moments(name: str, moments: Sequence[object]) -> tuple[Any, ...]:
    """Check a flat list that holds some days. They can be ordered among times only by a today."""
    found = tuple(checked_time(name, each) for each in moments)
    check_rising(name, [as_given(x) for x in found if is_dated(x)])
    return found


def check_rising(name: str, moments: Iterable[Any]) -> None:
    before = None
    for each in moments:
        if before is not None and each < before:
            raise ValueError(f"{name} must be in rising order, got {each} after {before}")
        before = each


def as_given(value: Any) -> Any:  # noqa: ANN401
    """Return the day of a `Time`, and any other value as it is."""
    return value.day if isinstance(value, Time) else value


class DatedArray(np.ndarray[Any, np.dtype[np.float64]]):
    """Times that keep the `days_given` for them, as a `Time` does. Results of them do not."""

    days_given: Any

    def __array_wrap__(self, array: Any, *_: object) -> Any:  # noqa: ANN401
        return np.asarray(array)[()]
