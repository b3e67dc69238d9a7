"""Options with two barriers, and bets on whether a barrier is hit."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, cast

import numpy as np

from mcpy.base import Floats, Form, Observables, Parameter, Scale
from mcpy.market.dates import SINGLE_PRECISION
from mcpy.market.past import Past
from mcpy.models import Model
from mcpy.products.compiled import CompiledContract
from mcpy.products.dated import Status
from mcpy.products.linear import cash
from mcpy.products.monitoring import PAYMENT_TIME, MonitoredTerms, end_when_touched, touched
from mcpy.products.product import KIND, LEVEL, CallOrPut, PathProduct, Product
from mcpy.products.replay import WrittenAsContract
from mcpy.products.vanilla import European
from mcpy.tracing.context import Context
from mcpy.tracing.values import Symbolic

_CASH = LEVEL._replace(low=0, scale=Scale.SIZE, least_size=1)


@dataclass(frozen=True, kw_only=True)
class _InACorridor(MonitoredTerms, WrittenAsContract):
    @property
    @abstractmethod
    def _barriers(self) -> dict[str, float | None]:
        """The lower barrier and then the upper one, by the names of their fields."""

    def _validate(self) -> None:
        super()._validate()
        (first, lower), (second, upper) = self._barriers.items()
        if lower is not None and upper is not None and lower >= upper:
            raise ValueError(f"{first} must be under {second}, got {lower:g} and {upper:g}")

    def _remainder(self, past: Past) -> Product | Status:
        if self._starts_later:
            return Status.BY_ITS_TERMS
        is_hit = self._is_past_level(past, *self._barriers.values())
        return self._decided(is_hit) if is_hit or self._is_monitored_no_more else self._from_today()

    @abstractmethod
    def _decided(self, is_hit: bool) -> Product | Status:
        """What remains once the past has settled whether a barrier is hit."""

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        super()._check_prices(model, signed, can_ruin)
        for name in self._barriers:
            self._check_level(name, model, signed)


@dataclass(frozen=True, kw_only=True)
class DoubleBarrier(_InACorridor, CallOrPut):
    """A European option that either of two barriers knocks out or in.

    Parameters
    ----------
    strike, expiry, kind
        As for `European`.
    lower, upper : float
        The barriers. A spot at or beyond either is a hit. Above 0, but of any sign under OU.
    style : {"out", "in"}
        Whether a hit knocks the option out or in.
    monitoring : "continuous" or sequence of float
        As for `Barrier`.
    rebate : float, default 0
        Paid at expiry if the option has been knocked out, or has not been knocked in.
    start_date : date or str, optional
        As for `Barrier`.

    Examples
    --------
    Ikeda and Kunitomo's (1992) series gives 3.7516:

    >>> import mcpy as mc
    >>> option = mc.DoubleBarrier(
    ...     strike=100, expiry=0.25, lower=80, upper=120, style="out", monitoring="continuous")
    >>> round(mc.price(option, mc.GBM(spot=100, vol=0.15, rate=0.1), paths=2**16, seed=1).value, 2)
    3.75
    """

    strike: Annotated[float, LEVEL]
    kind: Annotated[str, KIND] = "call"
    lower: Annotated[float, LEVEL]
    upper: Annotated[float, LEVEL]
    style: Annotated[str, Parameter(Form.WORD, choices=("out", "in"))]
    rebate: Annotated[float, _CASH] = 0.0

    @property
    def _barriers(self) -> dict[str, float | None]:
        return {"lower": self.lower, "upper": self.upper}

    def _decided(self, is_hit: bool) -> Product | Status:
        if is_hit == (self.style == "in"):
            return European(strike=self.strike, expiry=float(self.expiry), kind=self.kind)
        return cash(self.rebate, self.expiry) if self.rebate else Status.EXPIRED

    def _terms(self, c: Context) -> None:
        hit = touched(c, self, self.lower, self.upper)
        is_alive = hit if self.style == "in" else ~hit
        last = c.spot(self.expiry, asset=0)
        if self.style == "out" and self._ends_monitored:  # so the graph shows that it is bounded
            last = np.clip(last, self.lower, self.upper)
        european = np.maximum(self._side * (last - self.strike), 0)
        c.pay(self.expiry, is_alive * european, name="payoff")
        if isinstance(self.rebate, Symbolic) or self.rebate:
            c.pay(self.expiry, ~is_alive * self.rebate, name="rebate")


@dataclass(frozen=True, kw_only=True)
class Touch(_InACorridor):
    """Pays `cash` if the spot reaches a barrier by the expiry, or if it never does.

    Parameters
    ----------
    expiry : float
        Years from today, a tenor or a date.
    below, above : float, optional
        The barriers, of which it needs one or both. A spot at or beyond either is a touch.
    monitoring : "continuous" or sequence of float
        As for `Barrier`.
    style : {"touch", "no-touch"}, default "touch"
        Whether it pays if there is a touch, or if there is none.
    pay_at : {"expiry", "hit"}, default "expiry"
        When a touch is paid. "hit" is timed as `Barrier` times a rebate.
    cash : float, default 1
        The payment, at least 0.
    start_date : date or str, optional
        As for `Barrier`.

    Examples
    --------
    Haug (2007), page 180, where the formula gives 9.3604:

    >>> import mcpy as mc
    >>> touch = mc.Touch(expiry=0.5, below=100, monitoring="continuous", cash=15)
    >>> round(mc.price(touch, mc.GBM(spot=105, vol=0.2, rate=0.1), paths=2**16, seed=1).value, 2)
    9.36
    """

    below: Annotated[float | None, LEVEL] = None
    above: Annotated[float | None, LEVEL] = None
    style: Annotated[str, Parameter(Form.WORD, choices=("touch", "no-touch"))] = "touch"
    pay_at: Annotated[str, PAYMENT_TIME] = "expiry"
    cash: Annotated[float, _CASH] = 1.0

    @property
    def _barriers(self) -> dict[str, float | None]:
        return {"below": self.below, "above": self.above}

    def _validate(self) -> None:
        super()._validate()
        if self.below is None and self.above is None:
            raise ValueError("below or above must be a barrier, got neither")
        if self.pay_at == "hit" and self.style != "touch":
            raise ValueError("pay_at must be 'expiry' for a no-touch, got 'hit'")

    def _terms(self, c: Context) -> None:
        if self.pay_at == "hit":
            end_when_touched(c, self, self.below, self.above, self.cash, "payoff")
            c.end(self.expiry)
        else:
            hit = touched(c, self, self.below, self.above)
            pays = hit if self.style == "touch" else ~hit
            c.pay(self.expiry, pays * self.cash, name="payoff")

    def _decided(self, is_hit: bool) -> Product | Status:
        is_owed = is_hit == (self.style == "touch") and self.pay_at == "expiry"
        return cash(self.cash, self.expiry) if is_owed else Status.EXPIRED

    def _seen_on(self, times: Floats) -> "Touch":
        if not self._pays_between_dates:
            return self
        dates = [*times[times < self.expiry * (1 - SINGLE_PRECISION)], self.expiry]
        return self._from_today(monitoring=[each for each in dates if each >= self._start])

    @property
    def _pays_between_dates(self) -> bool:
        return self.pay_at == "hit" and isinstance(self.monitoring, str)

    def _under(self, model: Observables) -> PathProduct:
        return CompiledContract.of(self, cast(Model, model), self._pays_between_dates)
