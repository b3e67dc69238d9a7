"""Options on an average price."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mccore import _checks
from mccore.payoffs import averages
from mccore.payoffs.payoff import Payoff
from mcpy.black import Floats, Lognormals
from mcpy.products.linear import Linear
from mcpy.products.product import Outlook, Product, Setting, side_of
from mcpy.terms import LARGEST_AMOUNT, is_list


@dataclass(frozen=True, kw_only=True)
class Asian(Product):
    """A call or a put on the average price, or with the average price as its strike.

    Parameters
    ----------
    strike : float or None
        At least 0, but of any sign under OU. With None, the average is the strike, against the spot
        at `expiry`.
    fixings : sequence of float
        The dates still to be averaged, in years and in rising order. 0 is today's spot, and a
        repeated date counts twice. There may be none, if all are past.
    kind : {"call", "put"}, default "call"
    average : {"arithmetic", "geometric"}, default "arithmetic"
    past_fixings : sequence of float, default ()
        The prices already fixed, for a trade that is under way.
    expiry : float, optional
        When it pays. The default is the last fixing.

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

    strike: float | None
    fixings: Sequence[float]
    kind: str = "call"
    average: str = "arithmetic"
    past_fixings: Sequence[float] = ()
    expiry: float | None = None

    _waits_smoothly: ClassVar[bool] = True
    _unbroken: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.strike is not None:
            self._check("strike", -LARGEST_AMOUNT, LARGEST_AMOUNT)
        self._check_kind()
        kinds = "arithmetic", "geometric"
        self._store("average", _checks.choice("average", self.average, kinds))
        if self.expiry is not None:
            self._check("expiry", 0, _checks.LONGEST_TIME)
        for name in ("fixings", "past_fixings"):
            if is_list(given := getattr(self, name)) and not _checks.array(name, given).size:
                self._store(name, ())
            elif name == "fixings":
                self._check_dates(
                    name, _checks.LONGEST_TIME if self.expiry is None else self.expiry
                )
            else:
                least = 1 / LARGEST_AMOUNT if self._geometric else -LARGEST_AMOUNT
                self._check_list(name, least, LARGEST_AMOUNT)
        if not self.fixings and not self.past_fixings:
            raise ValueError("fixings must hold a date unless there are past_fixings, got none")
        if not self.fixings and self.expiry is None:
            raise ValueError("expiry must be a time once every fixing is past, got None")

    @property
    def _geometric(self) -> bool:
        return self.average == "geometric"

    @property
    def _side(self) -> int:
        return side_of(self.kind)

    @property
    def _count(self) -> int:
        return len(self.fixings) + len(self.past_fixings)

    @property
    def _maturity(self) -> float:
        return self.fixings[-1] if self.expiry is None else self.expiry

    @property
    def _dates(self) -> tuple[float, ...]:
        return (
            (*self.fixings, self._maturity) if self.strike is None else (*self.fixings,) or (0.0,)
        )

    def _check_prices(self, model: str, signed: bool, ruins: bool) -> None:
        super()._check_prices(model, signed, ruins)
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
        """What the past adds to the average or, if that is geometric, to ln(average / spot)."""
        past = np.array(self.past_fixings)
        return math.fsum(np.log(past / spot) if self._geometric else past) / self._count

    def _payoff(self, setting: Setting) -> Payoff:
        fixed = np.array(setting.places[: len(self.fixings)], dtype=np.intp)
        shares, spot = np.bincount(fixed, minlength=setting.places[-1] + 1), setting.spots[0]
        return averages.Asian(
            shares / self._count, spot, self._known(spot), self._geometric, self.strike, self._side
        )

    @property
    def _arithmetic_mean(self) -> Linear:
        return Linear(
            dates=(*self.fixings,) or (0.0,),
            weights=(len(self.fixings) / self._count,),
            known=math.fsum(self.past_fixings) / self._count,
        )

    def _controls(self, outlook: Outlook) -> list[Product]:
        controls: list[Product] = [self._arithmetic_mean]
        if self.strike is None:
            controls.append(Linear(dates=(self._maturity,)))
        if self._geometric or outlook.signed or len(set(self.fixings)) < 2:
            return controls
        if self.strike is None:
            usable = min(self.past_fixings, default=1) >= 1 / LARGEST_AMOUNT
            return [*controls, replace(self, average="geometric")] if usable else controls
        # Past fixings only lower the strike of an option on the rest.
        mean = self._arithmetic_mean
        strike = min((self.strike - mean.known) / mean.weights[0], LARGEST_AMOUNT)
        if strike > 0:
            controls.append(replace(self, average="geometric", strike=strike, past_fixings=()))
        return controls

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        if self.strike is None:
            return 0.0, math.inf
        gain = 0 if self._geometric else self._arithmetic_mean._mean(outlook) - self.strike
        unbounded = self.kind == "call" or outlook.signed
        known = 0 if self._geometric else self._arithmetic_mean.known
        return max(self._side * gain, 0), math.inf if unbounded else max(self.strike - known, 0)

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        return super()._rare_payment(outlook, deviation / 2) * len(self.fixings) / self._count

    def _by_part(self, law: Lognormals) -> Floats:
        share, halved = len(self.fixings) / self._count, law.averaged()
        if self.strike is None or share == 0:
            return halved.european_parts(law.forward, self._side)
        strike = max(self.strike - self._arithmetic_mean.known, 0) / share
        return share * halved.european_parts(strike, self._side)

    def _by_parity(self, outlook: Outlook) -> tuple[Product, float] | None:
        if self.strike is None or self.kind == "put" or self._geometric or outlook.signed:
            return None
        return replace(self, kind="put"), self._arithmetic_mean._mean(outlook) - self.strike
