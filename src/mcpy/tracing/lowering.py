"""Turn a trace's events into programs, each of which has the outputs that one job needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccore.program.graph import Op, assemble, reachable
from mcpy.base import Flags
from mcpy.base.observables import NUMERAIRE
from mcpy.tracing.context import Event, Kind
from mcpy.tracing.graph import ABSENT, Graph, Nodes
from mcpy.tracing.tracer import Trace, Tracer

UNNAMED = "other"  # the name under which payments without one are added up

Code = NDArray[np.intc]  # a row for each instruction

_PAY, _MULTIPLY, _NOT = int(Op.PAY), int(Op.MULTIPLY), int(Op.NOT)


class Decision(NamedTuple):
    """How one option is decided. Amounts are in money of the maturity."""

    features: Sequence[int] = ()  # nodes. Whether exercise is considered is added as the last
    innovations: Sequence[int] = ()  # nodes of mean 0, which are known by the next decision
    # Exercise is considered only for an amount that is better than the worst continuation value.
    worst: float = np.nan
    is_last: bool = False  # is the continuation value certain to be that worst one?


@dataclass(frozen=True, eq=False)
class Program:
    graph: Graph
    outputs: Sequence[int]  # the node of each
    nodes: Nodes
    dates: NDArray[np.intp]  # each node's index in the trace's times

    @cached_property
    def needed(self) -> Flags:
        return reachable(self.nodes, self.outputs)

    @cached_property
    def code(self) -> Code:
        return assemble(self.nodes, self.dates)[0]


class Lowering:
    """Walks through the events, keeping the nodes for whether a path is alive and what it has got.

    `alive` is a probability where barriers are, and is otherwise 1 or 0. `total` is in money of the
    maturity. Options are followed if there are `decisions`, and are otherwise never exercised.
    """

    def __init__(
        self, trace: Trace, decisions: Sequence[Decision] = (), *, hedged: bool = False
    ) -> None:
        self.trace, self.graph, self.hedged = trace, trace.graph.extended(), hedged
        self.alive, self.total = self.graph.one, self.graph.zero
        self.decisions, self.decided, self.numeraire = decisions, 0, trace.shape.row(NUMERAIRE)
        self.hedges: list[tuple[int, int]] = []  # each holding, with its innovation

    def node(
        self, op: int, a: int, b: int = ABSENT, c: int = ABSENT, k: int = 0, date: float = 0.0
    ) -> int:
        nodes = self.graph.nodes
        date = max([date, *(nodes[each][5] for each in (a, b, c) if each != ABSENT)])
        return self.graph.add((int(op), a, b, c, k, date))

    def both(self, a: int, b: int, date: float) -> int:
        one = self.graph.one
        return b if a == one else a if b == one else self.graph.add((_MULTIPLY, a, b, -1, 0, date))

    def paid(self, total: int, weight: int, event: Event) -> int:
        """Return a total, plus the event's amount times a weight."""
        if event.amount == self.graph.zero:
            return total
        factor = self.graph.slot(("compounding", event.settle))
        return self.graph.add((_PAY, total, weight, self.deflated(event), factor, event.date))

    def deflated(self, event: Event) -> int:
        """Return the event's amount, times the random part of any discounting until it is paid."""
        if self.numeraire is None or not event.date:
            return int(event.amount)
        exponent = self.graph.zero
        if event.settle > event.date:
            c = Tracer(self.trace.shape, self.graph)
            exponent = c._bond_exponent(event.date, event.settle).node
        deflator = self.node(Op.DEFLATOR, exponent, k=self.numeraire, date=event.date)
        return self.node(Op.MULTIPLY, event.amount, deflator)

    def apply(self, event: Event) -> int:
        """Let an event take effect, and return the weight with which it does."""
        when, date = event.when, event.date
        if event.kind is Kind.OPTION:
            when = self.decide(event) if self.decisions else self.graph.zero
        taken = self.both(self.alive, when, date)
        if when == self.graph.zero:
            return self.graph.zero
        self.total = self.paid(self.total, taken, event)
        if event.kind is not Kind.PAYMENT:
            self.alive = self.both(self.alive, self.graph.add((_NOT, when, -1, -1, 0, date)), date)
        if event.kind is Kind.OPTION:
            self.hedges = [(self.both(x, self.alive, date), y) for x, y in self.hedges]
        return taken

    def offer(self, event: Event, decision: Decision) -> tuple[int, int]:
        """Return the nodes of the exercise value, and of whether exercise is considered."""
        allowed = self.both(self.alive, event.when, event.date)
        value = self.paid(self.graph.zero, allowed, event)
        if not np.isfinite(decision.worst):
            return value, allowed
        pair = self.graph.constant(decision.worst), value
        return value, self.both(allowed, self.node(Op.LESS, *pair[:: event.side]), event.date)

    def decide(self, event: Event) -> int:
        """Return the node of whether the option is exercised."""
        decision, date, chain = self.decisions[self.decided], event.date, self.total
        _, considered = self.offer(event, decision)
        self.settle_hedges()
        # The features share their rows with other decisions', so each waits for the one before.
        for k, feature in enumerate([*decision.features, considered]):
            chain = self.node(Op.FEATURE, feature, chain, considered, k, date)
        excess = self.node(Op.DECIDE, chain, self.alive, k=self.decided)
        self.decided += 1
        for k, innovation in enumerate(decision.innovations if self.hedged else ()):
            self.hedges.append((self.node(Op.HOLDING, excess, k=k), innovation))
        if decision.is_last:  # the excess is NaN only where no decision is to be made
            return self.both(considered, self.node(Op.EQUAL, excess, excess), date)
        pair = excess, self.graph.zero
        return self.both(considered, self.node(Op.LESS, *pair[:: event.side]), date)

    def settle_hedges(self) -> None:
        for holding, innovation in self.hedges:
            self.total = self.node(Op.PAY, self.total, holding, innovation, self.graph.slot(-1, -1))
        self.hedges = []

    def program(self, outputs: Sequence[int]) -> Program:
        for k, node in enumerate(outputs):
            self.node(Op.OUTPUT, node, k=k)
        return Program(self.graph, list(outputs), *self.graph.arrays(self.trace.times))


def for_price(trace: Trace, decisions: Sequence[Decision] = (), *, hedged: bool = False) -> Program:
    """Return the program whose one output is the path's amount."""
    lowering = Lowering(trace, decisions, hedged=hedged)
    for event in trace.events:
        lowering.apply(event)
    lowering.settle_hedges()
    return lowering.program([lowering.total])


def for_fit(trace: Trace, decisions: Sequence[Decision]) -> Program:
    """Return the program that exercises no option, and whose last output is the path's amount.

    Before it, each decision has its features and its innovations, and then whether the path is
    alive, the amount so far, the exercise value, and whether exercise is considered.
    """
    lowering, outputs, remaining = Lowering(trace), [], iter(decisions)
    for event in trace.events:
        if event.kind is Kind.OPTION:
            decision = next(remaining)
            outputs += [*decision.features, *decision.innovations, lowering.alive, lowering.total]
            outputs += lowering.offer(event, decision)
        lowering.apply(event)
    return lowering.program([*outputs, lowering.total])


def for_faults(trace: Trace) -> Program:
    """Return the program that numbers the first event that is not finite, from 1, or gives 0."""
    lowering = Lowering(trace)
    graph, node, fault = lowering.graph, lowering.node, lowering.graph.zero
    for number, event in enumerate(trace.events, 1):
        weight = lowering.both(lowering.alive, event.when, event.date)
        flow = lowering.paid(graph.zero, weight, event)
        is_finite = node(Op.LESS, node(Op.ABSOLUTE, flow), graph.constant(np.inf))
        own = node(Op.WHERE, is_finite, graph.zero, graph.constant(number))
        fault = node(Op.WHERE, node(Op.EQUAL, fault, graph.zero), own, fault)
        lowering.apply(event)
    return lowering.program([fault])


def for_gaps(trace: Trace, thresholds: Sequence[int]) -> Program:
    """Return the program whose outputs are the gaps across comparisons, kinks and barriers."""
    lowering, gaps = Lowering(trace), []
    for node in thresholds:
        op, a, b, c, asset, date = trace.graph.nodes[node]
        if op != Op.READ_TOUCH:
            gaps.append(a if b == ABSENT else lowering.node(Op.SUBTRACT, a, b))
            continue
        spot = lowering.node(Op.SPOT, ABSENT, k=asset, date=date)
        levels = [trace.graph.nodes[height][1] for height in (b, c) if height != ABSENT]
        gaps += [lowering.node(Op.SUBTRACT, spot, level) for level in levels]
    return lowering.program(gaps)


class Itemised(NamedTuple):
    """The program for `cashflows`.

    Its outputs are the amount, the life, and then one for each name, report and ending date.
    """

    program: Program
    names: Sequence[str]
    endings: Sequence[float]


def for_cashflows(trace: Trace, decisions: Sequence[Decision] = ()) -> Itemised:
    lowering, by_name, ended = Lowering(trace, decisions), dict[str, int](), dict[float, int]()
    graph, node, life = lowering.graph, lowering.node, lowering.graph.zero

    def end(date: float, weight: int) -> int:
        ended[date] = node(Op.ADD, ended[date], weight) if date in ended else weight
        years = graph.constant(date)
        return node(Op.PAY, life, weight, years, graph.slot(1.0))

    for event in trace.events:
        taken = lowering.apply(event)
        if event.name is not None or event.amount != graph.zero:
            name = UNNAMED if event.name is None else event.name
            by_name[name] = lowering.paid(by_name.get(name, graph.zero), taken, event)
        if event.kind is not Kind.PAYMENT:
            life = end(event.date, taken)
    life = end(trace.events[-1].date if trace.events else trace.times[-1], lowering.alive)
    outputs = [lowering.total, life, *by_name.values(), *trace.reports.values(), *ended.values()]
    return Itemised(lowering.program(outputs), list(by_name), list(ended))
