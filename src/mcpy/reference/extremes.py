"""Barriers and lookbacks. Between steps, the extreme of a Brownian bridge is drawn for both."""

from typing import cast

import numpy as np

from mcpy.base import Floats
from mcpy.models.capabilities import BrownianBridge
from mcpy.products import Barrier, Lookback, is_continuous
from mcpy.reference.history import History


def _extreme(product: Barrier | Lookback, history: History) -> Floats:
    """The highest monitored price, or minus the lowest."""
    direction, spots, signed = product._direction, history.spots, history.batch.signed
    if not is_continuous(product):
        monitored: Floats = (direction * spots[:-1]).max(axis=0)
        return monitored
    # A dividend comes between the end of one bridge and the start of the next.
    sides = np.array([spots, history.cum_dividend.reshape(spots.shape)])
    x, cum_dividend = direction * (sides if signed else np.log(np.maximum(sides, 1e-300)))
    start, end = x[:-1], cum_dividend[1:]
    known, slope = cast(BrownianBridge, history.model)._bridge(history.lengths).T[:, :, None]
    variance = known + np.diff(history.states.get("integrated_variance", 0 * x), axis=0)
    # The maximum lies y / 2 above the chord's middle, where y^2 - (end - start)^2 is an exponential
    # times twice the variance halfway there.
    exponential = history.batch.rng.exponential(size=variance.shape)
    offset = direction * slope * exponential / 4
    y = offset + np.sqrt(offset**2 + (end - start) ** 2 + 2 * exponential * variance)
    highest = np.where(variance > 0, (start + end + y) / 2, -np.inf).max(axis=0, initial=-np.inf)
    with np.errstate(over="ignore"):
        between = highest if signed else direction * np.exp(direction * highest)
    ends: Floats = (direction * sides).max(axis=(0, 1))
    return np.where(highest > -np.inf, np.maximum(between, ends), ends)


def barrier(product: Barrier, history: History) -> Floats:
    hit = _extreme(product, history) >= product._direction * product.barrier
    payoff = np.maximum(product._side * (history.spots[-1] - product.strike), 0)
    return np.where(hit == product._knocks_in, payoff, product.rebate)


def lookback(product: Lookback, history: History) -> Floats:
    direction, today = product._direction, history.model._spots[0]
    known = [today] if product.extreme is None else [today, product.extreme]
    extreme = np.maximum(_extreme(product, history), max(direction * each for each in known))
    strike = history.spots[-1] if product.strike is None else product.strike
    return np.maximum(extreme - direction * strike, 0)
