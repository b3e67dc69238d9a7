"""Cut the paths at a station into the cells of a rule."""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from mccore.exercise.rule import Rule
from mcpy.base.arrays import Floats
from mcpy.base.observables import Row

SURVEYED = 2**13  # paths, from which the edges are placed
MOST_IN, MOST_OUT = 14, 6  # bins in the money, and out of it, where only the hedges need them
VOLATILITY_REACH = 4  # times its root mean square, up to which that feature is all but linear
# A polynomial cannot follow the continuation value over prices that differ many times over. So
# where the gain grows with a widely spread price, up to so many more edges rise by this ratio.
TAIL_EDGES, TAIL_RATIO = 8, 1.8
TAIL_SHARE = 0.15  # of a bin's usual paths. Those deep in the money have little noise.


def bin_count(paths: int, each: int, long_tail: bool) -> int:
    """The room that a rule needs. The two sides of the money share the bin in which they meet."""
    return min(max(paths // each, 1) + 2, MOST_IN + MOST_OUT - 1) + TAIL_EDGES * long_tail


@cache
def _levels(bins: int) -> Floats:
    """The quantiles between so many bins, which are closest in the tails."""
    even = np.arange(1, bins) / bins
    levels: Floats = 0.3 * even + 0.7 * np.sin(even * np.pi / 2) ** 2
    return levels


def _tail_edges(keys: Floats, edges: list[float], fewest: float) -> list[float]:
    """More edges among these rising keys, wherever a bin is wide and has `fewest` keys to spare."""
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
    rule: Rule, at: int, states: Floats, gains: Floats, each: int, *, others: Sequence[Row],
    trimmed: bool, long_tail: bool,
) -> None:  # fmt: skip
    """Set the station's edges, for about `each` paths in a bin, and its features' pivots.

    `others` are the rows after the prices. If `trimmed`, the wildest few paths are left outside.
    """
    features = rule.survey(states, gains, SURVEYED if trimmed else len(gains))
    keys, paying = features[0], gains[: features.shape[1]] > 0
    sides, share = (keys.compress(paying), keys.compress(~paying)), each * len(keys) / len(gains)
    inner, ends = set(), []
    for side, most in zip(sides, (MOST_IN, MOST_OUT), strict=True):
        side.sort()
        bins = min(max(int(len(side) / share), 1 + (len(side) > share / 2)), most, rule.bins)
        inner.update(side[(_levels(bins) * len(side)).astype(int)].tolist())
        wild = min(len(side) // 200, 2) * trimmed
        ends += [side[wild], side[-1 - wild]] if len(side) else []
    if long_tail and len(sides[0]):
        inner.update(_tail_edges(sides[0], sorted(inner), TAIL_SHARE * share))
    if not trimmed and len(sides[0]):  # only the paths that pay bear on the rule
        ends = ends[:2]
    low, high = float(min(ends)), float(max(ends))
    edges = [min(max(edge, low), high) for edge in sorted(inner)[: rule.bins - 1]]
    rule.edges[at] = [low, *edges] + [high] * (rule.bins - len(edges))
    first_other = rule.features - len(others)
    for feature in range(1, first_other):  # these are never negative
        sample = features[feature, :2048][paying[:2048] | (paying[:2048].sum() < 20)]
        positive = sample[sample > 0]
        median = np.median(positive) if len(positive) else 1
        rule.pivots[at, feature] = median, 0, median
    for feature, row in enumerate(others, first_other):
        # Deep in the money, the choice turns on volatilities far above the usual. Their median
        # would not do: where Feller's condition fails, it is all but 0.
        origin = 0 if row.is_variance else features[feature].mean()
        reach = VOLATILITY_REACH * np.sqrt(((features[feature] - origin) ** 2).mean()) or 1
        rule.pivots[at, feature] = reach if row.is_variance else origin, origin, reach
