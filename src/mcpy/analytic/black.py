"""Black's and Bachelier's formulas, undiscounted. `side` is 1 for a call and -1 for a put."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mcpy.models.model import Floats


class Lognormals(NamedTuple):
    """A mixture of lognormal prices. A variance may be 0, and a growth minus infinity."""

    forward: float
    log_weights: Floats
    growths: Floats  # ln(a part's mean / forward)
    variances: Floats

    @classmethod
    def single(cls, forward: float, variance: float) -> "Lognormals":
        return cls(forward, np.zeros(1), np.zeros(1), np.array([variance]))

    def _chances(self, strike: float, side: int) -> tuple[Floats, Floats]:
        """N(d1) and N(d2), times the side. With no variance or no strike, all is certain."""
        if strike == 0:
            certain = np.where(self.growths > -np.inf, float(side > 0), 0.0)
            return certain, certain
        moneyness, deviations = math.log(self.forward / strike) + self.growths, self.variances**0.5
        with np.errstate(all="ignore"):
            sure = np.where(side * moneyness > 0, np.inf, -np.inf)
            centres = np.where(deviations > 0, side * moneyness / deviations, sure)
        return ndtr(centres + side * deviations / 2), ndtr(centres - side * deviations / 2)

    def european(self, strike: float, side: int) -> float:
        asset, cash = self._chances(strike, side)
        asset = self.forward * np.exp(self.log_weights + self.growths) * asset
        return max(0.0, side * float(np.sum(asset - strike * np.exp(self.log_weights) * cash)))

    def digital(self, strike: float, side: int) -> float:
        return min(float(np.sum(np.exp(self.log_weights) * self._chances(strike, side)[1])), 1.0)


class Normal(NamedTuple):
    """A normal price."""

    forward: float
    deviation: float

    def _score(self, strike: float, side: int) -> float:
        gain = side * (self.forward - strike)
        if self.deviation == 0:
            return 40 if gain > 0 else -40
        return max(min(gain / self.deviation, 40), -40)

    def european(self, strike: float, side: int) -> float:
        density = math.exp(-(self._score(strike, side) ** 2) / 2) / math.sqrt(2 * math.pi)
        gain = side * (self.forward - strike) * self.digital(strike, side)
        return max(0.0, gain + self.deviation * density)

    def digital(self, strike: float, side: int) -> float:
        return float(ndtr(self._score(strike, side)))
