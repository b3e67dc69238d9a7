"""Returns drawn from history."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from scipy import special

from mccore._brief import MOST_ITEMS, brief
from mccore.steppers.empirical import Resampled
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats
from mcpy.base.parameters import LIKELY_VOLATILITY, Form, Parameter
from mcpy.market.curves import LARGEST_EXPONENT
from mcpy.market.dates import MOST_STEPS
from mcpy.market.days import checked_length
from mcpy.models.capabilities import DiscreteTime, ExactBridge
from mcpy.models.drivers import constant_variances
from mcpy.models.equity import Equity, dividends_until
from mcpy.models.model import StepperRequest
from mcpy.models.parameters import PREMIUM

# The most by which a date may miss a whole number of periods: as a share of itself, and in periods.
DATE_ROUNDING, LARGEST_MISS = 1e-6, 0.01

_PERIOD = Parameter(Form.PERIOD, check=checked_length, scale=None)
_RETURNS = Parameter(
    Form.LIST, low=-10, high=10, hint="They are log returns: 0.01 for 1%.", scale=None, greek="vega"
)


@dataclass(frozen=True, kw_only=True)
class Empirical(Equity, DiscreteTime, ExactBridge):
    """A bootstrap of past returns, after Boyle (1977) and Maya (2004).

    In each period, ln S moves by one of `returns`, drawn with replacement. The risk-neutral measure
    adds one amount to them all, so that the mean price is the forward. Every date must be a whole
    number of periods. Its one scheme is "exact", and it has no conditional estimator.

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    returns : sequence of float
        Log returns over one period: `numpy.diff(numpy.log(prices))`.
    period : float
        In years: 1 / 252 for daily returns.
    rate, div, dividends
        As for `GBM`.
    premium : float, optional
        The real-world drift less the risk-neutral one. The default is the premium that the returns
        imply, so that the real-world measure draws them unchanged.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    Two returns make a binomial tree:

    >>> import mcpy as mc
    >>> model = mc.Empirical(spot=100, returns=[0.1, -0.1], period=0.5)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=1), model), 4)
    5.2317
    """

    returns: Annotated[Sequence[float], _RETURNS]
    period: Annotated[float, _PERIOD]
    premium: Annotated[float | None, PREMIUM] = None  # type: ignore[assignment]

    _schemes: ClassVar[Mapping[str, float]] = {"exact": 2}

    def _unlikely_fields(self) -> dict[str, str]:
        found = super()._unlikely_fields()
        vol = float(np.std(self.returns)) / math.sqrt(self.period)
        if vol > LIKELY_VOLATILITY.most:
            found["returns"] = f"{brief(self.returns)} means a volatility of {vol:.0%} a year"
        return found

    def _shown(self, name: str, room: int) -> str:
        if name == "returns" and len(self.returns) > MOST_ITEMS:  # the first and last say nothing
            return f"<{len(self.returns):,} returns>"
        return super()._shown(name, room)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        if dates[-1] > MOST_STEPS * self.period:
            allowed = f"at least {dates[-1] / MOST_STEPS:g} for a horizon of {dates[-1]:g} years"
            raise ValueError(f"period must be {allowed}, got {self.period:g}")
        dates = np.append(dates, [date for date, _ in dividends_until(self, dates[-1])])
        periods = dates / self.period
        tolerance = np.minimum(DATE_ROUNDING * periods, LARGEST_MISS)
        for at in np.flatnonzero(abs(periods - periods.round()) > tolerance):
            below = math.floor(periods[at]) * self.period
            advice = "If the period is rounded, give it as a fraction, such as 1/252."
            if abs(1 / self.period - round(1 / self.period)) < 1e-9:  # it divides a year
                advice = "Give the time as one of those."
            raise ValueError(
                f"period is {self.period:.9g}, and every date must be a whole number of periods, "
                f"got {dates[at]:.9g}. The nearest are {below:.9g} and {below + self.period:.9g}. "
                + advice
            )

    @cached_property
    def _log_mean(self) -> float:
        return float(special.logsumexp(self.returns)) - math.log(len(self.returns))

    @cached_property
    def _fair_returns(self) -> Floats:
        """The returns, shifted so that they leave the mean price unchanged."""
        return np.subtract(self.returns, self._log_mean, dtype=float)

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        periods = np.diff(np.round(np.cumsum(request.lengths) / self.period), prepend=0)
        if not (request.real_world and self.premium is None):
            return Resampled(self._fair_returns, periods, growth)
        if self._log_mean * periods.sum() > LARGEST_EXPONENT:
            raise ValueError(
                f"returns must not multiply the mean price by more than exp({LARGEST_EXPONENT}) "
                f"over the horizon, got exp({self._log_mean * periods.sum():.4g})"
            )
        return Resampled(self.returns, periods, 0 * periods)

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        return self._schemes[scheme] * (1 + len(lengths) + float(lengths.sum()) / self.period)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.zeros((len(lengths), 2))  # the price moves once a period, and stays there

    def _known_variances(self, times: Floats) -> Floats:
        return constant_variances([self._total_variance(1)], times)

    def _breaks(self, time: float) -> list[float]:
        return [count * self.period for count in range(1, round(time / self.period))]

    def _total_variance(self, time: float) -> float:
        variance = float(self._fair_returns.var()) if np.ptp(self._fair_returns) else 0.0
        return variance * time / self.period

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        log_total = float(special.logsumexp(order * self._fair_returns))
        return (log_total - math.log(len(self.returns))) * time / self.period
