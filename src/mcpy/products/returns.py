"""Contracts on the returns between dates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from mccore.payoffs import returns as kernels
from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, Observables
from mcpy.base.parameters import LIKELY_VARIANCE, PERCENTAGE, Likely, Parameter, Scale
from mcpy.market.black import Lognormals
from mcpy.market.dates import DATE_ROUNDING
from mcpy.market.days import as_given
from mcpy.market.past import Past
from mcpy.products.capabilities import ConditionalPayoff, RoughFormula, SmoothInTime
from mcpy.products.linear import Linear, cash
from mcpy.products.product import DATE, DATES, KIND, CallOrPut, PathProduct
from mcpy.products.symbolic import HasTerms, option_value
from mcpy.products.vanilla import European
from mcpy.tracing.context import Context
from mcpy.tracing.tracer import Params

_MONEYNESS = Parameter(
    likely=Likely(20, "a strike at {:.0%} of the spot"), scale=Scale.MONEYNESS, smooth=True
)
_VARIANCE_STRIKE = Parameter(
    hint=PERCENTAGE, likely=LIKELY_VARIANCE, scale=Scale.VARIANCE_STRIKE, smooth=True
)


@dataclass(frozen=True, kw_only=True)
class StrikeReset(CallOrPut, PathProduct):
    """The capability of a product that becomes a European at `reset`, for the formula estimator."""

    reset: Annotated[float, DATE]
    expiry: Annotated[float, DATE]
    moneyness: Annotated[float, _MONEYNESS] = 1.0
    kind: Annotated[str, KIND] = "call"


@dataclass(frozen=True, kw_only=True)
class ForwardStart(StrikeReset, ConditionalPayoff, RoughFormula, SmoothInTime, HasTerms):
    """A European option whose strike is set at `reset`, to `moneyness` times the spot then.

    Parameters
    ----------
    reset, expiry : float
        Years from today, a tenor or a date.
    moneyness : float, default 1
        At least 0: 1.1 for a strike 10% above the spot.
    kind : {"call", "put"}, default "call"
        As for `European`.

    Examples
    --------
    Broadie and Kaya's first forward start:

    >>> import mcpy as mc
    >>> model = mc.Heston(
    ...     spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
    >>> round(mc.analytic.price(mc.ForwardStart(reset=1, expiry=2), model), 4)
    6.9539
    """

    _is_discontinuous = False
    _needs_independent_steps = True

    def _validate(self) -> None:
        reset, expiry = self.reset, self.expiry
        if reset > expiry + abs(expiry) * DATE_ROUNDING:
            raise ValueError(f"reset must be at most the expiry, {expiry:.12g}, got {reset:.12g}")
        self._store("reset", min(reset, expiry))

    def _remainder(self, past: Past) -> European:
        strike = self.moneyness * past.fixing(as_given(self.reset))
        return European(strike=strike, expiry=float(self.expiry), kind=self.kind)

    @property
    def _dates(self) -> tuple[float, ...]:
        return self.reset, self.expiry

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        reset, expiry = indices
        return kernels.ForwardStart(reset, expiry, model._spots[0], self.moneyness, self._side)

    def _terms(self, c: Context) -> None:
        first, last = c.spot([self.reset, self.expiry], asset=0)
        c.pay(self.expiry, np.maximum(self._side * (last - self.moneyness * first), 0))

    def _conditional_terms(self, c: Context, signed: bool) -> None:
        first, last = c.spot([self.reset, self.expiry], asset=0)
        variance = c._conditional_variance(self.expiry) - c._conditional_variance(self.reset)
        c.pay(self.expiry, option_value(last, self.moneyness * first, variance, self._side, signed))

    def _simplified(self, spot: float) -> PathProduct:
        is_worthless = self.moneyness == 1 and self.reset >= self.expiry * (1 - DATE_ROUNDING)
        return cash(0) if is_worthless else self

    def _controls(self, model: Observables) -> list[PathProduct]:
        return [Linear(dates=(self.expiry,)), Linear(dates=(self.reset,))]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        strike = self.moneyness * model._forward(self.reset)
        return max(self._side * (model._forward(self.expiry) - strike), 0), math.inf

    def _by_component(self, mixture: Lognormals) -> Floats:
        # Only the jumps after the reset affect the option.
        share = 1 - self.reset / self.expiry
        before_reset = (1 - share) * mixture.variances.min()
        later = mixture._replace(variances=mixture.variances - before_reset)
        return share * later.european_parts(self.moneyness * mixture.forward, self._side)


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(ConditionalPayoff, RoughFormula, SmoothInTime, HasTerms):
    """Pays, at the last fixing, the realised variance less `strike`.

    The realised variance is the sum of the squared log returns between fixings, over the years from
    the first fixing to the last. Start the fixings at 0 to count the return from today's spot.

    Parameters
    ----------
    fixings : sequence of float
        In years, in rising order. At least two must differ.
    strike : float, default 0
        A variance per year: 0.04 for a volatility of 20%.

    Examples
    --------
    >>> import mcpy as mc
    >>> swap = mc.VarianceSwap(fixings=[month / 12 for month in range(13)])
    >>> round(mc.analytic.price(swap, mc.GBM(spot=100, vol=0.2)), 6)
    0.040033
    """

    fixings: Annotated[Sequence[float], DATES._replace(from_today=True)]
    strike: Annotated[float, _VARIANCE_STRIKE] = 0.0

    _is_discontinuous = _grows_with_price = False
    _needs_independent_steps = True

    def _validate(self) -> None:
        if self._years <= max(DATE_ROUNDING * abs(self.fixings[-1]), 1e-100):
            raise ValueError(
                f"fixings must hold at least two different dates, got only {self.fixings[0]:.12g}"
            )

    @cached_property
    def _years(self) -> float:
        return self.fixings[-1] - self.fixings[0]

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.fixings)

    def _advanced(self, time: float) -> tuple[Self, float]:
        # The years that have passed stay in the contract's divisor.
        later = super()._advanced(time)[0]
        share = later._years / self._years
        return replace(later, strike=self.strike / share), share

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        if signed or can_ruin:
            raise ValueError(
                "model must be one whose price stays above 0 for a VarianceSwap, such as GBM, "
                f"Heston or Dias, got {model}{' with a jump_return of -1' * can_ruin}"
            )

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        fixed = np.minimum(np.bincount(indices), 1)
        return kernels.VarianceSwap(fixed, model._spots[0], 1 / self._years, self.strike)

    @property
    def _symbolic_fields(self) -> Params:
        return {"strike": self.strike, "_years": self._years}

    def _terms(self, c: Context) -> None:
        returns = np.diff(np.log(c.spot(self.fixings, asset=0)))
        c.pay(self.fixings[-1], (returns * returns).sum() / self._years - self.strike)

    def _conditional_terms(self, c: Context, signed: bool) -> None:
        variances = np.diff(np.stack([c._conditional_variance(date) for date in self.fixings]))
        means = np.diff(np.log(c.spot(self.fixings, asset=0))) - variances / 2
        c.pay(self.fixings[-1], (means * means + variances).sum() / self._years - self.strike)

    def _controls(self, model: Observables) -> list[PathProduct]:
        return [Linear(dates=(self.fixings[-1],))]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return -self.strike, math.inf

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return std_dev**2 / self._years

    def _by_component(self, mixture: Lognormals) -> Floats:
        jumps = mixture.log_means - mixture.log_means[np.argmax(mixture.log_weights)]
        squares: Floats = jumps**2 + mixture.variances
        return np.exp(mixture.log_weights) * squares / self.fixings[-1]
