"""Turn a bump into a derivative, with an error that counts the difference's own."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mcpy.base.arrays import Floats
from mcpy.sensitivities.bumps import Bump

NARROW = 3e-4  # of the scale. A difference so short is each path's own derivative, to 1e-7.


class Stencil(NamedTuple):
    changes: Floats
    weights: Floats
    doubts: Floats  # rows of weights, whose results add up in size to its truncation error
    pathwise: bool

    def averaged(self, other: "Stencil") -> "Stencil":
        weights, doubts = (
            np.append(self.weights, other.weights),
            scipy.linalg.block_diag(self.doubts, other.doubts),
        )
        return Stencil(
            np.append(self.changes, other.changes), weights / 2, doubts / 2, self.pathwise
        )


class Reach(NamedTuple):
    """A wide difference. Noise falls as its step grows, and the truncation rises."""

    step: float  # as a share of the scale
    points: int  # on either side
    kinked: bool = False  # may a derivative of the price jump within it?
    cramped: bool = False  # is such a jump known to be near?

    @classmethod
    def of(cls, paths: int, rough: bool, steps: int) -> "Reach":
        size = max(paths / 1000, 1)
        if rough:
            return cls((0.35 if steps < 2 else 0.5) * size ** (-1 / 10), 3)
        return cls(0.12 * size ** (-1 / 7), 2)

    @classmethod
    def for_exercise(cls, paths: int, room: float) -> "Reach":
        """A path whose exercise moves pays nearly as before, but gamma steps at the boundary.

        `room` is the share of the scale that keeps clear of that.
        """
        return cls(0.25 * room * max(paths / 1000, 1) ** (-1 / 8), 2, True, room < 1)


def choose_stencil(
    bump: Bump, order: int, reach: Reach | None, allows: Callable[[float], bool]
) -> Stencil | None:
    """The best one whose changes are all allowed. With no `reach`, it is pathwise."""
    for step, multiples in _candidates(bump, reach):
        changes = step * bump.scale * np.array(multiples, dtype=float)
        if all(change == 0 or allows(change) for change in changes.tolist()):
            unit = (step * bump.scale) ** -order
            weights = unit * _weights(multiples, order)
            if len(multiples) < 5:
                return Stencil(changes, weights, 0 * weights[None], not bump.whole)
            # What the outermost points add is the error of the stencil without them. Its own
            # is smaller, by the square of the step if that is short.
            outermost = 2 if multiples[1] == -multiples[2] else 1
            inner = unit * np.append(_weights(multiples[:-outermost], order), [0] * outermost)
            share = 3 * step**2 if multiples[-1] == 2 else 0.5
            doubts = [share * (weights - inner)]
            if reach and reach.kinked:
                kinks = _kink_weights(multiples, order, reach.cramped, bump.cornered)
                doubts = [unit * each for each in kinks]
            return Stencil(changes, weights, np.array(doubts), False)
    return None


def _kink_weights(
    multiples: tuple[int, ...], order: int, cramped: bool, cornered: bool
) -> list[Floats]:
    """Multiples of the third and the fourth differences, of which any kink shows in one or both.

    They make the worst error that a kink can cause about four standard errors, and two if it is
    known to lie at the point itself. The third difference is of first order in a second
    derivative's step, so it counts there only if that step is short.
    """
    third, fourth = _weights(multiples, 3), _weights(multiples, 4)
    if order == 1:
        return [third / 10, fourth / (8 if cornered else 16)]
    return [third / 3 * cramped, fourth / 12]


def _candidates(bump: Bump, reach: Reach | None) -> Iterator[tuple[float, tuple[int, ...]]]:
    if bump.whole:
        yield from ((1, multiples) for multiples in ((-1, 1), (0, -1)))
        return
    for shrink in (1, 1 / 8, 1 / 64, 1 / 512):
        if reach:
            step, central = shrink * reach.step, (0, -1, 1, -2, 2, -3, 3)[: 2 * reach.points + 1]
            yield from ((step / part, central) for part in (1, 2))
            yield from ((step / 2, (0, sign, 2 * sign, 3 * sign, 4 * sign)) for sign in (1, -1))
        else:
            yield from ((shrink * NARROW, each) for each in ((-1, 1), (0, 1, 2), (0, -1, -2)))


def _weights(multiples: tuple[int, ...], order: int) -> Floats:
    """Those that differentiate every polynomial of a degree below their number."""
    powers = np.vander(multiples, increasing=True).T.astype(float)
    return np.linalg.solve(powers, math.factorial(order) * np.eye(len(multiples))[order])
