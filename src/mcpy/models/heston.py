"""Heston's stochastic volatility, and what the models that add jumps to it share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from scipy import special

from mccore.special.riccati import Riccati
from mccore.steppers.discrete import QuadraticExponential, Taylor
from mccore.steppers.heston import BroadieKaya, Tabulated
from mccore.steppers.square_root import SquareRoot
from mcpy.base import Complexes, Flags, Floats, Row
from mcpy.models import parameters
from mcpy.models.capabilities import StepRules, linear_means, too_few_steps
from mcpy.models.drivers import Driver, volatility_drivers
from mcpy.models.equity import AffineEquity
from mcpy.models.model import EXACT_SCHEMES, Model, StepperRequest, span

SLOWEST_REVERSION = 0.01  # a year. Below it, `theta` is a century away and may be anything.
# QE's martingale correction is finite while A sigma^2 span < 6/5. This leaves a margin.
LARGEST_QE_TILT = 1.19
INVERSION_COST, TABLE_COST = 1e3, 2e7  # nanoseconds for one direct inversion, and for a table
LEAST_SIGMA = 1e-30  # under this the variance is treated as deterministic
SMALL_DECAY = 1e-5  # under this kappa x time, a series replaces a difference that would cancel


def variance_rows(v0: float) -> tuple[Row, Row]:
    """Return the rows that a model with stochastic volatility has after its price."""
    return Row("variance", v0, is_variance=True), Row("integrated_variance", is_markov=False)


@dataclass(frozen=True, kw_only=True)
class SquareRootVariance(AffineEquity, StepRules):
    v0: Annotated[float, parameters.INITIAL_VARIANCE]
    kappa: Annotated[float, parameters.REVERSION_SPEED]
    theta: Annotated[float, parameters.VARIANCE._replace(greek="parallel_vega")]
    sigma: Annotated[float, parameters.VOLATILITY_OF_VARIANCE]
    rho: Annotated[float, parameters.CORRELATION]

    _schemes: ClassVar[Mapping[str, float]] = {
        "exact": 60, "broadie-kaya": 30_000, "qe": 20, "euler": 12, "milstein": 12,
    }  # fmt: skip
    _is_linear_in_drivers = False

    def _unlikely_fields(self) -> dict[str, str]:
        exempt = "theta" if self.kappa < SLOWEST_REVERSION else ""
        return {name: words for name, words in super()._unlikely_fields().items() if name != exempt}

    @property
    def _state(self) -> tuple[Row, ...]:
        return *super()._state, *variance_rows(self.v0)

    @property
    def _variance_jumps(self) -> tuple[float, float]:
        """The rate and the mean size of any jumps in the variance."""
        return 0, 0

    def _other_means(self, scheme: str, lengths: Floats) -> dict[int, Floats]:
        if scheme not in (*EXACT_SCHEMES, "qe"):
            return {}  # Euler's variance is stopped at 0, which can move its mean a long way
        inflow = self.kappa * self.theta + math.prod(self._variance_jumps)
        return {1: linear_means(inflow * span(self.kappa, lengths), np.exp(-self.kappa * lengths))}

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        if scheme != "qe" or not lengths.size:
            return

        def is_safe(length: float) -> bool:
            """Is E exp(A V') finite for every V, as the martingale correction needs?"""
            tilt = self.rho * self.sigma * (1 + self.kappa * length / 2)
            return bool(tilt * span(self.kappa, length) < LARGEST_QE_TILT)

        longest = float(lengths.max())
        if not is_safe(longest):
            while not is_safe(longest):
                longest *= 0.99  # so the error names a safe number of steps, within 1% of the least
            reason = "with rho and sigma so high, the price would have no mean"
            raise too_few_steps(scheme, lengths, longest, reason)

    @property
    def _fastest_rate(self) -> float:
        return self.kappa

    def _setup_cost(self, scheme: str, lengths: Floats, paths: int) -> float:
        """The rough nanoseconds that a run takes on top of its paths."""
        # Each distinct length needs its own tables, or direct inversion if that is cheaper.
        _, repeats = np.unique(lengths.astype(np.float32), return_counts=True)
        costs = np.minimum(repeats * (paths * INVERSION_COST), TABLE_COST)
        return float(costs.sum()) if scheme == "exact" else 0.0

    def _volatile_share(self, time: float) -> float:
        """Roughly the share of paths on which the variance does not fall to 0 at once and stay."""
        # This is the expected number of the variance's excursions from 0 that last for `lifetime`.
        lifetime = float(span(self.kappa, time))
        inflow = 2 * (self.v0 + self.kappa * self.theta * time)
        return min(inflow / max(self.sigma**2 * lifetime, 1e-200), 1.0)


def volatile_share(model: Model, time: float) -> float:
    """Return the share of paths whose variance does not die out, which is 1 for other models."""
    return max(
        each._volatile_share(time) if isinstance(each, SquareRootVariance) else 1.0
        for each in model._members
    )


@dataclass(frozen=True, kw_only=True)
class Heston(SquareRootVariance):
    """Heston's (1993) model, in which the variance V follows a square-root process.

    dS/S = (rate - div) dt + sqrt(V) dW and dV = kappa (theta - V) dt + sigma sqrt(V) dW', where
    W and W' have correlation rho. Feller's condition need not hold.

    Its exact schemes are "exact" and "broadie-kaya". The others are "qe", "euler" and "milstein".

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    v0, theta : float
        Today's variance and the long-run one, per year: 0.04 for a volatility of 20%.
    kappa : float
        The speed of reversion, per year.
    sigma : float
        The volatility of the variance. Like `v0`, `theta` and `kappa`, it may be 0.
    rho : float
        The correlation, from -1 to 1.
    rate, div, dividends, premium
        As for `GBM`.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    Broadie and Kaya's (2006) first case:

    >>> import mcpy as mc
    >>> model = mc.Heston(
    ...     spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=1), model), 4)
    6.8061
    """

    def _kernel(
        self, request: StepperRequest, growth: Floats, variance_jumps: tuple[float, float] = (0, 0)
    ) -> SquareRoot:
        steps = (self.v0, self.kappa, self.theta, self.sigma, self.rho), request.lengths, growth
        match request.scheme:
            case "exact":
                return Tabulated(*steps, request.paths, request.threads, variance_jumps)
            case "broadie-kaya":
                return BroadieKaya(*steps)
            case "qe":
                return QuadraticExponential(*steps)
        return Taylor(*steps, self.spot, request.scheme == "milstein")

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return () if scheme in EXACT_SCHEMES else volatility_drivers(self.rho)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.column_stack([0 * lengths, self.rho * self.sigma * lengths])

    def _monitoring_steps(self, time: float) -> float:
        # The rule is fitted, in terms of how far the volatility can move as a multiple of itself.
        swing = min(self.sigma * time / (self._total_variance(time) ** 0.5 + 1e-100), 20)
        return 16 + 2 * self.kappa * time + 10 * swing + 7 * (self.rho * swing) ** 2

    def _total_variance(self, time: float) -> float:
        decay = self.kappa * time
        kept = float(special.exprel(-decay))  # the share of v0 in the average
        gained = 1 - kept if decay > SMALL_DECAY else decay / 2 * (1 - decay / 3)
        return time * (self.v0 * kept + self.theta * gained)

    @property
    def _is_lognormal(self) -> bool:
        return self.sigma < LEAST_SIGMA or self.v0 == self.kappa * self.theta == 0

    def _varies_conditionally(self) -> bool:
        return self.sigma > 0 or self.rho != 0

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        value, integral, _ = self._riccati(conditional).solve(order, time)
        return self._from_riccati(value, integral)

    def _riccati(self, conditional: bool = False) -> Riccati:
        return Riccati(self.kappa, self.sigma, self.rho, conditional)

    def _from_riccati(self, value: Complexes, integral: Complexes) -> Complexes:
        """Return the logarithm of a moment, given B and its integral."""
        with np.errstate(all="ignore"):
            return self.kappa * self.theta * integral + self.v0 * value

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        return self._riccati(conditional).is_finite(order, time)
