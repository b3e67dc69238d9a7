"""Contracts on the returns between dates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mccore import _checks
from mccore.payoffs import returns as kernels
from mccore.payoffs.payoff import Payoff
from mcpy.black import Floats, Lognormals
from mcpy.dates import SAME
from mcpy.percentages import MONEYNESS, VARIANCE, Likely, WithPercentages
from mcpy.products.linear import Linear, cash
from mcpy.products.product import Outlook, Product, Setting, side_of
from mcpy.terms import PERCENTAGE


@dataclass(frozen=True, kw_only=True)
class ForwardStart(Product, WithPercentages):
    """A European option whose strike is set at `reset`, to `moneyness` times the spot then.

    Parameters
    ----------
    reset, expiry : float
        In years from today.
    moneyness : float, default 1
        At least 0: 1.1 for a strike 10% above the spot.
    kind : {"call", "put"}, default "call"

    Examples
    --------
    Broadie and Kaya's first forward start:

    >>> import mcpy as mc
    >>> model = mc.Heston(
    ...     spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
    >>> round(mc.analytic.price(mc.ForwardStart(reset=1, expiry=2), model), 4)
    6.9539
    """

    reset: float
    expiry: float
    moneyness: float = 1.0
    kind: str = "call"

    _waits_smoothly: ClassVar[bool] = True
    _unbroken: ClassVar[bool] = True
    _likely: ClassVar[Mapping[str, Likely]] = {"moneyness": MONEYNESS}

    def __post_init__(self) -> None:
        self._check("expiry", 0, _checks.LONGEST_TIME)
        self._check("reset", 0, _checks.LONGEST_TIME)
        if self.reset > self.expiry * (1 + SAME):
            raise ValueError(
                f"reset must be at most the expiry, {self.expiry:.12g}, got {self.reset:.12g}"
            )
        self._store("reset", min(self.reset, self.expiry))
        self._check("moneyness")
        self._check_kind()

    @property
    def _side(self) -> int:
        return side_of(self.kind)

    @property
    def _dates(self) -> tuple[float, ...]:
        return self.reset, self.expiry

    def _payoff(self, setting: Setting) -> Payoff:
        reset, expiry = setting.places
        return kernels.ForwardStart(reset, expiry, setting.spots[0], self.moneyness, self._side)

    def _reduced(self, spot: float) -> Product:
        return cash(0) if self.moneyness == 1 and self.reset >= self.expiry * (1 - SAME) else self

    def _has_conditional(self, independent: bool) -> bool:
        return independent

    def _controls(self, outlook: Outlook) -> list[Product]:
        return [Linear(dates=(self.expiry,)), Linear(dates=(self.reset,))]

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        strike = self.moneyness * float(outlook.forwards_at(self.reset)[0])
        return max(self._side * (outlook.forward - strike), 0), math.inf

    def _by_part(self, law: Lognormals) -> Floats:
        # Only the jumps after the reset bear on the option.
        share = 1 - self.reset / self.expiry
        later = law._replace(variances=law.variances - (1 - share) * law.variances.min())
        return share * later.european_parts(self.moneyness * law.forward, self._side)


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(Product, WithPercentages):
    """Pays, at the last fixing, the realised variance less `strike`.

    That is the sum of the squared log returns between fixings, over the years from the first
    fixing to the last. Start the fixings at 0 to count the return from today's spot.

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

    fixings: Sequence[float]
    strike: float = 0.0

    _waits_smoothly: ClassVar[bool] = True
    _unbroken: ClassVar[bool] = True
    _likely: ClassVar[Mapping[str, Likely]] = {"strike": VARIANCE}

    def __post_init__(self) -> None:
        self._check_dates("fixings")
        if self._years <= max(SAME * self.fixings[-1], 1e-100):
            raise ValueError(
                f"fixings must hold at least two different dates, got only {self.fixings[0]:.12g}"
            )
        self._check("strike", hint=PERCENTAGE)

    @property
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

    def _check_prices(self, model: str, signed: bool, ruins: bool) -> None:
        if signed or ruins:
            raise ValueError(
                "model must be one whose price stays above 0 for a VarianceSwap, such as GBM, "
                f"Heston or Dias, got {model}{' with a jump_return of -1' * ruins}"
            )

    def _payoff(self, setting: Setting) -> Payoff:
        fixed = np.minimum(np.bincount(setting.places), 1)
        return kernels.VarianceSwap(fixed, setting.spots[0], 1 / self._years, self.strike)

    def _has_conditional(self, independent: bool) -> bool:
        return independent

    def _controls(self, outlook: Outlook) -> list[Product]:
        return [Linear(dates=(self.fixings[-1],))]

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        return -self.strike, math.inf

    @property
    def _grows_with_price(self) -> bool:
        return False

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        return deviation**2 / self._years

    def _by_part(self, law: Lognormals) -> Floats:
        squares: Floats = (
            law.growths - law.growths[np.argmax(law.log_weights)]
        ) ** 2 + law.variances
        return np.exp(law.log_weights) * squares / self.fixings[-1]
