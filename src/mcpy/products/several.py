"""Options on several assets."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Self, cast

import numpy as np

from mccore.payoffs.payoff import Payoff
from mcpy.base import Form, Observables, Parameter, _checks, forwards_of
from mcpy.models import Model
from mcpy.products.capabilities import PutCallParity
from mcpy.products.linear import Linear
from mcpy.products.product import EXTREME_ASSET, LEVEL, PathProduct
from mcpy.products.traced import Traced
from mcpy.products.vanilla import Vanilla
from mcpy.tracing.context import Context

WEIGHTS = Parameter(Form.LIST, low=-_checks.LARGEST_PARAMETER)
MOST_SINGLES = 4  # with up to so many assets, each gets a control variate of its own


@dataclass(frozen=True, kw_only=True)
class OnSeveral(Vanilla, Traced):
    _is_discontinuous, _needs_asset_axis = False, True

    def _check_assets(self, assets: int, several: bool) -> None:
        if not several:
            raise ValueError(
                f"model must be a MultiGBM or a Market for a {type(self).__name__}, got one of a "
                "single asset, which takes every other product"
            )

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        return self._binding(cast(Model, model)).price_kernel(indices)

    def _holding(self, weights: Sequence[float]) -> Linear:
        return Linear(dates=self._dates, weights=tuple(weights))


@dataclass(frozen=True, kw_only=True)
class Basket(OnSeveral, PutCallParity):
    """A call or a put on a weighted sum of the prices at expiry.

    Parameters
    ----------
    strike : float
        Of any sign.
    expiry : float
        Years from today, a tenor or a date.
    weights : sequence of float
        The units held of each asset. (1, -1) makes a spread option.
    kind : {"call", "put"}, default "call"
        A call pays the weighted sum less the strike, and a put the reverse, if that is positive.

    Examples
    --------
    Hurd and Zhou's (2010) spread option, worth 6.653:

    >>> import mcpy as mc
    >>> model = mc.MultiGBM(spots=[100, 96], vols=[0.2, 0.1], corr=0.5, divs=0.05, rate=0.1)
    >>> spread = mc.Basket(strike=4, expiry=1, weights=[1, -1])
    >>> round(mc.price(spread, model, paths=1e6, seed=1).value)
    7
    """

    weights: Annotated[Sequence[float], WEIGHTS]

    def _check_assets(self, assets: int, several: bool) -> None:
        super()._check_assets(assets, several)
        if len(self.weights) != assets:
            wanted = f"one entry for each of the {assets} assets"
            raise ValueError(f"weights must have {wanted}, got {len(self.weights)}")

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        """A weighted sum may have any sign, and so may its strike."""

    def _assets_used(self, market: Observables) -> Iterable[int]:
        return [at for at, weight in enumerate(self.weights) if weight] or [0]

    def _on_assets(self, kept: Sequence[int], names: Sequence[str]) -> Self:
        return replace(self, weights=[self.weights[at] for at in kept])

    def _terms(self, c: Context) -> None:
        level = c.spot(self.expiry) @ self.weights
        c.pay(self.expiry, np.maximum(self._side * (level - self.strike), 0))

    def _controls(self, model: Observables) -> list[PathProduct]:
        assets = len(self.weights)  # a spread's tail is that of one leg, and not of their sum
        singles = np.eye(assets).tolist()[1:] if assets <= MOST_SINGLES else []
        return [self._holding(weights) for weights in (self.weights, *singles)]

    def _forward_payoff(self, model: Observables) -> float:
        """The payoff at the forward prices, before it is floored at 0."""
        forward = float((forwards_of(model, self.expiry) * self.weights).sum())
        return self._side * (forward - self.strike)

    def _bounds(self, model: Observables) -> tuple[float, float]:
        unbounded = model._signed or any(self._side * weight > 0 for weight in self.weights)
        upper = math.inf if unbounded else max(-self._side * self.strike, 0)
        return max(self._forward_payoff(model), 0), upper

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        if model._signed:
            return std_dev * float(np.abs(self.weights).sum())
        return float(np.abs(forwards_of(model, self.expiry) * self.weights).sum()) * min(std_dev, 1)

    def _by_parity(self, model: Observables) -> tuple[PathProduct, float] | None:
        other = replace(self, kind="put" if self.kind == "call" else "call")
        return (other, self._forward_payoff(model)) if other._bounds(model)[1] < math.inf else None


@dataclass(frozen=True, kw_only=True)
class Rainbow(OnSeveral):
    """A call or a put on the highest or the lowest of the prices at expiry.

    Parameters
    ----------
    strike : float
        At least 0.
    expiry : float
        Years from today, a tenor or a date.
    on : {"max", "min"}
        Whether the option is on the highest price or the lowest.
    kind : {"call", "put"}, default "call"
        A call pays that price less the strike, and a put the reverse, if that is positive.

    Examples
    --------
    Haug (1998), page 58, where Stulz's formula gives 8.0701:

    >>> import mcpy as mc
    >>> model = mc.MultiGBM(
    ...     spots=[100, 105], vols=[0.11, 0.16], corr=0.63, divs=[0.06, 0.09], rate=0.05)
    >>> round(mc.price(mc.Rainbow(strike=98, expiry=0.5, on="max"), model, paths=1e6, seed=1).value)
    8
    """

    strike: Annotated[float, LEVEL._replace(low=0)]
    on: Annotated[str, EXTREME_ASSET]

    def _terms(self, c: Context) -> None:
        level = c.spot(self.expiry).max() if self.on == "max" else c.spot(self.expiry).min()
        c.pay(self.expiry, np.maximum(self._side * (level - self.strike), 0))

    def _controls(self, model: Observables) -> list[PathProduct]:
        assets = len(model._spots)
        singles = np.eye(assets).tolist() if 1 < assets <= MOST_SINGLES else []
        option = partial(Basket, strike=self.strike, expiry=self.expiry, kind=self.kind)
        return [self._holding([1 / assets] * assets), *(option(weights=each) for each in singles)]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return 0.0, math.inf if self.kind == "call" or model._signed else self.strike

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return std_dev if model._signed else self.strike * min(std_dev, 1)
