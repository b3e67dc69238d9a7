"""The mean of independent units and its error, less what their controls explain."""

import math
from typing import NamedTuple

import numpy as np

from mcpy.models.model import Floats

UNITS_A_CONTROL = 10  # with fewer, fitting a coefficient costs more than it gains
STRAY = 5  # standard errors. A control so far from its known mean has not been sampled well.


class Fit(NamedTuple):
    mean: float
    stderr: float
    controls: int = 0  # that were of use
    slopes: tuple[float, ...] = ()  # one for each control, if any was


def fit(means: Floats, misses: Floats, sizes: Floats) -> Fit:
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
        plain = Fit(origin + mean, math.sqrt(((y - mean) ** 2 * shares).sum() / (units - 1)))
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
    return Fit(origin + mean, math.sqrt((units - 1) * changes.var()), rank, tuple(slopes.tolist()))
