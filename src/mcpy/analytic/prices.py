"""Give each product its formula."""

from functools import singledispatch

from mcpy.analytic import black, fourier
from mcpy.models import Model, checked_model
from mcpy.products import Digital, European, Product, checked_product


def price(product: Product, model: Model) -> float:
    """Return the price by Black and Scholes's formula or, under Heston, by a Fourier integral.

    The integral is good to about 1e-12 of the spot, and keeps its relative precision far out of
    the money.

    Examples
    --------
    Broadie and Kaya's (2006) second case:

    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=5), model), 4)
    34.9998
    """
    product, model = checked_product(product), checked_model(model)
    time = product._dates[-1]
    model._check_horizon(time)
    return model._discount(time) * _mean_payoff(product, model)


@singledispatch
def _mean_payoff(product: Product, model: Model) -> float:
    raise ValueError(f"there is no formula for {product}: use mcpy.price")


def _black_is_exact(model: Model, strike: float, expiry: float) -> bool:
    # With so little variance, or no strike, the shape of the law cannot matter.
    return model._is_lognormal or strike == 0 or model._total_variance(expiry) < 1e-60


@_mean_payoff.register
def _european(product: European, model: Model) -> float:
    strike, expiry, side = product.strike, product.expiry, product._side
    if _black_is_exact(model, strike, expiry):
        return black.european(model._forward(expiry), strike, model._total_variance(expiry), side)
    return fourier.european(model, strike, expiry, side)


@_mean_payoff.register
def _digital(product: Digital, model: Model) -> float:
    strike, expiry, side = product.strike, product.expiry, product._side
    if _black_is_exact(model, strike, expiry):
        chance = black.digital(model._forward(expiry), strike, model._total_variance(expiry), side)
    else:
        chance = fourier.digital(model, strike, expiry, side)
    return product.cash * chance
