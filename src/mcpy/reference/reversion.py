"""Mean-reverting models, in Dias's own terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from mcpy.base import Floats
from mcpy.models import OU, Dias, Marlim, Schwartz, SchwartzSmith
from mcpy.models.commodity import Commodity
from mcpy.models.reversion import MeanReverting
from mcpy.reference.batch import Batch, Walk


def _revert(
    model: MeanReverting, batch: Batch, x: Floats, intercept: float, lengths: Floats, scheme: str
) -> Iterator[float]:
    """Step dx = (intercept - premium - kappa x) dt + vol dW in place, and yield the time."""
    kappa, time = model.kappa, 0.0
    for dt in lengths:
        span, variance = dt, model.vol**2 * dt
        if scheme == "exact":
            span, variance = span * special.exprel(-kappa * dt), _variance(model, dt)
        decay = 1 - kappa * span
        x *= decay
        x += (intercept - model.premium) * span
        if batch.conditional:
            batch.conditional_variance = decay**2 * batch.conditional_variance + variance
        else:
            x += np.sqrt(variance) * batch.normals()
        time += dt
        yield time


def _variance(model: MeanReverting, time: float) -> float:
    return float(model.vol**2 * time * special.exprel(-2 * model.kappa * time))


def _adjustment(model: Commodity, time: float) -> float:
    """What matches the futures, given the forward prices of the model without them."""
    if not model.futures:
        return 0.0
    times, prices = model.futures.times, np.array(model.futures.values)
    own = replace(model, futures=None).forward(times)
    gaps = prices - own if model._signed else np.log(prices / own)
    return float(np.interp(time, [0, *times], [0, *gaps]))


def _set_price(model: Commodity, batch: Batch, time: float, logarithm: Floats) -> None:
    convexity = batch.conditional_variance / 2 if batch.conditional else 0
    batch.spot = np.exp(logarithm + convexity + _adjustment(model, time))


def ou(model: OU, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    x = batch.spot.copy()
    for time in _revert(model, batch, x, model.kappa * model.level, lengths, scheme):
        batch.spot = x + _adjustment(model, time)
        yield


def dias(model: Dias, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    x = np.log(batch.spot)
    # The correction has run for `age` years, and x starts higher by as much as it has reached.
    start = _variance(model, model.age) / 2
    for time in _revert(model, batch, x, model.kappa * np.log(model.level), lengths, scheme):
        correction = _variance(model, model.age + time) / 2 - start * np.exp(-model.kappa * time)
        _set_price(model, batch, time, x - correction)
        yield


def schwartz(model: Schwartz, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    x, intercept = np.log(batch.spot), model.kappa * np.log(model.level) - model.vol**2 / 2
    for time in _revert(model, batch, x, intercept, lengths, scheme):
        _set_price(model, batch, time, x)
        yield


def schwartz_smith(model: SchwartzSmith, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    kappa, state, level = model.kappa, vars(batch), np.log(batch.spot) - model.deviation
    for time, dt in zip(np.cumsum(lengths), lengths, strict=True):
        span, squares = dt * special.exprel(-kappa * dt * np.array([1, 2]))
        is_correlated, first, second = bool(batch.drivers), batch.normals(), batch.normals()
        if not is_correlated:
            corr = model.rho * span / np.sqrt(squares * dt)
            second = corr * first + np.sqrt(max(1 - corr**2, 0)) * second
        shock = model.vol * np.sqrt(squares) * first
        state["deviation"] = state["deviation"] * np.exp(-kappa * dt) - model.premium * span + shock
        long_shock = model.long_vol * np.sqrt(dt) * second
        level += (model.long_drift - model.long_premium) * dt + long_shock
        _set_price(model, batch, time, state["deviation"] + level)
        yield


def marlim(model: Marlim, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    x, rng = np.log(batch.spot), batch.rng
    times = _revert(model, batch, x, model.kappa * np.log(model.level), lengths, "exact")
    corrections = model._correction(np.cumsum(lengths))
    for dt, correction, time in zip(lengths, corrections, times, strict=True):
        if scheme == "exact":
            paths = np.repeat(np.arange(batch.size), rng.poisson(model.jump_rate * dt, batch.size))
            ages = rng.uniform(0, dt, paths.size)
        else:
            paths = np.flatnonzero(rng.random(batch.size) < model.jump_rate * dt)
            ages = np.zeros(paths.size)
        np.add.at(x, paths, _jumps(model, paths.size, rng) * np.exp(-model.kappa * ages))
        np.add.at(batch.jumps, paths, 1)
        _set_price(model, batch, time, x - correction)
        yield


def _jumps(model: Marlim, count: int, rng: np.random.Generator) -> Floats:
    down = (rng.random(count) >= model.up_probability).astype(int)
    centres, std_devs = model._sizes[:, down]
    sizes = rng.normal(centres, std_devs)
    while (again := sizes < 0).any():
        sizes[again] = rng.normal(centres[again], std_devs[again])
    jumps: Floats = np.where(down, -sizes, sizes)
    return jumps
