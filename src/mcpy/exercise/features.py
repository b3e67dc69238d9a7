"""Find what a traced product's decisions are regressed on: all that later payments can depend on.

That is the model's state, and each value that the program keeps across the date, such as a running
average or a knock-in flag.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from mccore.exercise.tree import MOST_FEATURES, MOST_HEDGES
from mccore.program.graph import Op, reachable
from mcpy.base import Floats, warn
from mcpy.base.observables import RATE_FACTOR, markov_rows, motion_rows, row_index
from mcpy.models.capabilities import signs_of
from mcpy.products.compiled import CompiledContract
from mcpy.tracing.analysis import WINDOWS
from mcpy.tracing.context import Kind
from mcpy.tracing.lowering import Decision
from mcpy.tracing.tracer import Trace, Tracer
from mcpy.tracing.values import Operand, Value

FEW_ASSETS = 8  # up to which each price is a feature, beside the best and the worst
MANY_KEPT, FEW_SOURCES = 6, 3  # values across a date, and observations on which one depends
REDUNDANT = 1e-6  # a feature is dropped if the earlier ones explain all but this share of it


def candidate_decisions(contract: CompiledContract) -> tuple[Trace, list[Decision]]:
    """Return the trace with further nodes, and a decision for each option with all its features."""
    trace, c = contract.trace.extended()
    finder, options = FeatureFinder(contract, c), trace.options
    places = [at for at, event in enumerate(trace.events) if event.kind is Kind.OPTION]
    ends = [*(event.date for event in options[1:]), trace.times[-1]]
    lows, highs = (each[1:] for each in contract.remaining_bounds)
    decisions, rates = [], [*filter(None, [row_index(finder.model, RATE_FACTOR)])]
    for place, event, end in zip(places, options, ends, strict=True):
        features = list(dict.fromkeys(finder.features(place, event.amount, event.date)))
        if len(features) >= MOST_FEATURES:
            finder.dropped = max(finder.dropped, len(features))
        worst = lows[place] if event.side > 0 else highs[place]
        innovations = finder.innovations(event.date, end, rates)
        is_last = lows[place] == highs[place]
        decisions.append(Decision(features[: MOST_FEATURES - 1], innovations, worst, is_last))
    if finder.dropped:
        warn(
            f"an option of {contract._brief} depends on {finder.dropped:,} values, and its policy "
            f"sees only {MOST_FEATURES - 1} of them. Keep running totals in place of past prices."
        )
    return trace, decisions


class FeatureFinder:
    def __init__(self, contract: CompiledContract, c: Tracer) -> None:
        trace, analysis = contract.trace, contract.analysis
        self.c, self.model, self.nodes = c, contract.binding.model, trace.graph.nodes
        self.dropped, self.is_random, size = 0, analysis.is_random, len(self.nodes)
        operands, self.dates = analysis.program.nodes[:size, 1:4], np.array(self.nodes)[:, 5]
        used = np.array([(x.amount, x.when) for x in trace.events], np.intp).reshape(-1, 2)
        needed = reachable(analysis.program.nodes[:size], used.ravel())
        # The last date on which another node reads each, and the last event that does.
        last_date, last_event = np.full((2, size + 1), -1.0)
        np.maximum.at(last_date, operands[needed], self.dates[needed, None])
        np.maximum.at(last_event, used, np.arange(len(used))[:, None])
        self.kept = np.flatnonzero(needed & self.is_random[:size])[::-1]
        self.last_date, self.last_event = last_date[self.kept], last_event[self.kept]
        self.levels: dict[int, list[float]] = {}
        for node, level, is_jump in analysis.levels:
            if is_jump and analysis.program.nodes[node, 0] != Op.SPOT:
                self.levels.setdefault(node, []).append(level)
        self.units = self._units(contract)  # in which each asset's performance is measured

    def _units(self, contract: CompiledContract) -> Sequence[float]:
        """Return each asset's level on the last date on which all have one, or else its spot."""
        by_date: dict[float, dict[int, float]] = {}
        for node, level, _ in contract.analysis.levels:
            op, *_, asset, date = contract.analysis.program.graph.nodes[node]
            if op in (Op.SPOT, *WINDOWS) and level > 0:
                levels = by_date.setdefault(date, {})
                levels[asset] = max(level, levels.get(asset, 0))
        spots = self.model._spots
        whole = (
            by_date[date] for date in sorted(by_date)[::-1] if len(by_date[date]) == len(spots)
        )
        return [level or 1.0 for _, level in sorted(next(whole, dict(enumerate(spots))).items())]

    def features(self, place: int, amount: int, date: float) -> Iterator[int]:
        """Yield the features of an event, the most telling first."""
        c, assets = self.c, len(self.units)
        spots = [c._spot(date, asset) for asset in range(assets)]
        leading, trailing = spots.copy(), []
        if assets > 1:
            performances = self.performances(spots)
            worst, second_worst = two_least(performances)
            best, second_best = two_least([-each for each in performances])
            leading = [worst, best, second_worst]
            trailing = [second_best, *(spots if assets <= FEW_ASSETS else [sum(performances)])]
        leading += self.other_rows(date)
        yield from [amount] * bool(self.is_random[amount])
        yield from (each.node for each in (*leading, *self.live(place, date), *trailing))

    def performances(self, spots: Sequence[Operand]) -> list[Operand]:
        return [spot / unit for spot, unit in zip(spots, self.units, strict=True)]

    def other_rows(self, date: float) -> Iterator[Value]:
        """Yield the model's Markov state, but for the prices. A variance gives its square root."""
        assets = len(self.model._spots)
        for index, row in enumerate(markov_rows(self.model)[assets:], assets):
            state: Operand = self.c._state_at(index, date)
            yield np.sqrt(np.maximum(state, 0)) if row.is_variance else state

    @cached_property
    def sources(self) -> dict[int, frozenset[int]]:
        """The observations on which each random node depends, unless they are many."""
        found: dict[int, frozenset[int]] = {}
        for node in self.kept[::-1].tolist():
            op, *operands, _, _ = self.nodes[node]
            own = [each for each in operands if each >= 0 and self.is_random[each]]
            if op > Op.PAY or (op == Op.TABLE and self.nodes[operands[0]][0] == Op.DRAW):
                found[node] = frozenset([node])
            elif all(each in found for each in own):
                union = frozenset().union(*(found[each] for each in own))
                found |= {node: union} if len(union) <= FEW_SOURCES else {}
        return found

    def _fewest(self, nodes: list[int]) -> list[int]:
        """Replace many functions of a few observations, such as a draw, by those observations."""
        if len(nodes) <= MANY_KEPT:
            return nodes
        simple = [node for node in nodes if node in self.sources]
        sources = sorted({each for node in simple for each in self.sources[node]}, reverse=True)
        if len(simple) <= max(MANY_KEPT, 2 * len(sources)):
            return nodes
        return [*sources, *(node for node in nodes if node not in self.sources)]

    def live(self, place: int, date: float) -> Iterator[Value]:
        """Yield each value that is kept across an event, and its side of any level that matters."""
        c, is_used = self.c, (self.last_date > date) | (self.last_event > place)
        for node in self._fewest(self.kept[is_used & (self.dates[self.kept] <= date)].tolist()):
            op, below, above, _, asset, known = self.nodes[node]
            value = Value(c._graph, node, known)
            if op == Op.OPEN_TOUCH:
                yield c._node(Op.READ_TOUCH, date, asset, node, below, above)
                continue
            if op in WINDOWS:
                value = c._node(Op.READ_EXTREME, date, asset, node)
            yield from (value < level for level in self.levels.get(node, ()))
            yield value

    def innovations(self, date: float, end: float, rows: Iterable[int]) -> list[int]:
        """Return the martingale increments of the prices and these `rows`, from `date` to `end`.

        A price's increment is a return, unless the price may be negative or its mean is unknown.
        """
        c, model, found = self.c, self.model, list[Operand]()
        if end == date or len(self.units) >= MOST_HEDGES:
            return []
        for asset, (motion, signed) in enumerate(
            zip(motion_rows(model), signs_of(model), strict=True)
        ):
            if c._shape.futures[asset]:
                mean, spot = c._futures(date, end, asset), c._spot(end, asset)
                found.append(spot - mean if signed else np.where(mean > 0, spot / mean - 1, 0))
            elif motion:
                found.append(c._row(motion, end) - c._state_at(motion, date))
        for row in rows:
            shift, decay = (c._input("row mean", date, end, row, part) for part in range(2))
            found.append(c._row(row, end) - (shift + decay * c._state_at(row, date)))
        return [each.node for each in found]


def two_least(values: Sequence[Operand]) -> tuple[Operand, Operand]:
    least, second = values[0], math.inf
    for each in values[1:]:
        least, second = np.minimum(least, each), np.minimum(np.maximum(least, each), second)
    return least, second


def useful_features(sample: Floats) -> tuple[list[int], list[int]]:
    """Return the rows that are numbers and flags, less numbers that are linear in earlier ones."""
    low, high = sample.min(axis=1, initial=np.inf), sample.max(axis=1, initial=-np.inf)
    has_two_values = ((sample == low[:, None]) | (sample == high[:, None])).all(axis=1)
    is_flag = has_two_values & ((low != high) | (low == 0) | (low == 1))
    numbers, axes = [], np.full((1, sample.shape[1]), max(sample.shape[1], 1) ** -0.5)
    for at in np.flatnonzero(~is_flag).tolist():
        row = sample[at] / abs(sample[at]).max()
        row -= row[0]
        rest = row - (axes @ row) @ axes
        if (size := np.linalg.norm(rest)) > REDUNDANT * np.linalg.norm(row):
            numbers.append(at)
            axes = np.vstack([axes, rest / size])
    # The regression splits on the last flags first, and the first features are the most telling.
    return numbers, np.flatnonzero(is_flag)[::-1].tolist()
