"""The rates of a store, and the even grid of levels that suits them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, _checks, brief, is_list
from mcpy.tracing.network import MOST_MOVES

Rate = float | Sequence[tuple[float, float]] | Callable[[float], float]

FEWEST_STEPS, MOST_STEPS = 100, 1000  # of a grid, though an exact one may have fewer
# A grid that is not exact has so many steps in a typical full move, or so many states on all dates.
STEPS_A_MOVE, CHEAP_STATES = 4, 50_000
LEAST_MOVES = 8  # that a level needs room for
SAMPLES = 65  # levels, at which a rate is examined
ROUNDING = 1e-9  # of the range of the levels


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


class Rates(NamedTuple):
    """The levels lie from `low` to `high`: the bounds of the store, or of what it can reach."""

    inject: Rate
    withdraw: Rate
    low: float
    high: float

    @classmethod
    def of(cls, inject: Rate, withdraw: Rate, capacity: float, start: float, dates: int) -> Self:
        levels = np.append(np.linspace(0, capacity, SAMPLES), start)
        up, down = (max(each) for each in cls(inject, withdraw, 0, capacity).at(levels))
        return cls(
            inject, withdraw, max(start - dates * down, 0), min(start + dates * up, capacity)
        )

    def at(self, levels: Floats) -> tuple[Iterator[float], Iterator[float]]:
        return rates_at("inject", self.inject, levels), rates_at("withdraw", self.withdraw, levels)

    def grid(self, volumes: Sequence[float], dates: int) -> Floats:
        """Return the even levels, and any of these `volumes` that is not among them."""
        if self.low == self.high:
            return np.array([self.low])
        levels, close = self._even(self._steps(volumes, dates)), ROUNDING * (self.high - self.low)
        return np.union1d(levels, [each for each in volumes if abs(levels - each).min() > close])

    def _even(self, steps: int) -> Floats:
        """Rounding keeps a level such as 0.3 as the user would write it."""
        levels = np.linspace(self.low, self.high, steps + 1)
        return np.asarray(np.round(levels, 14 - math.ceil(math.log10(self.high))), float)

    def _reached(self, levels: Floats) -> Iterator[float]:
        """Yield where a full move from each level ends, in both directions."""
        for level, up, down in zip(levels.tolist(), *self.at(levels), strict=True):
            yield from (level + up, level - down)

    def _miss(self, level: float | Floats, steps: int | Floats) -> Floats:
        """Return the distance to the nearest level of a grid, as a share of its range."""
        place = np.clip((level - self.low) / (self.high - self.low), 0, 1) * steps
        return np.asarray(abs(place - np.rint(place)) / steps)

    def _steps(self, volumes: Sequence[float], dates: int) -> int:
        """Return the fewest steps that are exact, or else the nearest to that among enough."""
        rates, spare = (self.inject, self.withdraw), len(volumes) + 1
        most = min(MOST_STEPS, MOST_MOVES // (dates * LEAST_MOVES) - spare)
        knots = np.array([x for each in rates if isinstance(each, Sequence) for x, _ in each])
        known = np.append([self.low, self.high], knots.clip(self.low, self.high))
        known = np.concatenate([volumes, known, list(self._reached(known))])
        misses = self._miss(known[:, None], np.arange(1.0, most + 1)).max(axis=0)
        for steps in (np.flatnonzero(misses <= ROUNDING) + 1).tolist():
            if all(self._miss(x, steps) <= ROUNDING for x in self._reached(self._even(steps))):
                return int(steps)
        means = (np.mean(list(each)) for each in self.at(self._even(SAMPLES - 1)))
        moves = (self.high - self.low) / min((each for each in means if each > 0), default=math.inf)
        wanted = int(min(max(STEPS_A_MOVE * moves, CHEAP_STATES / dates, FEWEST_STEPS), MOST_STEPS))
        if wanted > most:
            allowed = MOST_MOVES // ((wanted + spare) * LEAST_MOVES)
            raise ValueError(f"dates must be at most {allowed:,} at these rates, got {dates:,}")
        if any(map(callable, rates)):
            return wanted
        return wanted // 2 + int(misses[wanted // 2 : wanted].argmin()) + 1
