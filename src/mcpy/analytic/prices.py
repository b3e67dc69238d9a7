"""Give each product its formula."""

import warnings
from functools import singledispatch
from typing import NamedTuple

from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.hull_white import Series
from mcpy.analytic.laws import law
from mcpy.claims import check_pair
from mcpy.models import Model, checked_model
from mcpy.products import Digital, European, Product, checked_product


class Formula(NamedTuple):
    value: float
    error: float = 0.0  # how far an approximation may be out
    is_rough: bool = False


def price(product: Product, model: Model) -> float:
    """Return the price of a European or a digital option, without simulation.

    It is Black's formula under GBM, Dias and Schwartz, Bachelier's under OU, Merton's series under
    Merton, and a Fourier integral under Heston, Bates, SVCJ and Marlim. These are good to about
    1e-12 of the spot. Under Empirical it lists the outcomes, if they are few enough.

    Under HullWhiteSV it is Hull and White's series, an approximation for rho = kappa = 0. At the
    money that is out by 0.6% where xi^2 times the expiry is 0.5. Its error is no smaller in the
    wings, where it can exceed the price. It warns above 0.6, and is refused above 1.

    Raises
    ------
    ValueError
        If there is no formula. The Fourier integral has none for jumps with next to no diffusion.

    Examples
    --------
    Broadie and Kaya's (2006) second case:

    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=5), model), 4)
    34.9998
    """
    result = _formula(product, model)
    if result.is_rough:
        warnings.warn(
            f"the series for {model} is rough at this expiry: got {result.value:.4g}, which may be "
            f"out by {result.error:.2g}. Use mcpy.price.",
            RuntimeWarning,
            stacklevel=2,
        )
    return result.value


def formula_if_any(product: Product, model: Model) -> Formula | None:
    try:
        return _formula(product, model)
    except NoFormulaError:
        return None


def _formula(product: Product, model: Model) -> Formula:
    product, model = checked_product(product), checked_model(model)
    check_pair(product, model)
    scale = model._discount(product._dates[-1]) * product._notional
    value, error, is_rough = _mean_payoff(product, model)
    return Formula(scale * value, scale * error, is_rough)


@singledispatch
def _mean_payoff(product: Product, model: Model) -> Formula:
    raise NoFormulaError(f"for a {type(product).__name__}")


@_mean_payoff.register
def _european(product: European, model: Model) -> Formula:
    spot = law(model, product.expiry)
    value = spot.european(product.strike, product._side)
    if isinstance(spot, Series):
        return Formula(value, spot.european_error(), spot.is_rough)
    return Formula(value)


@_mean_payoff.register
def _digital(product: Digital, model: Model) -> Formula:
    spot = law(model, product.expiry)
    value = spot.digital(product.strike, product._side)
    if isinstance(spot, Series):
        return Formula(value, spot.digital_error(), spot.is_rough)
    return Formula(value)
