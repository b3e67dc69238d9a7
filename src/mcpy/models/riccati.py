"""The Riccati equation behind every moment of Heston's model and of its extensions with jumps.

B' = convexity / 2 - speed B + sigma^2 B^2 / 2, from B(0) = 0. In this form the logarithm never
crosses its branch cut (Albrecher and others, 2007), and each division by sigma^2 is cancelled.
"""

import numpy as np
from scipy import special

from mcpy.base import Complexes

CANCELS = 0.1  # under this, 1 + slope span has lost digits and is found another way
SERIES_BELOW = 1e-4  # under this, a series replaces a difference that would cancel
SAME_BRANCH = 1e-6  # two logarithms this close differ by rounding, and not by 2 pi i


class Riccati:
    """The solution at `time`, given `root`, the square root of speed^2 - sigma^2 convexity.

    B = convexity span / (2 (1 + slope span)), where span = (1 - exp(-root time)) / root. The slope
    is sigma^2 / 2 times `limit`, the value to which B tends.

    Branches that are not taken overflow, so use it with NumPy's warnings off.
    """

    def __init__(
        self, convexity: Complexes, speed: Complexes, root: Complexes, sigma: float, time: float
    ) -> None:
        self.convexity, self.root, self.sigma, self.time = convexity, root, sigma, time
        plus, minus = speed + root, speed - root
        self.limit: Complexes = np.where(abs(plus) > abs(minus), convexity / plus, minus / sigma**2)
        self.span = np.where(abs(root * time) < 1e-20, time, -special.expm1(-root * time) / root)
        self.slope: Complexes = self.limit * complex(sigma**2 / 2)
        excess = self.slope * self.span
        # With a negative speed the excess nears -1, and 1 + excess cancels.
        near = abs(1 + excess) < CANCELS
        uncancelled = np.exp(-root * time) + convexity * self.span / (2 * self.limit)
        factor = np.where(near, uncancelled, 1 + excess)
        self.log_factor = np.where(near, np.log(factor), special.log1p(excess))
        self.value: Complexes = convexity * self.span / (2 * factor)

    def integral(self) -> Complexes:
        """The integral of B."""
        return self.limit * self._lag(self.slope, self.log_factor)

    def reciprocal_integral(self, weight: Complexes) -> Complexes:
        """The integral of 1 / (1 - weight B), less the time, where Re(1 - weight B) stays over 0.

        It is Duffie, Pan and Singleton's (2000) term for exponential jumps in the variance.
        """
        shift = weight * self.convexity / 2
        slope = self.slope - shift
        logarithm = self.log_factor + special.log1p(-weight * self.value)
        # The sum of logarithms has the right branch, but cancels where the product is near 1.
        direct = special.log1p(slope * self.span)
        logarithm = np.where(abs(direct - logarithm) < SAME_BRANCH, direct, logarithm)
        result: Complexes = shift / (slope + self.root) * self._lag(slope, logarithm)
        return np.where(shift == 0, 0, result)

    def started_from(self, start: Complexes) -> tuple[Complexes, Complexes]:
        """B and its integral, had it started from `start` and not from 0."""
        carried = start * self.span * np.exp(-self.log_factor)
        excess = carried * (self.sigma**2 / 2)
        left = start * np.exp(-self.root * self.time - 2 * self.log_factor) / (1 - excess)
        return self.value + left, self.integral() + carried * _log_ratio(excess)

    def reciprocal_integral_from(self, start: Complexes, weight: Complexes) -> Complexes:
        """`reciprocal_integral`, had B started from `start`."""
        remainder = 1 - weight * self.limit
        carried = (start - self.limit) * self.span / (1 - weight * start)
        excess = carried * (remainder * self.sigma**2 / 2 - weight * self.root)
        return weight * (self.time * self.limit + carried * _log_ratio(excess)) / remainder

    def _lag(self, slope: Complexes, logarithm: Complexes) -> Complexes:
        """time - ln(1 + slope span) / slope, given the logarithm. A series where it cancels."""
        excess, decay = slope * self.span, self.root * self.time
        return np.where(
            np.maximum(abs(decay), abs(excess)) < SERIES_BELOW,
            self.time * decay * (1 / 2 - decay * (1 / 6 - decay / 24))
            + self.span * excess * (1 / 2 - excess * (1 / 3 - excess / 4)),
            self.time - self.span * np.where(abs(excess) < 1e-20, 1, logarithm / excess),
        )


def _log_ratio(x: Complexes) -> Complexes:
    """-ln(1 - x) / x."""
    return np.where(abs(x) < 1e-20, 1, -special.log1p(-x) / x)
