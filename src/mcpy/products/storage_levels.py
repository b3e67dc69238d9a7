"""The levels that a store can hold, and the moves between them.

If the volumes and the rates are all multiples of one step, some best policy keeps to its multiples,
so that grid is exact. On any other grid a full move ends between two levels. It then takes
one or the other, by a fraction that changes evenly from date to date. So the error does not add up,
as it would if the move were always rounded one way.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcpy.base import Floats, Indices
from mcpy.products.storage_rates import ROUNDING, Rates

USUAL_MOVES = 1_500_000  # on all dates, within which a move may stop short at more levels
MOST_JUMPS = 16  # in the rates, at which a move may stop
GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples have the most even fractions


@dataclass(frozen=True, eq=False)
class StorageLevels:
    levels: Floats
    lowest: Floats  # that a move from each can reach, as an index that may have a fraction
    highest: Floats
    start: int
    end: int
    dates: int

    @classmethod
    def of(cls, rates: Rates, start: float, end: float, dates: int) -> Self:
        """Refuse an `end` that cannot be reached."""
        low, high, close = rates.low, rates.high, ROUNDING * rates.high
        if low - close <= end <= high + close:
            levels = rates.grid([start, end], dates)
            up, down = (np.fromiter(each, float) for each in rates.at(levels))
            lowest, highest, ends = (
                np.interp(each, levels, np.arange(len(levels))).round(5)
                for each in (levels - down, levels + up, [start, end])
            )
            found = cls(levels, lowest, highest, round(ends[0]), round(ends[1]), dates)
            low, high = found.final_range()
            if low <= levels[found.end] <= high:
                return found
        raise ValueError(
            f"end must be a level that {dates:,} dates can reach from a start of {start:g}, which "
            f"is from {low:.6g} to {high:.6g}, got {end:g}"
        )

    @cached_property
    def is_exact(self) -> bool:
        return not (self.lowest % 1).any() and not (self.highest % 1).any()

    def reach_on(self, at: int) -> tuple[Indices, Indices]:
        """Return the lowest and the highest level to which each can move on a date."""
        fraction = (0.5 + at * GOLDEN) % 1
        lowest, highest = np.ceil(self.lowest - fraction), np.floor(self.highest + fraction)
        return lowest.astype(np.intp), highest.astype(np.intp)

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

        The value has kinks at the bounds, at the end and where a rate jumps. It has another
        wherever a run of full moves leads to a kink, and those of fewest runs are the sharpest.
        """
        own, budget = np.arange(len(self.levels)), USUAL_MOVES / self.dates
        if (self.highest - self.lowest).sum() <= budget:
            return own
        jumps = np.flatnonzero(
            abs(np.diff([self.lowest - own, self.highest - own])).max(axis=0) > 2
        )
        stops = np.unique([0, own[-1], self.end, *jumps[:MOST_JUMPS], *(jumps[:MOST_JUMPS] + 1)])
        for _ in range(self.dates):
            more = np.union1d(self._ladder(stops, self.lowest), self._ladder(stops, self.highest))
            moves = np.diff(np.searchsorted(more, [self.lowest, self.highest]), axis=0).sum()
            if len(more) == len(stops) or moves > budget:
                return np.union1d(stops, more[:: math.ceil(moves / budget) or 1])
            stops = more
        return stops

    def _ladder(self, ends: Indices, reach: Floats) -> Indices:
        """Return the levels from which a run of full moves, in one direction, leads to an end.

        For one that lies between two levels, both are given.
        """
        levels, own = self.levels, np.arange(len(self.levels))
        free = np.flatnonzero((reach > 0) & (reach < own[-1]))  # moves that no bound cuts short
        if not free.size:
            return ends
        reached, found = np.interp(reach[free], own, levels), [levels[ends]]
        rising, lengths = np.maximum.accumulate(reached), reached - levels[free]
        while len(found) <= self.dates and found[-1].size:
            earlier = found[-1] - np.interp(found[-1], rising, lengths)
            found.append(earlier[(earlier > levels[0]) & (earlier < levels[-1])])
        places = np.interp(np.concatenate(found), levels, own).round(5)
        return np.union1d(np.floor(places), np.ceil(places)).astype(np.intp)

    def final_range(self) -> tuple[float, float]:
        """Return the lowest and the highest level that the last date can reach."""
        low = high = self.start
        for at in range(self.dates):
            lowest, highest = self.reach_on(at)
            low, high = int(lowest[low : high + 1].min()), int(highest[low : high + 1].max())
            if high - low == len(self.levels) - 1:
                break
        return float(self.levels[low]), float(self.levels[high])
