"""How far a store can move on one date, in one direction."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, _checks, brief, is_list

Rate = float | Sequence[tuple[float, float]] | Callable[[float], float]

SAMPLES = 1025  # levels, at which a function is examined
MOST_RATCHETS = 32  # beyond which a function counts as smooth
BISECTIONS = 45  # which find a function's ratchet to the precision of a float
DIGITS = 12  # to which a level is rounded, so that one such as 0.3 is as the user would write it
MOST_DECIMALS = 300  # beyond which rounding would overflow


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


def rounded(levels: Floats, size: float, digits: int = DIGITS) -> Floats:
    """Round to so many digits of a level of this `size`."""
    decimals = digits - math.ceil(math.log10(size or 1))
    return np.asarray(np.round(levels, min(decimals, MOST_DECIMALS)), float)


@dataclass(frozen=True, eq=False)
class FullMove:
    """A move at the full rate: up if its `sign` is 1, and down if that is -1."""

    name: str
    rate: Rate
    sign: int
    capacity: float

    def lengths(self, levels: Floats) -> Floats:
        if callable(self.rate):
            return np.array([self._called(self.rate, level) for level in levels.tolist()])
        knots, rates = np.transpose(
            self.rate if isinstance(self.rate, Sequence) else [(0, self.rate)]
        )
        found: Floats = rates[np.searchsorted(knots, levels, "right") - 1]
        return found

    def _called(self, function: Callable[[float], float], level: float) -> float:
        try:
            rate = function(level)
        except TypeError as error:
            raise TypeError(f"{self.name} must be a function of one level: {error}") from error
        return _checks.real(f"{self.name} at the level {level:g}", rate, 0, math.inf)

    def ends(self, levels: Floats) -> Floats:
        """Return where it leads from each level, if no bound cuts it short."""
        return levels + self.sign * self.lengths(levels)

    @cached_property
    def _sample(self) -> tuple[Floats, Floats]:
        levels = np.linspace(0, self.capacity, SAMPLES)
        if isinstance(self.rate, Sequence):
            levels = np.union1d(levels, [x for x, _ in self.rate if x < self.capacity])
        return levels, self.lengths(levels)

    @cached_property
    def rates(self) -> Floats:
        """Its distinct rates, or a sample of them."""
        return np.unique(self._sample[1])

    @cached_property
    def ratchets(self) -> Floats | None:
        """The levels at which its rate changes, or None if it changes smoothly."""
        (levels, rates), places = self._sample, np.flatnonzero(np.diff(self._sample[1]))
        if len(places) > MOST_RATCHETS:
            return None
        low, high = levels[places], levels[places + 1]
        for _ in range(BISECTIONS if callable(self.rate) and places.size else 0):
            is_before = self.lengths(middle := (low + high) / 2) == rates[places]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return rounded(high, self.capacity) if callable(self.rate) else high

    def starts(self, ends: Floats, low: float, high: float) -> Floats:
        """Return the levels between two bounds from which it leads to one of these `ends`."""
        if self.ratchets is None:
            levels = self._sample[0]
            reached = np.maximum.accumulate(levels + self.sign * self._sample[1])
            found: Floats = np.interp(ends, reached, levels)
            return found[(found > low) & (found < high)]
        rates = np.broadcast_to(self.rates, (len(ends), len(self.rates)))
        found = rounded(ends[:, None] - self.sign * rates, high)
        is_within = (found > low) & (found < high)
        found = found[is_within]
        return np.asarray(found[self.lengths(found) == rates[is_within]])
