"""Calls and puts with early exercise on one factor, and their Greeks, by finite differences.

It shares nothing with the engine. The grid is dense at the spot and the strike, the steps are
second-order backward differences, and Howard's policy iteration solves each step's obstacle
problem. Each result comes with its uncertainty, which is how far it moves on two coarser grids.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

import mcpy as mc

NODES, STEPS = 1600, 500
# The field behind each Greek that needs the equation solved again, and its half-step.
BUMPS = {"vega": ("vol", 1e-3), "rho": ("rate", 1e-5), "model.div": ("div", 1e-5)}
BUMPS |= {"model.kappa": ("kappa", 1e-3)}
RELATIVE = ("vol", "kappa")


class Known(NamedTuple):
    value: float
    uncertainty: float


def solve(option, model, greeks=True):
    """Return the price and Greeks of an American or a Bermudan under GBM, Schwartz or OU."""
    fine, *others = (
        _results(option, model, int(NODES * share), int(STEPS * share), greeks)
        for share in (1, 0.6, 0.45)
    )
    return {
        name: Known(value, max(abs(value - each[name]) for each in others))
        for name, value in fine.items()
    }


def _results(option, model, nodes, steps, greeks):
    prices, times = _prices(option, model, nodes), _times(option, steps)
    at = np.argmin(abs(prices - model.spot))
    values, stopped = _values(option, model, prices, times)
    if not greeks:
        return {"price": values[at]}
    near = slice(at - 1, at + 2)
    half_gamma, delta, price = np.polyfit(prices[near] - model.spot, values[near], 2)
    half_gamma *= not stopped[near].all()  # an exercise value is straight, and a fit only rounds
    drift, variance = (each[at] for each in _coefficients(model, prices))
    theta = 0 if stopped[at] else model.rate * price - drift * delta - variance * half_gamma
    results = {"price": values[at], "delta": delta, "gamma": 2 * half_gamma, "theta": theta}
    for name, (field, step) in BUMPS.items():
        if hasattr(model, field):
            centre = getattr(model, field)
            step *= centre if field in RELATIVE else 1
            up, down = (
                _values(option, replace(model, **{field: centre + move}), prices, times)[0][at]
                for move in (step, -step)
            )
            results[name] = (up - down) / (2 * step)
    return results


def _coefficients(model, prices):
    """Return the drift and the variance of the price, per year."""
    if isinstance(model, mc.OU):
        return model.kappa * (model.level - prices), np.full_like(prices, model.vol**2)
    if isinstance(model, mc.Schwartz):
        return model.kappa * np.log(model.level / prices) * prices, (model.vol * prices) ** 2
    return (model.rate - model.div) * prices, (model.vol * prices) ** 2


def _dates(option):
    return [option.expiry] if isinstance(option, mc.American) else list(option.exercise)


def _prices(option, model, nodes):
    """Return the nodes, one of which is the spot."""
    scale, unscale = (np.asarray, np.asarray) if isinstance(model, mc.OU) else (np.log, np.exp)
    spot, strike, expiry = scale(model.spot), scale(option.strike), _dates(option)[-1]
    if isinstance(model, mc.GBM):
        std_dev = model.vol * np.sqrt(expiry)
        end = spot + (model.rate - model.div) * expiry
    else:
        std_dev = model.vol * np.sqrt(-np.expm1(-2 * model.kappa * expiry) / (2 * model.kappa))
        end = spot + (scale(model.level) - spot) * -np.expm1(-model.kappa * expiry)
    reach = 7 * std_dev + (0 if isinstance(model, mc.OU) else std_dev**2 / 2)
    low, high = min(spot, end) - reach, max(spot, end) + reach
    x = np.linspace(low, high, 200 * nodes)
    width = min(std_dev, 1 if scale is np.log else np.inf)
    ranks = np.arcsinh((x - spot) / (0.03 * width)) + np.arcsinh((x - strike) / (0.3 * width))
    ranks += 2 * np.arcsinh((x - end) / (3 * std_dev)) + 8 * x / (high - low)
    spacing, centre = (ranks[-1] - ranks[0]) / nodes, np.interp(spot, x, ranks)
    steps = np.arange(np.ceil((ranks[0] - centre) / spacing), (ranks[-1] - centre) / spacing)
    return unscale(np.interp(centre + spacing * steps, ranks, x))


def _times(option, steps):
    """Return the times of each span between dates. They are closest at both ends."""
    dates = [0, *(date for date in _dates(option) if date > 0)]
    even = np.linspace(0, 1, max(steps // (len(dates) - 1), steps // 8) + 1)
    shares = even**3 / (even**3 + (1 - even) ** 2)
    return [start + (end - start) * shares for start, end in pairwise(dates)]


def _generator(model, prices):
    """Return the generator's three diagonals. The ends have no curvature."""
    drift, variance = _coefficients(model, prices)
    gaps = np.diff(prices)
    below, above, inner = gaps[:-1], gaps[1:], drift[1:-1]
    # Where the drift outweighs the variance, just enough is added to keep the scheme monotone.
    variance = np.maximum(variance[1:-1], np.maximum(inner * above, -inner * below))
    lower = np.r_[0, (variance - inner * above) / (below * (below + above)), -drift[-1] / gaps[-1]]
    upper = np.r_[drift[0] / gaps[0], (variance + inner * below) / (above * (below + above)), 0]
    return lower, -lower - upper - model.rate, upper


def _values(option, model, prices, times):
    """Return today's value at each node, and whether it is exercised there."""
    side = 1 if option.kind == "call" else -1
    payoffs = np.maximum(side * (prices - option.strike), 0)
    lower, middle, upper = _generator(model, prices)
    values, stopped = np.zeros_like(payoffs), np.zeros(len(payoffs), bool)
    for span in reversed(times):
        values = before = _larger(values, payoffs)
        last = np.inf
        for step in np.diff(span)[::-1]:
            ratio = step / last if step < 2 * last else 0  # a step that grows fast is first-order
            known = (1 + ratio) * values - ratio**2 / (1 + ratio) * before
            rows = -step * lower, (1 + 2 * ratio) / (1 + ratio) - step * middle, -step * upper
            before, last = values, step
            if isinstance(option, mc.American):
                values, stopped = _obstacle(rows, known, payoffs, stopped)
            else:
                values = dgtsv(rows[0][1:], rows[1], rows[2][:-1], known)[3]
    if _dates(option)[0] == 0:
        values, stopped = np.maximum(values, payoffs), payoffs > values
    return values, stopped


def _larger(first, second):
    """Return the larger of two values, averaged over the cell of each node where they cross."""
    spread = abs(np.gradient(first - second)) + 1e-300
    overlap = np.maximum(spread / 2 - abs(first - second), 0) * (first > 0) * (second > 0)
    return np.maximum(first, second) + overlap**2 / (2 * spread)


def _obstacle(rows, known, payoffs, stopped):
    lower, middle, upper = rows
    for _ in range(len(payoffs)):
        free = ~stopped
        values = dgtsv(
            (lower * free)[1:], np.where(free, middle, 1), (upper * free)[:-1],
            np.where(free, known, payoffs),
        )[3]  # fmt: skip
        residual = middle * values - known
        residual[1:] += lower[1:] * values[:-1]
        residual[:-1] += upper[:-1] * values[1:]
        change = (payoffs > 0) & (
            np.where(free, values - payoffs, residual / middle) < -1e-14 * payoffs
        )
        if not change.any():
            break
        stopped = stopped ^ change
    return values, stopped
