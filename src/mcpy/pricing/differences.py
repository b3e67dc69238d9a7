"""Turn a bump into a derivative, with an error that counts the difference's own."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mcpy.engine.plan import Floats
from mcpy.pricing.bumps import Bump

NARROW = 3e-4  # of the scale. A difference so short is each path's own derivative, to 1e-7.


class Stencil(NamedTuple):
    changes: Floats
    weights: Floats
    # What a stencil of second order would add, times this one's error as a share of that.
    doubts: Floats
    pathwise: bool

    def averaged(self, other: "Stencil") -> "Stencil":
        weights, doubts = (
            np.append(self.weights, other.weights),
            np.append(self.doubts, other.doubts),
        )
        return Stencil(
            np.append(self.changes, other.changes), weights / 2, doubts / 2, self.pathwise
        )


def width(paths: int, rough: bool, steps: int) -> float:
    """A wide step, as a share of the scale. Noise falls with it, and the truncation rises."""
    if not rough:
        return 0.12 * float(max(paths / 1000, 1) ** (-1 / 7))
    return (0.4 if steps < 2 else 0.55) * float(max(paths / 1000, 1) ** (-1 / 9))


def choose_stencil(
    bump: Bump, order: int, share: float | None, allows: Callable[[float], bool]
) -> Stencil | None:
    """The best one whose changes are all allowed. With no `share` of the scale, it is pathwise."""
    for step, multiples in _candidates(bump, share):
        changes = step * bump.scale * np.array(multiples, dtype=float)
        if all(change == 0 or allows(change) for change in changes.tolist()):
            unit = (step * bump.scale) ** -order
            weights = unit * _weights(multiples, order)
            if len(multiples) < 5:
                return Stencil(changes, weights, 0 * weights, not bump.whole)
            central = multiples[1] == -multiples[2]
            coarse = _weights(multiples[: 3 if central else order + 2], order)
            doubts = unit * np.append(coarse, np.zeros(5 - len(coarse))) - weights
            return Stencil(changes, weights, doubts * (step**2 if central else step), False)
    return None


def _candidates(bump: Bump, share: float | None) -> Iterator[tuple[float, tuple[int, ...]]]:
    if bump.whole:
        yield from ((1, multiples) for multiples in ((-1, 1), (0, -1)))
        return
    for shrink in (1, 1 / 8, 1 / 64):
        step = shrink * (share or NARROW)
        if share:
            yield from ((step / part, (0, -1, 1, -2, 2)) for part in (1, 2))
            yield from ((step / 2, (0, sign, 2 * sign, 3 * sign, 4 * sign)) for sign in (1, -1))
        else:
            yield from ((step, multiples) for multiples in ((-1, 1), (0, 1, 2), (0, -1, -2)))


def _weights(multiples: tuple[int, ...], order: int) -> Floats:
    """Those that differentiate every polynomial of a degree below their number."""
    powers = np.vander(multiples, increasing=True).T.astype(float)
    return np.linalg.solve(powers, math.factorial(order) * np.eye(len(multiples))[order])
