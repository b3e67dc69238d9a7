"""The mean of independent units and its error, less what their controls explain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mcpy.base.arrays import Floats
from mcpy.engine.design import Design

UNITS_A_CONTROL = 10  # with fewer, fitting a coefficient costs more than it gains
STRAY = 5  # standard errors. A control so far from its known mean has not been sampled well.


class Mean(NamedTuple):
    mean: float
    stderr: float
    controls: int = 0  # that were of use
    slopes: tuple[float, ...] = ()  # one for each control, if any was


def independent_mean(means: Floats, sizes: Floats) -> Mean:
    """The mean of independent units, weighted by their `sizes`."""
    origin, shares = float(means[0]), sizes / sizes.sum()  # so that equal means show no spread
    with np.errstate(all="ignore"):
        mean = float(((means - origin) * shares).sum())
        variance = ((means - origin - mean) ** 2 * shares).sum() / (len(means) - 1)
    return Mean(origin + mean, math.sqrt(variance))


def collapsed_mean(means: Floats, sizes: Floats) -> Mean:
    """The mean of one path from each stratum, with the error of collapsed strata.

    Two neighbouring strata count as one with two paths, so the difference between their means is
    taken for noise, and the error is too large on average. Groups 2k and 2k + 1 hold such
    neighbours, each pair in a random order. So the square of the difference between their sums
    estimates the sum of the pairs' squared differences, and is that if a group has one path.
    """
    with np.errstate(all="ignore"):
        sums = ((means - means[0]) * sizes).reshape(-1, 2)
        within = math.sqrt((np.diff(sums) ** 2).sum())
        # A step in the payoff can fall between two pairs, where it shows in neither. Pairs of
        # groups that hold different numbers of paths cannot be compared.
        steps = abs(np.diff(sums.sum(axis=1))) * (np.diff(sizes[::2]) == 0)
        paths = float(sizes.sum())
        stderr = max(within, float(steps.max(initial=0)) / 2) / paths
        return Mean(float(means[0] + sums.sum() / paths), stderr)


def unit_mean(means: Floats, design: Design) -> Mean:
    """The mean over the units of a design, with its error."""
    return (collapsed_mean if design.collapsed else independent_mean)(means, design.sizes())


def is_stray(miss: Mean, freedom: int | None) -> bool:
    """Is a control's miss beyond STRAY errors or, given their `freedom`, as unlikely as that?"""
    limit = -float(special.stdtrit(freedom, special.ndtr(-STRAY))) if freedom else STRAY
    return not abs(miss.mean) <= limit * miss.stderr


def mean_with_slopes(
    means: Floats, misses: Floats, slopes: Sequence[float], design: Design
) -> Mean:
    """Use coefficients from other paths, where the units are too few to fit them."""
    pairs = zip(slopes, misses, strict=True)
    used = [
        0.0 if is_stray(unit_mean(miss, design), design.freedom) else slope for slope, miss in pairs
    ]
    found = unit_mean(means - np.array(used) @ misses, design)
    return found._replace(controls=int(np.count_nonzero(used)), slopes=tuple(used))


def regressed_mean(means: Floats, misses: Floats, sizes: Floats) -> Mean:
    """Regress the units' `means` on their controls' `misses`, weighting them by their `sizes`.

    The jackknife removes the bias of coefficients that come from the same units, and its error
    holds where the residuals are uneven.
    """
    units, shares = len(means), sizes / sizes.sum()
    origin = float(means[0])  # so that equal means show no spread at all
    with np.errstate(all="ignore"):
        y, centres = means - origin, (misses * shares).sum(axis=1)
        spreads = np.sqrt(((misses - centres[:, None]) ** 2 * shares).sum(axis=1))
        usable = np.isfinite(spreads) & (abs(centres) * math.sqrt(units) < STRAY * spreads)
        kept = np.flatnonzero(usable)[: units // UNITS_A_CONTROL]
        mean = float((y * shares).sum())
    plain = independent_mean(means, sizes)
    if not kept.size or not 0 < plain.stderr < math.inf:
        return plain

    roots = np.sqrt(shares)
    basis, singular, turn = np.linalg.svd(
        ((misses[kept] - centres[kept, None]) / spreads[kept, None] * roots).T, full_matrices=False
    )
    rank = int((singular > 1e-7).sum())
    basis, offset = (
        basis[:, :rank],
        (turn @ (centres[kept] / spreads[kept]))[:rank] / singular[:rank],
    )
    y = (y - mean) * roots
    pulls = roots - basis @ offset  # of each unit on the estimate
    residuals, leverages = y - basis @ (y @ basis), shares + (basis**2).sum(axis=1)
    if leverages.max() > 0.99:  # one unit alone fixes a coefficient
        return plain
    changes = pulls * residuals / (1 - leverages)
    mean += float(pulls @ y + (units - 1) * changes.mean())
    slopes = np.zeros(len(misses))
    slopes[kept] = (y @ basis / singular[:rank]) @ turn[:rank] / spreads[kept]
    return Mean(origin + mean, math.sqrt((units - 1) * changes.var()), rank, tuple(slopes.tolist()))
