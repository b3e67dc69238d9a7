"""Contracts whose state is an inventory: the rights left in a swing, or the gas in a store."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, NamedTuple, Self, cast

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Flags, Form, Observables, Parameter, Scale, Unit, _checks
from mcpy.market.dates import distinct_dates
from mcpy.market.past import Past
from mcpy.models import Model
from mcpy.products.capabilities import SmoothInTime
from mcpy.products.product import DATES, KIND, LEVEL, CallOrPut
from mcpy.products.storage_kinks import Kinks
from mcpy.products.storage_levels import StorageLevels
from mcpy.products.storage_rates import FullMove, Rate, checked_rate
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.products.traced import Compiled
from mcpy.tracing.context import ModelShape
from mcpy.tracing.errors import Line
from mcpy.tracing.moves import MovesTracer
from mcpy.tracing.network import MOST_MOVES, MOST_STATES, Moves, Network
from mcpy.tracing.tracer import Trace

_COUNT = Parameter(check=partial(_checks.whole, low=0, high=10**9), scale=None)
# A volume has no Greek, as the value has a kink wherever two volumes are in step.
_VOLUME = Parameter(unit=Unit.MONEY, high=LARGEST_AMOUNT, scale=None)
_RATE = Parameter(Form.RATCHETS, Unit.MONEY, check=checked_rate, scale=None)
_COST = Parameter(unit=Unit.MONEY, high=LARGEST_AMOUNT, scale=Scale.PRICE, smooth=True)


class Ladder(NamedTuple):
    """The states of an inventory. Each move's `quantities` are sold at the date's price."""

    labels: Sequence[Hashable]
    start: int
    may_finish: Flags
    moves_on: Callable[[int], Moves]  # given the index of a date. Their nodes are left open


class Inventory(Compiled, SmoothInTime):
    """A product with states that trades one asset. Its moves are arrays, and need no search."""

    @property
    @abstractmethod
    def _ladder(self) -> Ladder: ...

    @property
    def _remark(self) -> str:
        """Words for any approximation in its states."""
        return ""

    def _remainder(self, past: Past) -> Self:
        """Its rights, or its level, are those of today."""
        return self._from_today()

    def _trace(self, shape: ModelShape) -> Trace:
        c, ladder, times, tables = MovesTracer(shape), self._ladder, [], []
        for at, date in enumerate(self._dates):
            times.append(c.visit(date))
            moves = ladder.moves_on(at)
            spot = np.broadcast_to(c._spot(times[-1], 0).node, len(moves.sources))
            tables.append(moves._replace(nodes=spot))
        labels, start, may_finish, _ = ladder
        network = Network.of(times, labels, start, tables, may_finish, Line.of(Inventory._trace))
        if network is None:
            raise ValueError(f"the terms of {self._brief} cannot be met")
        return c.finished(network)

    def _under(self, model: Observables) -> SwitchingProblem:
        return SwitchingProblem.of(
            self, cast(Model, model), trades_the_spot=True, remark=self._remark
        )


@dataclass(frozen=True, kw_only=True)
class Swing(Inventory, CallOrPut):
    """The right to buy or to sell `volume` at the strike, on up to `rights` of the dates.

    At most one right is used on a date. With `min_rights`, it is a take-or-pay contract. The
    estimate of its price also has the `intrinsic` value, which is that of the best dates on today's
    forward curve.

    Parameters
    ----------
    strike : float
    exercise : list of float
        The dates, in rising order. 0 is today. A repeated date counts once.
    rights : int
        The most that may be used from today on.
    min_rights : int, default 0
        The least that must be used, even at a loss.
    volume : float, default 1
        The amount of each right.
    kind : {"call", "put"}, default "call"
        The holder of a call buys.

    Examples
    --------
    Six of twelve monthly puts are worth 17.747:

    >>> import mcpy as mc
    >>> swing = mc.Swing(strike=30, exercise=[n / 12 for n in range(1, 13)], rights=6, kind="put")
    >>> found = mc.price(swing, mc.GBM(spot=30, vol=0.4, rate=0.14, div=0.02), seed=1)
    >>> round(found.value, 2), found.intrinsic
    (17.75, 0.0)
    """

    strike: Annotated[float, LEVEL]
    exercise: Annotated[Sequence[float], DATES]
    rights: Annotated[int, _COUNT]
    min_rights: Annotated[int, _COUNT] = 0
    volume: Annotated[float, Parameter(high=LARGEST_AMOUNT, smooth=True)] = 1.0
    kind: Annotated[str, KIND] = "call"

    def _validate(self) -> None:
        dates = len(self._dates)
        for most, words in (self.rights, "rights"), (dates, "the number of exercise dates"):
            if self.min_rights > most:
                raise ValueError(
                    f"min_rights must be at most {words}, {most:,}, got {self.min_rights:,}"
                )
        if min(self.rights, dates) > (most := min(MOST_STATES, MOST_MOVES // (2 * dates)) - 1):
            raise ValueError(
                f"rights must be at most {most:,} with {dates:,} exercise dates, got "
                f"{self.rights:,}. Use fewer dates, or fewer rights of a larger volume."
            )

    @cached_property
    def _dates(self) -> tuple[float, ...]:
        return distinct_dates(self.exercise)

    @property
    def _ladder(self) -> Ladder:
        """A state is known by the rights that are left, and numbered by those that are used."""
        used = np.arange(min(self.rights, len(self._dates)) + 1)
        sources, taken = np.repeat(used, 2)[:-1], np.tile([0, 1], len(used))[:-1]
        sold = self._side * self.volume * taken
        moves = Moves(
            sources, sources + taken, sources, sold, -self.strike * sold, sources == self.rights
        )
        return Ladder((self.rights - used).tolist(), 0, used >= self.min_rights, lambda _: moves)


@dataclass(frozen=True, kw_only=True)
class Storage(Inventory):
    """A store of a commodity, which may buy and inject, or withdraw and sell, on each date.

    The estimate of its price also has the `intrinsic` value, which is that of the best schedule on
    today's forward curve.

    Parameters
    ----------
    dates : list of float
        In years, in rising order. 0 is today. A repeated date counts once.
    capacity : float
        The most that it holds.
    inject, withdraw : float, list of (level, rate), or function
        The most that can go in, or come out, on one date. In a list, each rate applies from its
        level up, and the first level is 0. A function gets the level before the move.
    start, end : float, default 0
        What it holds today, and what it must hold after the last date.
    inject_cost, withdraw_cost : float, default 0
        The cost of each unit that is moved.

    Notes
    -----
    The levels that a best policy can hold are found exactly, if there are up to about 2,000, as
    there are with round numbers. Otherwise, and for a rate that changes smoothly, they are rounded
    to a grid, which moves the value by about 0.1%, and by 1% at worst. `Estimate.method` says so.
    For a free end, losses or rates that change with the date, write a `Switching`.

    Examples
    --------
    A year of weekly trading is worth 16.483:

    >>> import mcpy as mc
    >>> store = mc.Storage(dates=[week / 52 for week in range(53)], capacity=20, inject=1,
    ...                    withdraw=2, inject_cost=0.02, withdraw_cost=0.01)
    >>> gas = mc.Schwartz(spot=3, level=3.5, kappa=4, vol=0.9, rate=0.04)
    >>> found = mc.price(store, gas, paths=2**14, seed=1)
    >>> round(found.value, 1), round(found.intrinsic, 2)
    (16.5, 1.04)
    """

    dates: Annotated[Sequence[float], DATES]
    capacity: Annotated[float, _VOLUME._replace(positive=True)]
    inject: Annotated[Rate, _RATE]
    withdraw: Annotated[Rate, _RATE]
    start: Annotated[float, _VOLUME] = 0.0
    end: Annotated[float, _VOLUME] = 0.0
    inject_cost: Annotated[float, _COST] = 0.0
    withdraw_cost: Annotated[float, _COST] = 0.0

    def _validate(self) -> None:
        for name in ("start", "end"):
            if (level := getattr(self, name)) > self.capacity:
                allowed = f"at most the capacity, {self.capacity:g}"
                raise ValueError(f"{name} must be {allowed}, got {level:g}")
        self._levels  # noqa: B018  # which refuses an end that cannot be reached

    @cached_property
    def _dates(self) -> tuple[float, ...]:
        return distinct_dates(self.dates)

    @cached_property
    def _levels(self) -> StorageLevels:
        up = FullMove("inject", self.inject, 1, self.capacity)
        down = FullMove("withdraw", self.withdraw, -1, self.capacity)
        return StorageLevels.of(Kinks(up, down, self.start, self.end, len(self._dates)))

    @property
    def _remark(self) -> str:
        grid = self._levels
        return "" if grid.is_exact else f"rates rounded to {len(grid.levels):,} levels"

    @property
    def _ladder(self) -> Ladder:
        grid, levels = self._levels, self._levels.levels

        def moves_on(at: int) -> Moves:
            sources, targets = grid.moves_on(at)
            sold = levels[sources] - levels[targets]
            fees = -abs(sold) * np.where(sold > 0, self.withdraw_cost, self.inject_cost)
            return Moves(sources, targets, sources, sold, fees, np.zeros(len(sold), bool))

        return Ladder(grid.labels, grid.start, np.arange(len(levels)) == grid.end, moves_on)
