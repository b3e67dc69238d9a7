"""What the rest of the package asks of a product."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mccore import _checks
from mccore.payoffs.payoff import Payoff
from mcpy.black import Floats, Lognormals
from mcpy.dates import DATE_LISTS, TIMES, checked_dates
from mcpy.terms import Terms, is_list, with_article


class Bias(NamedTuple):
    """Roughly the share of a price that an American's dates leave out, and any warning of it."""

    share: float
    warning: str | None


NO_BIAS = Bias(0.0, None)


class Outlook(NamedTuple):
    """All that a product knows of the prices, whatever the model."""

    forwards_at: Callable[[float], Floats]  # one for each asset
    time: float  # the product's last date
    signed: bool  # can they be negative?

    @property
    def forwards(self) -> Floats:
        return self.forwards_at(self.time)

    @property
    def forward(self) -> float:
        return float(self.forwards[0])


class Setting(NamedTuple):
    """What a kernel is wanted for."""

    places: Sequence[int]  # the number of steps that lead to each of the product's dates
    spots: Sequence[float]
    signed: bool = False
    bridge: Floats | None = None  # each step's sure variance and its slope, for continuous watching


class Product(Terms, ABC):
    """A contract that pays once. The underscored members are for mcpy."""

    _unbroken: ClassVar[bool] = False  # is its payment a continuous function of the path?
    _waits_smoothly: ClassVar[bool] = False  # is the price smooth as its first date nears today?
    _in_python: ClassVar[bool] = False  # is its payoff the user's own function?

    # Dates

    @property
    @abstractmethod
    def _dates(self) -> tuple[float, ...]:
        """The dates at which it looks at the price, in rising order."""

    @property
    def _date_fields(self) -> list[str]:
        return [name for name in vars(self) if name in (*TIMES, *DATE_LISTS)]

    @property
    def _maturity(self) -> float:
        """When it pays."""
        return self._dates[-1]

    @property
    def _continuous(self) -> bool:
        """Does it also look at every moment until its last date?"""
        return False

    def _advanced(self, time: float) -> tuple[Self, float]:
        """The same contract once `time` has passed, and how many of it are then held."""
        changes = {}
        for name in self._date_fields:
            if isinstance(dates := getattr(self, name), float | tuple):
                moved = np.where(np.greater(dates, 0), np.subtract(dates, time), 0)
                changes[name] = np.where(abs(moved) < 1e-6 * time, 0, moved).tolist()
        return replace(self, **changes), 1.0  # type: ignore[type-var]  # each is a dataclass

    # Checks

    def _check_kind(self) -> None:
        self._store("kind", _checks.choice("kind", self.__dict__["kind"], ("call", "put")))

    def _check_dates(self, name: str, expiry: float = _checks.LONGEST_TIME) -> None:
        """Make a field a tuple of dates, none of them after `expiry`."""
        given = getattr(self, name)
        if not is_list(given) or isinstance(given, Set | Iterator):  # a number could be a count
            also = " or 'continuous'" * (name == "monitoring")
            raise _checks.wrong_type(name, f"a list of dates in years{also}", given)
        dates = checked_dates(name, given)
        if dates[-1] > expiry * (1 + 1e-7):  # single precision may leave the last just beyond
            raise ValueError(f"{name} must end by the expiry, {expiry:.12g}, got {dates[-1]:.12g}")
        self._store(name, tuple(np.minimum(np.maximum.accumulate(dates), expiry).tolist()))

    def _check_assets(self, assets: int, several: bool) -> None:
        """Refuse a model with this many assets. `several` says that it is one made for many."""
        if assets > 1:
            raise ValueError(
                "product must be a Basket, a Rainbow, a Bermudan, an American, a Custom or an "
                f"Exercisable for a model of {assets} assets, got {with_article(type(self))}. "
                "For one of the assets, use a GBM."
            )

    def _check_prices(self, model: str, signed: bool, ruins: bool) -> None:
        """Refuse a model whose prices do not suit it. They may be `signed`, or jump to 0."""
        strike = getattr(self, "strike", None)
        if not signed and strike is not None and strike < 0:
            raise ValueError(
                f"strike must be at least 0 under {model}, whose price cannot be negative, got "
                f"{strike:g}. OU allows prices and strikes of any sign."
            )

    # Simulation

    @abstractmethod
    def _payoff(self, setting: Setting) -> Payoff:
        """The kernel."""

    @property
    def _notional(self) -> float:
        """The payment for each unit that the kernel reports."""
        return 1.0

    def _reduced(self, spot: float) -> "Product":
        """Something simpler, if today's price has settled part of it."""
        return self

    def _has_conditional(self, independent: bool) -> bool:
        """Can it integrate out the price's own normals? They may be `independent` by step."""
        return False

    def _controls(self, outlook: Outlook) -> "list[Product]":
        """Products on some of its dates that move with it. A `Linear` one comes first."""
        return []

    # The shape of the payoff, for honest error bars and for Greeks

    @property
    def _bias(self) -> Bias:
        return NO_BIAS

    @property
    def _jumps(self) -> bool:
        """Can the least change in a path change its payment by a step?"""
        return not self._unbroken

    def _regime(self, spot: float) -> tuple[int, ...]:
        """The side on which it lies of each corner in its price: 1, -1, or 0 at the corner."""
        return ()

    def _clearance(self, spot: float, signed: bool) -> float:
        """The distance to a level at which the payoff changes its nature, in ln spot or a signed
        spot. It is 0 if that is unknown."""
        return np.inf

    @abstractmethod
    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        """The least and the most that the kernel can report on average, under any model.

        The most is infinite if no path's payment has a limit.
        """

    @property
    def _grows_with_price(self) -> bool:
        """If it has no limit, is its tail that of the price?"""
        return True

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        """Roughly how far one path more could differ from a sample in which none does.

        `deviation` is that of ln spot at the last date on such a path, or of a signed spot.
        """
        return deviation if outlook.signed else float(outlook.forwards.max()) * min(deviation, 1)

    def _by_part(self, law: Lognormals) -> Floats:
        """Roughly what each part of this law, of a single price, adds to the mean payment."""
        return np.zeros_like(law.growths)

    def _by_parity(self, outlook: Outlook) -> "tuple[Product, float] | None":
        """A bounded product and a sure amount that together pay the same, if this is unbounded."""
        return None


def side_of(kind: str) -> int:
    return 1 if kind == "call" else -1
