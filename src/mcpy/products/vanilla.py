"""Options on the price at one date."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from scipy.special import ndtr

from mccore.payoffs import vanilla as kernels
from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, Observables, Scale
from mcpy.market.black import Lognormals
from mcpy.products.capabilities import ConditionalPayoff, PutCallParity, RoughFormula
from mcpy.products.linear import Linear
from mcpy.products.product import DATE, KIND, LEVEL, CallOrPut, PathProduct
from mcpy.products.symbolic import HasTerms, exercise_score, option_value
from mcpy.tracing.context import Context


@dataclass(frozen=True, kw_only=True)
class Vanilla(CallOrPut, PathProduct, HasTerms):
    """The base of an option on the prices at one date."""

    strike: Annotated[float, LEVEL]
    expiry: Annotated[float, DATE]
    kind: Annotated[str, KIND] = "call"

    @property
    def _dates(self) -> tuple[float, ...]:
        return (self.expiry,)

    def _controls(self, model: Observables) -> list[PathProduct]:
        return [Linear(dates=self._dates)]


@dataclass(frozen=True, kw_only=True)
class European(Vanilla, ConditionalPayoff, PutCallParity, RoughFormula):
    """Pays max(spot - strike, 0) at expiry if a call, and max(strike - spot, 0) if a put.

    Parameters
    ----------
    strike : float
        At least 0, but of any sign under OU.
    expiry : float
        Years from today, a tenor or a date. At 0 the price is the payoff.
    kind : {"call", "put"}, default "call"
        The right to buy at the strike, or to sell.

    Examples
    --------
    >>> import mcpy as mc
    >>> print(mc.price(mc.European(strike=110, expiry=0, kind="put"), mc.GBM(spot=100, vol=0.2)))
    10 ± 0
    """

    _is_discontinuous = False

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        return kernels.European(indices[0], model._spots[0], self.strike, self._side)

    def _terms(self, c: Context) -> None:
        c.pay(self.expiry, np.maximum(self._side * (c.spot(self.expiry, asset=0) - self.strike), 0))

    def _conditional_terms(self, c: Context, signed: bool) -> None:
        mean, variance = c.spot(self.expiry, asset=0), c._conditional_variance(self.expiry)
        c.pay(self.expiry, option_value(mean, self.strike, variance, self._side, signed))

    def _bounds(self, model: Observables) -> tuple[float, float]:
        intrinsic = max(self._side * (model._forward(self.expiry) - self.strike), 0)
        return intrinsic, math.inf if self.kind == "call" or model._signed else self.strike

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        if model._signed:
            return std_dev
        forward = model._forward(self.expiry) if self.kind == "call" else 0
        return max(self.strike, forward) * min(std_dev, 1)

    def _by_component(self, mixture: Lognormals) -> Floats:
        return mixture.european_parts(self.strike, self._side)

    def _by_parity(self, model: Observables) -> tuple[PathProduct, float] | None:
        if self.kind == "put" or model._signed:
            return None
        return replace(self, kind="put"), model._forward(self.expiry) - self.strike


@dataclass(frozen=True, kw_only=True)
class Digital(Vanilla, ConditionalPayoff, RoughFormula):
    """Pays `cash` at expiry if the spot is then above the strike (a call) or below it (a put).

    Parameters
    ----------
    strike : float
        At least 0, but of any sign under OU. A spot exactly at the strike pays nothing.
    expiry : float
        Years from today, a tenor or a date.
    kind : {"call", "put"}, default "call"
        Whether it pays above the strike or below it.
    cash : float, default 1
        The payment, at least 0.

    Examples
    --------
    Haug (1998), page 88:

    >>> import mcpy as mc
    >>> digital = mc.Digital(strike=80, expiry=0.75, kind="put", cash=10)
    >>> round(mc.analytic.price(digital, mc.GBM(spot=100, vol=0.35, rate=0.06, div=0.06)), 4)
    2.671
    """

    cash: Annotated[float, LEVEL._replace(low=0, scale=Scale.SIZE, least_size=1)] = 1.0

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        return kernels.Digital(indices[0], model._spots[0], self.strike, self._side)

    def _terms(self, c: Context) -> None:
        spot = c.spot(self.expiry, asset=0)
        pays = spot > self.strike if self.kind == "call" else spot < self.strike
        c.pay(self.expiry, pays * self.cash)

    def _conditional_terms(self, c: Context, signed: bool) -> None:
        mean, variance = c.spot(self.expiry, asset=0), c._conditional_variance(self.expiry)
        score, _ = exercise_score(mean, self.strike, variance, self._side, signed)
        c.pay(self.expiry, ndtr(score) * self.cash)

    @property
    def _notional(self) -> float:
        return self.cash

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return 0.0, 1.0

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return 1.0 if self.strike > 0 or model._signed else 0.0

    def _by_component(self, mixture: Lognormals) -> Floats:
        return mixture.digital_parts(self.strike, self._side)
