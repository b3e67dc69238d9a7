"""The core of every product, and the parameters that several share.

`capabilities.py` has all that a product may add to its core.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, Observables, forwards_of
from mcpy.base.parameters import LARGEST_AMOUNT, Form, Parameter, Scale, Unit
from mcpy.base.terms import fields_of, with_article
from mcpy.market.dates import checked_date_list
from mcpy.market.days import checked_time
from mcpy.products.dated import Dated

# An amount of money, such as a strike or a barrier
LEVEL = Parameter(
    unit=Unit.MONEY, low=-LARGEST_AMOUNT, high=LARGEST_AMOUNT, scale=Scale.PRICE, smooth=True
)
DATE = Parameter(unit=Unit.DATE, check=checked_time, scale=Scale.TIME)
DATES = Parameter(Form.DATES, Unit.DATE, check=checked_date_list, scale=None)
KIND = Parameter(Form.WORD, choices=("call", "put"))
EXTREME_ASSET = Parameter(Form.WORD, choices=("max", "min"))
PAST_TODAY = 1e-6  # the share of the time passed within which a date counts as today


class Product(Dated, ABC):
    """The terms of a contract. The underscored members are for mcpy.

    Under a model, a product is either a `PathProduct` or an `EarlyExercise`. A contract becomes the
    first by being traced.
    """

    _has_ended = False  # before today

    @property
    @abstractmethod
    def _dates(self) -> tuple[float, ...]:
        """The event dates, on which it observes the model, in rising order."""

    @property
    def _payment_dates(self) -> tuple[float, ...]:
        """The event dates on which its kernel emits a cash flow, or else one later date."""
        return self._dates[-1:]

    @property
    def _maturity(self) -> float:
        return self._payment_dates[-1]

    def _under(self, model: Observables) -> "Product":
        """The product as the engine sees it under this model."""
        return self

    def _advice_on(self, field: str) -> str:
        """What to add to the error for a name, such as "product.x", that is not a field of it."""
        return ""

    def _check_assets(self, assets: int, several: bool) -> None:
        """Refuse an unsuitable number of assets. `several` is true of a `MultiAsset` model."""
        if assets > 1:
            raise ValueError(
                "product must be a Basket, a Rainbow, an Autocallable, a Contract, a Bermudan, an "
                f"American, a Custom or an Exercisable for a model of {assets} assets, got "
                f"{with_article(type(self))}. For one of the assets, use its own model, or a "
                "Position or a Contract that names it."
            )

    def _assets_used(self, market: Observables) -> Iterable[int]:
        """The assets of a market on which its payments depend."""
        return range(len(market._spots))

    def _on_assets(self, kept: Sequence[int], names: Sequence[str]) -> Self:
        """The product for the market of the `kept` assets alone, out of those with these names."""
        return self

    def _for_one_asset(self) -> Self:
        """The product whose user's function sees a market of one asset as that asset's model."""
        return self

    @property
    def _needs_asset_axis(self) -> bool:
        """Does it tell a market of one asset from that asset's own model?"""
        return False

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        """Refuse unsuitable prices. They may be negative if `signed`, and 0 if `can_ruin`."""
        strike = getattr(self, "strike", None)
        if not signed and strike is not None and strike < 0:
            raise ValueError(
                f"strike must be at least 0 under {model}, whose price cannot be negative, got "
                f"{strike:g}. OU allows prices and strikes of any sign."
            )

    def _advanced(self, time: float) -> tuple[Self, float]:
        """The contract once `time` has passed, and the number of such contracts then held."""
        changes = {}
        for name, parameter, dates in fields_of(self):
            if parameter.unit is Unit.DATE and isinstance(dates, float | tuple):
                moved = np.where(np.greater(dates, 0), np.subtract(dates, time), 0)
                changes[name] = np.where(abs(moved) < PAST_TODAY * time, 0, moved).tolist()
        return replace(self, **changes), 1.0  # type: ignore[type-var]  # each is a dataclass


class PythonPayoff(Protocol):
    """A payoff that calls the user's function, on one block of recorded paths at a time."""

    @property
    def outputs(self) -> int:
        """The rows of its amounts."""

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        """A recorder for the block from path `first`, and a function that returns its amounts."""


class PathProduct(Product):
    """A product whose cash flows are a function of the path.

    Its payoff emits a cash flow on each payment date, for each unit of `_notional`. A path's amount
    is their sum, each divided by the numeraire on its date, in money of the maturity. The other
    members affect only the error, and their defaults are conservative.
    """

    @abstractmethod
    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff | PythonPayoff:
        """The kernel, whose `observe` gets `date == indices[k]` on the k-th event date."""

    @property
    def _needs_policy(self) -> bool:
        """Has it decisions, so that it has no payoff until `mcpy.exercise` has fitted a policy?"""
        return False

    @property
    def _work(self) -> tuple[int, int]:
        """The variables that a path's decisions read, and the operations of its program."""
        return 0, 0

    _note = ""  # for the description of its method

    @property
    def _intrinsic(self) -> float | None:
        """Today's value of the best plan that is fixed now, if it reports one."""
        return None

    @property
    def _notional(self) -> float:
        return 1.0

    def _simplified(self, spot: float) -> "PathProduct":
        """A simpler product with the same cash flows, if today's price has settled part of them."""
        return self

    def _controls(self, model: Observables) -> "list[PathProduct]":
        """Candidates for control variates, on some of its dates. A `Linear` one comes first."""
        return []

    @abstractmethod
    def _bounds(self, model: Observables) -> tuple[float, float]:
        """Lower and upper bounds on the mean amount, given the forward prices.

        The upper bound is infinite if a path's amount is unbounded.
        """

    @property
    def _grows_with_price(self) -> bool:
        """If the amount is unbounded, does its tail follow from the price's?"""
        return True

    @property
    def _tail_power(self) -> float:
        """The power of the price with which it then grows."""
        return 1.0

    @property
    def _has_unknown_tail(self) -> bool:
        """Must a pilot run examine the amount's tail, as the model's moments cannot tell it?"""
        return False

    @property
    def _is_discontinuous(self) -> bool:
        """Is the amount a discontinuous function of the path?"""
        return True

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        """Roughly how far the amount of one rare path could lie from a sample of equal amounts.

        `std_dev` is the standard deviation of ln spot at the last date on such a path, or of the
        spot itself if that may be negative.
        """
        highest = float(forwards_of(model, self._dates[-1]).max())
        return std_dev if model._signed else highest * min(std_dev, 1)


class CallOrPut:
    """A mixin for a product with the field `kind`."""

    kind: str

    @property
    def _side(self) -> int:
        return 1 if self.kind == "call" else -1
