"""Options on several assets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mccore import _checks
from mccore.payoffs.payoff import Payoff
from mccore.payoffs.several import OnLargest, OnSum
from mcpy.products.linear import Linear
from mcpy.products.product import Outlook, Product, Setting
from mcpy.products.vanilla import Vanilla
from mcpy.terms import LARGEST_AMOUNT

MOST_SINGLES = 4  # assets that each get a control of their own


@dataclass(frozen=True, kw_only=True)
class OnSeveral(Vanilla):
    def _check_assets(self, assets: int, several: bool) -> None:
        if not several:
            raise ValueError(
                f"model must be a MultiGBM for a {type(self).__name__}, got one of a single asset, "
                "which takes every other product"
            )

    def _has_conditional(self, independent: bool) -> bool:
        return False

    def _holding(self, weights: Sequence[float]) -> Linear:
        return Linear(dates=self._dates, weights=tuple(weights))


@dataclass(frozen=True, kw_only=True)
class Basket(OnSeveral):
    """A call or a put on a weighted sum of the prices at expiry.

    Parameters
    ----------
    strike : float
        Of any sign.
    expiry : float
        In years from today.
    weights : sequence of float
        The units held of each asset. (1, -1) makes a spread option.
    kind : {"call", "put"}, default "call"

    Examples
    --------
    Hurd and Zhou's (2010) spread option, worth 6.653:

    >>> import mcpy as mc
    >>> model = mc.MultiGBM(spots=[100, 96], vols=[0.2, 0.1], corr=0.5, divs=0.05, rate=0.1)
    >>> spread = mc.Basket(strike=4, expiry=1, weights=[1, -1])
    >>> round(mc.price(spread, model, paths=1e6, seed=1).value)
    7
    """

    weights: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_list("weights", -_checks.LARGEST_PARAMETER)

    def _check_assets(self, assets: int, several: bool) -> None:
        super()._check_assets(assets, several)
        if len(self.weights) != assets:
            raise ValueError(
                f"weights must have one entry for each of the {assets} assets, "
                f"got {len(self.weights)}"
            )

    def _check_prices(self, model: str, signed: bool, ruins: bool) -> None:
        """A weighted sum may have any sign, and so may its strike."""

    def _payoff(self, setting: Setting) -> Payoff:
        return OnSum(setting.places[0], setting.spots, self.weights, self.strike, self._side)

    def _controls(self, outlook: Outlook) -> list[Product]:
        assets = len(self.weights)  # a spread's tail is that of one leg, and not of their sum
        singles = np.eye(assets).tolist()[1:] if assets <= MOST_SINGLES else []
        return [self._holding(weights) for weights in (self.weights, *singles)]

    def _gain(self, outlook: Outlook) -> float:
        return self._side * (float((outlook.forwards * self.weights).sum()) - self.strike)

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        unbounded = any(self._side * weight > 0 for weight in self.weights)
        most = math.inf if unbounded else max(-self._side * self.strike, 0)
        return max(self._gain(outlook), 0), most

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        return float(np.abs(outlook.forwards * self.weights).sum()) * min(deviation, 1)

    def _by_parity(self, outlook: Outlook) -> tuple[Product, float] | None:
        other = replace(self, kind="put" if self.kind == "call" else "call")
        return (other, self._gain(outlook)) if other._bounds(outlook)[1] < math.inf else None


@dataclass(frozen=True, kw_only=True)
class Rainbow(OnSeveral):
    """A call or a put on the highest or the lowest of the prices at expiry.

    Parameters
    ----------
    strike : float
        At least 0.
    expiry : float
        In years from today.
    on : {"max", "min"}
    kind : {"call", "put"}, default "call"

    Examples
    --------
    Haug (1998), page 58, where Stulz's formula gives 8.0701:

    >>> import mcpy as mc
    >>> model = mc.MultiGBM(
    ...     spots=[100, 105], vols=[0.11, 0.16], corr=0.63, divs=[0.06, 0.09], rate=0.05)
    >>> round(mc.price(mc.Rainbow(strike=98, expiry=0.5, on="max"), model, paths=1e6, seed=1).value)
    8
    """

    on: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("strike", 0, LARGEST_AMOUNT)  # no model of several assets has negative prices
        self._store("on", _checks.choice("on", self.on, ("max", "min")))

    def _payoff(self, setting: Setting) -> Payoff:
        sign = 1 if self.on == "max" else -1  # the lowest is minus the highest of the negatives
        return OnLargest(
            setting.places[0],
            setting.spots,
            [sign] * len(setting.spots),
            sign * self.strike,
            sign * self._side,
        )

    def _controls(self, outlook: Outlook) -> list[Product]:
        assets = len(outlook.forwards)
        singles = np.eye(assets).tolist() if 1 < assets <= MOST_SINGLES else []
        options = [
            Basket(strike=self.strike, expiry=self.expiry, kind=self.kind, weights=weights)
            for weights in singles
        ]
        return [self._holding([1 / assets] * assets), *options]

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        return 0.0, math.inf if self.kind == "call" else self.strike

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        return self.strike * min(deviation, 1)
