"""What a product may add to its core, by deriving from a class here.

Each capability enables some pricing methods, which are never used on a product without it.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TypeGuard

from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, Observables
from mcpy.market.black import Lognormals
from mcpy.products.product import PathProduct, Product


class ConditionalPayoff(PathProduct):
    """The kernel can integrate out the price's independent normals, for a conditional estimator."""

    _needs_independent_steps: ClassVar[bool] = False  # as a payoff on returns does


class ContinuousMonitoring(PathProduct):
    """The product may observe the price at every moment, through Brownian bridges."""

    @property
    def _sampled_sides(self) -> int:
        """How many extremes of each bridge its kernel draws: none, one or both."""
        return 0

    @property
    def _monitored_assets(self) -> int:
        """The bridges of several assets are not independent, so they need short steps."""
        return 1

    @property
    def _approximates_times(self) -> bool:
        """Is a payment that is due at a barrier made on one of its dates, with interest?"""
        return False

    @property
    @abstractmethod
    def _is_continuous(self) -> bool:
        """Is the price monitored continuously until the last date?"""

    @abstractmethod
    def _bridged_payoff(self, model: Observables, indices: Sequence[int], bridge: Floats) -> Payoff:
        """The kernel for continuous monitoring, given the model's `_bridge` for each step."""


class CriticalLevels(PathProduct):
    """The price has kinks at some levels of the spot, which a Greek's bumps must not cross."""

    def _regime(self, spot: float) -> tuple[int, ...]:
        """The side of each kink on which the spot lies: 1, -1, or 0 at the kink."""
        return ()

    def _clearance(self, spot: float, signed: bool) -> float:
        """The distance to a barrier, in ln spot or, if `signed`, in the spot. 0 means unknown."""
        return math.inf


class UncertainInputs(PathProduct):
    """The payoff may read random numbers of its own, which are independent of the model's."""

    @property
    @abstractmethod
    def _draws(self) -> Sequence[float]:
        """The date from which each is known, in rising order."""


class PutCallParity(PathProduct):
    """A payoff with too heavy a tail can be swapped for a bounded one."""

    @abstractmethod
    def _by_parity(self, model: Observables) -> tuple[PathProduct, float] | None:
        """A bounded product and a known amount that together pay the same, if there are any."""


class RoughFormula(PathProduct):
    """The mean amount is roughly known for a lognormal price, which sizes the rare jumps' error."""

    @abstractmethod
    def _by_component(self, mixture: Lognormals) -> Floats:
        """Roughly what each component of this distribution of one price adds to the mean amount."""


class KnownMean(PathProduct):
    """The mean amount follows from the forward prices, so it is a control under any model."""

    @abstractmethod
    def _mean(self, model: Observables) -> float:
        """The mean amount."""


class FollowsPolicy(PathProduct):
    """The product is a right of early exercise, together with a fitted policy."""

    @property
    @abstractmethod
    def _is_hedged(self) -> bool:
        """Do its amounts already subtract martingale control variates?"""

    @property
    @abstractmethod
    def _reduces_own_variance(self) -> bool:
        """Has it its own controls or importance sampling, so that it needs no pilot run?"""


class SmoothInTime(Product):
    """The price stays smooth as the first date nears today, so theta may take a long step."""


class UserFunction(Product):
    """The payoff is the user's function, of which nothing is known but what a pilot run shows."""

    def _check_assets(self, assets: int, several: bool) -> None:
        """Accept any number of assets."""

    @property
    def _needs_asset_axis(self) -> bool:
        return True


def is_continuous(product: Product) -> bool:
    return isinstance(product, ContinuousMonitoring) and product._is_continuous


def needs_policy(product: Product) -> TypeGuard[PathProduct]:
    return isinstance(product, PathProduct) and product._needs_policy


def draws_of(product: Product) -> Sequence[float]:
    return product._draws if isinstance(product, UncertainInputs) else ()


def clearance_of(product: Product, spot: float, signed: bool) -> float:
    return product._clearance(spot, signed) if isinstance(product, CriticalLevels) else math.inf
