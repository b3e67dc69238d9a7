"""Schwartz and Smith's two-factor model of a commodity."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper
from mccore.steppers.two_factors import TwoFactors
from mcpy.base import Floats, Parameter, Row, Scale
from mcpy.base.parameters import Likely
from mcpy.market.curves import LARGEST_EXPONENT, check_exponent
from mcpy.models import parameters
from mcpy.models.capabilities import AlwaysLognormal, linear_means
from mcpy.models.commodity import Commodity
from mcpy.models.drivers import Driver, Shocks
from mcpy.models.model import StepperRequest, span

_DEVIATION = Parameter(
    low=-LARGEST_EXPONENT, high=LARGEST_EXPONENT, likely=Likely(3, "{:.0%} of the log price"),
    scale=Scale.MONEYNESS, smooth=True,
)  # fmt: skip


def factor_covariances(
    kappa: float, vol: float, long_vol: float, rho: float, time: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """The variance of the shock to chi over a time, its covariance with xi's, and xi's."""
    both = rho * vol * long_vol * span(kappa, time)
    return vol**2 * span(2 * kappa, time), both, np.multiply(long_vol**2, time)


@dataclass(frozen=True, kw_only=True)
class SchwartzSmith(Commodity, AlwaysLognormal):
    """Schwartz and Smith's (2000) model: ln S = chi + xi, a deviation and an equilibrium level.

    d chi = -kappa chi dt + vol dW and d xi = long_drift dt + long_vol dW', where W and W' have
    correlation rho. The equations are the real-world ones. Unlike a model of one factor, it leaves
    distant futures prices their volatility. Its one scheme is "exact", at any step length.

    Parameters
    ----------
    spot : float
        Today's price, above 0. Delta moves it with `deviation` fixed, and so moves every futures
        price by the same share.
    kappa : float
        The speed at which the deviation reverts, per year. It may be 0.
    vol, long_vol : float
        The volatilities of the deviation and of the equilibrium level: 0.2 for 20%.
    rho : float
        The correlation, from -1 to 1.
    deviation : float, default 0
        Today's chi: 0.1 puts the price about 10% above its equilibrium.
    long_drift : float, default 0
        The real-world drift of xi, per year.
    premium, long_premium : float, default 0
        The amounts by which the risk-neutral drifts of chi and of xi are lower, per year.
    rate, futures
        As for `Dias`.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    The paper's estimates for oil:

    >>> import mcpy as mc
    >>> oil = mc.SchwartzSmith(spot=20, kappa=1.49, vol=0.286, long_vol=0.145, rho=0.3, rate=0.05,
    ...                        premium=0.157, long_drift=-0.0125, long_premium=-0.024)
    >>> round(oil.forward(5), 5), round(mc.analytic.price(mc.European(strike=20, expiry=5), oil), 5)
    (20.54373, 2.63579)
    """

    spot: Annotated[float, parameters.SPOT]
    kappa: Annotated[float, parameters.REVERSION_SPEED]
    vol: Annotated[float, parameters.VOLATILITY]
    long_vol: Annotated[float, parameters.VOLATILITY._replace(greek="parallel_vega", version=2)]
    rho: Annotated[float, parameters.CORRELATION]
    deviation: Annotated[float, _DEVIATION] = 0.0
    long_drift: Annotated[float, parameters.PREMIUM] = 0.0
    long_premium: Annotated[float, parameters.PREMIUM] = 0.0

    _schemes: ClassVar[Mapping[str, float]] = {"exact": 14}

    @property
    def _state(self) -> tuple[Row, ...]:
        return *super()._state, Row("deviation", self.deviation, may_be_negative=True)

    def _check_dates(self, dates: Floats) -> None:
        time = float(dates[-1])
        check_exponent("rate", self.rate, time)
        check_exponent("premium", self.premium, float(span(self.kappa, time)))
        for name in ("long_drift", "long_premium"):
            check_exponent(name, getattr(self, name), time)
        if (variance := self._total_variance(time)) > 4 * LARGEST_EXPONENT:
            raise ValueError(
                f"vol and long_vol must give ln price a variance of at most {4 * LARGEST_EXPONENT} "
                f"over {time:g} years, got {variance:.4g}. Is either a percentage?"
            )

    def _covariances(self, time: ArrayLike) -> tuple[Floats, Floats, Floats]:
        return factor_covariances(self.kappa, self.vol, self.long_vol, self.rho, time)

    def _variances(self, time: ArrayLike) -> Floats:
        first, both, second = self._covariances(time)
        return np.maximum(first + 2 * both + second, 0)

    def _total_variance(self, time: float) -> float:
        return float(self._variances(time))

    def _drifts(self, time: ArrayLike, real_world: bool = False) -> tuple[Floats, Floats]:
        """The mean changes of chi and of ln price over a time, from where chi is 0."""
        premium, long_premium = (0, 0) if real_world else (self.premium, self.long_premium)
        shift = -premium * span(self.kappa, time)
        return shift, shift + np.multiply(self.long_drift - long_premium, time)

    def _own_forward(self, time: float) -> float:
        decayed = self.deviation * math.expm1(-self.kappa * time)
        return self.spot * math.exp(decayed + self._drifts(time)[1] + self._variances(time) / 2)

    def _price_means(self, times: Floats) -> Floats:
        lengths = np.diff(times)
        growth = self._drifts(lengths)[1] + self._variances(lengths) / 2
        return linear_means(0, np.exp(growth + np.diff(self._adjustment(times))))

    @property
    def _loaded_rows(self) -> list[int]:
        return [1]

    def _loadings(self, lengths: Floats) -> Floats:
        return np.expm1(-self.kappa * lengths)[:, None]

    def _other_means(self, scheme: str, lengths: Floats) -> dict[int, Floats]:
        return {1: linear_means(self._drifts(lengths)[0], np.exp(-self.kappa * lengths))}

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        rest = math.sqrt((1 - self.rho) * (1 + self.rho))
        return Driver(self.vol, self.kappa), Driver(self.long_vol, 0.0, self.rho, rest, self.rho)

    def _driven_stepper(self, request: StepperRequest) -> Stepper:
        lengths = request.lengths
        shift, drift = self._drifts(lengths, request.real_world)
        drift = drift + np.diff(self._adjustment(np.append(0, np.cumsum(lengths))))
        (first, _, second), carry = self._covariances(lengths), np.expm1(-self.kappa * lengths)
        std_dev = np.sqrt(first)
        columns = shift, 1 + carry, std_dev, drift, carry, std_dev, np.sqrt(second)
        return TwoFactors(np.column_stack(columns), self.deviation)

    def _stepper(self, request: StepperRequest) -> Stepper:
        shocks = Shocks.of_one_asset(self._drivers("exact"))
        return shocks.correlated(self._driven_stepper(request), request)

    def _bridge(self, lengths: Floats) -> Floats:
        variance = self._known_variances(np.zeros(1))[0, 0, 0]
        return np.outer(lengths, [variance, 0])
