"""Rewrite a price's program so that it only calculates, on the observations of an adjoint run."""

import math

import numpy as np

from mccore.adjoint import Reading
from mccore.program.graph import Op
from mcpy.adjoints.observations import Observer
from mcpy.adjoints.windows import Window, Windows
from mcpy.engine.simulation import PreparedSimulation
from mcpy.tracing.analysis import WINDOWS, Analysis
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.graph import ABSENT, Node
from mcpy.tracing.values import Value

_PAY, _EQUAL, _SPOT = int(Op.PAY), int(Op.EQUAL), int(Op.SPOT)
_MULTIPLY, _DIVIDE = _SCALINGS = int(Op.MULTIPLY), int(Op.DIVIDE)


class Unrolled:
    """A price's graph, with its observations and its windows written out as arithmetic.

    The `output` is ("scale",) times the sum of ("offset",) and the program's amount.

    The graph has those two inputs beside the trace's, and ("bridge", step, asset, part).
    """

    def __init__(
        self, compilation: Compilation, analysis: Analysis, simulation: PreparedSimulation
    ) -> None:
        program, times = compilation.program, list(compilation.trace.times)
        self.graph, self.source, self.analysis = program.graph.emptied(), program.graph, analysis
        self.observer = observer = Observer(self.graph, simulation)
        self.windows = Windows(observer, compilation) if compilation.monitored_assets else None
        self.steps = dict(zip(times, observer.steps_to(times).tolist(), strict=True))
        self.rows = len(compilation.trace.shape.rows)
        self.new = new = {ABSENT: ABSENT}  # the node that stands for each of the program's
        for index in np.flatnonzero(program.needed).tolist():
            op, a, b, c, k, date = node = self.source.nodes[index]
            if op in _SCALINGS and (rescaled := self._rescaled(node)):
                new[index] = rescaled
            elif op <= _PAY and (op != _EQUAL or a == b):
                new[index] = self.graph.add((op, new[a], new[b], new[c], k, self.steps[date]))
            elif op not in WINDOWS:
                new[index] = self._rewritten(node).node
        amount = self._value(program.outputs[0]) + observer.given("offset")
        self.output: int = (observer.given("scale") * amount).node

    def _value(self, index: int) -> Value:
        return Value(self.graph, self.new[index], self.graph.nodes[self.new[index]][5])

    def _rescaled(self, node: Node) -> int | None:
        """Write a spot over or times a number as a multiple of its growth, which saves a sweep."""
        (op, a, b, *_, date), observer = node, self.observer
        read, *_, asset, read_on = self.source.nodes[a]
        if read != _SPOT or observer.in_levels or self.analysis.is_random[b] or read_on != date:
            return None
        today, number = observer.given("spot", asset), self._value(b)
        factor = today * number if op == _MULTIPLY else today / number
        scaled: Value = factor * observer.read(self.steps[date], asset, Reading.EXPONENTIAL)
        return scaled.node

    def _rewritten(self, node: Node) -> Value:
        (op, a, b, _, k, date), observer = node, self.observer
        step = self.steps[date]
        if op == _SPOT:
            return observer.spot(step, k)
        if op == Op.STATE and k == self.rows:
            return observer.read(step, 0, Reading.CONDITIONAL_VARIANCE)
        if op == Op.STATE:
            return observer.read(step, k)
        if op == Op.DRAW:
            return observer.draw(k)
        if op == Op.DEFLATOR:
            exponent: Value = self._value(a) - observer.read(step, k)
            return exponent.exp()
        if op == _EQUAL:  # so that every comparison has one side on which it holds
            is_equal: Value = abs(self._value(a) - self._value(b)) <= 0
            return is_equal
        return self._monitored(node)

    def _monitored(self, node: Node) -> Value:
        (op, a, b, c, asset, date), windows = node, self.windows
        assert windows
        if op == Op.HEIGHT:
            return windows.level(self._value(a), asset)
        kind, *_, start = self.source.nodes[a]
        first, last = self.steps[start], self.steps[date]
        if op == Op.READ_EXTREME:
            direction = 1 if kind == Op.OPEN_HIGH else -1
            return windows.price_of(windows.extreme(asset, first, last, direction), asset)
        below, above = (None if each == ABSENT else self._value(each) for each in (b, c))
        return windows.touched(Window(asset, first, below, above, self._width(b, c, asset)), last)

    def _width(self, below: int, above: int, asset: int) -> float:
        """Return the distance between the heights of two barriers, or NaN if it is random."""
        prices = [self.source.nodes[each][1] for each in (below, above) if each != ABSENT]
        if len(prices) < 2 or self.analysis.is_random[prices].any():
            return math.nan
        low, high = self.analysis.ranges[prices, 0].tolist()
        if self.windows and self.windows.signs[asset]:
            return float(high - low)
        return math.log(max(high, 1e-300)) - math.log(max(low, 1e-300))
