"""Judge from a sample whether a payoff has a finite variance."""

import numpy as np

from mcpy.base import Floats

LARGEST = 1e200  # an amount beyond which the error bar reports an overflow
# The tail is TAIL_SHARE of the sample, up to MOST_TAIL paths, which fix its shape to about 0.1.
TAIL_SHARE, LEAST_TAIL, MOST_TAIL = 1 / 8, 32, 256
# The variance is infinite from a shape of 1/2. These limits, for the tail and for its noisier top
# quarter, are lower to allow for the error of the estimate.
HEAVY_SHAPE, HEAVY_TOP_SHAPE = 0.42, 0.2
GRID = 40  # the points over which Zhang and Stephens's posterior mean is taken


def looks_heavy(amounts: Floats) -> bool:
    """Is the tail that of a generalised Pareto distribution with a shape of about 1/2 or more?

    A gap between two clusters of payments mimics that, so the very furthest must agree.
    """
    if not abs(amounts).max() < LARGEST:
        return False
    distances = np.sort(abs(amounts - np.median(amounts)))
    count = min(MOST_TAIL, int(TAIL_SHARE * len(amounts)))
    tail, top = distances[-count - 1 :], distances[-count // 4 - 1 :]
    if count < LEAST_TAIL or not np.diff(tail).all():
        return False
    return _shape(tail) > HEAVY_SHAPE and _shape(top) > HEAVY_TOP_SHAPE


def _shape(top: Floats) -> float:
    """Return Zhang and Stephens's (2009) estimate, from the excesses over the first of `top`."""
    excess = (top[1:] - top[0]) / (top[-1] - top[0])
    quartile = excess[len(excess) // 4]
    rates = 1 + (1 - np.sqrt(GRID / (np.arange(GRID) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    fits = len(excess) * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(fits - fits.max()))
    return float(np.log1p(-rate * excess).mean())
