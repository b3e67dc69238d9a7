"""The square-root factor V of stochastic-local volatility, and the steps that it needs."""

from typing import NamedTuple

import numpy as np

from mcpy.base import Floats
from mcpy.models.capabilities import QE_STEPS
from mcpy.models.model import span

LEAST_MEAN = 1e-150  # so that a step may divide by it
# V moves by its own size at the rate sigma^2 / E[V]. The steps a year are at least PER_NOISE times
# that rate times V's `unevenness`, though this rule asks for no more than MOST_YEARLY.
PER_NOISE, MOST_YEARLY = 8, 1000
MOST_UNEVENNESS = 3


class Factor(NamedTuple):
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def mean(self, times: Floats) -> Floats:
        kept = self.v0 * np.exp(-self.kappa * times)
        result: Floats = kept + self.kappa * self.theta * span(self.kappa, times) + LEAST_MEAN
        return result

    def unevenness(self, times: Floats) -> Floats:
        """Return the root of E[V^2] / E[V]^2: how much faster the paths that matter move."""
        kept, mean = self.v0 * np.exp(-self.kappa * times), self.mean(times)
        relative_variance = self.sigma**2 * span(self.kappa, times) * (kept / mean + 1) / (2 * mean)
        return np.minimum(np.sqrt(1 + relative_variance), MOST_UNEVENNESS)

    def yearly_steps(self, times: Floats) -> Floats:
        """Return the steps a year that V needs, on the way to each time."""
        least, per_kappa = QE_STEPS
        unevenness = self.unevenness(times)
        noise = np.minimum(
            PER_NOISE * unevenness * self.sigma**2 / self.mean(times / 2), MOST_YEARLY
        )
        return np.maximum(np.maximum(least * unevenness**1.5, per_kappa * self.kappa), noise)
