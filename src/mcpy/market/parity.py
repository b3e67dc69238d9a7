"""Forwards and discount factors by put-call parity: call - put = discount (forward - strike)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpy.base import Flags, Floats

# A pair is near the money within this distance in ln strike, or so much times the root of its
# expiry. Further out, one of the two is stale or, if American, holds a premium for early exercise.
NEAR, NEAR_A_YEAR = 0.1, 0.3
LEAST_PAIRS = 3  # that are taken, however far they lie
MID_ERROR = 0.25  # the standard error of a mid price, as a share of half its spread
LEAST_ERROR = 1e-9  # of a price, as a share of the strike
OUTLIER = 4  # a pair that misses by so many times the typical miss is left out
RATE_DRIFT = 0.02  # the standard deviation of the change in the zero rate over a year of expiry
RATE_RANGE = 0.1  # the standard deviation of the first zero rate, before any price is seen


class Pairs(NamedTuple):
    """The calls and puts of one expiry that share a strike."""

    expiry: float
    strike: Floats
    difference: Floats  # the call's price less the put's
    error: Floats  # the standard error that their spreads suggest, or 0 where there are none

    def near_the_money(self) -> "Pairs":
        """Return the pairs near the forward, without any that break parity with the rest."""
        nearest = np.argsort(abs(self.difference), kind="stable")[: 2 * LEAST_PAIRS - 1]
        forward = float(np.median((self.strike + self.difference)[nearest]))
        distances = abs(np.log(self.strike / max(forward, self.strike.min())))
        reach = max(NEAR, NEAR_A_YEAR * self.expiry**0.5, np.sort(distances)[:LEAST_PAIRS][-1])
        near = self._where(distances <= reach)
        if len(near.strike) <= LEAST_PAIRS:
            return near
        # The line through the medians of the slopes and of the intercepts ignores a stale price.
        half = len(near.strike) // 2
        rises, runs = (x[-half:] - x[:half] for x in (near.difference, near.strike))
        slope = np.median(np.append(rises[runs > 0] / runs[runs > 0], -1.0))
        misses = near.difference - slope * near.strike
        misses = abs(misses - np.median(misses))
        typical = np.maximum(near.error, np.median(misses)) + LEAST_ERROR * near.strike
        return near._where(misses <= OUTLIER * typical)

    def _where(self, kept: Flags) -> "Pairs":
        return Pairs(self.expiry, self.strike[kept], self.difference[kept], self.error[kept])

    @property
    def _weights(self) -> Floats:
        least = np.median(self.error) / 2 + LEAST_ERROR * self.strike.mean()
        weights: Floats = np.maximum(self.error, least) ** -2.0
        return weights

    def forward(self, discount: float) -> float:
        return float(np.average(self.strike + self.difference / discount, weights=self._weights))

    def discount(self, prepaid: float) -> float:
        """Return the discount factor, given the present value of the forward."""
        means = np.average([prepaid - self.difference, self.strike], 1, self._weights)
        return float(means[0] / means[1])

    def rate(self) -> tuple[float, float]:
        """Return the zero rate by least squares, and the inverse of its variance."""
        if len(np.unique(self.strike)) < (2 if self.error.any() else LEAST_PAIRS):
            return 0.0, 0.0
        weights = self._weights
        x, y = (each - np.average(each, weights=weights) for each in (self.strike, self.difference))
        precision = float(weights @ x**2)
        if (discount := -(weights @ (x * y)) / precision) <= 0:
            return 0.0, 0.0
        precision /= max(float(weights @ (y + discount * x) ** 2) / max(len(x) - 2, 1), 1)
        return -math.log(discount) / self.expiry, precision * float(discount * self.expiry) ** 2


def zero_rates(expiries: Sequence[Pairs]) -> tuple[Floats, Floats]:
    """Return the zero rate of each expiry, which must be in rising order, and its standard error.

    A few days' discount factor is mostly noise. So the rates are taken to follow a random walk in
    the expiry, and each estimate leans on its neighbours as far as its own error warrants.
    """
    rates, precisions = np.transpose([each.rate() for each in expiries])
    changes = np.diff(np.eye(len(rates)), axis=0)
    gaps = np.diff([each.expiry for each in expiries])
    system = np.diag(precisions) + changes.T @ (changes / (RATE_DRIFT**2 * gaps[:, None]))
    system[0, 0] += RATE_RANGE**-2
    return np.linalg.solve(system, precisions * rates), np.sqrt(np.diag(np.linalg.inv(system)))
