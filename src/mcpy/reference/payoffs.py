"""What each product pays, or its conditional mean under the conditional estimator."""

from functools import singledispatch

import numpy as np
from scipy.special import ndtr

from mcpy import products
from mcpy.base import Floats
from mcpy.base.paths import path_layout, paths_of, place_of
from mcpy.products import Product
from mcpy.products.linear import Linear
from mcpy.reference import extremes
from mcpy.reference.history import History
from mcpy.reference.market import discounts


@singledispatch
def payoff(product: Product, history: History) -> Floats:
    """The mean payment on each path, for each unit of notional."""
    raise ValueError(f"the reference cannot price {product}: no `payoff` is registered for it")


payoff.register(products.Barrier, extremes.barrier)
payoff.register(products.Lookback, extremes.lookback)


def _positive(amounts: Floats) -> Floats:
    return np.maximum(amounts, 0)


def _probability(
    side: int, mean: Floats, strike: float, variance: Floats, signed: bool, tilt: float
) -> Floats:
    """Black's N(d1) if `tilt` is 1/2, and N(d2) if it is -1/2. Bachelier's N(d) if `signed`."""
    in_the_money = (side * (mean - strike) > 0).astype(float)
    if strike == 0 and not signed:
        return in_the_money
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = mean - strike if signed else np.log(mean / strike) + tilt * variance
        return np.where(variance > 0, ndtr(side * gap / np.sqrt(variance)), in_the_money)


def _option(side: int, mean: Floats, strike: float, variance: Floats, signed: bool) -> Floats:
    asset, cash = (_probability(side, mean, strike, variance, signed, tilt) for tilt in (0.5, -0.5))
    value = side * (mean * asset - strike * cash)
    if signed and variance.all():
        value += np.sqrt(variance / (2 * np.pi)) * np.exp(-((mean - strike) ** 2) / (2 * variance))
    return _positive(value)


@payoff.register
def _european(product: products.European, history: History) -> Floats:
    side, spot, batch = product._side, history.spots[-1], history.batch
    if batch.conditional:
        return _option(side, spot, product.strike, history.conditional_variance[-1], batch.signed)
    return _positive(side * (spot - product.strike))


@payoff.register
def _digital(product: products.Digital, history: History) -> Floats:
    side, spot, batch = product._side, history.spots[-1], history.batch
    if batch.conditional:
        variance = history.conditional_variance[-1]
        return _probability(side, spot, product.strike, variance, batch.signed, -0.5)
    return np.where(side * (spot - product.strike) > 0, 1.0, 0.0)


@payoff.register
def _linear(product: Linear, history: History) -> Floats:
    amounts: Floats = product.known + product.weights[0] * history.spots.mean(axis=0)
    return amounts


@payoff.register
def _asian(product: products.Asian, history: History) -> Floats:
    past = np.outer(product.past_fixings, np.ones(history.batch.size))
    prices = np.vstack([past, history.spots[: len(product.fixings)]])
    with np.errstate(divide="ignore"):  # at ruin
        average = np.exp(np.log(prices).mean(axis=0)) if product._geometric else prices.mean(axis=0)
    excess = history.spots[-1] - average if product.strike is None else average - product.strike
    return _positive(product._side * excess)


@payoff.register
def _forward_start(product: products.ForwardStart, history: History) -> Floats:
    side, (start, end) = product._side, history.spots
    if not history.batch.conditional:
        return _positive(side * (end - product.moneyness * start))
    growth = np.divide(end, start, out=np.ones_like(end), where=start > 0)
    variance = history.conditional_variance[1] - history.conditional_variance[0]
    amounts: Floats = start * _option(side, growth, product.moneyness, variance, False)
    return amounts


@payoff.register
def _variance_swap(product: products.VarianceSwap, history: History) -> Floats:
    variances = np.diff(history.conditional_variance, axis=0) if history.batch.conditional else 0
    with np.errstate(divide="ignore", invalid="ignore"):  # Euler's scheme can reach 0
        squares = (np.diff(np.log(history.spots), axis=0) - variances / 2) ** 2 + variances
    amounts: Floats = squares.sum(axis=0) / product._years - product.strike
    return amounts


@payoff.register
def _basket(product: products.Basket, history: History) -> Floats:
    level = history.states["spot"][-1] @ np.array(product.weights)
    return _positive(product._side * (level - product.strike))


@payoff.register
def _rainbow(product: products.Rainbow, history: History) -> Floats:
    spots = history.states["spot"][-1]
    extreme = spots.max(axis=1) if product.on == "max" else spots.min(axis=1)
    return _positive(product._side * (extreme - product.strike))


@payoff.register
def _custom(product: products.Custom, history: History) -> Floats:
    model, size = history.model, history.batch.size
    arrays = {
        x: np.empty(*each) for x, each in path_layout(model, size, len(product.dates)).items()
    }
    arrays["spot"] = history.states["spot"].swapaxes(0, 1)
    for row in (row for row in model._state[len(model._spots) :] if not row.is_hidden):
        name, asset = place_of(model, row)
        np.atleast_3d(arrays[name])[:, :, asset] = history.states[row.name].T
    flows = product._cash_flows(paths_of(model, np.array(product.dates), history.seed, arrays))
    factors = discounts(model, product.dates) * history.deflators.T
    return (flows * factors).sum(axis=1) / factors[:, -1] if flows.ndim > 1 else flows
