"""What each product pays, averaged over whatever the batch has left undrawn."""

from functools import singledispatch

import numpy as np
from scipy.special import ndtr

from mcpy.models.model import Floats
from mcpy.products import Basket, Digital, European, Product, Rainbow
from mcpy.products.vanilla import Vanilla
from mcpy.reference.batch import Batch


@singledispatch
def payoff(product: Product, batch: Batch) -> Floats:
    """The mean payment on each path, for each unit of notional."""
    raise ValueError(f"the reference cannot price {product}")


def _gain(product: Vanilla, price: Floats) -> Floats:
    return product._side * (price - product.strike)


def _chance(product: Vanilla, batch: Batch, tilt: float) -> Floats:
    """Black's N(d1) if `tilt` is 1/2, and N(d2) if it is -1/2. For a signed price, Bachelier's."""
    mean, variance = batch.spot.ravel(), batch.undrawn
    in_the_money = (_gain(product, mean) > 0).astype(float)
    if not batch.conditional or (product.strike == 0 and not batch.signed):
        return in_the_money
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if batch.signed:
            score = (mean - product.strike) / np.sqrt(variance)
        else:
            score = (np.log(mean / product.strike) + tilt * variance) / np.sqrt(variance)
    return np.where(variance > 0, ndtr(product._side * score), in_the_money)


@payoff.register
def _european(product: European, batch: Batch) -> Floats:
    mean, variance = batch.spot.ravel(), batch.undrawn
    if not batch.conditional:
        return np.maximum(_gain(product, mean), 0)
    asset, cash = (
        mean * _chance(product, batch, 0.5),
        product.strike * _chance(product, batch, -0.5),
    )
    value: Floats = product._side * (asset - cash)
    if batch.signed and variance.all():
        value += np.sqrt(variance / (2 * np.pi)) * np.exp(
            -(_gain(product, mean) ** 2) / (2 * variance)
        )
    return np.maximum(value, 0)


@payoff.register
def _digital(product: Digital, batch: Batch) -> Floats:
    return _chance(product, batch, -0.5)


@payoff.register
def _basket(product: Basket, batch: Batch) -> Floats:
    return np.maximum(_gain(product, batch.spot @ np.array(product.weights)), 0)


@payoff.register
def _rainbow(product: Rainbow, batch: Batch) -> Floats:
    extreme = batch.spot.max(axis=1) if product.on == "max" else batch.spot.min(axis=1)
    return np.maximum(_gain(product, extreme), 0)
