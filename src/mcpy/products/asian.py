"""Options on an average price."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from mccore.payoffs import averages
from mccore.payoffs.payoff import Payoff
from mcpy.base import LARGEST_AMOUNT, Floats, Form, Observables, Parameter
from mcpy.market.black import Lognormals
from mcpy.market.dates import ending_by
from mcpy.market.days import Time
from mcpy.market.past import Past
from mcpy.products.capabilities import PutCallParity, RoughFormula, SmoothInTime
from mcpy.products.linear import Linear
from mcpy.products.product import DATE, DATES, KIND, LEVEL, CallOrPut, PathProduct
from mcpy.products.symbolic import LEAST_PRICE, HasTerms
from mcpy.tracing.context import Context, Operand

_AVERAGE = Parameter(Form.WORD, choices=("arithmetic", "geometric"))
_PAST_FIXINGS = LEVEL._replace(form=Form.LIST, may_be_empty=True)
_POSITIVE_FIXINGS = _PAST_FIXINGS._replace(low=1 / LARGEST_AMOUNT)


@dataclass(frozen=True, kw_only=True)
class Asian(CallOrPut, PutCallParity, RoughFormula, SmoothInTime, HasTerms):
    """A call or a put on the average price, or with the average price as its strike.

    Parameters
    ----------
    strike : float or None
        At least 0, but of any sign under OU. With None, the average is the strike, against the spot
        at `expiry`.
    fixings : sequence of float
        The dates to be averaged, in rising order. 0 is today's spot, and a repeated date counts
        twice. Calendar dates before today are read from the model's `history`.
    kind : {"call", "put"}, default "call"
        A call pays the average less the strike or, with no strike, the spot less the average.
    average : {"arithmetic", "geometric"}, default "arithmetic"
        The type of average.
    past_fixings : sequence of float, default ()
        The prices already fixed, in place of past dates. There may then be no `fixings`.
    expiry : float, optional
        The payment date. The default is the last fixing.

    Examples
    --------
    Clewlow and Strickland's (1998) geometric call, and an arithmetic one that is under way:

    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.06, div=0.03)
    >>> fixings = [month / 10 for month in range(1, 11)]
    >>> asian = mc.Asian(strike=100, fixings=fixings, average="geometric")
    >>> round(mc.analytic.price(asian, model), 4)
    5.3426
    >>> print(mc.price(mc.Asian(strike=100, fixings=[0], past_fixings=[110, 105]), model))
    5 ± 0
    """

    strike: Annotated[float | None, LEVEL]
    fixings: Annotated[Sequence[float], DATES._replace(may_be_empty=True)]
    kind: Annotated[str, KIND] = "call"
    average: Annotated[str, _AVERAGE] = "arithmetic"
    past_fixings: Annotated[Sequence[float], _PAST_FIXINGS] = ()
    expiry: Annotated[float | None, DATE] = None

    _is_discontinuous = False

    def _validate(self) -> None:
        if self.fixings and self.expiry is not None:
            self._store("fixings", ending_by("fixings", self.fixings, self.expiry))
        if self._geometric:
            _POSITIVE_FIXINGS.checked("past_fixings", self.past_fixings)
        if not self.fixings and not self.past_fixings:
            raise ValueError("fixings must hold a date unless there are past_fixings, got none")
        if not self.fixings and self.expiry is None:
            raise ValueError("expiry must be a time once every fixing is past, got None")

    def _remainder(self, past: Past) -> "Asian":
        days = [each.day for each in self.fixings if isinstance(each, Time) and each < 0]
        if days and self.past_fixings:
            raise ValueError(
                f"past_fixings must be left out, as the fixing on {days[0]} is past and comes from "
                f"the model's history, got {len(self.past_fixings):,}. Give each in one place."
            )
        return self._from_today(past_fixings=[past.fixing(day) for day in days])

    @property
    def _geometric(self) -> bool:
        return self.average == "geometric"

    @property
    def _count(self) -> int:
        return len(self.fixings) + len(self.past_fixings)

    @property
    def _payment_dates(self) -> tuple[float, ...]:
        return (self.fixings[-1] if self.expiry is None else self.expiry,)

    @property
    def _dates(self) -> tuple[float, ...]:
        if self.strike is None:
            return *self.fixings, self._maturity
        return tuple(self.fixings) or (0.0,)

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        super()._check_prices(model, signed, can_ruin)
        if signed and self._geometric:
            raise ValueError(
                f"average must be 'arithmetic' under {model}, whose price can be negative, "
                "got 'geometric'"
            )
        if not signed and min(self.past_fixings, default=0) < 0:
            raise ValueError(
                f"past_fixings must be at least 0 under {model}, got {min(self.past_fixings):g}"
            )

    def _known(self, spot: float) -> float:
        """What past fixings add to the average or, if it is geometric, to ln(average / spot)."""
        past = np.array(self.past_fixings)
        return math.fsum(np.log(past / spot) if self._geometric else past) / self._count

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        fixed = np.array(indices[: len(self.fixings)], dtype=np.intp)
        shares, spot = np.bincount(fixed, minlength=indices[-1] + 1), model._spots[0]
        return averages.Asian(
            shares / self._count, spot, self._known(spot), self._geometric, self.strike, self._side
        )

    def _terms(self, c: Context) -> None:
        prices = [*self.past_fixings, *(c.spot(date, asset=0) for date in self.fixings)]
        average: Operand = sum(prices) / self._count
        if self._geometric:
            average = np.exp(sum(np.log(np.maximum(x, LEAST_PRICE)) for x in prices) / self._count)
        last = self._dates[-1]
        excess = c.spot(last, asset=0) - average if self.strike is None else average - self.strike
        c.pay(last, np.maximum(self._side * excess, 0), settle=self._maturity)

    @property
    def _arithmetic_mean(self) -> Linear:
        return Linear(
            dates=(*self.fixings,) or (0.0,),
            weights=(len(self.fixings) / self._count,),
            known=math.fsum(self.past_fixings) / self._count,
        )

    def _controls(self, model: Observables) -> list[PathProduct]:
        controls: list[PathProduct] = [self._arithmetic_mean]
        if self.strike is None:
            controls.append(Linear(dates=(self._maturity,)))
        if self._geometric or model._signed or len(set(self.fixings)) < 2:
            return controls
        if self.strike is None:
            usable = min(self.past_fixings, default=1) >= _POSITIVE_FIXINGS.low
            return [*controls, replace(self, average="geometric")] if usable else controls
        # Past fixings only lower the strike of an option on the rest.
        mean = self._arithmetic_mean
        strike = min((self.strike - mean.known) / mean.weights[0], LARGEST_AMOUNT)
        if strike > 0:
            controls.append(replace(self, average="geometric", strike=strike, past_fixings=()))
        return controls

    def _bounds(self, model: Observables) -> tuple[float, float]:
        if self.strike is None:
            return 0.0, math.inf
        moneyness = 0 if self._geometric else self._arithmetic_mean._mean(model) - self.strike
        least = max(self._side * moneyness, 0)
        if self.kind == "call" or model._signed:
            return least, math.inf
        known = 0 if self._geometric else self._arithmetic_mean.known
        return least, max(self.strike - known, 0)

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        # A rare move comes, on average, half way through the fixings.
        return super()._rare_payment(model, std_dev / 2) * len(self.fixings) / self._count

    def _by_component(self, mixture: Lognormals) -> Floats:
        share, average = len(self.fixings) / self._count, mixture.averaged()
        if self.strike is None or share == 0:
            return average.european_parts(mixture.forward, self._side)
        strike = max(self.strike - self._arithmetic_mean.known, 0) / share
        return share * average.european_parts(strike, self._side)

    def _by_parity(self, model: Observables) -> tuple[PathProduct, float] | None:
        if self.strike is None or self.kind == "put" or self._geometric or model._signed:
            return None
        return replace(self, kind="put"), self._arithmetic_mean._mean(model) - self.strike
