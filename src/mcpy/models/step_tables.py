"""The tables from which a step of local volatility takes its coefficients.

Euler's step holds the variance at the price where it starts. Here it is instead the mean variance
along the step, which solves a backward equation. With Milstein's term from the slope of that mean,
the step is of weak order two, and a feature that is narrower than a step is averaged and not
sampled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mccore.steppers.local_vol import LARGEST_CURVATURE, TABLE_CELLS
from mcpy.base import Floats
from mcpy.market.curves import SUM_ROUNDING

SCALE, LEAST_SCALE = 1.5, 1e-6  # half of a table's nodes lie within so many standard deviations
SKEW_LIMIT = 0.3  # of c / b, so that a step still rises with its shock on almost all paths
LENGTH_CLASSES = 8  # to each doubling. Steps whose lengths are in one class share a table.
LARGEST_GAP = 30  # in moneyness, between two nodes, so that no exponential overflows


class Variances(NamedTuple):
    """Functions of the moneyness that are constant in time from each of `starts` to the next.

    The first is the local variance. Under stochastic volatility it is the part that V scales, for a
    path whose V is at its mean, and the second is the rest.
    """

    starts: Floats
    parts: int
    at: Callable[[int, Floats], Floats]  # given the number of an interval. It has a row for each


def nodes_of(scale: float | Floats, cells: int = TABLE_CELLS) -> Floats:
    """Return the moneyness at each node of a table. The two at infinity are brought in."""
    places = np.linspace(-1, 1, cells + 1).clip(-1 + 1 / cells, 1 - 1 / cells)
    result: Floats = np.multiply.outer(scale, places / (1 - abs(places)))
    return result


def scale_of(std_dev: Floats) -> Floats:
    return np.maximum(SCALE * std_dev, LEAST_SCALE)


def step_tables(
    variances: Variances, lengths: Floats, std_dev: Callable[[Floats], Floats], is_euler: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the tables, and each step's table, its scale, and its length over the table's.

    `std_dev` gives roughly that of the moneyness at each time.
    """
    ends = np.cumsum(lengths)
    starts, margins = ends - lengths, np.minimum(SUM_ROUNDING * ends, lengths / 4)
    keys = [
        np.searchsorted(variances.starts[1:], times)
        for times in (starts + margins, ends - margins, ends + margins)
    ]
    classes = np.round(np.log2(lengths) * LENGTH_CLASSES)
    kinds, examples, numbers = np.unique(
        np.column_stack([*keys, classes]), axis=0, return_index=True, return_inverse=True
    )
    numbers, latest = numbers.ravel(), np.zeros(len(kinds))
    np.maximum.at(latest, numbers, ends)
    typical = np.bincount(numbers, lengths, len(kinds)) / np.bincount(numbers, None, len(kinds))
    scales, edges = scale_of(std_dev(latest)), np.append(variances.starts, np.inf)
    moneyness = nodes_of(scales)
    along, final = np.zeros((2, len(kinds), variances.parts, TABLE_CELLS + 1))
    for kind, (first, last, after) in enumerate(kinds[:, :3].astype(int).tolist()):
        step = examples[kind]
        spans = np.diff(np.clip(edges[first : last + 2], starts[step], ends[step]))
        for number, share in enumerate(spans / spans.sum() if last > first else [1], first):
            final[kind] = variances.at(number, moneyness[kind])
            along[kind] += share * typical[kind] * final[kind]
        if after > last:
            final[kind] = variances.at(after, moneyness[kind])
    tables = tables_of(moneyness, along, final, is_euler)
    return tables, numbers.astype(float), scales[numbers], lengths / typical[numbers]


def tables_of(moneyness: Floats, along: Floats, final: Floats, is_euler: bool = False) -> Floats:
    """Return the kernel's tables, given the variances `along` a step if the price stood still.

    Those and the `final` ones are tables x parts x nodes.
    """
    skews = 0 * moneyness
    if len(along) and not is_euler:
        along = _mean_along(moneyness, along)
        total = along.sum(axis=1)
        limit = np.minimum(SKEW_LIMIT * np.sqrt(total), LARGEST_CURVATURE)
        c = np.clip(np.gradient(total, axis=1) / np.gradient(moneyness, axis=1) / 4, -limit, limit)
        shock = (total - 2 * c**2) / (1 + 2 * c)  # so that the step's convexity is half the total
        along, skews = along * (shock / total)[:, None], c / shock
    tables, parts = np.zeros((*moneyness.shape, 5)), along.shape[1]
    tables[..., 0], tables[..., 1] = np.sqrt(along[:, 0]), skews
    tables[..., 2], tables[..., 3 : 3 + parts] = along[:, 1:].sum(axis=1), final.swapaxes(1, 2)
    return tables


def _mean_along(moneyness: Floats, variances: Floats) -> Floats:
    """Return the mean variances along a step, as those after an exponential time of half a step."""
    gaps = np.minimum(np.diff(moneyness), LARGEST_GAP)
    below, above = -np.expm1(-gaps[:, :-1]), np.expm1(gaps[:, 1:])
    rates = variances.sum(axis=1)[:, 1:-1] / (2 * (below + above))
    down, up = np.zeros((2, *moneyness.shape))
    down[:, 1:-1], up[:, 1:-1] = rates / below, rates / above
    right = variances.swapaxes(1, 2)
    means = solve_tridiagonal(
        -down.ravel(), 1 + (up + down).ravel(), -up.ravel(), right.reshape(moneyness.size, -1)
    )
    return np.maximum(means, 0).reshape(right.shape).swapaxes(1, 2)


def solve_tridiagonal(below: Floats, own: Floats, above: Floats, right: Floats) -> Floats:
    """Each row has its entry of `below`, `own` and `above`. The matrix must not be singular."""
    result: Floats = scipy.linalg.lapack.dgtsv(below[1:], own, above[:-1], right)[3]
    return result
