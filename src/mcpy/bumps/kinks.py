"""Keep a stencil's points on one side of every kink in the price."""

from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from mcpy.bumps.bump import Bump
from mcpy.bumps.edits import Position
from mcpy.bumps.stencils import Spacing, Stencil, choose_stencil
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import Model
from mcpy.models.capabilities import knot_times
from mcpy.models.equity import dividends_of
from mcpy.products import Product
from mcpy.products.capabilities import CriticalLevels

MOST_KINKS = 16  # dates or dividends. Among more, only the last date and first dividend matter.

Regime = tuple[int, ...]


class HasRegime(Protocol):
    @property
    def regime(self) -> Regime: ...


Point = TypeVar("Point", bound=HasRegime)


class ImmovableError(ValueError):
    def __init__(self, name: str, why: str) -> None:
        super().__init__(f"which must hold only what can be moved, got {name!r}: {why}")
        self.name, self.why = name, why

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.name, self.why)


class Points(dict[float, Point]):
    """The points of one bump, by their change. `make` raises a ValueError if one is not allowed."""

    def __init__(self, bump: Bump, make: Callable[[Position], Point]) -> None:
        self.bump, self.make, self.refusal = bump, make, ""

    def allows(self, change: float) -> bool:
        try:
            if change not in self:
                self[change] = self.make(self.bump.move(change))
        except ValueError as error:
            self.refusal = self.refusal or str(error)
        return change in self

    def stencil(self, order: int, spacing: Spacing | None, narrowing: float = 1) -> Stencil | None:
        """Return any allowed stencil, whose step is `narrowing` times shorter than usual."""
        bump, allows = self.bump._replace(scale=self.bump.scale / narrowing), self.allows
        choose = partial(choose_stencil, bump, order, spacing)
        if (found := choose(allows)) is None:
            return None
        is_central = found.changes.min() < 0 < found.changes.max()
        if is_central and len(self._regimes(found)) == 1:
            return found
        above, below = choose(lambda x: x > 0 and allows(x)), choose(lambda x: x < 0 and allows(x))
        if above and below and self._regimes(above) != self._regimes(below):
            # Exactly at a kink, as with a lookback struck at the spot, take the mean of both sides.
            return above if bump.key == "theta" else above.averaged(below)  # time moves forwards
        return above if bump.key == "theta" and is_central and above else found

    def _regimes(self, stencil: Stencil) -> set[Regime]:
        return {self[each].regime for each in stencil.changes.tolist() if each}


def regime_of(product: Product, model: Model) -> Regime:
    """Return the side of each kink: the product's own, and where a date meets a curve's knot."""
    own = product._regime(model._spots[0]) if isinstance(product, CriticalLevels) else ()
    if not (times := np.array(knot_times(model))).size:
        return own
    dates = product._dates if len(product._dates) <= MOST_KINKS else product._dates[-1:]
    every = [date for date, _ in dividends_of(model)]
    ex_dates = every if len(every) <= MOST_KINKS else every[:1]
    gaps = np.subtract.outer([product._maturity, *ex_dates, *dates], times)  # a bump may add a date
    # The price jumps as a date passes a dividend, and on the day itself it is already ex.
    is_own = np.array([True, *[False] * len(ex_dates), *[True] * len(dates)])[:, None]
    is_ex_date = is_own & np.isin(times, every)
    sides = np.where(abs(gaps) > DATE_ROUNDING * times, np.sign(gaps), is_ex_date)
    return *own, *sides.astype(int).ravel().tolist()


def regime_beside(before: Regime, product: Product, model: Model) -> Regime:
    """Return the regime of a bumped position, which must not have crossed a kink."""
    regime = regime_of(product, model)
    if any(new * old < 0 for new, old in zip(regime, before, strict=False)):
        raise ValueError("the bump would cross a kink in the price")
    return regime
