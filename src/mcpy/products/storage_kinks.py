"""Choose the levels that a store may hold.

A best policy moves at its full rate, or else stops at a kink of its value. The value has kinks at
the bounds, at the end and at each ratchet, and wherever a run of full moves leads to another kink.
So the kinks, with all that full moves reach from them, are exact levels. If those are too many, or
a rate changes smoothly, an even grid stands in.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcpy.base import Floats
from mcpy.products.storage_rates import FullMove, rounded
from mcpy.tracing.network import MOST_MOVES

MOST_EXACT = 2100  # levels
# A move may stop short at more levels while all the dates together have up to USUAL_MOVES. They may
# have EXTRA_MOVES times as many, if that is what it takes to keep FEWEST_STOPS.
USUAL_MOVES, EXTRA_MOVES, FEWEST_STOPS = 1_500_000, 4, 128
FEWEST_STEPS, USUAL_STEPS, MOST_STEPS = 100, 300, 1000  # of an even grid
# An even grid has so many steps in a typical full move, or so many states on all dates.
STEPS_A_MOVE, CHEAP_STATES = 4, 50_000
LEAST_MOVES = 8  # that a level needs room for
# As shares of the highest level: the distance within which two are one, and that by which a policy
# stops short of a ratchet in order to keep the better rate.
ROUNDING, RATCHET_GAP = 1e-10, 1e-8


@dataclass(frozen=True, eq=False)
class Kinks:
    """Finds the levels at which the value of a store has kinks, given its full moves."""

    up: FullMove
    down: FullMove
    start: float
    end: float
    dates: int

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest level that can lie on a way from the start to the end."""
        rise, fall = (self.dates * float(each.rates.max()) for each in (self.up, self.down))
        low = max(self.start - fall, self.end - rise, 0)
        high = min(self.start + rise, self.end + fall, self.up.capacity)
        return min(low, self.start, self.end), max(high, self.start, self.end)

    @property
    def reach(self) -> float:
        """The share of the levels that a move can reach, at most."""
        (low, high), span = self.bounds, self.up.rates.max() + self.down.rates.max()
        return 1.0 if span >= high - low else float(span / (high - low))

    @property
    def is_smooth(self) -> bool:
        return self.up.ratchets is None or self.down.ratchets is None

    @cached_property
    def first(self) -> Floats:
        """The kinks that need no move."""
        (low, high), found = self.bounds, [np.array([*self.bounds, self.end])]
        for move in self.up, self.down:
            knots = np.empty(0) if move.ratchets is None else move.ratchets
            found.append(knots := knots[(knots >= low) & (knots <= high)])
            for side in -1, 1:
                beside = (knots + side * RATCHET_GAP * high).clip(low, high)
                found.append(beside[move.lengths(beside) > move.lengths(knots)])
        return self._distinct(np.concatenate(found))

    def by_runs(self) -> Iterator[Floats]:
        """Yield ever more kinks: the first, and then those one more run of full moves away."""
        kinks, (low, high) = self.first, self.bounds
        steps = [partial(each.starts, low=low, high=high) for each in (self.up, self.down)]
        for _ in range(self.dates + 1):
            yield kinks
            more = self._distinct(np.concatenate([self._closure(kinks, each) for each in steps]))
            if len(more) == len(kinks) or len(kinks) > MOST_EXACT:
                return
            kinks = more

    def exact_levels(self) -> Floats | None:
        """Return the levels for as many runs as there is room for, unless that is none."""
        most, found = min(MOST_EXACT, MOST_MOVES // (self.dates * LEAST_MOVES)), None
        for runs, kinks in enumerate(() if self.is_smooth else self.by_runs()):
            levels = self._closure(self._distinct(np.append(kinks, self.start)), self._moved)
            stops = len(kinks) if runs > 1 else min(len(kinks), FEWEST_STOPS) / EXTRA_MOVES
            if len(levels) > most or len(levels) * stops * self.reach * self.dates > USUAL_MOVES:
                return found if runs > 1 else None
            found = levels
        return found

    def _moved(self, levels: Floats) -> Floats:
        ends = np.append(self.up.ends(levels), self.down.ends(levels))
        return ends.clip(*self.bounds)

    def _closure(self, levels: Floats, step: Callable[[Floats], Floats]) -> Floats:
        """Add all that steps reach within the dates, or stop once the levels are too many."""
        new = levels
        for _ in range(self.dates):
            new = self._distinct(step(new))
            places = np.searchsorted(levels, new - ROUNDING * self.bounds[1])
            nearest = np.append(levels, np.inf)[places]
            new = new[nearest > new + ROUNDING * self.bounds[1]]
            levels = np.union1d(levels, new)
            if not new.size or len(levels) > MOST_EXACT:
                break
        return levels

    def _distinct(self, levels: Floats) -> Floats:
        levels = np.sort(rounded(levels, self.bounds[1]))
        return levels[np.diff(levels, prepend=-np.inf) > ROUNDING * self.bounds[1]]

    def even_levels(self) -> Floats:
        """Among grids of enough steps, take the one that fits the rates best."""
        (low, high), moves = self.bounds, (self.up, self.down)
        means = [each.lengths(np.linspace(low, high, FEWEST_STEPS)).mean() for each in moves]
        slowest = min((each for each in means if each > 0), default=math.inf)
        usual = max(min(USUAL_STEPS, USUAL_MOVES / self.dates), FEWEST_STEPS)
        wanted = max(STEPS_A_MOVE * (high - low) / slowest, CHEAP_STATES / self.dates, usual)
        steps, others = int(min(wanted, MOST_STEPS)), np.append(self.first, self.start)
        if self.dates > (allowed := MOST_MOVES // ((steps + len(others)) * LEAST_MOVES)):
            raise ValueError(
                f"dates must be at most {allowed:,} at these rates, got {self.dates:,}"
            )
        if not self.is_smooth:
            counts = np.arange(steps // 2, steps + 1)
            lengths = np.concatenate([others - low, *(each.rates for each in moves)])
            places = np.minimum(lengths / (high - low), 1)[:, None] * counts
            steps = counts[(abs(places - np.rint(places)).max(axis=0) / counts).argmin()]
        return self._distinct(np.append(np.linspace(low, high, steps + 1), others))
