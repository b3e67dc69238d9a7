"""Undiscounted prices of options on one or two of several lognormal assets."""

import math
from functools import singledispatch

import numpy as np
from scipy import special

from mcpy.analytic.errors import NoFormulaError
from mcpy.base import forwards_of
from mcpy.market.black import LARGEST_SCORE, black
from mcpy.models import Market, Model, MultiGBM
from mcpy.products import Basket, Rainbow

LEAST_VARIANCE = 1e-20  # under this the ratio of two prices is treated as deterministic


@singledispatch
def _as_lognormal(model: Model, time: float) -> MultiGBM:
    """Return a model whose prices at this time have the same distribution."""
    raise NoFormulaError(f"for several assets under {type(model).__name__}")


_as_lognormal.register(MultiGBM, lambda model, time: model)


@_as_lognormal.register
def _market(model: Market, time: float) -> MultiGBM:
    if model._signed or not model._is_lognormal:
        raise NoFormulaError("for several assets that are not all lognormal")
    covariances = model._moments.covariances(time)
    std_devs = np.sqrt(covariances.diagonal().clip(0))
    corr = (covariances / (np.outer(std_devs, std_devs) + 1e-300)).clip(-1, 1)
    np.fill_diagonal(corr, 1)
    return MultiGBM(
        spots=model._forwards(time).tolist(), vols=(std_devs / math.sqrt(time or 1)).tolist(),
        corr=corr.tolist(),
    )  # fmt: skip


def _spread_variance(model: MultiGBM, first: int, second: int, time: float) -> float:
    a, b = model.vols[first], model.vols[second]
    return ((a - b) ** 2 + 2 * a * b * max(1 - model.corr[first][second], 0)) * time


def basket(product: Basket, given: Model) -> float:
    """Black's formula for one asset, and Margrabe's (1978) for one against another."""
    model = _as_lognormal(given, product.expiry)
    amounts = product._side * forwards_of(model, product.expiry) * product.weights
    held, strike = np.flatnonzero(amounts).tolist(), product._side * product.strike
    deterministic = product.expiry == 0 or not any(model.vols[asset] for asset in held)
    if deterministic or min(*amounts, -strike) >= 0 or max(*amounts, -strike) <= 0:
        return max(float(amounts.sum()) - strike, 0)
    if len(held) == 1:
        amount, variance = amounts[held[0]], model.vols[held[0]] ** 2 * product.expiry
        return black(abs(amount), variance, abs(strike), int(np.sign(amount)))
    if len(held) == 2 and strike == 0:
        variance = _spread_variance(model, held[0], held[1], product.expiry)
        return black(amounts.max(), variance, -amounts.min(), 1)
    raise NoFormulaError("for a Basket, except of one asset, or an exchange of two")


def rainbow(product: Rainbow, given: Model) -> float:
    """Stulz's (1982) formula, and parity for the rest."""
    model = _as_lognormal(given, product.expiry)
    if len(model.spots) > 2:
        raise NoFormulaError(f"for a Rainbow on more than two assets, got {len(model.spots)}")
    forwards, side = forwards_of(model, product.expiry), product._side
    variances = np.square(model.vols) * product.expiry
    singles = [black(*each, product.strike, side) for each in zip(forwards, variances, strict=True)]
    if len(singles) == 1:
        return singles[0]
    spread = _spread_variance(model, 0, 1, product.expiry)
    if spread < LEAST_VARIANCE:  # one asset is always the lower
        lowest = singles[int(np.argmin(forwards))]
    else:
        lowest = _call_on_lower(product.strike, model, product.expiry, spread)
        if side < 0:
            lowest += product.strike - _call_on_lower(0, model, product.expiry, spread)
    return max(lowest if product.on == "min" else sum(singles) - lowest, 0)


def _call_on_lower(strike: float, model: MultiGBM, time: float, spread: float) -> float:
    forwards, rho, spread_std_dev = forwards_of(model, time), model.corr[0][1], math.sqrt(spread)
    std_devs = np.maximum(np.multiply(model.vols, math.sqrt(time)), 1e-100)
    d1 = np.log(forwards / max(strike, 1e-200)) / std_devs + std_devs / 2
    lower = np.log(forwards[::-1] / forwards) / spread_std_dev - spread_std_dev / 2
    rhos = (rho * std_devs[::-1] - std_devs) / spread_std_dev
    assets = sum(forwards[i] * _bivariate_normal_cdf(d1[i], lower[i], rhos[i]) for i in (0, 1))
    d2 = d1 - std_devs
    return float(assets - strike * _bivariate_normal_cdf(d2[0], d2[1], rho))


def _bivariate_normal_cdf(h: float, k: float, rho: float) -> float:
    """P(X < h, Y < k) for standard normals with correlation rho, by Owen's (1956) T function."""
    h, k = (min(max(x, -LARGEST_SCORE), LARGEST_SCORE) or 1e-100 for x in (h, k))
    first, second = special.ndtr([h, k])
    if abs(rho) > 1 - 1e-15:
        return float(min(first, second) if rho > 0 else max(first + second - 1, 0))
    root = math.sqrt((1 - rho) * (1 + rho))
    owen = special.owens_t([h, k], [(k - rho * h) / (h * root), (h - rho * k) / (k * root)])
    return float((first + second - (h * k < 0)) / 2 - owen.sum())
