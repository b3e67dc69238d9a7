"""The formula for each product."""

import math
from collections.abc import Iterable
from functools import singledispatch
from itertools import pairwise
from typing import NamedTuple, cast, overload

import numpy as np

from mcpy import products
from mcpy.analytic import extremes, several
from mcpy.analytic.distributions import distribution_of, is_normal, normal_sum
from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.hull_white import Series
from mcpy.analytic.returns import Leg, exchange, mean_squared_return
from mcpy.base import warn, with_article
from mcpy.models import Model, checked_model, dividends_until
from mcpy.products import (
    Digital,
    European,
    PathProduct,
    Product,
    as_of,
    check_pair,
    checked_product,
    checked_products,
)
from mcpy.products.capabilities import KnownMean
from mcpy.products.compatibility import has_exact_forwards, narrowed_pair, simplified
from mcpy.products.compiled import CompiledContract
from mcpy.products.early import EarlyExercise
from mcpy.products.exercise_dates import schedule_of
from mcpy.products.switching_problem import SwitchingProblem


class Formula(NamedTuple):
    value: float
    error: float = 0.0  # how far an approximation may be out
    is_rough: bool = False


@overload
def price(product: Product, model: Model) -> float: ...
@overload
def price(product: Iterable[Product], model: Model) -> list[float]: ...
def price(product: Product | Iterable[Product], model: Model) -> float | list[float]:
    """Return a product's price without simulation, where there is a formula.

    For a European or a digital option it is Black's formula under GBM, Dias, Schwartz and
    SchwartzSmith, Bachelier's under OU, Merton's series under Merton, and a Fourier integral under
    Heston, Bates, SVCJ and Marlim. These are good to about 1e-12 of the spot. Under Empirical it
    lists the outcomes, if they are few enough.

    Under HullWhiteSV it is Hull and White's series, an approximation for rho = kappa = 0. At the
    money that is out by 0.6% where xi^2 times the expiry is 0.5. Its error is no smaller in the
    wings, where it can exceed the price. It warns above 0.6, and is refused above 1.

    Geometric Asians, forward starts and variance swaps have formulas under GBM, Dias, Schwartz,
    Merton, Heston, Bates and SVCJ. So have arithmetic Asians and forward starts under OU,
    continuous barriers and lookbacks under a GBM with no curve, a rainbow on two assets, and a
    basket that exchanges one asset for another. An American or a Bermudan has the European's
    formula where early exercise is never optimal. Otherwise, see `binomial`.

    An asset of a `Market` keeps its formulas. As a quanto or under random rates it must be normal
    or lognormal, and under random rates the product must have one date.

    Parameters
    ----------
    product : Product or list of Product
        What to price. A list gives a list of prices.
    model : Model
        The model of its underlying prices.

    Raises
    ------
    ValueError
        If there is no formula, as across a cash dividend. The Fourier integral has none for jumps
        with next to no diffusion.

    Examples
    --------
    Broadie and Kaya's (2006) second case:

    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=5), model), 4)
    34.9998
    """
    prices = [_warned(formula_of(each, model), model) for each in checked_products(product)]
    return prices[0] if isinstance(product, Product) else prices


def _warned(result: Formula, model: Model) -> float:
    if result.is_rough:
        warn(
            f"the series for {model} is rough at this expiry: got {result.value:.4g}, which may be "
            f"out by {result.error:.2g}. Use mcpy.price."
        )
    return result.value


def formula_if_any(product: Product, model: Model) -> Formula | None:
    try:
        return formula_of(product, model)
    except NoFormulaError:
        return None


def formula_of(product: Product, model: Model) -> Formula:
    product, model = narrowed_pair(as_of(checked_product(product), checked_model(model)), model)
    if isinstance(check_pair(product, model), CompiledContract | SwitchingProblem):
        raise NoFormulaError(f"for {product._brief}")
    if isinstance(product, EarlyExercise):
        product = schedule_of(product, model).plain_product(product, model) or product
    value, error, is_rough = mean_payoff(simplified(product, model), model)
    scale = model._discount(product._maturity) * cast(PathProduct, product)._notional
    return Formula(scale * value, scale * error, is_rough)


def mean_payoff(product: Product, model: Model) -> Formula:
    """The mean of what the product's kernel reports."""
    if dividends_until(model, product._dates[-1]):
        raise NoFormulaError("across a cash dividend")
    if not has_exact_forwards(product, model):
        how = "on several dates under random rates" if model._knows_forwards else "with no forward"
        raise NoFormulaError(f"for a price {how}")
    mean = _mean(product, model)
    return mean if isinstance(mean, Formula) else Formula(mean)


@singledispatch
def _mean(product: Product, model: Model) -> Formula | float:
    """An exact formula may return a plain number."""
    raise NoFormulaError(f"for {with_article(type(product))}")


_mean.register(products.Barrier, extremes.barrier)
_mean.register(products.Lookback, extremes.lookback)
_mean.register(products.Basket, several.basket)
_mean.register(products.Rainbow, several.rainbow)


@_mean.register
def _european(product: European, model: Model) -> Formula:
    spot = distribution_of(model, product.expiry)
    value = spot.european(product.strike, product._side)
    if isinstance(spot, Series):
        return Formula(value, spot.error(spot.european_terms), spot.is_rough)
    return Formula(value)


@_mean.register
def _digital(product: Digital, model: Model) -> Formula:
    spot = distribution_of(model, product.expiry)
    value = spot.digital(product.strike, product._side)
    if isinstance(spot, Series):
        return Formula(value, spot.error(spot.digital_terms), spot.is_rough)
    return Formula(value)


@_mean.register
def _linear(product: KnownMean, model: Model) -> float:
    return product._mean(model)


@_mean.register
def _asian(product: products.Asian, model: Model) -> Formula | float:
    spot, side, times = model._spots[0], product._side, np.array(product._dates)
    shares = (np.arange(len(times)) < len(product.fixings)) / product._count
    last = np.eye(1, len(times), len(times) - 1)[0]
    if product._geometric:
        average = Leg(math.exp(product._known(spot)) * spot ** (1 - shares.sum()), shares)
        if product.strike is None:
            legs = Leg(1, last), average
        else:
            legs = average, Leg(product.strike, 0 * last)
        return exchange(model, times, *legs[::side])
    # The option is on `known` plus a weighted sum of the prices still to come.
    known, weights = product._known(spot) - (product.strike or 0), shares
    if product.strike is None:
        known, weights = -known, last - shares
    known += spot * weights[times == 0].sum()
    times, weights = times[times > 0], weights[times > 0]
    if is_normal(model):
        return normal_sum(model, times, weights).european(-known, side)
    signs = {*np.sign([known, *weights]).tolist()} - {0}
    if len(signs) < 2 or model._total_variance(product._dates[-1]) == 0:
        mean = known + np.sum(weights * [model._forward(time) for time in times])
        return max(side * float(mean), 0)
    if times[0] == times[-1] and (weight := float(weights.sum())) > 0:
        option = European(strike=max(-known / weight, 0), expiry=times[0], kind=product.kind)
        value, error, is_rough = _european(option, model)
        return Formula(weight * value + max(side * max(known, 0), 0), weight * error, is_rough)
    raise NoFormulaError("for an arithmetic Asian, except under OU")


@_mean.register
def _forward_start(product: products.ForwardStart, model: Model) -> float:
    times, side = np.array(product._dates), product._side
    if is_normal(model):
        return normal_sum(model, times, np.array([-product.moneyness, 1])).european(0, side)
    legs = Leg(1, [0, 1]), Leg(product.moneyness, [1, 0])
    return exchange(model, times, *legs[::side])


@_mean.register
def _variance_swap(product: products.VarianceSwap, model: Model) -> float:
    squares = [mean_squared_return(model, *step) for step in pairwise(product.fixings)]
    return math.fsum(squares) / product._years - product.strike
