"""What the rest of the package asks of a product."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccore.payoffs.payoff import Payoff
from mcpy.black import Lognormals
from mcpy.terms import Terms


class Outlook(NamedTuple):
    """All that a product knows of the prices at its last date, whatever the model."""

    forwards: NDArray[np.float64]  # one for each asset
    signed: bool  # can they be negative?

    @property
    def forward(self) -> float:
        return float(self.forwards[0])


class Product(Terms, ABC):
    """A contract that pays once, at its last date. The underscored members are for mcpy."""

    @property
    @abstractmethod
    def _dates(self) -> tuple[float, ...]:
        """The dates at which it looks at the price, in rising order."""

    def _check_assets(self, assets: int, several: bool) -> None:
        """Refuse a model with this many assets. `several` says that it is one made for many."""
        if assets > 1:
            raise ValueError(
                f"product must be a Basket or a Rainbow for a model of {assets} assets, got a "
                f"{type(self).__name__}. For one of the assets, give a Basket weights of 0 and 1."
            )

    @abstractmethod
    def _payoff(self, places: Sequence[int], spots: Sequence[float]) -> Payoff:
        """The kernel, given the number of steps that lead to each of its dates."""

    @property
    def _notional(self) -> float:
        """The payment for each unit that the kernel reports."""
        return 1.0

    @abstractmethod
    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        """The least and the most that the kernel can report on average, under any model.

        The most is infinite if no path's payment has a limit.
        """

    @abstractmethod
    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        """Roughly how far one path more could differ from a sample in which none does.

        `deviation` is that of ln spot at the last date on such a path, or of a signed spot.
        """

    def _by_part(self, law: Lognormals) -> NDArray[np.float64]:
        """Roughly what each part of this law, of a single price, adds to the mean payment."""
        return np.zeros_like(law.growths)

    def _by_parity(self, outlook: Outlook) -> "tuple[Product, float] | None":
        """A bounded product and a sure amount that together pay the same, if this is unbounded."""
        return None
