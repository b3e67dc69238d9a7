"""Hull and White's short rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper
from mccore.steppers.two_factors import ShortRate
from mcpy.base import PERCENTAGE, Floats, Form, Row
from mcpy.base.observables import NUMERAIRE, RATE_FACTOR
from mcpy.base.parameters import Likely
from mcpy.base.terms import FrozenDict, Terms, checked_mapping
from mcpy.market.curves import LARGEST_EXPONENT, Curve, forward_levels, over_steps
from mcpy.models.drivers import Driver
from mcpy.models.model import span
from mcpy.models.parameters import CORRELATION, REVERSION_SPEED, VOLATILITY

SMALL_DECAY = 0.5  # under this kappa x time, a series replaces a difference that would cancel
_SERIES = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(20)]
_FOR_EACH = CORRELATION._replace(form=Form.NUMBER_OR_LIST)
_VOL = VOLATILITY._replace(
    greek="", likely=Likely(0.15, "moves of {:.0%} a year in the rate itself"), least_size=0.01
)


def _checked_corr(name: str, given: object) -> object:
    if hasattr(given, "axes") and all(isinstance(each, str) for each in given.axes[0]):
        given = dict(given)  # type: ignore[call-overload]  # a pandas Series by name
    if not isinstance(given, Mapping):
        return _FOR_EACH.checked(name, given)
    by_name = checked_mapping(name, given, "a number, a list, or a dict by asset name")
    return FrozenDict({x: CORRELATION.checked(f"{name}[{x!r}]", by_name[x]) for x in by_name})


@dataclass(frozen=True, kw_only=True)
class HullWhiteRate(Terms):
    """Hull and White's (1990) short rate for a `Market`: dr = (theta(t) - kappa r) dt + vol dW.

    The function theta makes bond prices match the market's `rate` exactly. The rate and its
    integral are simulated exactly, so random discounting needs no steps. A domestic share grows at
    this rate, less its yield. Rates may be negative, and they move alike under both measures.

    Parameters
    ----------
    kappa : float
        The speed of reversion, per year. It may be 0, which is Ho and Lee's model.
    vol : float
        The volatility of the rate itself: 0.01 for 100 basis points in a year.
    corr : float, sequence or dict, default 0
        The rate's correlation with each asset: one number for all, a list in the market's order, or
        a dict by name, in which any asset left out has 0. It is uncorrelated with variances.

    Examples
    --------
    >>> import mcpy as mc
    >>> market = mc.Market(assets={"share": mc.GBM(spot=100, vol=0.25, rate=0.0525, div=0.04)},
    ...                    short_rate=mc.HullWhiteRate(kappa=0.00883, vol=0.00526, corr=0.75))
    >>> round(mc.analytic.price(mc.European(strike=128.402542, expiry=20), market), 4)
    21.7448
    """

    kappa: Annotated[float, REVERSION_SPEED._replace(least_size=0.05, smooth=True)]
    vol: Annotated[float, _VOL]
    corr: Annotated[
        float | Sequence[float] | Mapping[str, float], _FOR_EACH._replace(check=_checked_corr)
    ] = 0.0

    def _check_horizon(self, time: float) -> None:
        if (variance := float(self._integral_variance(time))) > LARGEST_EXPONENT:
            most = self.vol * math.sqrt(LARGEST_EXPONENT / variance)
            raise ValueError(
                f"short_rate.vol must be at most {most:g} for a horizon of {time:g} years, got "
                f"{self.vol:g}. {PERCENTAGE}"
            )

    def _rows(self, rate: float | Curve) -> tuple[Row, ...]:
        """The rows of its stepper, in order."""
        today = float(forward_levels(rate, np.zeros(1))[0])
        return (
            Row(NUMERAIRE, is_markov=False, is_carried=True, may_be_negative=True),
            Row(RATE_FACTOR, may_be_negative=True),
            Row("short_rate", today, is_markov=False, may_be_negative=True),
            Row("discount", 1.0, is_markov=False),
        )

    @property
    def _drivers(self) -> tuple[Driver, Driver]:
        """The shocks to the rate and to its integral."""
        return Driver(self.vol, self.kappa), Driver(self.vol, self.kappa, is_integrated=True)

    def _integral_variance(self, time: ArrayLike) -> Floats:
        """The variance of the rate's integral over a time, given the rate at its start."""
        time = np.asarray(time, dtype=float)
        decay, kappa = self.kappa * time, max(self.kappa, 1e-100)
        series = time**3 * np.polynomial.polynomial.polyval(decay.clip(0, SMALL_DECAY), _SERIES)
        closed = (time - 2 * span(kappa, time) + span(2 * kappa, time)) / kappa**2
        return np.asarray(self.vol**2 * np.where(decay < SMALL_DECAY, series, closed))

    def _bond_terms(self, date: float, maturity: float) -> tuple[float, float]:
        ahead, whole, past = self._integral_variance([maturity - date, maturity, date]).tolist()
        return (ahead - whole + past) / 2, float(span(self.kappa, maturity - date))

    def _convexity(self, wait: float, life: float) -> float:
        variance = self.vol**2 * span(2 * self.kappa, wait)
        return float(np.exp(span(self.kappa, life) ** 2 * variance / 2))

    def _means(self, rate: float | Curve, times: Floats) -> Floats:
        """The mean short rate, which is above the forward rate so that bonds match the curve."""
        return np.asarray(
            forward_levels(rate, times) + (self.vol * span(self.kappa, times)) ** 2 / 2
        )

    def _stepper(self, lengths: Floats, rate: float | Curve) -> Stepper:
        times, zeros = np.append(0, np.cumsum(lengths)), np.zeros_like(lengths)
        std_dev = self.vol * np.sqrt(span(2 * self.kappa, lengths))
        drift, own = np.diff(self._integral_variance(times)) / 2, self._integral_variance(lengths)
        decay, carry = np.exp(-self.kappa * lengths), span(self.kappa, lengths)
        transitions = np.column_stack([zeros, decay, std_dev, drift, carry, zeros, np.sqrt(own)])
        discounts = np.exp(-np.append(0, np.cumsum(over_steps(rate, lengths))))
        return ShortRate(transitions, np.column_stack([self._means(rate, times), discounts]))
