"""Choose one date's features for a problem with states, and divide its paths into cells."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from mccore.switching.stage import Stage, column_count
from mcpy.base import Floats, Indices
from mcpy.exercise.cells import quantile_levels
from mcpy.exercise.features import useful_features
from mcpy.exercise.switching_rows import DateRows

SAMPLE = 4096  # paths, from which the edges of the later axes are placed
FEATURE_SAMPLE = 1024  # paths, on which the features are examined
# Paths for each column in an average cell, by the number of axes. Three need smaller cells.
PATHS_A_COLUMN = 100, 100, 100, 50
FEWEST_CELLS = 6  # With two, a put loses over 1% of its value.
MOST_FLAGS = 2  # that are axes
# The most bins on each axis, by the number of axes. The value bends most along the first.
MOST_BINS = (22,), (16, 6), (12, 4, 3)
TAIL_SHARE = 1 / 4  # of an average cell's paths, in one at either end of the first axis


def stage_of(
    date: DateRows, first_move: Indices, targets: int, rows: Floats, most_coefficients: float
) -> Stage:
    """Return the stage, still to be fitted, for these `rows` of its date."""
    numbers, flags = _chosen(date, rows)
    columns = column_count(len(numbers), len(flags), len(date.innovations))
    per_column = PATHS_A_COLUMN[min(len(numbers), len(MOST_BINS))]
    cells = min(rows.shape[1] / (per_column * columns), most_coefficients / columns)
    cells = max(cells, FEWEST_CELLS)
    sample = rows[:, :SAMPLE]
    parents, count, axes = np.zeros(sample.shape[1], np.intp), 1, []
    splits = [(row, 2) for row in flags[:MOST_FLAGS]]
    splits += zip(numbers, _bins(len(numbers), int(cells)), strict=False)
    for at, (row, bins) in enumerate(splits, 1):
        if row in flags:
            edges = _flag_edges(sample[row], parents, count)
        elif count == 1:
            later_bins = math.prod(each for _, each in splits[at:])
            edges = _first_edges(rows[row], bins, TAIL_SHARE * later_bins / cells)
        else:
            edges = _edges(sample[row], parents, count, bins, sample.shape[1] / cells)
        axes.append((row, edges))
        if at < len(splits):
            parents = parents * bins + (sample[row, :, None] > edges[parents]).sum(axis=1)
            count *= bins
    features = numbers + flags
    return Stage(first_move, date.moves, targets, features, len(numbers), date.innovations, axes)


def _chosen(date: DateRows, rows: Floats) -> tuple[list[int], list[int]]:
    """Return the rows that are numbers, and those that are flags."""
    if len(date.features) < 2:
        return date.features, []

    def useful(candidates: list[int]) -> tuple[list[int], list[int]]:
        numbers, flags = useful_features(rows[candidates, :FEATURE_SAMPLE])
        return [candidates[at] for at in numbers], [candidates[at] for at in reversed(flags)]

    numbers, flags = useful(date.features)
    if date.summary is None or len(numbers) < 2:
        return numbers, flags
    return useful(list(dict.fromkeys([date.summary, *numbers, *flags])))


@cache
def _bins(features: int, cells: int) -> list[int]:
    """Return the bins of each axis that has more than one, for at most so many cells."""
    if not features:
        return []
    most = np.array(MOST_BINS[min(features, len(MOST_BINS)) - 1])
    bins = np.ones(len(most), int)
    while (bins < most).any():
        axis = np.argmin(bins / most)
        if bins.prod() // bins[axis] * (bins[axis] + 1) > cells:
            break
        bins[axis] += 1
    return [int(each) for each in bins if each > 1]


def _first_edges(x: Floats, bins: int, tail: float) -> Floats:
    """Return edges that are even in the normal score, and leave a share `tail` at each end.

    A far option's decision lies in the tail, where bins of equal counts would be far too wide.
    """
    ordered, reach = np.sort(x), -ndtri(min(tail, 1 / bins))
    edges = ordered[(ndtr(np.linspace(-reach, reach, bins - 1)) * len(x)).astype(np.intp)]
    return np.where(edges < ordered[-1], edges, np.inf)[None]


def _edges(x: Floats, parents: Indices, count: int, bins: int, usual: float) -> Floats:
    """Return a row of edges for each parent. One with under `usual` paths a bin has fewer bins."""
    ordered = x[np.lexsort((x, parents))]
    sizes = np.bincount(parents, minlength=count)[:, None]
    last = np.cumsum(sizes)[:, None] - 1
    shares = np.arange(1, bins) / np.clip(np.round(2 * sizes / usual), 1, bins)
    places = last - (sizes * (1 - quantile_levels(np.minimum(shares, 1)))).astype(np.intp)
    edges = ordered[places]
    return np.where(edges < ordered[last], edges, np.inf)  # so that no bin is without a path


def _flag_edges(x: Floats, parents: Indices, count: int) -> Floats:
    middle = (x.min() + x.max()) / 2
    above, sizes = (np.bincount(parents, each, count) for each in (x > middle, None))
    return np.where((above > 0) & (above < sizes), middle, np.inf)[:, None]
