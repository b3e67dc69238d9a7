"""What the kernels of a problem with states read on each date, and the programs that give it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mccore.exercise.tree import MOST_FEATURES, MOST_HEDGES
from mccore.program.graph import Op
from mccore.switching.stage import MOVE
from mcpy.base import warn
from mcpy.exercise.features import FeatureFinder, two_least
from mcpy.models.capabilities import other_means
from mcpy.products.switching_problem import Cash, SwitchingProblem
from mcpy.tracing.context import Event, Kind, Operand
from mcpy.tracing.graph import ABSENT
from mcpy.tracing.lowering import Lowering, Program
from mcpy.tracing.moves import MovesTracer
from mcpy.tracing.network import Moves
from mcpy.tracing.values import Value

FEW_DRAWS = 3  # in one step, up to which each has two hedges
_FINITE = Op.SPOT, Op.STATE, Op.TABLE, Op.NUMBER


class DateRows(NamedTuple):
    nodes: list[int]  # of each row, the numeraire's first
    moves: np.ndarray[tuple[int], np.dtype[np.void]]  # as `Stage` takes them
    prices: list[int]  # the row of each asset
    features: list[int]  # the rows on which the next dates' cash can depend, the most telling first
    summary: int | None  # a row that combines several of those as the date's own cash does
    innovations: list[int]  # rows of the next date


class SwitchingRows:
    def __init__(self, problem: SwitchingProblem, scheme: str) -> None:
        self.problem, trace = problem, problem.observed.trace
        self.hedged_rows = list(other_means(problem.binding.model, scheme, np.ones(1)))
        lowering = Lowering(trace)
        self.graph, self.c = lowering.graph, MovesTracer(trace.shape, lowering.graph)
        self.finder, self.most_features = FeatureFinder(problem.observed, self.c), 0
        self.sides = _ranked_sides(problem)
        network, one = problem.network, self.graph.one
        places = np.searchsorted([each.date for each in trace.events], network.dates, "right") - 1
        self.dates: list[DateRows] = []
        innovations: list[int] = []
        for at, date in enumerate(network.dates):
            self.c.is_today = not date
            unit = Event(Kind.PAYMENT, date, one, one, None, date, 0, network.line)
            rows = {lowering.paid(self.graph.zero, one, unit): 0}
            if at:
                self.dates[-1].innovations.extend(_rows_of(innovations, rows))
            moves = _table(network.moves[at], problem.cash[at], rows)
            spots = [self.c._spot(date, asset) for asset in range(trace.shape.assets)]
            prices = _rows_of((each.node for each in spots), rows)
            features, summary, innovations = [], None, []
            if at + 1 < len(network.dates):
                features = _rows_of(self._features(spots, int(places[at]), date), rows)
                if len(features) > 1:
                    features, summary = self._led_by_cash(problem.cash[at], features, rows)
                innovations = self._innovations(date, network.dates[at + 1])
            self.dates.append(DateRows(list(rows), moves, prices, features, summary, []))
        self.nodes, self.node_dates = self.graph.arrays(trace.times)
        if self.most_features >= MOST_FEATURES:
            warn(
                f"a decision of {problem._brief} depends on {self.most_features:,} values, and its "
                f"policy sees only {MOST_FEATURES - 1} of them. Read fewer past prices."
            )

    def _features(self, spots: list[Value], place: int, date: float) -> list[int]:
        runners_up = (
            two_least([side * x for x in self.finder.performances(spots)])[1] for side in self.sides
        )
        values = [
            *runners_up,
            *spots,
            *self.finder.other_rows(date),
            *self.finder.live(place, date),
        ]
        nodes = list(dict.fromkeys(self._finite(each) for each in values))
        self.most_features = max(self.most_features, len(nodes))
        return nodes[: MOST_FEATURES - 1]

    def _finite(self, value: Operand) -> int:
        """Return the value's node, with 0 where it is not finite, as on a branch not taken."""
        if self.graph.nodes[value.node][0] in _FINITE:
            return int(value.node)
        return int((abs(value) < np.inf).choose(value, self.c._scalar("", 0.0)).node)

    def _led_by_cash(
        self, cash: Cash, features: list[int], rows: dict[int, int]
    ) -> tuple[list[int], int | None]:
        """Return the features and any `summary`, so that the commonest base of the cash leads.

        The continuation value bends most along that base, which may be a spread.
        """
        if not (bases := cash.bases[cash.bases >= 0].tolist()):
            return features, None
        base = Counter(bases).most_common(1)[0][0]
        sources = self.finder.sources.get(base, ())
        if len(sources) != 1:
            value = Value(self.graph, base, self.graph.nodes[base][5])
            return features, _rows_of([self._finite(value)], rows)[0]
        leading = rows.get(next(iter(sources)))
        return sorted(features, key=lambda row: row != leading), None

    def _innovations(self, date: float, end: float) -> list[int]:
        """Return the step's martingale increments, with those of any inputs that it reveals.

        An input's normal score has a mean of 0, and so has that score's square less 1.
        """
        draws = enumerate(self.problem.observed.trace.draws)
        scores = [self.c._node(Op.DRAW, own, k) for k, own in draws if date < own <= end]
        squares = [each * each - 1 for each in scores if len(scores) <= FEW_DRAWS]
        revealed = [each.node for each in (*scores, *squares)]
        return [*self.finder.innovations(date, end, self.hedged_rows), *revealed][:MOST_HEDGES]

    def program(self, dates: range, *, stacked: bool) -> Program:
        """Its outputs are these dates' rows. Each date reuses them, unless they are `stacked`."""
        sizes = [len(self.dates[at].nodes) for at in dates]
        outputs = [node for at in dates for node in self.dates[at].nodes]
        added = np.full((len(outputs), 5), ABSENT, np.intc)
        added[:, 0], added[:, 1], added[:, 4] = Op.OUTPUT, outputs, np.arange(len(outputs))
        if not stacked:
            added[:, 4] -= np.repeat(np.cumsum(sizes) - sizes, sizes).astype(np.intc)
        times = np.repeat(self.problem.time_indices[dates.start : dates.stop], sizes)
        nodes = np.vstack([self.nodes, added])
        return Program(self.graph, outputs, nodes, np.append(self.node_dates, times))


def _ranked_sides(problem: SwitchingProblem) -> list[int]:
    """Return -1 if the cash reads the best of many assets, and 1 if it reads the worst.

    The second best or the second worst is then a feature too.
    """
    analysis = problem.observed.analysis
    compares = analysis.is_random[analysis.program.nodes[:, 1:3]].all(axis=1)
    sides = {-1: Op.MAXIMUM, 1: Op.MINIMUM} if analysis.assets > 2 else {}
    return [side for side, op in sides.items() if (analysis.using(op) & compares).any()]


def _rows_of(nodes: Iterable[int], rows: dict[int, int]) -> list[int]:
    """Return the row of each node, and add any that is new."""
    return [rows.setdefault(node, len(rows)) for node in nodes]


def _table(
    moves: Moves, cash: Cash, rows: dict[int, int]
) -> np.ndarray[tuple[int], np.dtype[np.void]]:
    """Return the moves as `Stage` takes them. One with no base has a scale of 0, on row 0."""
    bases: Sequence[int] = sorted(set(cash.bases.tolist()))
    own = np.array([0 if base < 0 else _rows_of([base], rows)[0] for base in bases])
    table = np.empty(len(moves.targets), MOVE)
    table["scale"], table["shift"], table["target"] = cash.scales, cash.shifts, moves.targets
    table["row"] = own[np.searchsorted(bases, cash.bases)]
    return table
