"""Term structures of rates, yields and volatilities."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from mcpy.base import PERCENTAGE, Floats, Form, Parameter, _checks
from mcpy.base.terms import Terms
from mcpy.market.days import checked_moments, is_dated, moments_of, time_of

ROUNDING = 1e-12  # the relative fall in a total variance that is put down to rounding
LARGEST_EXPONENT = 100  # of a rate times a time, so that no compounding factor overflows
SUM_ROUNDING = 1e-9  # the relative error of a date that is the sum of up to a million steps


_YEARS = Parameter(Form.LIST, high=_checks.LONGEST_TIME)


def _checked_knots(name: str, given: object) -> object:
    if is_dated(given := moments_of(name, given)):
        return checked_moments(name, given if isinstance(given, list) else [given])
    return _YEARS.checked(name, given)


@dataclass(frozen=True)
class Curve(Terms):
    """Zero rates, or implied volatilities, from today to each of several times.

    The forward rate, or the forward variance, is flat between two times. The first holds from
    today, and the last beyond the last time. As a commodity's `futures` it holds prices instead,
    and the model interpolates them.

    Parameters
    ----------
    times : sequence of float, tenor or date
        Strictly rising. A value at time 0 has no effect, and nor has one on a date up to the
        model's `today`.
    values : sequence of float
        One for each time: continuously compounded rates, volatilities such as 0.2 for 20%, or
        futures prices.

    Examples
    --------
    A European option sees only the values at its expiry:

    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=mc.Curve([0.5, 1], [0.25, 0.2]),
    ...                rate=mc.Curve([0.25, 1, 5], [0.04, 0.05, 0.055]))
    >>> round(mc.analytic.price(mc.European(strike=105, expiry=1), model), 6)
    8.021352
    """

    times: Annotated[Sequence[Any], _YEARS._replace(check=_checked_knots)]
    values: Annotated[Sequence[float], Parameter(Form.LIST, low=-_checks.LARGEST_PARAMETER)]

    def _validate(self) -> None:
        if (got := len(self.values)) != (count := len(self.times)):
            raise ValueError(f"values must have one entry for each of the {count} times, got {got}")
        if self._needs_today:  # the model that takes it makes these checks
            return
        for before, after in zip(self.times, self.times[1:], strict=False):
            if after <= before:
                raise ValueError(f"times must be strictly rising, got {after:g} after {before:g}")
        _checks.positive("times", self.times[-1])

    @property
    def _needs_today(self) -> bool:
        return datetime.date in map(type, self.times)

    @cached_property
    def _integrals(self) -> dict[int, tuple[Floats, Floats]]:
        """For powers 1 and 2: the knots, starting with today, and time x value^power at each."""
        times, values = np.array(self.times), np.array(self.values)
        knots, later = np.append(0, times[times > 0]), times > 0
        return {power: (knots, np.append(0, (times * values**power)[later])) for power in (1, 2)}

    @cached_property
    def _rising_variances(self) -> Floats:
        """The total variance at each knot, with any fall due to rounding removed."""
        return np.maximum.accumulate(self._integrals[2][1])


def curve_as_of(name: str, given: Any, today: datetime.date | None) -> Any:  # noqa: ANN401
    """Return a curve with times for its dates, less those up to today. Anything else stays."""
    if not (isinstance(given, Curve) and is_dated(given.times)):
        return given
    times = [time_of(f"a time of {name}", each, today) for each in given.times]
    later = [at for at, time in enumerate(times) if time > 0]
    if not later:
        raise ValueError(f"{name} must have a date after today, {today}, got {times[-1]} last")
    return Curve([times[at] for at in later], [given.values[at] for at in later])


def checked_rate(name: str, given: object) -> float | Curve:
    if isinstance(given, Curve):
        return given
    try:
        return _checks.real(name, given, -_checks.LARGEST_PARAMETER, _checks.LARGEST_PARAMETER)
    except TypeError:
        raise _checks.wrong_type(name, "a number or a Curve", given) from None


def checked_vol(name: str, given: object) -> float | Curve:
    vol = checked_rate(name, given)
    if not isinstance(vol, Curve):
        return _checks.real(name, vol, 0)
    _checks.real(name, min(vol.values), 0)
    if vol._needs_today:
        return vol
    times, variances = vol._integrals[2]
    for at in np.flatnonzero(variances[1:] < variances[:-1] * (1 - ROUNDING))[:1]:
        before, after = np.sqrt(variances[at : at + 2] / times[at : at + 2])
        least = np.sqrt(variances[at] / times[at + 1]) * (1 + 6e-7)  # so that it rounds upwards
        raise ValueError(
            f"{name} must not imply a negative forward variance, got {before:.12g} at time "
            f"{times[at]:g} and {after:.12g} at time {times[at + 1]:g}. The later one must be at "
            f"least {least:.7g}."
        )
    return vol


def _accrued(curve: Curve, until: Floats, power: int) -> Floats:
    times, totals = curve._integrals[1]
    totals = curve._rising_variances if power == 2 else totals
    last_forward = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    beyond = last_forward * np.maximum(until - times[-1], 0)
    result: Floats = np.interp(until, times, totals) + beyond
    return result


def accrued(level: float | Curve, time: float, power: int = 1) -> float:
    """The integral of a rate from today to `time` or, with a `power` of 2, that of a variance."""
    if isinstance(level, Curve):
        return float(_accrued(level, np.array(time), power))
    return level**power * time


def accruals(level: float | Floats | Curve, times: Floats) -> Floats:
    """The integral of a rate from today to each time. An array holds each time's zero rate."""
    return _accrued(level, times, 1) if isinstance(level, Curve) else level * times


def over_steps(level: float | Curve, lengths: Floats, power: int = 1) -> Floats:
    """The integral of `accrued` over each of a sequence of steps from today."""
    if not isinstance(level, Curve):
        return level**power * lengths
    parts = np.diff(_accrued(level, np.cumsum(lengths), power), prepend=0)
    return np.maximum(parts, 0) if power == 2 else parts


def forward_levels(level: float | Curve, times: Floats, power: int = 1) -> Floats:
    """The forward rate just after each time or, with a `power` of 2, the forward variance."""
    if not isinstance(level, Curve):
        return np.full(np.shape(times), level**power)
    knots, totals = level._integrals[1]
    slopes = np.diff(level._rising_variances if power == 2 else totals) / np.diff(knots)
    result: Floats = slopes[np.searchsorted(knots[1:-1], times * (1 + SUM_ROUNDING), "right")]
    return result


def shifted(level: float | Curve, change: float) -> float | Curve:
    """A number or a whole curve, moved in parallel."""
    if isinstance(level, Curve):
        return Curve(level.times, np.add(level.values, change).tolist())
    return level + change


def shift_between(old: float | Curve, new: float | Curve) -> float:
    """The change that `shifted` has made, or 0 if a curve has not moved in parallel."""
    before, after = (np.atleast_1d(x.values if isinstance(x, Curve) else x) for x in (old, new))
    changes = after - before
    return float(changes[0]) if np.ptp(changes) <= 1e-6 * abs(changes[0]) + 1e-15 else 0.0


def weighted_sum(*terms: tuple[float, float | Curve]) -> float | Curve:
    """The rate that accrues as the sum of these rates does, each given after its weight."""
    times = sorted({t for _, each in terms if isinstance(each, Curve) for t in each.times if t})
    values = [math.fsum(w * accrued(each, t) for w, each in terms) / t for t in times or [1.0]]
    return Curve(times, values) if times else values[0]


def largest_accrued(level: float | Curve, time: float) -> float:
    """The integral of a rate that lies furthest from 0, up to any date until `time`."""
    dates = np.minimum([*level.times, time], time) if isinstance(level, Curve) else [time]
    return max((accrued(level, float(date)) for date in dates), key=abs)


def check_exponent(name: str, rate: float | Curve, time: float) -> None:
    exponent = largest_accrued(rate, time)
    if abs(exponent) > LARGEST_EXPONENT:
        raise ValueError(
            f"{name} must be within {LARGEST_EXPONENT / time:g} of 0 for a horizon of "
            f"{time:g} years, got {exponent / time:g}. {PERCENTAGE}"
        )
