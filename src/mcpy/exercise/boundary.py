"""Find the exercise boundary: the price at which a policy starts to exercise."""

import math
from typing import NamedTuple

import numpy as np

from mcpy.base import Flags, Floats
from mcpy.exercise.policy import FittedPolicy
from mcpy.exercise.problem import StoppingProblem
from mcpy.products.early import EarlyOption, weights_of

# -zeta(1/2) / sqrt(2 pi), the mean overshoot of a Gaussian random walk. A holder who can act only
# on some dates does so sooner, by this many standard deviations of a step.
CONTINUITY_CORRECTION = 0.5826
NEIGHBOURS = 1000  # paths near the boundary, from which that standard deviation is measured
NORMAL_IQR = 1.349  # the interquartile range of a standard normal. Quartiles leave out any jumps.


class Boundary(NamedTuple):
    levels: Floats  # for each date, the key that best separates exercise from continuation
    side: int  # 1 if exercise is above the levels, and -1 if below
    misses: float  # the choices on the wrong side of the levels, for each choice to exercise


def find_boundary(fitted: FittedPolicy, side: int | None = None) -> Boundary:
    """Read the boundary from the fit's own states. A user's payoff may be given a `side`."""
    problem, states = fitted.policy.problem, np.ascontiguousarray(fitted.states)
    product, shape = problem.product, states[:, 0].shape
    keys, stops = np.empty(shape), np.empty(shape, bool)
    for at, values, excess in fitted.policy.finest.walk_back(states):
        keys[at], stops[at] = _keys(problem, states[at], values), excess < 0
    if isinstance(product, EarlyOption):
        side = product._side
    elif side is None:
        is_high = keys > np.median(keys, axis=1, keepdims=True)
        side = 1 if (is_high[stops] - 0.5).sum() >= 0 else -1
    levels: Floats = np.array(list(map(_separating_level, side * keys, stops)))
    misses = ((side * keys > levels[:, None]) != stops).sum() / max(stops.sum(), 1)
    corrected = np.isfinite(levels[:-1]) & bool(problem.schedule.extrapolation)
    for at in np.flatnonzero(corrected).tolist():
        near = np.argsort(abs(side * keys[at] - levels[at]))[:NEIGHBOURS]
        if fitted.std_devs is None:
            low, high = np.quantile((keys[at + 1] - keys[at])[near], [0.25, 0.75])
            levels[at] += CONTINUITY_CORRECTION * (high - low) / NORMAL_IQR
        else:
            levels[at] += CONTINUITY_CORRECTION * fitted.std_devs[at, near[0]]
    if isinstance(product, EarlyOption):
        levels[-1] = side * (product.strike + problem.dividends[-1] * product._follows_dividends)
    return Boundary(side * levels, side, float(misses))


def _keys(problem: StoppingProblem, states: Floats, values: Floats) -> Floats:
    """Return what orders the states: the price, a basket, the best asset or the exercise value."""
    if weights := weights_of(problem.product):
        return np.asarray(weights @ states[: problem.assets])
    direction = 1 if problem.assets == 1 else problem.product._direction
    return direction * (direction * states[: problem.assets]).max(0) if direction else values


def _separating_level(keys: Floats, stops: Flags) -> float:
    """Return the level above which most is exercised. It is infinite if none is, or all."""
    order = np.argsort(-keys)
    lead = np.cumsum(2 * stops[order] - 1)
    last = int(lead.argmax())
    if last == len(keys) - 1:
        return -math.inf if lead[last] > 0 else math.inf
    return float(keys[order[last : last + 2]].mean()) if lead[last] > 0 else math.inf
