"""Black's and Bachelier's formulas, undiscounted. `side` is 1 for a call and -1 for a put."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, xlogy

from mcpy.base import Floats

LARGEST_SCORE = 40  # standard deviations, beyond which a normal tail underflows to 0
# A Poisson sum covers so many standard deviations, and so many further counts for a small mean.
POISSON_STD_DEVS, POISSON_EXTRA = 12, 30


class Lognormals(NamedTuple):
    """A mixture of lognormal prices. A variance may be 0, and a log mean minus infinity."""

    forward: float
    log_weights: Floats
    log_means: Floats  # ln(a component's mean / forward)
    variances: Floats

    @classmethod
    def single(cls, forward: float, variance: float) -> "Lognormals":
        return cls(forward, np.zeros(1), np.zeros(1), np.array([variance]))

    def averaged(self) -> "Lognormals":
        """Roughly the distribution of the average price, in which a typical jump counts half."""
        return self._replace(log_means=self.log_means / 2, variances=self.variances / 3)

    def _probabilities(self, strike: float, side: int) -> tuple[Floats, Floats]:
        """N(side d1) and N(side d2). Each is 0 or 1 if the variance or the strike is 0."""
        if strike == 0:
            certain = np.where(self.log_means > -np.inf, float(side > 0), 0.0)
            return certain, certain
        moneyness = side * (math.log(self.forward / strike) + self.log_means)
        std_devs = self.variances**0.5
        with np.errstate(all="ignore"):
            limits = np.where(moneyness > 0, np.inf, -np.inf)
            centres = np.where(std_devs > 0, moneyness / std_devs, limits)
        return ndtr(centres + side * std_devs / 2), ndtr(centres - side * std_devs / 2)

    def european_parts(self, strike: float, side: int) -> Floats:
        """Each component's contribution to the price."""
        asset, cash = self._probabilities(strike, side)
        asset = self.forward * np.exp(self.log_weights + self.log_means) * asset
        return side * (asset - strike * np.exp(self.log_weights) * cash)

    def digital_parts(self, strike: float, side: int) -> Floats:
        return np.exp(self.log_weights) * self._probabilities(strike, side)[1]

    def european(self, strike: float, side: int) -> float:
        return max(0.0, float(self.european_parts(strike, side).sum()))

    def digital(self, strike: float, side: int) -> float:
        return min(float(self.digital_parts(strike, side).sum()), 1.0)


def black(forward: float, variance: float, strike: float, side: int) -> float:
    return Lognormals.single(forward, variance).european(strike, side)


def by_count(expected: float, mean_return: float, variance: float) -> Floats:
    """Return rows of log probabilities, log means and variances, by count of lognormal jumps."""
    if mean_return == -1:
        with np.errstate(divide="ignore"):
            return np.array([[-expected, np.log(-np.expm1(-expected))], [0, -np.inf], [0, 0]])
    # A call weights each count by the price that it leads to.
    low, high = sorted([expected, expected * (1 + mean_return)])
    first = max(math.floor(low - POISSON_STD_DEVS * low**0.5), 0)
    counts = np.arange(first, high + POISSON_STD_DEVS * high**0.5 + POISSON_EXTRA)
    log_weights = xlogy(counts, expected) - gammaln(counts + 1)
    log_weights -= logsumexp(log_weights)
    return np.array([log_weights, counts * math.log1p(mean_return), counts * variance])


def combined(first: Floats, second: Floats) -> Floats:
    """Return the three rows of `by_count` for the product of two independent mixtures."""
    return (first[:, :, None] + second[:, None, :]).reshape(3, -1)


class Normal(NamedTuple):
    """A normal price, as in Bachelier's model."""

    forward: float
    std_dev: float

    def _score(self, strike: float, side: int) -> float:
        moneyness = side * (self.forward - strike)
        if self.std_dev == 0:
            return LARGEST_SCORE if moneyness > 0 else -LARGEST_SCORE
        return max(min(moneyness / self.std_dev, LARGEST_SCORE), -LARGEST_SCORE)

    def european(self, strike: float, side: int) -> float:
        density = math.exp(-(self._score(strike, side) ** 2) / 2) / math.sqrt(2 * math.pi)
        moneyness = side * (self.forward - strike)
        return max(0.0, moneyness * self.digital(strike, side) + self.std_dev * density)

    def digital(self, strike: float, side: int) -> float:
        return float(ndtr(self._score(strike, side)))
