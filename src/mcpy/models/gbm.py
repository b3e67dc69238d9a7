"""Geometric Brownian motion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from mccore.steppers.gbm import Lognormal
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats
from mcpy.market.curves import Curve, accrued, over_steps
from mcpy.models.drivers import Driver
from mcpy.models.equity import BlackScholes
from mcpy.models.model import StepperRequest
from mcpy.models.parameters import VOLATILITY_CURVE


@dataclass(frozen=True, kw_only=True)
class GBM(BlackScholes):
    """Black and Scholes's (1973) lognormal model: dS/S = (rate - div) dt + vol dW.

    Its schemes are "exact", and "euler" and "milstein" on the level of the price.

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    vol : float or Curve
        The volatility, per square root of a year: 0.2 for 20%. It may be 0.
    rate, div : float or Curve, default 0
        The interest rate and the dividend yield, continuously compounded, per year.
    dividends : sequence of (time, cash), default ()
        Cash dividends. At each time the price drops by the cash, but not below 0.
    premium : float, default 0
        The real-world drift less the risk-neutral one. It affects no option's price.
    today : date or str, optional
        The day from which times count. Any time may then be a date, here and in a product.
    history : dict, pandas.Series or History, optional
        The closes before today, by date, from which a trade in mid-life reads its past.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> round(mc.analytic.price(mc.European(strike=105, expiry=1), model), 6)
    8.021352
    """

    vol: Annotated[float | Curve, VOLATILITY_CURVE]

    _schemes: ClassVar[Mapping[str, float]] = {"exact": 8, "euler": 8, "milstein": 8}  # ns a step

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        variance = over_steps(self.vol, request.lengths, power=2)
        return Lognormal(growth, variance, request.scheme, self.spot)

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return (Driver(self.vol),)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.column_stack([over_steps(self.vol, lengths, power=2), 0 * lengths])

    def _total_variance(self, time: float) -> float:
        return accrued(self.vol, time, power=2)
