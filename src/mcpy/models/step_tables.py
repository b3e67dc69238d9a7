"""The tables from which a step of local volatility takes its coefficients.

Euler's step holds the variance at the price where it starts. Here it is instead the mean variance
along the step, which solves a backward equation. With Milstein's term from the slope of that mean,
the step is of weak order two, and a feature that is narrower than a step is averaged and not
sampled.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mccore.steppers.local_vol import LARGEST_CURVATURE, TABLE_CELLS
from mcpy.base import Floats
from mcpy.market.curves import SUM_ROUNDING

SCALE, LEAST_SCALE = 1.5, 1e-6  # half of a table's nodes lie within so many standard deviations
SKEW_LIMIT = 0.3  # of c / b, so that a step still rises with its shock on almost all paths
LENGTH_CLASSES = 8  # to each doubling. Steps whose lengths are in one class share a table.
QUADRATURE_POINTS = 7  # of the Gauss-Hermite rule in `flow_tail`
TABLE_COLUMNS = 5  # the numbers at each node, which mccore/steppers/local_tables.pxd lists
LARGEST_GAP = 30  # in moneyness, between two nodes, so that no exponential overflows


class Variances(NamedTuple):
    """Functions of the moneyness that are constant in time from each of `starts` to the next.

    The first is the local variance. Under stochastic volatility it is the part that V scales, for a
    path whose V is at its mean, and the second is the rest.
    """

    starts: Floats
    parts: int
    at: Callable[[int, Floats], Floats]  # given the number of an interval. It has a row for each


class ByVariances(NamedTuple):
    """Gradients by one interval's variances, at some moneyness."""

    number: int
    moneyness: Floats
    gradients: Floats  # rows x parts x nodes


def nodes_of(scale: float | Floats, cells: int = TABLE_CELLS) -> Floats:
    """Return the moneyness at each node of a table. The two at infinity are brought in."""
    places = np.linspace(-1, 1, cells + 1).clip(-1 + 1 / cells, 1 - 1 / cells)
    result: Floats = np.multiply.outer(scale, places / (1 - abs(places)))
    return result


def scale_of(std_dev: Floats) -> Floats:
    return np.maximum(SCALE * std_dev, LEAST_SCALE)


class StepTables:
    """The `tables` for some steps, and `columns`: each step's table, its scale, and its stretch.

    A stretch is the step's length over its table's. `std_dev` gives roughly that of the moneyness
    at each time.
    """

    def __init__(
        self, variances: Variances, lengths: Floats, std_dev: Callable[[Floats], Floats],
        is_euler: bool,
    ) -> None:  # fmt: skip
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
        self.moneyness, self.is_euler = nodes_of(scales), is_euler
        self.along, final = np.zeros((2, len(kinds), variances.parts, TABLE_CELLS + 1))
        # For each table, the time that it spends in each interval. Its step ends in the last.
        self.times: list[dict[int, float]] = []
        for kind, (first, last, after) in enumerate(kinds[:, :3].astype(int).tolist()):
            step = examples[kind]
            spans = np.diff(np.clip(edges[first : last + 2], starts[step], ends[step]))
            shares = spans / spans.sum() if last > first else np.ones(1)
            self.times.append(dict(enumerate((shares * typical[kind]).tolist(), first)))
            self.times[-1].setdefault(after, 0.0)
            for number, time in self.times[-1].items():
                final[kind] = variances.at(number, self.moneyness[kind])
                self.along[kind] += time * final[kind]
        self.tables = tables_of(self.moneyness, self.along, final, is_euler)
        self.columns = numbers.astype(float), scales[numbers], lengths / typical[numbers]

    @cached_property
    def flow_tail(self) -> float:
        """ln E[D^4], where D is the derivative of a path's last moneyness by its first.

        It is found by quadrature, from the last step back, with any V at its mean.
        """
        scores, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_POINTS)
        scores, weights = scores[:, None], weights / weights.sum()
        nodes, moments = np.zeros(1), np.ones(1)
        for number, stretch in zip(self.columns[0][::-1], self.columns[2][::-1], strict=True):
            x = self.moneyness[int(number)]
            std_devs, skews, others, *_ = self.tables[int(number)].T
            q = stretch * (std_devs**2 + others)
            ends = x + np.sqrt(q) * scores + skews * q * (scores**2 - 1) - q / 2
            squares = np.square(np.diff(ends) / np.diff(x))
            later = np.interp((ends[:, 1:] + ends[:, :-1]) / 2, nodes, moments)
            nodes, moments = (x[1:] + x[:-1]) / 2, np.minimum(weights @ (squares**2 * later), 1e100)
        return float(np.log(np.interp(0, nodes, moments) + 1e-100))

    def reverse(self, by_tables: Floats) -> Iterator[ByVariances]:
        """Take rows of gradients by the tables back to those by the variances."""
        by_tables = by_tables.reshape(len(by_tables), *self.tables.shape)
        for kind, (moneyness, times) in enumerate(zip(self.moneyness, self.times, strict=True)):
            own, along = by_tables[:, kind], self.along[kind]
            by_along = reverse_table(moneyness, along, own, self.is_euler)
            for number, time in times.items():
                by_variances = time * by_along
                if number == max(times):
                    by_variances += own[..., 3 : 3 + len(along)].swapaxes(1, 2)
                yield ByVariances(number, moneyness, by_variances)


def tables_of(moneyness: Floats, along: Floats, final: Floats, is_euler: bool = False) -> Floats:
    """Return the kernel's tables, given the variances `along` a step if the price stood still.

    Both `along` and `final`, the variances a year at the step's end, are tables x parts x nodes.
    """
    skews = 0 * moneyness
    if len(along) and not is_euler:
        along = _mean_along(moneyness, along)
        c, shock = _milstein_terms(moneyness, total := along.sum(axis=1))
        along, skews = along * (shock / total)[:, None], c / shock
    tables, parts = np.zeros((*moneyness.shape, TABLE_COLUMNS)), along.shape[1]
    tables[..., 0], tables[..., 1] = np.sqrt(along[:, 0]), skews
    tables[..., 2], tables[..., 3 : 3 + parts] = along[:, 1:].sum(axis=1), final.swapaxes(1, 2)
    return tables


def reverse_table(
    moneyness: Floats, along: Floats, by_table: Floats, is_euler: bool = False
) -> Floats:
    """Return the gradients by one table's `along`, given rows of those by its nodes' numbers."""
    means = along if is_euler else _mean_along(moneyness[None], along[None])[0]
    total = means.sum(axis=0)
    c, shock = (0 * total, total) if is_euler else _milstein_terms(moneyness, total)
    ratio = shock / total
    by_parts = by_table[..., : 2 * len(along) : 2].swapaxes(1, 2).copy()
    by_parts[:, 0] *= 0.5 / np.sqrt(means[0] * ratio)
    if is_euler:
        return by_parts
    by_skew, by_ratio = by_table[..., 1], np.einsum("rpn,pn->rn", by_parts, means / total)
    by_shock = (by_ratio - by_skew * (c / shock**2)) / (1 + 2 * c)
    by_c = by_skew / shock - by_shock * (4 * c + 2 * shock)
    limits = _skew_limits(total)
    is_free, is_by_root = abs(c) < limits, limits < LARGEST_CURVATURE
    by_total = by_shock - by_ratio * ratio + by_c * (~is_free * is_by_root * c / (2 * total))
    spans = np.gradient(moneyness) * np.pad(np.full(len(c) - 2, 8), 1, constant_values=4)
    by_rise = by_c * (is_free / spans)
    by_total[:, 1:] += by_rise[:, :-1]
    by_total[:, :-1] -= by_rise[:, 1:]
    by_total[:, [0, -1]] += by_rise[:, [0, -1]] * [-1, 1]
    by_means = by_parts * ratio + by_total[:, None]
    down, up = (each[0] for each in _rates(moneyness[None], along[None]))
    columns = by_means.reshape(-1, len(total)).T
    solved = solve_tridiagonal(-np.roll(up, 1), 1 + up + down, -np.roll(down, -1), columns)
    by_right = solved.T.reshape(by_means.shape)
    by_rates = np.einsum("rpn,pn->rn", by_right, (means - along) / along.sum(axis=0))
    result: Floats = by_right + by_rates[:, None]
    return result


def _skew_limits(total: Floats) -> Floats:
    return np.minimum(SKEW_LIMIT * np.sqrt(total), LARGEST_CURVATURE)


def _milstein_terms(moneyness: Floats, total: Floats) -> tuple[Floats, Floats]:
    """Return the coefficient of the squared normal, and the variance of the shock."""
    limit = _skew_limits(total)
    c = np.clip(np.gradient(total, axis=-1) / np.gradient(moneyness, axis=-1) / 4, -limit, limit)
    return c, (total - 2 * c**2) / (1 + 2 * c)  # so that the step's convexity is half the total


def _rates(moneyness: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the rates, per half a step, at which the price moves down a node and up one."""
    gaps = np.minimum(np.diff(moneyness), LARGEST_GAP)
    below, above = -np.expm1(-gaps[:, :-1]), np.expm1(gaps[:, 1:])
    rates = variances.sum(axis=1)[:, 1:-1] / (2 * (below + above))
    down, up = np.zeros((2, *moneyness.shape))
    down[:, 1:-1], up[:, 1:-1] = rates / below, rates / above
    return down, up


def _mean_along(moneyness: Floats, variances: Floats) -> Floats:
    """Return the mean variances along a step, as those after an exponential time of half a step."""
    (down, up), right = _rates(moneyness, variances), variances.swapaxes(1, 2)
    means = solve_tridiagonal(
        -down.ravel(), 1 + (up + down).ravel(), -up.ravel(), right.reshape(moneyness.size, -1)
    )
    return np.maximum(means, 0).reshape(right.shape).swapaxes(1, 2)


def solve_tridiagonal(below: Floats, own: Floats, above: Floats, right: Floats) -> Floats:
    """Each row has its entry of `below`, `own` and `above`. The matrix must not be singular."""
    result: Floats = scipy.linalg.lapack.dgtsv(below[1:], own, above[:-1], right)[3]
    return result
