"""The states of a problem on each date, and the moves between them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mcpy.base import Flags, Floats, Indices
from mcpy.tracing.errors import Line

MOST_STATES = 5000  # on one date
MOST_MOVES = 20_000_000  # the most on any one date, times the dates


class Moves(NamedTuple):
    """One date's moves, in order of source. The cash of each is quantity * node + fee."""

    sources: Indices
    targets: Indices
    nodes: Indices
    quantities: Floats
    fees: Floats
    is_idle: Flags  # does it only hold the place of a contract that has ended?

    @property
    def firsts(self) -> Indices:
        """The first move of each source."""
        return np.flatnonzero(np.diff(self.sources, prepend=-1))

    def subset(self, kept: Flags) -> "Moves":
        columns: Iterable[Any] = self
        return Moves(*(each[kept] for each in columns))


@dataclass(frozen=True, eq=False)
class Network:
    """The states and the moves of a problem.

    Each date numbers its own states from 0. Every one can be reached, and has a move.
    """

    dates: Sequence[float]
    labels: Sequence[Hashable]  # of all the states. One may recur, for a contract that has ended
    states: Sequence[Indices]  # in `labels`: those before each date's move, and after the last
    moves: Sequence[Moves]
    line: Line  # of the function that gives the moves

    @classmethod
    def of(
        cls, dates: Sequence[float], labels: Sequence[Hashable], start: int,
        moves: Sequence[Moves], may_finish: Flags, line: Line,
    ) -> Self | None:  # fmt: skip
        """Keep the moves on some way from the `start` to a state that `may_finish`, if any is.

        The given moves number the states as `labels` does.
        """
        viable = [may_finish]
        for each in reversed(moves):
            viable.append(_marked(each.sources[viable[-1][each.targets]], len(labels)))
        if not viable.pop()[start]:
            return None
        reached, states, kept = _marked(np.array([start]), len(labels)), [np.array([start])], []
        for each in moves:
            own = each.subset(reached[each.sources] & viable.pop()[each.targets])
            reached = _marked(own.targets, len(labels))
            states.append(np.flatnonzero(reached))
            sources, targets = map(np.searchsorted, states[-2:], (own.sources, own.targets))
            kept.append(own._replace(sources=sources, targets=targets))
        return cls(dates, labels, states, kept, line)

    @cached_property
    def firsts(self) -> list[Indices]:
        return [each.firsts for each in self.moves]

    def has_ended(self, at: int) -> Flags:
        """Return, for each state after a date's move, whether that move was the last."""
        if at + 1 == len(self.dates):
            return np.ones(len(self.states[-1]), bool)
        return self.moves[at + 1].is_idle[self.firsts[at + 1]]

    def best_plan(self, cash: Iterable[Floats]) -> float:
        """Return the most that a fixed plan gets, given the cash of each date's moves."""
        values = np.zeros(len(self.states[-1]))
        for own, moves, firsts in reversed(list(zip(cash, self.moves, self.firsts, strict=True))):
            with np.errstate(invalid="ignore"):  # infinities of both signs
                values = np.fmax.reduceat(own + values[moves.targets], firsts)
        return float(values[0])

    def repeats(self, other: "Network") -> bool:
        pairs = zip(self.moves, other.moves, strict=True)
        return all(np.array_equal(a, b) for pair in pairs for a, b in zip(*pair, strict=True))


def _marked(states: Indices, count: int) -> Flags:
    flags = np.zeros(count, bool)
    flags[states] = True
    return flags
