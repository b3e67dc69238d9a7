"""The mean of independent units and its error, less what their controls explain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mcpy.base.arrays import Floats
from mcpy.engine.design import Design

UNITS_PER_CONTROL = 10  # with fewer, fitting a coefficient costs more than it gains
OUTLIER = 5  # standard errors. A control so far from its known mean has not been sampled well.
COLLINEAR = 1e-7  # a smaller singular value of the standardised controls counts as 0
MOST_LEVERAGE = 0.99  # above this, one unit alone fixes a coefficient and the jackknife fails


class Mean(NamedTuple):
    mean: float
    stderr: float
    controls: int = 0  # the number that were of use
    slopes: tuple[float, ...] = ()  # the coefficient of each control, if any was of use


def independent_mean(means: Floats, sizes: Floats) -> Mean:
    """Return the mean of independent units, weighted by their `sizes`."""
    origin, shares = float(means[0]), sizes / sizes.sum()  # so that equal means show no spread
    with np.errstate(all="ignore"):
        mean = float(((means - origin) * shares).sum())
        variance = ((means - origin - mean) ** 2 * shares).sum() / (len(means) - 1)
    return Mean(origin + mean, math.sqrt(variance))


def collapsed_mean(means: Floats, sizes: Floats) -> Mean:
    """Return the mean of one path from each stratum, with the error of collapsed strata.

    Two neighbouring strata count as one with two paths, so the difference between their means is
    taken for noise, and the error is too large on average. Groups 2k and 2k + 1 hold such
    neighbours, each pair in a random order. So the square of the difference between their sums
    estimates the sum of the pairs' squared differences, and equals it if a group has one path.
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
    """Return the mean over the units of a design, with its error."""
    return (collapsed_mean if design.collapsed else independent_mean)(means, design.sizes())


def is_outlier(miss: Mean, freedom: int | None) -> bool:
    """Is a control's mean over OUTLIER errors out or, by Student's t with `freedom`, as rare?"""
    limit = -float(special.stdtrit(freedom, special.ndtr(-OUTLIER))) if freedom else OUTLIER
    return not abs(miss.mean) <= limit * miss.stderr


def mean_with_slopes(
    means: Floats, misses: Floats, slopes: Sequence[float], design: Design
) -> Mean:
    """Use coefficients from other paths, where the units are too few to fit them."""
    outliers = (is_outlier(unit_mean(miss, design), design.freedom) for miss in misses)
    used = [0.0 if outlier else slope for slope, outlier in zip(slopes, outliers, strict=True)]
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
        std_devs = np.sqrt(((misses - centres[:, None]) ** 2 * shares).sum(axis=1))
        usable = np.isfinite(std_devs) & (abs(centres) * math.sqrt(units) < OUTLIER * std_devs)
        kept = np.flatnonzero(usable)[: units // UNITS_PER_CONTROL]
        mean = float((y * shares).sum())
    plain = independent_mean(means, sizes)
    if not kept.size or not 0 < plain.stderr < math.inf:
        return plain

    roots = np.sqrt(shares)
    standardised = (misses[kept] - centres[kept, None]) / std_devs[kept, None]
    basis, singular, rotation = np.linalg.svd((standardised * roots).T, full_matrices=False)
    rank = int((singular > COLLINEAR).sum())
    offset = (rotation @ (centres[kept] / std_devs[kept]))[:rank] / singular[:rank]
    basis, y = basis[:, :rank], (y - mean) * roots
    influences = roots - basis @ offset  # of each unit on the estimate
    residuals, leverages = y - basis @ (y @ basis), shares + (basis**2).sum(axis=1)
    if leverages.max() > MOST_LEVERAGE:
        return plain
    changes = influences * residuals / (1 - leverages)
    mean += float(influences @ y + (units - 1) * changes.mean())
    slopes = np.zeros(len(misses))
    slopes[kept] = (y @ basis / singular[:rank]) @ rotation[:rank] / std_devs[kept]
    return Mean(origin + mean, math.sqrt((units - 1) * changes.var()), rank, tuple(slopes.tolist()))
