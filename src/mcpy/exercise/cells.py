"""Divide the paths on one date into cells, each of which has its own regression."""

import itertools
import math
from functools import cache

import numpy as np

from mccore.exercise.continuation import RegressedContinuation
from mcpy.base import Floats
from mcpy.exercise.problem import StoppingProblem

# The paths from which the edges are placed, and those from which a feature's median is taken. The
# median is that of the paths in the money, if there are at least so many.
EDGE_PATHS, MEDIAN_PATHS, FEWEST_PAYING = 2**13, 2048, 20
OUTLIER_RATIO, MOST_OUTLIERS = 200, 2  # paths for each extreme one that is trimmed, and the most
MOST_IN, MOST_OUT = 14, 6  # bins in the money, and out of it, where only the hedges need them
REACH = 4  # times its root mean square, up to which a feature is all but linear
# A polynomial cannot follow the continuation value over prices that differ many times over. So
# where the payoff grows with a widely spread price, up to so many more edges rise by this ratio.
TAIL_EDGES, TAIL_RATIO = 8, 1.8
TAIL_SHARE = 0.15  # of a bin's usual paths. Paths deep in the money have little noise.


def bin_count(paths: int, per_bin: int, long_tail: bool) -> int:
    """Return the bins needed. The two sides of the money share the bin in which they meet."""
    return min(max(paths // per_bin, 1) + 2, MOST_IN + MOST_OUT - 1) + TAIL_EDGES * long_tail


def quantile_levels(even: Floats) -> Floats:
    """Turn evenly spaced levels from 0 to 1 into a blend of those and Chebyshev's points.

    The bins are then smallest in the tails.
    """
    levels: Floats = 0.3 * even + 0.7 * np.sin(even * np.pi / 2) ** 2
    return levels


@cache
def _levels(bins: int) -> Floats:
    return quantile_levels(np.arange(1, bins) / bins)


def _tail_edges(keys: Floats, edges: list[float], fewest: float) -> list[float]:
    """Return more edges among rising keys, where a bin is wide and has `fewest` keys to spare."""
    found: list[float] = []
    bounds = [float(keys[0]), *(edge for edge in edges if edge > keys[0]), float(keys[-1])]
    for low, high in itertools.pairwise(bounds):
        start, stop = np.searchsorted(keys, [low, high])
        while len(found) < TAIL_EDGES:
            start = max(np.searchsorted(keys, TAIL_RATIO * keys[start]), start + math.ceil(fewest))
            if start + fewest > stop or TAIL_RATIO * keys[start] > high:
                break
            found.append(float(keys[start]))
    return found


def place_cells(
    fit: RegressedContinuation, problem: StoppingProblem, at: int, states: Floats, values: Floats,
    per_bin: int, local: bool,
) -> None:  # fmt: skip
    """Set one date's edges, for about `per_bin` paths in a bin, and the scalings of its features.

    The `values` are the exercise values. A `local` basis leaves the most extreme paths outside.
    """
    features = fit.raw_features(states, values, EDGE_PATHS if local else len(values))
    keys, paying = features[0], values[: features.shape[1]] > 0
    sides = keys.compress(paying), keys.compress(~paying)
    inner, ends, share = set(), [], per_bin * len(keys) / len(values)
    for side, most in zip(sides, (MOST_IN, MOST_OUT), strict=True):
        side.sort()
        bins = min(max(int(len(side) / share), 1 + (len(side) > share / 2)), most, fit.bins)
        inner.update(side[(_levels(bins) * len(side)).astype(int)].tolist())
        outliers = min(len(side) // OUTLIER_RATIO, MOST_OUTLIERS) * local
        ends += [side[outliers], side[-1 - outliers]] if len(side) else []
    if local and problem.has_long_tail and len(sides[0]):
        inner.update(_tail_edges(sides[0], sorted(inner), TAIL_SHARE * share))
    if not local and len(sides[0]):  # only the paths in the money bear on the policy
        ends = ends[:2]
    low, high = float(min(ends)), float(max(ends))
    edges = [min(max(edge, low), high) for edge in sorted(inner)[: fit.bins - 1]]
    fit.edges[at] = [low, *edges] + [high] * (fit.bins - len(edges))
    others, paying = problem.rows[problem.assets :], paying[:MEDIAN_PATHS]
    first_other = fit.features - len(others)
    # Each scaling keeps its feature within (-1, 1), on which the kernel's `exercise_region` relies.
    for feature in range(1, first_other):  # only the price of a basket's asset can be negative
        sample = features[feature, :MEDIAN_PATHS][paying | (paying.sum() < FEWEST_PAYING)]
        positive = sample[sample > 0]
        median = np.median(positive) if len(positive) else 1
        fit.scalings[at, feature] = median, 0, median
        if problem.model._signed and not problem.product._direction:
            fit.scalings[at, feature] = sample.mean(), sample.mean(), REACH * sample.std() or 1
    for feature, row in enumerate(others, first_other):
        # Deep in the money, the choice turns on volatilities far above the usual. Their median
        # would not do: where Feller's condition fails, it is all but 0.
        origin = 0 if row.is_variance else features[feature].mean()
        reach = REACH * np.sqrt(((features[feature] - origin) ** 2).mean()) or 1
        fit.scalings[at, feature] = reach if row.is_variance else origin, origin, reach
