"""Options on the price at one date."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from mccore import _checks
from mccore.payoffs import vanilla as kernels
from mccore.payoffs.payoff import Payoff
from mcpy.black import Floats, Lognormals
from mcpy.products.linear import Linear
from mcpy.products.product import Outlook, Product, Setting, side_of
from mcpy.terms import LARGEST_AMOUNT


@dataclass(frozen=True, kw_only=True)
class Vanilla(Product):
    strike: float
    expiry: float
    kind: str = "call"

    _unbroken: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check("strike", -LARGEST_AMOUNT, LARGEST_AMOUNT)
        self._check("expiry", 0, _checks.LONGEST_TIME)
        self._check_kind()

    @property
    def _side(self) -> int:
        return side_of(self.kind)

    @property
    def _dates(self) -> tuple[float, ...]:
        return (self.expiry,)

    def _has_conditional(self, independent: bool) -> bool:
        return True

    def _controls(self, outlook: Outlook) -> list[Product]:
        return [Linear(dates=self._dates)]


@dataclass(frozen=True, kw_only=True)
class European(Vanilla):
    """Pays max(spot - strike, 0) at expiry if a call, and max(strike - spot, 0) if a put.

    Parameters
    ----------
    strike : float
        At least 0, but of any sign under OU.
    expiry : float
        In years from today. At 0 the price is the payoff.
    kind : {"call", "put"}, default "call"

    Examples
    --------
    >>> import mcpy as mc
    >>> print(mc.price(mc.European(strike=110, expiry=0, kind="put"), mc.GBM(spot=100, vol=0.2)))
    10 ± 0
    """

    def _payoff(self, setting: Setting) -> Payoff:
        return kernels.European(setting.places[0], setting.spots[0], self.strike, self._side)

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        intrinsic = max(self._side * (outlook.forward - self.strike), 0)
        return intrinsic, math.inf if self.kind == "call" or outlook.signed else self.strike

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        if outlook.signed:
            return deviation
        return max(self.strike, outlook.forward if self.kind == "call" else 0) * min(deviation, 1)

    def _by_part(self, law: Lognormals) -> Floats:
        return law.european_parts(self.strike, self._side)

    def _by_parity(self, outlook: Outlook) -> tuple[Product, float] | None:
        if self.kind == "put" or outlook.signed:
            return None
        return replace(self, kind="put"), outlook.forward - self.strike


@dataclass(frozen=True, kw_only=True)
class Digital(Vanilla):
    """Pays `cash` at expiry if the spot is then above the strike (a call) or below it (a put).

    Parameters
    ----------
    strike : float
        At least 0, but of any sign under OU. A spot exactly at the strike pays nothing.
    expiry : float
        In years from today.
    kind : {"call", "put"}, default "call"
    cash : float, default 1
        At least 0.

    Examples
    --------
    Haug (1998), page 88:

    >>> import mcpy as mc
    >>> digital = mc.Digital(strike=80, expiry=0.75, kind="put", cash=10)
    >>> round(mc.analytic.price(digital, mc.GBM(spot=100, vol=0.35, rate=0.06, div=0.06)), 4)
    2.671
    """

    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("cash", 0, LARGEST_AMOUNT)

    def _payoff(self, setting: Setting) -> Payoff:
        return kernels.Digital(setting.places[0], setting.spots[0], self.strike, self._side)

    @property
    def _notional(self) -> float:
        return self.cash

    @property
    def _jumps(self) -> bool:
        return True

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        return 0.0, 1.0

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        return 1.0 if self.strike > 0 or outlook.signed else 0.0

    def _by_part(self, law: Lognormals) -> Floats:
        return law.digital_parts(self.strike, self._side)
