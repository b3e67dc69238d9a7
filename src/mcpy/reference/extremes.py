"""Barriers and lookbacks. Between steps, the extreme of a Brownian bridge is drawn for both."""

from typing import cast

import numpy as np
from scipy.special import log_ndtr

from mcpy.base import Floats
from mcpy.models.capabilities import BrownianBridge, signs_of
from mcpy.products import Barrier, Lookback, is_continuous
from mcpy.reference.history import History


def step_extremes(history: History, direction: int) -> Floats:
    """Return each step's highest price, or minus its lowest, as steps x paths x assets."""
    model = cast(BrownianBridge, history.model)
    signs, rng = np.array(signs_of(model)), history.batch.rng
    shape = len(history.times), history.batch.size, -1
    # A dividend comes between the end of one bridge and the start of the next.
    sides = np.array([history.states["spot"].reshape(shape), history.cum_dividend.reshape(shape)])
    x, cum_dividend = direction * np.where(signs, sides, np.log(np.maximum(sides, 1e-300)))
    start, end = x[:-1], cum_dividend[1:]
    known, slope = np.moveaxis(
        model._bridge(history.lengths).reshape(len(end), 1, x.shape[2], 2), 3, 0
    )
    integrals, slopes = (
        np.stack(
            [history.states[model._state[row].name] if row else 0 * x[:, :, 0] for row in rows], 2
        )
        for rows in (model._integral_rows, model._slope_rows)
    )
    variance, slope = known + np.diff(integrals, axis=0), slope + slopes[1:]
    # The maximum lies y / 2 above the chord's middle, where y^2 - (end - start)^2 is an exponential
    # times twice the variance halfway there.
    exponential = rng.exponential(size=variance.shape)
    if x.shape[2] > 1:  # whose extremes get the assets' own correlations, by a Gaussian copula
        normals = rng.standard_normal((*variance.shape[:2], model._factor.shape[1]))
        exponential = -log_ndtr(normals @ model._factor.T)
    offset = direction * slope * exponential / 4
    y = offset + np.sqrt(offset**2 + (end - start) ** 2 + 2 * exponential * variance)
    with np.errstate(over="ignore"):
        highest = (start + end + y) / 2
        between = np.where(signs, highest, direction * np.exp(direction * highest))
    ends = np.maximum(direction * sides[0, :-1], (direction * sides[:, 1:]).max(axis=0))
    return np.asarray(np.where(variance > 0, np.maximum(between, ends), ends))


def _extreme(product: Barrier | Lookback, history: History) -> Floats:
    """The highest monitored price, or minus the lowest."""
    heights = product._direction * history.spots
    if is_continuous(product):
        seen = np.vstack([heights[:1], step_extremes(history, product._direction)[:, :, 0]])
    else:
        seen = heights[:-1]  # the last row is the expiry's
    monitored: Floats = seen.max(axis=0)
    return monitored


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
