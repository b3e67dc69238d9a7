"""Products whose terms are a function of one path, which runs in the core as a program."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from mccore.exercise.tree import RegressionTree
from mccore.payoffs.payoff import Payoff
from mccore.program.interpreter import Interpreter
from mcpy.base import Floats
from mcpy.models import Model
from mcpy.models.capabilities import BrownianBridge, has_exact_bridge, signs_of
from mcpy.products.inputs import numbers_for, shape_of
from mcpy.products.product import Product
from mcpy.products.symbolic import HasTerms
from mcpy.tracing.analysis import Analysis
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import ModelShape
from mcpy.tracing.graph import Graph
from mcpy.tracing.lowering import Program
from mcpy.tracing.tracer import Params, Trace, trace_of


@dataclass(frozen=True, eq=False)
class Binding:
    """A compilation under one model, with values for its params. It does not hold the function."""

    compilation: Compilation
    model: Model
    params: Params
    elapsed: float = 0.0  # by which every date after today has come nearer

    def moved(self, date: float) -> float:
        return date and date - self.elapsed

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """The event dates. Today is one only if there is no other."""
        times = self.compilation.trace.times
        return tuple([date - self.elapsed for date in times[1:]]) or (0.0,)

    @cached_property
    def analysis(self) -> Analysis:
        return self.analysis_of(self.compilation.program)

    def analysis_of(self, program: Program) -> Analysis:
        model, graph, maturity = self.model, program.graph, self.compilation.trace.maturity
        if graph not in self._numbers:
            self._numbers[graph] = numbers_for(graph, model, self.params, maturity, self.moved)
        return Analysis(program, self._numbers[graph], len(model._spots), model._signed)

    @cached_property
    def _numbers(self) -> dict[Graph, Floats]:
        return {}

    def price_kernel(self, indices: Sequence[int], bridge: Floats | None = None) -> Payoff:
        """Return the kernel of a product that pays once, and knows its own bounds and controls."""
        compilation = self.compilation
        return self.kernel(
            compilation.program, indices, bridge, sampled=not compilation.is_smoothed
        )

    def kernel(
        self, program: Program, indices: Sequence[int], bridge: Floats | None, *, sampled: bool,
        policy: tuple[RegressionTree, ...] = (), resumed: int = -1, table: Floats | None = None,
    ) -> Interpreter:  # fmt: skip
        """Return a program's kernel. If `sampled`, the bridges' extremes are drawn."""
        model, compilation, monitoring = self.model, self.compilation, None
        if bridge is not None:
            is_exact = has_exact_bridge(model) and compilation.monitored_assets == 1
            bridged = cast(BrownianBridge, model)
            rows = [bridged._integral_rows, bridged._slope_rows]
            monitoring = bridge, rows, compilation.directions * sampled, is_exact
        analysis = self.analysis if program is compilation.program else self.analysis_of(program)
        code_in_logs, numbers = analysis.in_logarithms(model._spots)
        return Interpreter(
            program.code, numbers, [0, *indices][-len(compilation.trace.times) :], model._spots,
            signs_of(model), monitoring, policy, resumed, table, code_in_logs,
        )  # fmt: skip


class Compiled(Product):
    """The product is priced from a trace, which is made once for each shape."""

    @abstractmethod
    def _trace(self, shape: ModelShape) -> Trace: ...

    @property
    def _params(self) -> Params:
        """The values of the trace's symbolic keywords."""
        return {}

    @cached_property
    def _compilations(self) -> dict[ModelShape, Compilation]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compilations"}

    def _compiled(self, shape: ModelShape) -> Compilation:
        if (found := self._compilations.get(shape)) is None:
            found = self._compilations[shape] = Compilation.of(self._trace(shape))
        return found

    def _shape_under(self, model: Model) -> ModelShape:
        return shape_of(model)

    def _binding(self, model: Model) -> Binding:
        return Binding(self._compiled(self._shape_under(model)), model, self._params)


class Traced(Compiled, HasTerms):
    """The trace is that of the product's terms, which are written as a contract's are."""

    @property
    def _function(self) -> Callable[..., object]:
        """The function of the context and the `_params`."""
        return self._terms

    def _trace(self, shape: ModelShape) -> Trace:
        return trace_of(self._function, self._params, shape)
