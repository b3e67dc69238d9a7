"""Find the price at which a rule starts to exercise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.base.arrays import Floats
from mcpy.exercise.policy import Fit
from mcpy.exercise.policy_product import NEVER
from mcpy.products.early import EarlyOption

# -zeta(1/2) / sqrt(2 pi). One who can act only now and then does so sooner, by this many of a
# step's deviations. It is the mean overshoot of a Gaussian random walk.
SOONER = 0.5826
NEIGHBOURS = 1000  # paths, from which that deviation is measured


class Boundary(NamedTuple):
    levels: Floats  # for each station, the key that best separates exercise from waiting
    side: int  # 1 if exercise is above them, and -1 if below
    misses: float  # the choices on the wrong side of them, for each choice to exercise


def find_boundary(found: Fit, side: int | None = None) -> Boundary:
    """From the fit's own states. A product with no side of its own may be given one."""
    policy, states = found.policy.finest, np.ascontiguousarray(found.states)
    problem, size = policy.problem, states.shape[2]
    product, keys, taken = problem.product, [], []
    for at, gains, margins in policy.walk_back(states, np.empty((1, size)), NEVER):
        keys.append(policy.keys(states[at], gains))
        taken.append(margins < 0)
    keys, taken = keys[::-1], taken[::-1]
    if isinstance(product, EarlyOption):
        side = product._side
    elif side is None:
        leans = [(key > np.median(key))[each] - 0.5 for key, each in zip(keys, taken, strict=True)]
        side = 1 if np.concatenate(leans).sum() >= 0 else -1
    levels: Floats = np.array(
        [_parting(side * key, each) for key, each in zip(keys, taken, strict=True)]
    )
    misses = ((side * np.array(keys) > levels[:, None]) != taken).sum() / max(np.sum(taken), 1)
    for at in (
        np.flatnonzero(np.isfinite(levels[:-1])).tolist() if problem.schedule.extrapolation else ()
    ):
        near = np.argsort(abs(side * keys[at] - levels[at]))[:NEIGHBOURS]
        if found.deviations is None:
            low, high = np.quantile((keys[at + 1] - keys[at])[near], [0.25, 0.75])
            levels[at] += SOONER * (high - low) / 1.349  # the quartiles leave out any jumps
        else:
            levels[at] += SOONER * found.deviations[at, near[0]]
    if isinstance(product, EarlyOption):
        levels[-1] = side * (product.strike + problem.terms[4][-1, 2])
    return Boundary(side * levels, side, float(misses))


def _parting(keys: Floats, taken: NDArray[np.bool_]) -> float:
    """The level above which most is exercised. It is infinite if none is, or all."""
    order = np.argsort(-keys)
    lead = np.cumsum(2 * taken[order] - 1)
    last = int(lead.argmax())
    if last == len(keys) - 1:
        return -math.inf if lead[last] > 0 else math.inf
    return float(keys[order[last : last + 2]].mean()) if lead[last] > 0 else math.inf
