"""Options on futures."""

import math

import numpy as np

from mcpy.analytic.errors import NoFormulaError
from mcpy.base import LARGEST_AMOUNT, _checks
from mcpy.market.black import Normal, black
from mcpy.market.days import years_of
from mcpy.models import Model, checked_model, dividends_until, is_lognormal
from mcpy.models.capabilities import Driven
from mcpy.models.drivers import Shocks


def futures_option(
    model: Model, *, strike: float, expiry: float, delivery: float, kind: str = "call"
) -> float:
    """Return the price of a European option on a futures price, which is paid at its expiry.

    It is Black's formula, or Bachelier's under OU. Reversion makes a futures price less volatile
    the further it is from delivery, as in Schwartz and Smith (2000), equations 12 and 13.

    Parameters
    ----------
    model : SchwartzSmith, Schwartz, Dias, OU or GBM
        The model of the spot price.
    strike : float
        At least 0, but of any sign under OU.
    expiry, delivery : float
        The option's expiry and the delivery of the futures, in years. Delivery must not come first.
    kind : {"call", "put"}, default "call"
        The right to buy at the strike, or to sell.

    Examples
    --------
    >>> import mcpy as mc
    >>> oil = mc.SchwartzSmith(spot=20, kappa=1.49, vol=0.286, long_vol=0.145, rho=0.3, rate=0.05,
    ...                        premium=0.157, long_drift=-0.0125, long_premium=-0.024)
    >>> round(mc.analytic.futures_option(oil, strike=20, expiry=1, delivery=2), 5)
    0.89081
    """
    model = checked_model(model)
    strike = _checks.real("strike", strike, -LARGEST_AMOUNT * model._signed, LARGEST_AMOUNT)
    expiry = _checks.real(
        "expiry", years_of("expiry", expiry, model.today), 0, _checks.LONGEST_TIME
    )
    delivery = _checks.real(
        "delivery", years_of("delivery", delivery, model.today), expiry, _checks.LONGEST_TIME
    )
    side = 1 if _checks.choice("kind", kind, ("call", "put")) == "call" else -1
    model._check_dates(np.array([delivery]))
    if not (isinstance(model, Driven) and model._is_linear_in_drivers and is_lognormal(model)):
        raise NoFormulaError(f"for an option on futures under {type(model).__name__}")
    if dividends_until(model, delivery):
        raise NoFormulaError("across a cash dividend")
    drivers = model._drivers("exact")
    shocks = Shocks.of_one_asset(drivers)
    decays = np.exp([-each.kappa * (delivery - expiry) for each in drivers])
    variance = max(float(decays @ shocks.moments(0, expiry)[0] @ decays), 0)
    forward, discount = model._forward(delivery), model._discount(expiry)
    if model._signed:
        return discount * Normal(forward, math.sqrt(variance)).european(strike, side)
    return discount * black(forward, variance, strike, side)
