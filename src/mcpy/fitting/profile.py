"""Standard errors that hold along a ridge, from the profile likelihood.

The curvature at a peak describes the likelihood only if that is nearly quadratic. A few large jumps
and many small ones can fit about equally well, and so can slow reversion to a far level and
fast reversion to a near one. The likelihood then has a curved ridge, along which a field can move
much further than the curvature says. So each field is stepped both ways, with the others fitted
again at each step, until the likelihood-ratio test rejects it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy  # whose parts load when first used

from mcpy.base import Floats, tracked
from mcpy.fitting.likelihood import Candidate, Curvature, Fields, LogLikelihood

Z_95 = 1.96  # the standard errors on each side of a 95% interval
# Two ratios of the profile's error to the curvature's. Below the first, the interval is so nearly
# symmetric that the curvature's error stands. Above the second, no ± describes the interval well.
SKEWED, RIDGE = 1.15, 2.5
# The scores between which a step has come near enough to an interval's end to interpolate it.
NEAR_END = 0.95 * Z_95, 1.25 * Z_95
MOST_STEPS, MOST_GROWTH = 12, 2  # along a ridge, and of each step over the one before
LEAST_ADVANCE = 0.01  # of a step, in standard errors. Less means that a range has ended.
SLACK = 0.001  # in standard errors. Without it, a step to the end of a range leaves no room.
TOLERANCE, MOST_ITERATIONS = 0.003, 25  # of the log-likelihood and its search, at each step
OFFSET = 0.3  # how far from its guess a search starts, in standard errors
DIFFERENCE = 1e-4  # the step of a gradient, in standard errors

Point = tuple[float, ...]
Function = Callable[[Point], float]


class Profile:
    """The log-likelihood as a function of one field, with the other parameters at their best."""

    def __init__(
        self, loglik: LogLikelihood, peaks: Sequence[Candidate], axes: Floats, fields: Fields
    ) -> None:
        self.axes, self.widths = axes, 1 / np.linalg.norm(np.linalg.inv(axes), axis=0)
        _, self.lows, self.highs = np.transpose(peaks[0].ranges)
        self.loglik = cache(lambda point: loglik(np.array(point)))
        self.fields = cache(lambda point: fields(np.array(point)))
        self.peak = self._clipped(peaks[0].point)
        # A lower peak may be an island, which no path from the highest would reach.
        points = (self._clipped(peak.point) for peak in peaks)
        self.origins = [point for point in points if self._root_statistic(point) < NEAR_END[0]]

    def interval_end(self, name: str, error: float) -> float:
        """Return the distance to one end of the field's 95% interval, in the signed `error`."""

        def distance(point: Point) -> float:
            return (self.fields(point)[name] - self.fields(self.peak)[name]) / error

        here = max(self.origins, key=distance)
        direction = self._gradient(distance, here)
        step = Z_95 * self.axes @ direction / np.linalg.norm(direction)
        for _ in range(MOST_STEPS):
            guess = self._clipped(here + np.nan_to_num(step))
            if not distance(guess) > distance(here) + LEAST_ADVANCE:
                break
            ahead = self._constrained_maximum(distance, guess)
            score, advance = self._root_statistic(ahead), distance(ahead) - distance(here)
            if score > NEAR_END[1] and distance(guess) > SKEWED * Z_95:
                step /= 2
                continue
            rise = score - self._root_statistic(here)
            growth = (Z_95 - score) / rise if rise > 0 else math.inf
            if score > NEAR_END[0]:
                return distance(ahead) + advance * min(growth, 1)
            here, step = ahead, min(growth, MOST_GROWTH) * np.subtract(ahead, here)
        return distance(here)

    def _clipped(self, point: Floats) -> Point:
        return tuple(np.clip(point, self.lows, self.highs).tolist())

    def _root_statistic(self, point: Point) -> float:
        """Return the root of the likelihood-ratio statistic, which is normal by Wilks's theorem."""
        return math.sqrt(2 * max(self.loglik(self.peak) - self.loglik(point), 0))

    def _gradient(self, function: Function, point: Point) -> Floats:
        """Return the gradient along the axes, by differences that stay within the ranges."""
        steps = DIFFERENCE * self.widths
        steps = np.where(point + steps > self.highs, -steps, steps)
        moved = [function(tuple(each)) for each in (point + np.diag(steps)).tolist()]
        result: Floats = np.subtract(moved, function(point)) / steps @ self.axes
        return result

    def _constrained_maximum(self, distance: Function, guess: Point) -> Point:
        """Return the most likely point whose `distance` is at least that of the `guess`."""
        # Symmetry makes saddle points, as at a standard deviation of 0, so start off the guess.
        offset = OFFSET * np.minimum(self.widths, self.highs - self.lows)
        start = np.where(guess + offset < self.highs, guess + offset, guess - offset)
        sizes = np.tile(np.linalg.norm(self.axes, axis=1), 2)
        room = np.concatenate([start - self.lows, self.highs - start]) / sizes
        slopes = (np.vstack([self.axes, -self.axes]) / sizes[:, None])[np.isfinite(room)]
        room = room[np.isfinite(room)]

        # Along the axes of the curvature, the Hessian is near the identity that SLSQP assumes.
        def point(moves: Floats) -> Point:
            return self._clipped(start + self.axes @ np.nan_to_num(moves))

        def loss(moves: Floats) -> float:
            return self.loglik(self.peak) - self.loglik(point(moves))

        within = {"fun": lambda moves: room + slopes @ moves, "jac": lambda _: slopes}
        as_far = {
            "fun": lambda moves: distance(point(moves)) - distance(guess) + SLACK,
            "jac": lambda moves: self._gradient(distance, point(moves)),
        }
        settings: dict[str, Any] = {
            "jac": lambda moves: -self._gradient(self.loglik, point(moves)),
            "constraints": [{"type": "ineq", **within}, {"type": "ineq", **as_far}],
            "options": {"ftol": TOLERANCE, "maxiter": MOST_ITERATIONS},
        }
        found = scipy.optimize.minimize(loss, np.zeros(len(start)), method="SLSQP", **settings)
        best = point(found.x)
        return best if self.loglik(best) > self.loglik(guess) else guess


def standard_errors(
    loglik: LogLikelihood, peaks: Sequence[Candidate], fields: Fields, local: Curvature
) -> tuple[dict[str, float], str]:
    """Widen the `local` errors until 1.96 of each span the field's 95% profile interval.

    Return the errors and a warning of any ridge. The first of the `peaks` must be the highest.
    """
    known = {name: error for name, error in local.errors.items() if 0 < error < math.inf}
    profile, found = Profile(loglik, peaks, local.axes, fields), fields(peaks[0].point)
    errors, ridges = dict(local.errors), []
    for name, error in tracked(known.items(), "Errors", len(known)):
        with np.errstate(all="ignore"):  # a search may try points far from any ridge
            below, above = profile.interval_end(name, -error), profile.interval_end(name, error)
        if (ratio := max(below, above) / Z_95) > SKEWED:
            errors[name] *= ratio
        # A field at the end of its range has no curvature, so its ratio is no sign of a ridge.
        if ratio > RIDGE and min(below, above) > LEAST_ADVANCE:
            ends = found[name] - below * error, found[name] + above * error
            low, high = (round(end / error, 2) * error for end in ends)  # so that 0 prints as 0
            ridges.append(f"{name} from {low:z.3g} to {high:z.3g}")
    warning = (
        "these prices fit very different fields about equally well, along a ridge in the "
        f"likelihood. The 95% intervals are lopsided: {', '.join(ridges)}. Each standard error is "
        "widened to span its interval. More prices, or more frequent ones, would narrow them."
    )
    return errors, warning if ridges else ""
