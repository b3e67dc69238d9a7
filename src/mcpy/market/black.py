"""Black's and Bachelier's formulas, undiscounted. `side` is 1 for a call and -1 for a put."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, xlogy

from mcpy.base.arrays import Floats


class Lognormals(NamedTuple):
    """A mixture of lognormal prices. A variance may be 0, and a growth minus infinity."""

    forward: float
    log_weights: Floats
    log_growths: Floats  # ln(a part's mean / forward)
    variances: Floats

    @classmethod
    def single(cls, forward: float, variance: float) -> "Lognormals":
        return cls(forward, np.zeros(1), np.zeros(1), np.array([variance]))

    def averaged(self) -> "Lognormals":
        """Roughly the law of the average until then, as a jump falls halfway on average."""
        return self._replace(log_growths=self.log_growths / 2, variances=self.variances / 3)

    def _chances(self, strike: float, side: int) -> tuple[Floats, Floats]:
        """N(d1) and N(d2), times the side. With no variance or no strike, all is certain."""
        if strike == 0:
            certain = np.where(self.log_growths > -np.inf, float(side > 0), 0.0)
            return certain, certain
        moneyness, deviations = (
            math.log(self.forward / strike) + self.log_growths,
            self.variances**0.5,
        )
        with np.errstate(all="ignore"):
            sure = np.where(side * moneyness > 0, np.inf, -np.inf)
            centres = np.where(deviations > 0, side * moneyness / deviations, sure)
        return ndtr(centres + side * deviations / 2), ndtr(centres - side * deviations / 2)

    def european_parts(self, strike: float, side: int) -> Floats:
        """What each part adds to the price."""
        asset, cash = self._chances(strike, side)
        asset = self.forward * np.exp(self.log_weights + self.log_growths) * asset
        return side * (asset - strike * np.exp(self.log_weights) * cash)

    def digital_parts(self, strike: float, side: int) -> Floats:
        return np.exp(self.log_weights) * self._chances(strike, side)[1]

    def european(self, strike: float, side: int) -> float:
        return max(0.0, float(self.european_parts(strike, side).sum()))

    def digital(self, strike: float, side: int) -> float:
        return min(float(self.digital_parts(strike, side).sum()), 1.0)


def by_count(expected: float, mean_return: float, variance: float) -> Floats:
    """The log chance, the growth and the variance of each count of lognormal jumps that matters."""
    if mean_return == -1:
        with np.errstate(divide="ignore"):
            return np.array([[-expected, np.log(-np.expm1(-expected))], [0, -np.inf], [0, 0]])
    # A call weights each count by the price that it leads to.
    low, high = sorted([expected, expected * (1 + mean_return)])
    counts = np.arange(max(math.floor(low - 12 * low**0.5), 0), high + 12 * high**0.5 + 30)
    chances = xlogy(counts, expected) - gammaln(counts + 1)
    chances -= logsumexp(chances)
    return np.array([chances, counts * math.log1p(mean_return), counts * variance])


def combined(first: Floats, second: Floats) -> Floats:
    """The same three rows for the product of two independent mixtures."""
    return (first[:, :, None] + second[:, None, :]).reshape(3, -1)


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
