"""Black's formulas, undiscounted. `side` is 1 for a call and -1 for a put."""

import math

from scipy.special import ndtr


def _scores(forward: float, strike: float, variance: float, side: int) -> tuple[float, float]:
    """d1 and d2, times the side. With no variance or no strike, the outcome is certain."""
    if variance == 0 or strike == 0:
        certain = math.inf if side * (forward - strike) > 0 else -math.inf
        return certain, certain
    deviation = math.sqrt(variance)
    centre = math.log(forward / strike) / deviation
    return side * (centre + deviation / 2), side * (centre - deviation / 2)


def european(forward: float, strike: float, variance: float, side: int) -> float:
    d1, d2 = _scores(forward, strike, variance, side)
    return max(0.0, side * float(forward * ndtr(d1) - strike * ndtr(d2)))


def digital(forward: float, strike: float, variance: float, side: int) -> float:
    return float(ndtr(_scores(forward, strike, variance, side)[1]))
