"""Trace a problem with states: find the states by search, and the cash of each move."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import NoReturn

import numpy as np

from mccore.program.affine import affine_forms
from mccore.program.graph import Op
from mcpy.base import brief, tracked, warn
from mcpy.tracing.context import Event, Kind, ModelShape, Operand
from mcpy.tracing.errors import ContractError, Line, at_the_users_line
from mcpy.tracing.graph import Graph
from mcpy.tracing.network import MOST_MOVES, MOST_STATES, Moves, Network
from mcpy.tracing.tracer import Trace, Tracer
from mcpy.tracing.values import Value

MOST_OPERATIONS = 3_000_000  # as states multiply them, and most are never run

LIKELY_YEAR = 1900  # a first date this late is probably a calendar year
ROUNDING = 1e-13  # of the largest state

MovesOf = Callable[[float, Hashable], object]  # the user's function of a date and a state


class MovesTracer(Tracer):
    """The context of a problem with states, which has a contract's observables and no events.

    While it `is_today`, today's state is read from the paths, and is not a number. So a fit whose
    paths start from other prices finds today's policy at those too.
    """

    is_today = False

    def __init__(self, shape: ModelShape, graph: Graph | None = None) -> None:
        super().__init__(shape, graph or Graph(MOST_OPERATIONS))

    def _spot(self, date: float, asset: int) -> Value:
        return self._node(Op.SPOT, date, asset) if self.is_today else super()._spot(date, asset)

    def _state_at(self, row: int, date: float) -> Value:
        return self._row(row, date) if self.is_today else super()._state_at(row, date)

    def _add(self, *_: object) -> NoReturn:
        raise ContractError(
            "moves must return its cash, as in {next_state: cash}, and cannot call c.pay, c.end or "
            "c.option. An empty dict ends the contract."
        )

    def report(self, name: str, value: Operand) -> NoReturn:
        raise ContractError("moves cannot call c.report. `cashflows` gives each state's share.")

    def visit(self, t: float) -> float:
        """Turn to a date of the problem, and return it as the graph has it."""
        date = self._date("t", t)
        self.is_today = not date
        return date

    def finished(self, network: Network) -> Trace:
        """Return the trace whose events pay each random value of which some cash is a multiple."""
        trace, graph = self._finished(), self._graph
        bases = affine_forms(graph.arrays(trace.times)[0], np.zeros(len(graph.numbers)))[0]
        events = [
            Event(Kind.PAYMENT, date, base, graph.one, None, date, 0, network.line)
            for date, moves in zip(network.dates, network.moves, strict=True)
            for base in sorted(set(bases[moves.nodes].tolist()) - {-1})
        ]
        return replace(trace, events=events, network=network)


def search(
    c: MovesTracer, dates: Sequence[float], start: Hashable, moves_of: MovesOf, line: Line
) -> Network:
    """Call the user's function on each date for every state that can be reached by then."""
    found, times, tables, states = _Search(c, moves_of, start), [], [], [0]
    for t in tracked(dates, "Tracing", len(dates)):
        times.append(c.visit(t))
        tables.append(found.moves_on(t, times[-1], states, len(dates)))
        states = np.unique(tables[-1].targets).tolist()
    _warn_of_slips(times, found.labels, tables[0])
    network = Network.of(times, found.labels, 0, tables, np.ones(len(found.labels), bool), line)
    if network is None:
        raise ContractError(
            f"moves must leave some way from {brief(start)} to the end, got none: each way meets a "
            "state whose every move has the cash -inf"
        )
    return network


def _warn_of_slips(dates: Sequence[float], states: Sequence[Hashable], first: Moves) -> None:
    if first.is_idle.any():
        warn(f"moves offers none from the start, {brief(states[0])}, so the contract ends at once")
    if dates[0] >= LIKELY_YEAR:
        warn(f"dates are in years from today, and start at {dates[0]:g}. Are they calendar years?")
    floats = np.unique([x for x in states if isinstance(x, float) and math.isfinite(x)])
    for at in np.flatnonzero(np.diff(floats) < ROUNDING * abs(floats).max(initial=0))[:1]:
        warn(
            f"the states {floats[at]} and {floats[at + 1]} differ only by rounding, and count as "
            "two. Count in whole numbers, or round each state."
        )


def _shown(date: object) -> str:
    return f"{date:g}" if isinstance(date, Real) else str(date)


class _Search:
    def __init__(self, c: MovesTracer, moves_of: MovesOf, start: Hashable) -> None:
        self.c, self.moves_of = c, moves_of
        self.labels, self.numbers = [start], {start: 0}
        self.endings: dict[int, int] = {}  # for a state, the one that stands for having ended there

    def moves_on(self, t: float, date: float, states: Sequence[int], dates: int) -> Moves:
        rows: list[tuple[int, int, int, float, bool]] = []
        zero, targets = self.c._graph.zero, set[int]()
        for source in states:
            label = self.labels[source]
            offered = {} if self.endings.get(source) == source else self._offered(t, label)
            if not offered:
                rows.append((source, self._ending(source), zero, 0.0, True))
            for target, cash in offered.items():
                node, fee = self._cash(cash, t, date, label, target)
                if fee > -math.inf:
                    targets.add(number := self._number(target))
                    rows.append((source, number, node, fee, False))
            if len(targets) > MOST_STATES or len(rows) * dates > MOST_MOVES:
                raise self._too_large(t, len(targets), len(rows), dates)
        table = np.array(rows, float).reshape(-1, 5).T
        sources, ends, nodes = table[:3].astype(np.intp)
        return Moves(sources, ends, nodes, np.ones(len(rows)), table[3].copy(), table[4] > 0)

    def _offered(self, t: float, state: Hashable) -> Mapping[Hashable, Operand]:
        try:
            offered = self.moves_of(t, state)
        except Exception as error:
            advice = _STATE_ADVICE * ("unhashable" in str(error))
            with at_the_users_line(
                f" (on the date {_shown(t)}, in the state {brief(state)}){advice}"
            ):
                raise
        if not isinstance(offered, Mapping):
            raise ContractError(
                f"moves must return a dict of {{next state: cash}}, got {brief(offered)} on the "
                f"date {_shown(t)} in the state {brief(state)}. An empty dict ends the contract."
            )
        return offered

    def _cash(
        self, cash: Operand, t: float, date: float, source: Hashable, target: Hashable
    ) -> tuple[int, float]:
        """Return the node and the fee. A plain number needs no node of its own."""
        graph = self.c._graph
        if type(cash) is Value and cash.graph is graph and cash.date <= date:
            if cash.constant is None:
                return cash.node, 0.0
            cash = cash.constant
        if (type(cash) in (int, float) or isinstance(cash, Real)) and cash < math.inf:
            return graph.zero, float(cash)
        where = (
            f"the cash of the move from {brief(source)} to {brief(target)} on the date {_shown(t)}"
        )
        if isinstance(cash, Real):
            raise ContractError(f"{where} must be a number or -inf, got {cash}")
        try:
            value = self.c._scalar("it", cash)
        except ContractError as error:
            raise ContractError(f"{where} is wrong: {error}") from None
        if value.date > date:
            raise ContractError(f"{where} {self.c._foresight(value)}")
        return self._cash(value, t, date, source, target)

    def _number(self, state: Hashable) -> int:
        number = self.numbers.setdefault(state, len(self.labels))
        if number == len(self.labels):
            self.labels.append(state)
        return number

    def _ending(self, state: int) -> int:
        if state not in self.endings:
            self.endings[state] = self.endings[len(self.labels)] = len(self.labels)
            self.labels.append(self.labels[state])
        return self.endings[state]

    def _too_large(self, t: float, states: int, moves: int, dates: int) -> ContractError:
        if states <= MOST_STATES:
            return ContractError(
                f"moves must offer at most {MOST_MOVES // dates:,} moves on each of {dates:,} "
                f"dates, from all the states together, got {moves:,} or more on the date "
                f"{_shown(t)}. Use fewer states or fewer dates."
            )
        return ContractError(
            f"moves must lead to at most {MOST_STATES:,} states on a date, got more on the date "
            f"{_shown(t)}, such as {brief(self.labels[-1])}. The states may never close: keep "
            "in each only what later cash depends on, and round any sum of fractions."
        )


_STATE_ADVICE = (
    ". A state must be a plain value, such as a string, a number or a tuple, and cannot depend on "
    "a price. Offer every move, and give the cash -np.inf where one is not open."
)
