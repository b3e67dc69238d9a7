"""Check a history of prices, and put it in order."""

import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.base import LARGEST_AMOUNT, Floats, _checks, brief, warn
from mcpy.fitting.spacing import Spacing, spacing_of_days, spacing_of_years
from mcpy.market import history
from mcpy.models import Model

MOST_PRICES = 1_000_000
MOST_GAPS = 0.7  # as a share of the time, beyond which days and months may have been swapped
SHORTEST_PERIOD, LONGEST_PERIOD = 1e-9, 100
MOST_MISMATCH = 1.6  # between a given period and the dates'. It allows 252 days for 365.
_ISO = re.compile(r"\d{4}-\d\d")


class History(NamedTuple):
    prices: Floats  # the oldest first
    period: float
    periods: Floats  # from each price to the next
    stamps: NDArray[Any] | None = None  # the date or the time of each price, if it has one

    @property
    def lengths(self) -> Floats:
        return self.period * self.periods


def needs_positive(kind: type[Model], price: float) -> str:
    allowed = f"above 0 for {kind.__name__}, which models their logarithm"
    return f"must be {allowed}, got {price:g}. OU allows prices of any sign."


def checked_history(
    kind: type[Model], prices: object, period: object, times: object, fewest: int
) -> History:
    stamps = index_dates(prices) if times is None else checked_times(times)
    if stamps is not None and hasattr(prices, "notna"):  # a dated Series marks its gaps by NaN
        known = np.asarray(prices.notna())
        if known.shape == stamps.shape:
            prices, stamps = np.asarray(prices)[known], stamps[known]
    if np.ma.is_masked(prices):
        raise ValueError("prices must have no masked entry. Leave those out, and give `times`.")
    values = _checks.array("prices", prices, -LARGEST_AMOUNT, LARGEST_AMOUNT)
    if values.ndim != 1 or not fewest <= len(values) <= MOST_PRICES:
        got = f"{len(values):,}" if values.ndim == 1 else f"shape {values.shape}"
        advice = ". Give several as a dict by name." * (values.ndim == 2 and min(values.shape) > 1)
        allowed = f"one series of {fewest} to {MOST_PRICES:,} numbers for {kind.__name__}"
        raise ValueError(f"prices must be {allowed}, got {got}{advice}")
    if stamps is not None and stamps.shape != values.shape:
        allowed = f"one entry for each of the {len(values):,} prices"
        raise ValueError(f"times must have {allowed}, got shape {stamps.shape}")
    for at in np.flatnonzero(values < 1 / LARGEST_AMOUNT) if not kind._signed else []:
        place = f"index {at}" if stamps is None else _written(stamps[at])
        raise ValueError(f"prices {needs_positive(kind, values[at])} That price is at {place}.")

    dated, periods = None, np.ones(len(values) - 1)
    if stamps is not None:
        order = np.argsort(stamps, kind="stable")
        values, stamps = values[order], stamps[order]
        dated, periods = _spacing(stamps)
        if (gaps := 1 - len(periods) / periods.sum()) > MOST_GAPS:
            warn(f"gaps take up {gaps:.0%} of the time that the prices span. Are the dates right?")
    return History(values, _checked_period(period, dated), periods, stamps)


def _checked_period(given: object, dated: float | None) -> float:
    meaning = "the years from one price to the next, such as 1/252"
    if given is None and dated is None:
        raise ValueError(f"period must be given, as {meaning}, unless their dates tell it")
    period = _checks.positive("period", dated if given is None else given)
    _checks.real("period", period, SHORTEST_PERIOD, LONGEST_PERIOD, hint=f"It is {meaning}.")
    if dated and not 1 / MOST_MISMATCH < period / dated < MOST_MISMATCH:
        warn(f"period is {period:.4g}, but the prices' dates are {dated:.4g} years apart")
    return period


def index_dates(prices: object) -> NDArray[Any] | None:
    """Return the times of a History, or the dates in the index of a pandas Series, if any."""
    if isinstance(prices, history.History):
        return None if prices.times is None else checked_times(prices.times)
    index = getattr(prices, "index", None)
    if index is None or callable(index) or not len(index):
        return None
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    first = index[0]
    if isinstance(first, datetime.date) or (isinstance(first, str) and _ISO.match(first)):
        return checked_times(index)
    last = index[-1]
    falling_years = isinstance(first, numbers.Real) and 1800 < last < first < 2200
    if falling_years or (isinstance(first, str | tuple) and re.search(r"\d\d", str(first))):
        warn(
            f"the index of prices, such as {first!r}, is not of dates, so the first price is taken "
            "as the oldest. Convert it by pandas.to_datetime, or give `times`."
        )
    return None


def checked_times(given: Any) -> NDArray[Any]:  # noqa: ANN401
    """Return dates as datetime64 in their local time, or years as floats."""
    if getattr(getattr(given, "dtype", None), "tz", None) is not None:
        given = getattr(given, "dt", given).tz_localize(None)
    times = np.asarray(given)
    if times.dtype.kind in "iuf":
        return _checks.array("times", times, -_checks.LONGEST_TIME, _checks.LONGEST_TIME)
    dates = times.astype("datetime64[ms]") if times.dtype.kind == "M" else _as_dates(times)
    if np.isnat(dates).any():
        raise ValueError("times must be years, or dates such as 2025-04-03, got NaT")
    return dates


def _as_dates(times: NDArray[Any]) -> NDArray[Any]:
    for each in times.flat:  # NumPy would take "20250403" for a year, and a duration for a date
        if not isinstance(each, datetime.date | np.datetime64) and not _ISO.match(str(each)):
            raise ValueError(f"times must be years, or dates such as 2025-04-03, got {brief(each)}")
    try:
        local = [x.replace(tzinfo=None) if getattr(x, "tzinfo", None) else x for x in times.flat]
        return np.array(local, dtype="datetime64[ms]").reshape(times.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"times must be years, or dates such as 2025-04-03: {error}") from None


def _spacing(stamps: NDArray[Any]) -> Spacing:
    for at in np.flatnonzero(stamps[1:] == stamps[:-1]):
        raise ValueError(f"times must all differ, got {_written(stamps[at])} twice")
    if stamps.dtype.kind == "f":
        return spacing_of_years(stamps)
    return spacing_of_days((stamps - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def _written(stamp: object) -> str:
    return str(stamp).removesuffix(".000").removesuffix("T00:00:00")
