"""Finite-difference stencils, each with an estimate of its own truncation error."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load when first used

from mcpy.base import Floats
from mcpy.bumps.bump import Bump

PATHWISE_STEP = 3e-4  # of the scale. So short a difference is each path's own derivative, to 1e-7.
SHRINKS = 1, 1 / 8, 1 / 64, 1 / 512  # of the step, tried in turn until every point is allowed
# Where three points cannot measure a third derivative, it is taken to be these multiples of the
# first and the second, in units of the scale. That covers a strike three standard deviations out.
THIRD_DERIVATIVE = np.array([0.5, 2.5])
LARGEST_SHARE = 0.5  # of a correction, that is counted as the error which it leaves
SHARE_PER_CORRECTION = 10  # the least share, over the correction as a share of the result
# The steps of wide differences for BASE_PATHS, as shares of the scale, and the powers of the paths
# by which they shorten.
BASE_PATHS = 1000
SMOOTH_STEP, SMOOTH_POWER, THREE_POINT_POWER = 0.12, 1 / 7, 1 / 6
EXERCISE_STEP, EXERCISE_POWER = 0.25, 1 / 8
ROUGH_STEP_ON_ONE_DATE, ROUGH_STEP, ROUGH_POWER = 0.35, 0.5, 1 / 10

Multiples = tuple[int, ...]  # of the step, one for each point


class Stencil(NamedTuple):
    """A derivative as a weighted sum of the prices after some changes to a field."""

    changes: Floats
    weights: Floats
    error_weights: Floats  # rows whose results add up, in absolute value, to the truncation error
    pathwise: bool
    share: float = LARGEST_SHARE  # of the outer points' correction, that the error weights give

    def averaged(self, other: "Stencil") -> "Stencil":
        changes = np.append(self.changes, other.changes)
        weights = np.append(self.weights, other.weights)
        error_weights = scipy.linalg.block_diag(self.error_weights, other.error_weights)
        return Stencil(changes, weights / 2, error_weights / 2, self.pathwise, self.share)


def raised_error(error: float, share: float, value: float) -> float:
    """Count more of a correction that is too large for the step to have been short."""
    correction = error / share
    needed = SHARE_PER_CORRECTION * correction / max(abs(value), 1e-300)
    return correction * max(share, min(needed, LARGEST_SHARE))


class Spacing(NamedTuple):
    """The points of a wide difference, as opposed to a pathwise one."""

    step: float  # as a share of the scale
    points: int  # on either side
    may_kink: bool = False  # may a derivative of the price jump between the points?
    near_kink: bool = False  # is such a jump known to be near?

    @classmethod
    def of(cls, paths: int, steps: int, rough: bool, room: float | None) -> "Spacing":
        """Balance noise, which falls as the step grows, against truncation, which rises.

        `room` is given for early exercise, where a path's payoff is nearly continuous but gamma
        jumps at the boundary. It is the share of the scale that keeps clear of that boundary.
        """
        if room is not None:
            step = shortened(EXERCISE_STEP * room, paths, EXERCISE_POWER)
            return cls(step, 2, may_kink=True, near_kink=room < 1)
        if rough:
            step = ROUGH_STEP_ON_ONE_DATE if steps < 2 else ROUGH_STEP
            return cls(shortened(step, paths, ROUGH_POWER), 3)
        return cls(shortened(SMOOTH_STEP, paths, SMOOTH_POWER), 2)

    @classmethod
    def cheapest(cls, paths: int) -> "Spacing":
        """One point on either side, for a price that is a mean of smooth formulas."""
        return cls(shortened(SMOOTH_STEP, paths, THREE_POINT_POWER), 1)

    def rounded(self, scale: float) -> "Spacing":
        """Return the spacing whose change is the nearest power of two."""
        return self._replace(step=2.0 ** round(math.log2(self.step * scale)) / scale)


def shortened(step: float, paths: int, power: float) -> float:
    """Return the step for so many paths, given the step for BASE_PATHS."""
    return step * math.pow(max(paths / BASE_PATHS, 1), -power)


def choose_stencil(
    bump: Bump, order: int, spacing: Spacing | None, allows: Callable[[float], bool]
) -> Stencil | None:
    """Return the best stencil whose changes are all allowed. With no `spacing`, it is pathwise."""
    for step, multiples in _candidates(bump, spacing):
        changes = step * bump.scale * np.array(multiples, dtype=float)
        if not all(change == 0 or allows(change) for change in changes.tolist()):
            continue
        unit = (step * bump.scale) ** -order
        weights = unit * _weights(multiples, order)
        if not spacing or bump.discrete:
            return Stencil(changes, weights, 0 * weights[None], not bump.discrete)
        if spacing.may_kink:
            kinks = _kink_weights(multiples, order, spacing.near_kink, bump.at_onset)
            return Stencil(changes, weights, unit * kinks, False)
        if len(multiples) == 3:
            bounds = np.array([weights, unit / step * _weights(multiples, 2)])
            return Stencil(
                changes, weights, step**2 / 6 * THIRD_DERIVATIVE[:, None] * bounds, False
            )
        # The outermost points correct the error of the stencil without them. The whole stencil's
        # error is a share of that, which goes as the square of the step if the step is short.
        outermost = 2 if multiples[1] == -multiples[2] else 1
        inner = unit * np.append(_weights(multiples[:-outermost], order), [0] * outermost)
        share = 3 * step**2 if multiples[-1] == 2 else LARGEST_SHARE
        return Stencil(changes, weights, share * (weights - inner)[None], False, share)
    return None


def _kink_weights(multiples: Multiples, order: int, near_kink: bool, at_onset: bool) -> Floats:
    """Return multiples of the third and fourth differences, in one of which any kink shows.

    The divisors make the worst error that a kink can cause about four standard errors, and two if
    it is known to lie at the point itself. For a second derivative, the third difference is of
    first order in the step, so it counts only if a near kink has made that step short.
    """
    third, fourth = _weights(multiples, 3), _weights(multiples, 4)
    if order == 1:
        return np.array([third / 10, fourth / (8 if at_onset else 16)])
    return np.array([third / 3 * near_kink, fourth / 12])


def _candidates(bump: Bump, spacing: Spacing | None) -> Iterator[tuple[float, Multiples]]:
    """Yield steps and their multiples in order of preference, so central before one-sided."""
    if bump.discrete:
        yield from ((1, (-1, 1)), (1, (0, -1)))
        return
    for shrink in SHRINKS:
        if spacing:
            step, half = shrink * spacing.step, spacing.points
            yield from ((step / by, (0, -1, 1, -2, 2, -3, 3)[: 2 * half + 1]) for by in (1, 2))
            yield from ((step / 2, (0, sign, 2 * sign, 3 * sign, 4 * sign)) for sign in (1, -1))
        else:
            yield from ((shrink * PATHWISE_STEP, at) for at in ((-1, 1), (0, 1, 2), (0, -1, -2)))


def _weights(multiples: Multiples, order: int) -> Floats:
    """Return the weights that are exact for any polynomial of degree below the count of points."""
    powers = np.vander(multiples, increasing=True).T.astype(float)
    return np.linalg.solve(powers, math.factorial(order) * np.eye(len(multiples))[order])
