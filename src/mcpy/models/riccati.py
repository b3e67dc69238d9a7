"""The Riccati equation behind every moment of Heston's model and of its jumping relatives.

B' = convexity / 2 - pull B + sigma^2 B^2 / 2, from B(0) = 0. This is the form whose logarithm never
crosses its cut (Albrecher and others, 2007), with every division by sigma^2 carried out on paper.
"""

import numpy as np
from scipy import special

from mcpy.base.arrays import Complexes


class Riccati:
    """The solution at `time`, given `root`, the square root of pull^2 - sigma^2 convexity.

    Branches that are not taken overflow, so use it with NumPy's warnings off.
    """

    def __init__(
        self, convexity: Complexes, pull: Complexes, root: Complexes, sigma: float, time: float
    ) -> None:
        self.convexity, self.root, self.sigma, self.time = convexity, root, sigma, time
        self.limit: Complexes = np.where(
            abs(pull + root) > abs(pull - root), convexity / (pull + root), (pull - root) / sigma**2
        )
        self.span = np.where(abs(root * time) < 1e-20, time, -special.expm1(-root * time) / root)
        self.curl: Complexes = self.limit * complex(sigma**2 / 2)
        bend = self.curl * self.span
        # With a pull below 0 the bend nears -1, and 1 + bend is better found another way.
        near = abs(1 + bend) < 0.1
        factor = np.where(
            near, np.exp(-root * time) + convexity * self.span / (2 * self.limit), 1 + bend
        )
        self.log_factor = np.where(near, np.log(factor), special.log1p(bend))
        self.value: Complexes = convexity * self.span / (2 * factor)

    def integral(self) -> Complexes:
        """The integral of B."""
        result: Complexes = self.limit * self._lag(self.curl, self.log_factor)
        return result

    def reciprocal_integral(self, weight: Complexes) -> Complexes:
        """The integral of 1 / (1 - weight B), less the time, where Re(1 - weight B) stays over 0.

        It is Duffie, Pan and Singleton's (2000) term for exponential jumps in the variance.
        """
        shift = weight * self.convexity / 2
        curl = self.curl - shift
        logarithm = self.log_factor + special.log1p(-weight * self.value)
        # That sum has the right branch, but cancels where the product is near 1.
        direct = special.log1p(curl * self.span)
        logarithm = np.where(abs(direct - logarithm) < 1e-6, direct, logarithm)
        result: Complexes = shift / (curl + self.root) * self._lag(curl, logarithm)
        return np.where(shift == 0, 0, result)

    def started_from(self, start: Complexes) -> tuple[Complexes, Complexes]:
        """B and its integral, had it started from `start` and not from 0."""
        reach = start * self.span * np.exp(-self.log_factor)
        bend = reach * (self.sigma**2 / 2)
        left = start * np.exp(-self.root * self.time - 2 * self.log_factor) / (1 - bend)
        return self.value + left, self.integral() + reach * _log_ratio(bend)

    def reciprocal_integral_from(self, start: Complexes, weight: Complexes) -> Complexes:
        """`reciprocal_integral`, had B started from `start`."""
        room, reach = (
            1 - weight * self.limit,
            (start - self.limit) * self.span / (1 - weight * start),
        )
        bend = reach * (room * self.sigma**2 / 2 - weight * self.root)
        return weight * (self.time * self.limit + reach * _log_ratio(bend)) / room

    def _lag(self, curl: Complexes, logarithm: Complexes) -> Complexes:
        """time - ln(1 + curl span) / curl, given that logarithm. A series, where that cancels."""
        bend, decay = curl * self.span, self.root * self.time
        return np.where(
            np.maximum(abs(decay), abs(bend)) < 1e-4,
            self.time * decay * (1 / 2 - decay * (1 / 6 - decay / 24))
            + self.span * bend * (1 / 2 - bend * (1 / 3 - bend / 4)),
            self.time - self.span * np.where(abs(bend) < 1e-20, 1, logarithm / bend),
        )


def _log_ratio(x: Complexes) -> Complexes:
    """-ln(1 - x) / x."""
    return np.where(abs(x) < 1e-20, 1, -special.log1p(-x) / x)
