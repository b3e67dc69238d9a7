"""The moves of a store between its levels.

On an even grid a full move ends between two levels. It then takes one or the other, by a fraction
that changes evenly from date to date. So the error does not add up, as it would if the move were
always rounded one way.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcpy.base import Floats, Indices
from mcpy.products.storage_kinks import (
    EXTRA_MOVES,
    FEWEST_STOPS,
    RATCHET_GAP,
    ROUNDING,
    USUAL_MOVES,
    Kinks,
)
from mcpy.products.storage_rates import rounded

GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples have the most evenly spread fractional parts
PLAIN_DIGITS = 6  # of a level that a user would write


@dataclass(frozen=True, eq=False)
class StorageLevels:
    """The levels that a store may hold, and its moves between them on each date."""

    kinks: Kinks
    levels: Floats
    is_exact: bool

    @classmethod
    def of(cls, kinks: Kinks) -> Self:
        """Choose the levels, and refuse an end that cannot be reached."""
        start, end, exact = kinks.start, kinks.end, kinks.exact_levels()
        found = cls(kinks, kinks.even_levels() if exact is None else exact, exact is not None)
        if not found.can_finish():
            low = high = np.array([start])
            for _ in range(kinks.dates):
                low, high = (
                    x.ends(y).clip(0, x.capacity) for x, y in ((kinks.down, low), (kinks.up, high))
                )
            raise ValueError(
                f"end must be a level that {kinks.dates:,} dates can reach from a start of "
                f"{start:g}, which is from {low[0]:.6g} to {high[0]:.6g}, got {end:g}"
            )
        return found

    def places(self, levels: Floats) -> Floats:
        """Return the index of each level, with a fraction if it lies between two of the store's."""
        places = np.interp(levels, self.levels, np.arange(len(self.levels)))
        nearest = np.rint(places).astype(np.intp)
        return np.where(
            abs(self.levels[nearest] - levels) <= ROUNDING * self.levels[-1], nearest, places
        )

    @cached_property
    def start(self) -> int:
        return int(self.places(np.array([self.kinks.start]))[0])

    @cached_property
    def end(self) -> int:
        return int(self.places(np.array([self.kinks.end]))[0])

    @property
    def labels(self) -> list[float]:
        """The levels as the user sees them. One that is all but round is shown as round."""
        plain = rounded(self.levels, high := self.levels[-1], PLAIN_DIGITS)
        shown = np.where(abs(plain - self.levels) <= 2 * RATCHET_GAP * high, plain, self.levels)
        return [float(each) + 0.0 for each in shown]

    @cached_property
    def reach(self) -> Floats:
        """The places at which the full moves from each level end, down and then up."""
        moves = self.kinks.down, self.kinks.up
        low, high = (self.places(each.ends(self.levels)) for each in moves)
        return np.array([np.ceil(low), np.floor(high)] if self.is_exact else [low, high])

    def reach_on(self, at: int) -> tuple[Indices, Indices]:
        """Return the lowest and the highest level to which each can move on a date."""
        (low, high), fraction = self.reach, (0.5 + at * GOLDEN) % 1
        return np.ceil(low - fraction).astype(np.intp), np.floor(high + fraction).astype(np.intp)

    def moves_on(self, at: int) -> tuple[Indices, Indices]:
        """Return the sources and the targets. Each source's first move is to stay."""
        return self._exact_moves if self.is_exact else self._moves_on(at)

    @cached_property
    def _exact_moves(self) -> tuple[Indices, Indices]:
        return self._moves_on(0)

    def _moves_on(self, at: int) -> tuple[Indices, Indices]:
        (low, high), own = self.reach_on(at), np.arange(len(self.levels))
        first, stop = np.searchsorted(self.stops, [low + 1, high])
        places = first[:, None] + np.arange(max((stop - first).max(), 0))
        targets = np.column_stack([low, self.stops[places.clip(max=len(self.stops) - 1)], high])
        targets = targets.clip(low[:, None], high[:, None])
        is_new = (np.diff(targets, prepend=-1) > 0) & (targets != own[:, None])
        kept = np.column_stack([np.ones(len(own), bool), is_new])
        return np.nonzero(kept)[0], np.column_stack([own, targets])[kept]

    @cached_property
    def stops(self) -> Indices:
        """The levels at which a move may stop short of its full rate: all, if that is cheap.

        Otherwise they are at or beside the kinks, of which those of fewest runs are the sharpest.
        """
        budget, stops = USUAL_MOVES / self.kinks.dates, np.empty(0, np.intp)
        if np.diff(self.reach, axis=0).sum() <= budget:
            return np.arange(len(self.levels))
        for kinks in self.kinks.by_runs():
            places = self.places(kinks)
            more = np.union1d(np.floor(places), np.ceil(places)).astype(np.intp)
            moves = np.diff(np.searchsorted(more, self.reach), axis=0).sum()
            if stops.size and moves > budget:
                gap = max(
                    min(moves / budget, len(more) / FEWEST_STOPS), moves / budget / EXTRA_MOVES
                )
                return np.union1d(stops, more[:: math.ceil(gap)])
            stops = more
        return stops

    def can_finish(self) -> bool:
        low = high = self.start
        for at in range(self.kinks.dates):
            lowest, highest = self.reach_on(at)
            low, high = int(lowest[low : high + 1].min()), int(highest[low : high + 1].max())
            if low <= self.end <= high:
                return True
        return False
