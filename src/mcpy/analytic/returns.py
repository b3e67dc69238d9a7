"""Undiscounted prices that follow from the joint moments: options on products of powers of the
price, such as geometric Asians and forward starts, and mean squared returns."""

import math
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccore.special.vector import complex_log
from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.fourier import along_rays
from mcpy.analytic.joint import log_moment
from mcpy.base import Complexes, Floats
from mcpy.market.black import black
from mcpy.models import Empirical, Model
from mcpy.models.capabilities import is_lognormal, rough_jumps

LEAST_VARIANCE = 1e-30  # under this the shape of the distribution cannot matter
# The contour of Cauchy's formula, which is small so that the moments on it are finite.
_CIRCLE = 1e-3 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


class Leg(NamedTuple):
    """`scale` times the product of the prices at some dates, each to its power."""

    scale: float
    powers: ArrayLike


def exchange(model: Model, times: Floats, received: Leg, paid: Leg) -> float:
    """E max(received - paid, 0). Each leg's powers must be at least 0, and sum to at most 1."""
    forwards = np.log([model._forward(time) for time in times])
    first, second = (np.cumsum(np.flip(leg.powers))[::-1, None] for leg in (received, paid))

    def moment(order: Complexes) -> Complexes:
        return log_moment(model, second + (first - second) * order, times)

    low, middle, high = moment(np.array([0, 0.5, 1], dtype=complex)).real.tolist()
    long = received.scale * math.exp(np.multiply(received.powers, forwards).sum())
    short = paid.scale * math.exp(np.multiply(paid.powers, forwards).sum())
    variance = 4 * (low + high - 2 * middle)  # of ln(received / paid), if that is normal
    if long == 0:
        return 0.0
    if is_lognormal(model) or short == 0 or variance < LEAST_VARIANCE:
        return black(long * math.exp(high), max(variance, 0), short * math.exp(low), 1)

    def log_integrand(order: Complexes) -> Complexes:
        return order * math.log(long / short) + moment(order) - complex_log(order * (order - 1))

    def oscillation(order: Complexes) -> Floats:
        """How far jumps could make the integrand rise again."""
        _, kinds = rough_jumps(model, times[-1])
        return np.full(order.shape, 2 * sum(kind.expected for kind in kinds))

    with np.errstate(all="ignore"):
        integral = along_rays(log_integrand, oscillation, 0.5, 0.5, angles=(0,))
    if not math.isfinite(integral):
        raise NoFormulaError(f"for {model}, as it has too little diffusion for a Fourier integral")
    return max(long * math.exp(high) + short * integral, 0.0)


@singledispatch
def mean_squared_return(model: Model, start: float, end: float) -> float:
    """E ln(spot at `end` / spot at `start`)^2."""
    drift = math.log(model._forward(end) / model._forward(start))
    # Cauchy's formula gives the first two cumulants.
    values = log_moment(model, np.array([0 * _CIRCLE, _CIRCLE]), np.array([start, end]))
    mean, half_variance = (np.mean(values / _CIRCLE**power).real for power in (1, 2))
    return float(max(2 * half_variance, 0) + (drift + mean) ** 2)


@mean_squared_return.register
def _empirical(model: Empirical, start: float, end: float) -> float:
    drift = math.log(model._forward(end) / model._forward(start))
    periods, returns = round((end - start) / model.period), model._fair_returns
    return float(periods * returns.var() + (drift + periods * returns.mean()) ** 2)
