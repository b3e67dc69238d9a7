"""The base of the models whose variance follows a square-root process: Heston, Bates and SVCJ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.base.observables import Row
from mcpy.models.capabilities import StepRules, linear_means, too_few_steps
from mcpy.models.equity import AffineEquity
from mcpy.models.model import Model, span
from mcpy.models.parameters import (
    CORRELATION,
    INITIAL_VARIANCE,
    REVERSION_SPEED,
    VARIANCE,
    VOLATILITY_OF_VARIANCE,
)

SLOWEST_REVERSION = 0.01  # a year. Below it, `theta` is a century away and may be anything.
# QE's martingale correction is finite while A sigma^2 span < 6/5. This leaves a margin.
LARGEST_QE_TILT = 1.19
INVERSION_COST, TABLE_COST = 3e3, 3e7  # nanoseconds for one direct inversion, and for a table


def variance_rows(v0: float) -> tuple[Row, Row]:
    """Return the rows that a model with stochastic volatility has after its price."""
    return Row("variance", v0, is_variance=True), Row("integrated_variance", is_markov=False)


@dataclass(frozen=True, kw_only=True)
class SquareRootVariance(AffineEquity, StepRules):
    v0: Annotated[float, INITIAL_VARIANCE]
    kappa: Annotated[float, REVERSION_SPEED]
    theta: Annotated[float, VARIANCE]
    sigma: Annotated[float, VOLATILITY_OF_VARIANCE]
    rho: Annotated[float, CORRELATION]

    _schemes: ClassVar[Mapping[str, float]] = {
        "exact": 60, "broadie-kaya": 30_000, "qe": 20, "euler": 12, "milstein": 12,
    }  # fmt: skip

    def _suspicions(self) -> dict[str, str]:
        exempt = "theta" if self.kappa < SLOWEST_REVERSION else ""
        return {name: words for name, words in super()._suspicions().items() if name != exempt}

    @property
    def _state(self) -> tuple[Row, ...]:
        return *super()._state, *variance_rows(self.v0)

    @property
    def _variance_jumps(self) -> tuple[float, float]:
        """The rate and the mean size of any jumps in the variance."""
        return 0, 0

    def _variance_means(self, lengths: Floats) -> Floats:
        inflow = self.kappa * self.theta + math.prod(self._variance_jumps)
        return linear_means(inflow * span(self.kappa, lengths), np.exp(-self.kappa * lengths))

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
                longest *= 0.99
            reason = "with rho and sigma so high, the price would have no mean"
            raise too_few_steps(scheme, lengths, longest, reason)

    @property
    def _pace(self) -> float:
        return self.kappa

    def _setup_cost(self, scheme: str, lengths: Floats, paths: int) -> float:
        """The rough nanoseconds that a run takes on top of its paths."""
        # Each distinct length needs its own tables, or direct inversion if that is cheaper.
        _, repeats = np.unique(lengths.astype(np.float32), return_counts=True)
        costs = np.minimum(repeats * (paths * INVERSION_COST), TABLE_COST)
        return float(costs.sum()) if scheme == "exact" else 0.0

    def _moving_share(self, time: float) -> float:
        """Roughly the share of paths on which the variance does not fall to 0 at once and stay."""
        # This is the expected number of the variance's excursions from 0 that last for `lifetime`.
        lifetime = float(span(self.kappa, time))
        inflow = 2 * (self.v0 + self.kappa * self.theta * time)
        return min(inflow / max(self.sigma**2 * lifetime, 1e-200), 1.0)


def moving_share(model: Model, time: float) -> float:
    return model._moving_share(time) if isinstance(model, SquareRootVariance) else 1.0
