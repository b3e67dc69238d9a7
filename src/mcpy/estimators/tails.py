"""Judge from a sample whether a payoff has a finite variance."""

import numpy as np

from mcpy.base.arrays import Floats

TOP = 256  # paths, which fix the shape to within about 0.1


def looks_heavy(amounts: Floats) -> bool:
    """Do the furthest amounts follow a generalised Pareto law with a shape of 1/2, or nearly?

    A gap between two clusters of payments mimics that, so the very furthest must agree.
    """
    if not abs(amounts).max() < 1e200:
        return False  # the claim reports an overflow
    distances = np.sort(abs(amounts - np.median(amounts)))
    count = min(TOP, len(amounts) // 8)
    if count < 32 or not np.diff(distances[-count - 1 :]).all():
        return False
    return _shape(distances[-count - 1 :]) > 0.42 and _shape(distances[-count // 4 - 1 :]) > 0.2


def _shape(top: Floats) -> float:
    """Zhang and Stephens's (2009) estimate, from the excesses over the first of these."""
    excess = (top[1:] - top[0]) / (top[-1] - top[0])
    quartile = excess[len(excess) // 4]
    rates = 1 + (1 - np.sqrt(40 / (np.arange(40) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    fits = len(excess) * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(fits - fits.max()))
    return float(np.log1p(-rate * excess).mean())
