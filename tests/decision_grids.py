"""Problems with states by dynamic programming, on a grid of one or two Gaussian factors.

It shares nothing with the engine but the function that gives the moves. A step smooths the values
with the shocks' density, and reads the result at each node's conditional mean.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import mcpy as mc

REACH = 6.5  # standard deviations of a factor, and of a shock


class Factors(NamedTuple):
    """Each is dx = -kappa x dt + vol dW from 0. `prices` maps a time and them to a list."""

    kappas: list
    vols: list
    corr: float
    prices: object
    rate: float

    def covariance(self, time):
        speeds = np.add.outer(self.kappas, self.kappas) + 1e-12
        corr = np.where(np.eye(len(self.vols)), 1, self.corr)
        return corr * np.outer(self.vols, self.vols) * -np.expm1(-speeds * time) / speeds


def _price(model, kappa, time, x):
    """The price about its forward, which the models' own tests hold to its formula."""
    if isinstance(model, mc.OU):
        return model.forward(time) + x
    variance = Factors([kappa], [model.vol], 0, None, 0).covariance(time)[0, 0]
    return model.forward(time) * np.exp(x - variance / 2)


def factors_of(model):
    if isinstance(model, mc.SchwartzSmith):
        found = Factors([model.kappa, 0], [model.vol, model.long_vol], model.rho, None, model.rate)
        return found._replace(
            prices=lambda t, x, y: [
                model.forward(t) * np.exp(x + y - found.covariance(t).sum() / 2)
            ]
        )
    members = list(model.assets.values()) if isinstance(model, mc.Market) else [model]
    kappas = [getattr(each, "kappa", 0) for each in members]
    return Factors(
        kappas, [each.vol for each in members], model.corr[0][1] if len(members) > 1 else 0,
        lambda t, *xs: list(map(_price, members, kappas, [t, t], xs)), model.rate,
    )  # fmt: skip


class Context(NamedTuple):
    prices: list
    names: list

    def spot(self, t, asset=0):
        return self.prices[self.names.index(asset) if isinstance(asset, str) else asset]


class Solution(NamedTuple):
    value: float
    triggers: dict  # by (date's index, state, next state): the range of prices, for one factor


def solve(dates, start, moves, model, nodes=None):
    factors, names = factors_of(model), list(getattr(model, "assets", ()))
    nodes = nodes or (2001 if len(factors.vols) == 1 else 301)
    std_devs = np.sqrt(np.diag(factors.covariance(dates[-1])))
    axes = [(REACH + each * (each < 3)) * each * np.linspace(-1, 1, nodes) for each in std_devs]
    grid, spacings = np.meshgrid(*axes, indexing="ij"), np.array([x[1] - x[0] for x in axes])
    states, at_today = [[start]], Context(factors.prices(0, *np.zeros(len(axes))), names)
    for t in dates:
        states.append(list({x: 0 for each in states[-1] for x in moves(at_today, t, each)}))
    values, triggers = dict.fromkeys(states[-1], np.zeros(grid[0].shape)), {}
    for at, (before, t) in reversed(list(enumerate(itertools.pairwise([0, *dates])))):
        c, later, values = Context(factors.prices(t, *grid), names), values, {}
        for state in states[at]:
            offers = moves(c, t, state)
            totals = {x: cash + later[x] for x, cash in offers.items() if x in later}
            totals = {x: total for x, total in totals.items() if total.max() > -np.inf}
            if totals or not offers:
                best = np.max(list(totals.values()), axis=0) if offers else 0 * grid[0]
                values[state] = _mean(best, factors, t - before, grid, spacings)
            for target, total in totals.items() if len(axes) == 1 else ():
                prices = c.prices[0][total == best]
                triggers[at, state, target] = prices[[0, -1]] if prices.size else None
    return Solution(float(values[start][(nodes // 2,) * len(axes)]), triggers)


def _mean(values, factors, step, grid, spacings):
    """Return the discounted mean of the values a step later."""
    if not step:
        return values
    covariance = factors.covariance(step) / np.outer(spacings, spacings)
    halves = np.ceil(REACH * np.sqrt(np.diag(covariance))).astype(int)
    shocks = np.stack(np.meshgrid(*(np.arange(-x, x + 1) for x in halves), indexing="ij"), -1)
    density = np.exp(-0.5 * ((shocks @ np.linalg.inv(covariance)) * shocks).sum(axis=-1))
    padded = np.pad(values, [(each, each) for each in halves], "edge")
    smooth = signal.fftconvolve(padded, density / density.sum(), "valid")
    means = [
        x * np.exp(-kappa * step) / spacing + len(x) // 2
        for x, kappa, spacing in zip(grid, factors.kappas, spacings, strict=True)
    ]
    return np.exp(-factors.rate * step) * ndimage.map_coordinates(smooth, means, mode="nearest")


def value_of(product, model, nodes=None, step=1):
    """A `Storage` keeps to the multiples of a `step`."""
    if isinstance(product, mc.Switching):
        keywords = {**product.params, **product.fixed}
        problem = product.dates, product.start, lambda *given: product.moves(*given, **keywords)
    else:
        problem = (
            swing_problem(product)
            if isinstance(product, mc.Swing)
            else storage_problem(product, step)
        )
    return solve(*problem, model, nodes).value


def swing_problem(swing):
    def moves(c, t, used):
        gain = swing.volume * (c.spot(t) - swing.strike) * (1 if swing.kind == "call" else -1)
        offers = {used: 0, used + 1: gain}
        least = swing.min_rights if t == swing.exercise[-1] else 0
        return {x: cash if least <= x <= swing.rights else -np.inf for x, cash in offers.items()
                if x <= swing.rights}  # fmt: skip

    return swing.exercise, 0, moves


def storage_problem(store, step):
    def moves(c, t, level):
        up, down = (x(level * step) if callable(x) else x for x in (store.inject, store.withdraw))
        low = max(level - int(down / step + 1e-9), 0)
        high = min(level + int(up / step + 1e-9), round(store.capacity / step))
        offers = {}
        for target in range(low, high + 1):
            bought = (target - level) * step
            cost = abs(bought) * (store.inject_cost if bought > 0 else store.withdraw_cost)
            is_open = t < store.dates[-1] or target == round(store.end / step)
            offers[target] = -bought * c.spot(t) - cost if is_open else -np.inf
        return offers

    return store.dates, round(store.start / step), moves
