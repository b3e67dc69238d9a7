"""Moments of the price at several dates at once.

Each function gives ln E exp(sum over j of orders[j] x the change in ln(spot / forward) over step
j), for each column of `orders`. It is safe where their real parts lie from 0 to 1, or near 0.
"""

from functools import singledispatch

import numpy as np

from mccore.special.vector import complex_exp, complex_expm1
from mcpy.analytic.errors import NoFormulaError
from mcpy.base import Complexes, Floats, MultiAsset
from mcpy.models import GBM, SVCJ, Equity, Heston, Model, SchwartzSmith, is_lognormal
from mcpy.models.jumps import JumpDiffusion
from mcpy.models.reversion import LogReverting


@singledispatch
def log_moment(model: Model, orders: Complexes, times: Floats) -> Complexes:
    """`times` are the ends of the steps. This default is for independent normal increments."""
    independent = is_lognormal(model) and all(
        isinstance(each, Equity | MultiAsset) for each in model._members
    )
    if not independent and model._total_variance(times[-1]) > 0:
        raise NoFormulaError(f"for the price at several dates under {type(model).__name__}")
    variances = np.diff([model._total_variance(time) for time in times], prepend=0)
    result: Complexes = (orders * (orders - 1) * variances[:, None] / 2).sum(axis=0)
    return result


@log_moment.register
def _reverting(model: LogReverting, orders: Complexes, times: Floats) -> Complexes:
    if not is_lognormal(model):
        return log_moment.dispatch(GBM)(model, orders, times)
    lengths, weights = np.diff(times, prepend=0), -np.diff(orders, axis=0, append=0)
    result: Complexes = np.zeros_like(orders[0])
    exposure = result.copy()
    for weight, time, length in zip(weights[::-1], times[::-1], lengths[::-1], strict=True):
        exposure += weight
        result += exposure**2 * model._variance_of_x(length) - weight * model._variance_of_x(time)
        exposure *= np.exp(-model.kappa * length)
    return result / 2


@log_moment.register
def _two_factors(model: SchwartzSmith, orders: Complexes, times: Floats) -> Complexes:
    lengths, weights = np.diff(times, prepend=0), -np.diff(orders, axis=0, append=0)
    result: Complexes = -(weights * model._variances(times)[:, None]).sum(axis=0)
    short = np.zeros_like(result)  # the exposure to the deviation, as `long` is to the level
    for weight, long, length in zip(weights[::-1], orders[::-1], lengths[::-1], strict=True):
        short += weight
        first, both, second = model._covariances(length)
        result += short**2 * first + 2 * short * long * both + long**2 * second
        short *= np.exp(-model.kappa * length)
    return result / 2


@log_moment.register
def _jump_diffusion(model: JumpDiffusion, orders: Complexes, times: Floats) -> Complexes:
    result, lengths = log_moment(model._diffusion, orders, times), np.diff(times, prepend=0)
    for process in model._processes:
        excess = np.where(orders == 0, 0, complex_expm1(process.log_moment(orders)))
        result += process.rate * (lengths[:, None] * (excess - orders * process.mean_return)).sum(0)
    return result


@log_moment.register
def _svcj(model: SVCJ, orders: Complexes, times: Floats) -> Complexes:
    if not model._has_variance_jumps:
        return _jump_diffusion(model, orders, times)
    return _heston(model._diffusion, orders, times, model)


@log_moment.register
def _heston(model: Heston, orders: Complexes, times: Floats, svcj: SVCJ | None = None) -> Complexes:
    """Each step's Riccati equation starts from the weight that later steps put on the variance."""
    result: Complexes = np.zeros_like(orders[0])
    weight: Complexes = result.copy()
    equation = model._riccati()
    with np.errstate(all="ignore"):
        for order, length in zip(orders[::-1], np.diff(times, prepend=0)[::-1], strict=True):
            if length == 0:
                continue
            sizes = svcj.var_jump_mean / (1 - svcj._tilt * order) if svcj else None
            weight, integral, lift = equation.solve(order, length, sizes, weight)
            result += model.kappa * model.theta * integral
            if svcj:
                factor = np.where(order == 0, 1, complex_exp(svcj._log_jump_moment(order)))
                jumps = length * (factor - 1 - order * svcj.jump_return) + factor * lift
                result += svcj.jump_rate * jumps
    return result + model.v0 * weight
