"""What the rest of the package asks of a product."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from mccore.payoffs.payoff import Payoff
from mcpy.terms import Terms


class Product(Terms, ABC):
    """A contract that pays once, at its last date. The underscored members are for mcpy."""

    @property
    @abstractmethod
    def _dates(self) -> tuple[float, ...]:
        """The dates at which it looks at the price, in rising order."""

    @abstractmethod
    def _payoff(self, places: Sequence[int], spot: float) -> Payoff:
        """The kernel, given the number of steps that lead to each of its dates."""

    @property
    def _notional(self) -> float:
        """The payment for each unit that the kernel reports."""
        return 1.0

    @abstractmethod
    def _bounds(self, forward: float) -> tuple[float, float]:
        """The least and the most that the kernel can report on average, under any model."""

    @abstractmethod
    def _rare_payment(self, deviation: float) -> float:
        """Roughly how far one path more could differ from a sample in which none does.

        `deviation` is that of ln spot at the last date, on such a path.
        """

    def _by_parity(self, forward: float) -> "tuple[Product, float] | None":
        """A bounded product and a sure amount that together pay the same, if this is unbounded."""
        return None
