"""The levels that a store can hold, and the moves between them.

If the volumes and the rates are all multiples of one step, some best policy keeps to its multiples,
so that grid is exact. On any other grid a full day's move ends between two levels. It then takes
one or the other, by a fraction that changes evenly from date to date. So the error does not add up,
as it would if the move were always rounded one way.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, Indices, _checks, brief, is_list
from mcpy.tracing.network import MOST_MOVES

Rate = float | Sequence[tuple[float, float]] | Callable[[float], float]

MOST_STEPS = 1000  # between the levels of an even grid
FEWEST_STEPS, STEPS_A_MOVE = 200, 4  # in a grid that is not exact, and in its typical slowest move
ROUNDING = 1e-9  # of a step
# A move may stop short of its full rate at so many levels, evenly spaced, if there are more. Their
# number is what this budget of moves allows.
FEWEST_STOPS, MOST_STOPS, USUAL_MOVES = 3, 24, 1_000_000
GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples have the most even fractions


def checked_rate(name: str, given: Any) -> Rate:  # noqa: ANN401
    given = list(given.items()) if isinstance(given, Mapping) else given
    allowed = "a number, a list of (level, rate) pairs, or a function of the level"
    if not is_list(given):
        if not (callable(given) or isinstance(given, str) or hasattr(given, "__float__")):
            raise _checks.wrong_type(name, allowed, given)
        return given if callable(given) else _checks.real(name, given, 0, LARGEST_AMOUNT)
    pairs = _checks.array(name, given, 0, LARGEST_AMOUNT)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size:
        raise ValueError(f"{name} must be {allowed}, got {brief(given)}")
    if pairs[0, 0] != 0 or (np.diff(pairs[:, 0]) <= 0).any():
        found = brief(pairs[:, 0].tolist())
        raise ValueError(f"{name} must have levels that rise from 0, got {found}")
    return tuple(map(tuple, pairs.tolist()))


def rates_at(name: str, rate: Rate, levels: Floats) -> Iterator[float]:
    if callable(rate):
        for level in levels.tolist():
            yield _checks.real(f"{name} at the level {level:g}", rate(level), 0, math.inf)
    elif isinstance(rate, Sequence):
        knots, rates = np.transpose(rate)
        yield from rates[np.searchsorted(knots, levels * (1 + ROUNDING), "right") - 1].tolist()
    else:
        yield from [rate] * len(levels)


@dataclass(frozen=True, eq=False)
class StorageLevels:
    levels: Floats
    lowest: Floats  # that a move from each can reach, as an index that may have a fraction
    highest: Floats
    start: int
    end: int
    dates: int

    @classmethod
    def of(
        cls, capacity: float, inject: Rate, withdraw: Rate, start: float, end: float, dates: int
    ) -> Self:
        rates = {"inject": inject, "withdraw": withdraw}
        most = min(MOST_STEPS, MOST_MOVES // (dates * (FEWEST_STOPS + 5)))
        steps = _exact_steps(capacity, rates, [start, end], most) or _fine_steps(capacity, rates)
        if steps > most:
            allowed = MOST_MOVES // (steps * (FEWEST_STOPS + 5))
            raise ValueError(f"dates must be at most {allowed:,} at these rates, got {dates:,}")
        levels = _even_levels(capacity, steps)
        others = [x for x in (start, end) if abs(levels - x).min() > ROUNDING * capacity / steps]
        levels = np.union1d(levels, others)
        up, down = (np.fromiter(rates_at(*each, levels), float) for each in rates.items())
        places = np.arange(len(levels))
        lowest, highest, ends = (
            np.interp(each, levels, places).round(6)
            for each in (levels - down, levels + up, [start, end])
        )
        return cls(levels, lowest, highest, round(ends[0]), round(ends[1]), dates)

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
        stops = min(max(USUAL_MOVES // (self.dates * len(own)), FEWEST_STOPS), MOST_STOPS)
        strides = np.maximum(-((low - high) // stops), 1)[:, None]
        between = (low[:, None] // strides + np.arange(1, stops + 1)) * strides
        targets = np.column_stack([low, high, np.full(len(own), self.end), between])
        targets = np.sort(targets.clip(low[:, None], high[:, None]))
        is_new = (np.diff(targets, prepend=-1) > 0) & (targets != own[:, None])
        kept = np.column_stack([np.ones(len(own), bool), is_new])
        return np.nonzero(kept)[0], np.column_stack([own, targets])[kept]

    def final_range(self) -> tuple[float, float]:
        """Return the lowest and the highest level that the last date can reach."""
        low = high = self.start
        for at in range(self.dates):
            lowest, highest = self.reach_on(at)
            low, high = int(lowest[low : high + 1].min()), int(highest[low : high + 1].max())
            if high - low == len(self.levels) - 1:
                break
        return float(self.levels[low]), float(self.levels[high])

    def can_finish(self) -> bool:
        low, high = self.final_range()
        return bool(low <= self.levels[self.end] <= high)


def _even_levels(capacity: float, steps: int) -> Floats:
    """Rounding keeps a level such as 0.3 as the user would write it."""
    levels = np.arange(steps + 1) * capacity / steps
    return np.asarray(np.round(levels, 13 - math.ceil(math.log10(capacity))), float)


def _exact_steps(
    capacity: float, rates: Mapping[str, Rate], volumes: Sequence[float], most: int
) -> int:
    """Return the fewest steps of which every volume and every full move is a multiple, or 0."""

    def is_whole(volume: float | Floats, steps: int | Floats) -> Any:  # noqa: ANN401
        multiple = np.minimum(volume / capacity, 1) * steps
        return abs(multiple - np.rint(multiple)) <= ROUNDING * steps

    def moves(name: str, levels: Floats) -> Iterator[float]:
        room = capacity - levels if name == "inject" else levels
        return map(min, rates_at(name, rates[name], levels), room.tolist())

    ends = np.array([0, capacity])
    knots = [level for x in rates.values() if isinstance(x, Sequence) for level, _ in x]
    known = np.array([*volumes, *knots, *moves("inject", ends), *moves("withdraw", ends)])
    counts = np.arange(1.0, most + 1)
    for steps in counts[is_whole(known[:, None], counts).all(axis=0)].astype(int).tolist():
        levels = _even_levels(capacity, steps)
        if all(is_whole(each, steps) for name in rates for each in moves(name, levels)):
            return int(steps)
    return 0


def _fine_steps(capacity: float, rates: Mapping[str, Rate]) -> int:
    levels = _even_levels(capacity, 16)
    means = [np.fromiter(rates_at(*each, levels), float).mean() for each in rates.items()]
    slowest = min((each for each in means if each > 0), default=capacity)
    return math.ceil(min(max(STEPS_A_MOVE * capacity / slowest, FEWEST_STEPS), MOST_STEPS))
