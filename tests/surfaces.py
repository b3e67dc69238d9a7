"""Quotes whose true surface is known, and a grid that prices under any local volatility."""

from functools import cache

import numpy as np
from scipy import linalg, stats

import market
import mcpy as mc

# Clark's market for double-no-touch options, as in QuantLib's test suite.
CLARK = mc.Heston(spot=100, v0=0.09, kappa=1, theta=0.06, sigma=0.8, rho=-0.8, rate=0.02, div=0.01)
VARIANCE = {name: getattr(CLARK, name) for name in ("v0", "kappa", "theta", "sigma", "rho")}


def surface_of(model, expiries, scores, vol):
    """The surface of a model's own prices, at strikes so many standard deviations out."""
    smiles = [market.quotes_of(model, 100 * np.exp(scores * vol * t**0.5), [t]) for t in expiries]
    arrays = {name: [x[name] for x in smiles] for name in ("strike", "expiry", "implied_vol")}
    return mc.VolSurface(spot=model.spot, rate=model.rate, div=model.div, **arrays)


@cache
def clark_surface():
    expiries = [1 / 52, 1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1]
    return surface_of(CLARK, expiries, np.linspace(-3.5, 1.8, 15), 0.27)


@cache
def dax_surface():
    return mc.VolSurface(**market.dax_quotes())


def cev_call(strike, expiry, vol, beta):
    """Schroder's (1989) formula, for dS = vol S (S / 100)^(beta - 1) dW from 100, with beta < 1."""
    scale = (vol * 100 ** (1 - beta) * (1 - beta)) ** 2 * expiry
    x, y, order = 100 ** (2 - 2 * beta) / scale, strike ** (2 - 2 * beta) / scale, 1 / (1 - beta)
    return 100 * stats.ncx2.sf(y, order + 2, x) - strike * stats.ncx2.cdf(x, order, y)


@cache
def cev_surface(vol=0.25, beta=0.5):
    expiry = np.array([[0.25], [0.5], [1], [2]])
    strike = 100 * np.exp(np.linspace(-2.5, 2.5, 13) * vol * expiry**0.5)
    terms = {"spot": 100, "strike": strike, "expiry": expiry}
    implied_vol = mc.analytic.implied_vol(cev_call(strike, expiry, vol, beta), **terms)
    return mc.VolSurface(**terms, implied_vol=implied_vol)


def out_of_the_money(surface, strikes, expiry):
    """Black's undiscounted prices as shares of the forward, from the surface's volatilities."""
    k = np.log(strikes / surface.forward(expiry))
    side, std_dev = np.where(k < 0, -1, 1), surface.vol(strikes, expiry) * np.sqrt(expiry)
    d = -k / std_dev + std_dev / 2
    return side * (stats.norm.cdf(side * d) - np.exp(k) * stats.norm.cdf(side * (d - std_dev)))


def assert_no_arbitrage(surface):
    """Check the butterflies and the calendar spreads, to the rounding of a price."""
    first, last = surface.expiry.min(), surface.expiry.max()
    times = np.union1d(np.geomspace(first / 30, 5 * last, 25), surface.expiry)
    scale = surface.vol(surface.forward(first), first) * first**0.5
    shares = np.exp(scale * np.sinh(np.linspace(-1, 1, 801) * np.arcsinh(4 / scale)))
    forwards = surface.forward(times)[:, None]
    values = out_of_the_money(surface, shares * forwards, times[:, None])
    slopes = np.diff(values + np.maximum(1 - shares, 0)) / np.diff(shares)
    assert np.diff(slopes).min() > -1e-9
    assert -1 - 1e-9 < slopes.min() <= slopes.max() < 1e-9
    variances = surface.vol(shares * forwards, times[:, None]) ** 2 * times[:, None]
    assert (variances[1:] / variances[:-1]).min() > 1 - 1e-7
    assert 0 < surface.local_vol(shares * forwards, times[:, None]).min() < np.inf


def errors_in_points(model, strikes, expiry, **options):
    """The simulated implied volatilities less the surface's, and their standard errors."""
    surface = model.surface
    kinds = np.where(strikes < surface.forward(expiry), "put", "call")
    pairs = zip(strikes, kinds, strict=True)
    options = {"seed": 1, "sampling": "sobol", "reduction": ()} | options
    found = mc.price(
        [mc.European(strike=k, expiry=expiry, kind=x) for k, x in pairs], model, **options
    )
    terms = {"spot": surface.spot, "rate": surface.rate, "div": surface.div, "kind": kinds}
    prices = [[each.value + side * each.stderr for each in found] for side in (0, 1)]
    vols, higher = 100 * mc.analytic.implied_vol(prices, strike=strikes, expiry=expiry, **terms)
    return vols - 100 * surface.vol(strikes, expiry), higher - vols


def on_a_grid(local_vol, payoff, expiry, low, high, rate=0.0, div=0.0, is_american=False):
    """The value at a spot of 100, by implicit steps and Richardson's extrapolation.

    It is 0 at the two ends of the grid, unless it is American, when it is the payoff there.
    """

    def solved(steps):
        x, gap = np.linspace(np.log(low), np.log(high), 1001, retstep=True)
        spots, dt = np.exp(x), expiry / steps
        values = exercised = payoff(spots) * (is_american | ((x > x[0]) & (x < x[-1])))
        for time in (np.arange(steps)[::-1] + 0.5) * dt:
            variance = local_vol(spots[1:-1], time) ** 2
            bend, slope = dt * variance / (2 * gap**2), dt * (rate - div - variance / 2) / (2 * gap)
            bands = np.zeros((3, len(x)))
            bands[0, 2:], bands[2, :-2] = -bend - slope, -bend + slope
            bands[1] = 1 + np.pad(2 * bend + dt * rate, 1)
            values = linalg.solve_banded((1, 1), bands, values)
            values = np.maximum(values, exercised) if is_american else values
        return np.interp(np.log(100), x, values)

    return 2 * solved(1000) - solved(500)
