"""The parameters that several models share."""

from mccore import _checks
from mcpy.base.parameters import (
    LARGEST_AMOUNT,
    LIKELY_RATE,
    LIKELY_VARIANCE,
    LIKELY_VOLATILITY,
    PERCENTAGE,
    Form,
    Likely,
    Parameter,
    Scale,
    Unit,
)
from mcpy.market.curves import checked_rate, checked_vol

_ANY_SIGN = -_checks.LARGEST_PARAMETER

PRICE_LEVEL = Parameter(
    unit=Unit.MONEY, low=1 / LARGEST_AMOUNT, high=LARGEST_AMOUNT, positive=True,
    scale=Scale.PRICE, smooth=True,
)  # fmt: skip
SPOT = PRICE_LEVEL._replace(greek="delta")
YIELD = Parameter(
    Form.CURVE, check=checked_rate, likely=LIKELY_RATE, scale=Scale.YIELD, smooth=True
)
INTEREST_RATE = YIELD._replace(scale=Scale.RATE, greek="rho")
# A drift that is fitted to a short history can pass 100%.
PREMIUM = Parameter(low=_ANY_SIGN, likely=Likely(2), scale=Scale.YIELD, smooth=True)
VOLATILITY = Parameter(likely=LIKELY_VOLATILITY, scale=Scale.VOLATILITY, greek="vega", smooth=True)
VOLATILITY_CURVE = VOLATILITY._replace(form=Form.CURVE, check=checked_vol)
VARIANCE = Parameter(likely=LIKELY_VARIANCE, scale=Scale.VARIANCE)
INITIAL_VARIANCE = VARIANCE._replace(greek="vega")
VOLATILITY_OF_VARIANCE = Parameter(likely=Likely(30))  # as far as `calibrate` searches
REVERSION_SPEED = Parameter(least_size=0.3)
CORRELATION = Parameter(low=-1, high=1, hint=PERCENTAGE, scale=Scale.CORRELATION, smooth=True)
CORRELATIONS = Parameter(Form.MATRIX, scale=Scale.CORRELATION)
JUMP_RATE = Parameter(least_size=0.2)
JUMP_VOL = Parameter(high=100, likely=Likely(5, "{:.0%} in one jump"), smooth=True)
JUMP_RETURN = JUMP_VOL._replace(
    low=-1, high=_checks.LARGEST_PARAMETER, hint="A fall of 12% is -0.12."
)
