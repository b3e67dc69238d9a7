"""What each product pays, averaged over a lognormal spot whose variance may be 0."""

from functools import singledispatch

import numpy as np
from scipy.special import ndtr

from mcpy.models.model import Floats
from mcpy.products import Digital, European, Product


@singledispatch
def payoff(product: Product, mean: Floats, variance: Floats) -> Floats:
    """The mean payment for each unit of notional, given the mean spot and the variance of ln."""
    raise ValueError(f"the reference cannot price {product}")


def _chance(product: European | Digital, mean: Floats, variance: Floats, tilt: float) -> Floats:
    """Black's N(d1) if `tilt` is 1/2, and N(d2) if it is -1/2."""
    if product.strike == 0:
        return np.full_like(mean, product.kind == "call")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        score = (np.log(mean / product.strike) + tilt * variance) / np.sqrt(variance)
    in_the_money = product._side * (mean - product.strike) > 0
    return np.where(variance > 0, ndtr(product._side * score), in_the_money)


@payoff.register
def _european(product: European, mean: Floats, variance: Floats) -> Floats:
    asset = mean * _chance(product, mean, variance, 0.5)
    cash = product.strike * _chance(product, mean, variance, -0.5)
    return np.maximum(product._side * (asset - cash), 0)


@payoff.register
def _digital(product: Digital, mean: Floats, variance: Floats) -> Floats:
    return _chance(product, mean, variance, -0.5)
