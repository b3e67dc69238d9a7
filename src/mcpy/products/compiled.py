"""A contract under a model, as the engine sees it. Its graph answers for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from mccore.exercise.tree import RegressionTree
from mccore.payoffs.payoff import Payoff
from mccore.program.graph import Op
from mccore.program.interpreter import Interpreter
from mcpy.base import Floats, Observables, forwards_of, has_random_rates
from mcpy.models import Model
from mcpy.products.capabilities import ContinuousMonitoring, CriticalLevels, UncertainInputs
from mcpy.products.contract_controls import controls_for
from mcpy.products.product import PathProduct
from mcpy.products.traced import Binding, Compiled
from mcpy.tracing.analysis import WINDOWS, Analysis, Level
from mcpy.tracing.lowering import Program, for_faults
from mcpy.tracing.tracer import Trace

REACHES = 3, 6, 12, 24  # standard deviations, tried in turn until the prices within them matter
DECISION_VARIABLES = 3  # that a decision typically reads


@dataclass(frozen=True, eq=False, repr=False)
class CompiledContract(ContinuousMonitoring, CriticalLevels, UncertainInputs):
    """A traced product under one model.

    It discounts its own cash flows to the maturity. One with options needs a `policy` to run.
    """

    binding: Binding
    description: str
    approximates_times: bool = False  # does it pay on dates what is due between them?

    # Other jobs than a price replace these.
    program: Program | None = None
    policy: tuple[RegressionTree, ...] = ()
    resumed: int = -1  # this and the table are as for `Interpreter`
    table: Floats | None = field(default=None, repr=False)
    is_pathwise: bool = False  # must each path's amount be one that the contract could pay?

    @classmethod
    def of(cls, product: Compiled, model: Model, approximates_times: bool = False) -> Self:
        return cls(product._binding(model), product._brief, approximates_times)

    def __post_init__(self) -> None:
        if self.binding.elapsed and self._dates[0] <= 0 < self.trace.times[-1]:
            raise ValueError(f"a date of {self.description} would pass")

    def __repr__(self) -> str:
        return self.description

    @property
    def _brief(self) -> str:
        return self.description

    @property
    def trace(self) -> Trace:
        return self.binding.compilation.trace

    @property
    def analysis(self) -> Analysis:
        return self.binding.analysis

    @property
    def _dates(self) -> tuple[float, ...]:
        return self.binding.dates

    @property
    def _payment_dates(self) -> tuple[float, ...]:
        return (self.binding.moved(self.trace.maturity),)

    def _check_assets(self, assets: int, several: bool) -> None:
        """The trace has checked them."""

    @property
    def _draws(self) -> Sequence[float]:
        return [self.binding.moved(date) for date in self.trace.draws]

    @property
    def _is_continuous(self) -> bool:
        return self._monitored_assets > 0

    @property
    def _monitored_assets(self) -> int:
        return self.binding.compilation.monitored_assets

    @property
    def _sampled_sides(self) -> int:
        compilation = self.binding.compilation
        return compilation.directions * (self.is_pathwise or not compilation.is_smoothed)

    @property
    def _approximates_times(self) -> bool:
        return self.approximates_times

    @property
    def _needs_policy(self) -> bool:
        return bool(self.trace.options and not self.program)

    @property
    def _work(self) -> tuple[int, int]:
        operations = len(self.binding.compilation.program.nodes)
        return DECISION_VARIABLES * len(self.trace.options), operations

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        return self._bridged_payoff(model, indices, None)

    def _bridged_payoff(
        self, model: Observables, indices: Sequence[int], bridge: Floats | None
    ) -> Interpreter:
        return self.binding.kernel(
            self.program or self.binding.compilation.program, indices, bridge,
            sampled=self._sampled_sides > 0, policy=self.policy, resumed=self.resumed,
            table=self.table,
        )  # fmt: skip

    @property
    def fault_finder(self) -> "CompiledContract":
        """The product whose amount numbers the first event that is not finite, from 1."""
        sampled = self._sampled_sides > 0
        return CompiledContract(self.binding, self.description, False, for_faults(self.trace),
                                is_pathwise=sampled)  # fmt: skip

    @property
    def _amounts(self) -> Floats:
        """The least amount of any path, the greatest, and its growth with the prices."""
        amounts: Floats = self.analysis.ranges[self.analysis.program.outputs[0]]
        return amounts

    @cached_property
    def remaining_bounds(self) -> list[list[float]]:
        """The least and the most that the events from each on can pay, and then 0 for none.

        Nobody exercises an option for worse than the worst that could follow it.
        """
        events, model, moved = self.trace.events, self.binding.model, self.binding.moved
        discounts = np.array([model._discount(moved(event.settle)) for event in events])
        ranges = self.analysis.ranges[[event.amount for event in events], :2].T
        lows, highs = ranges * discounts / model._discount(self._maturity)
        if has_random_rates(model):  # only the sign of a later payment's value is then known
            lows, highs = np.where(lows < 0, -np.inf, 0), np.where(highs > 0, np.inf, 0)
        sides = np.array([event.side for event in events])
        steps = np.where(sides > 0, 0, lows.clip(None, 0)), np.where(sides < 0, 0, highs.clip(0))
        return [[*np.cumsum(each[::-1])[::-1].tolist(), 0.0] for each in steps]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        least, most, _ = self._amounts.tolist()
        if self.trace.options and not has_random_rates(model):
            lows, highs = self.remaining_bounds
            least, most = max(least, lows[0]), min(most, highs[0])
        return least, most if least > -math.inf else math.inf

    @property
    def _grows_with_price(self) -> bool:
        return self._tail_power > 0

    @property
    def _tail_power(self) -> float:
        return float(self._amounts[2])

    @property
    def _has_unknown_tail(self) -> bool:
        least, most = self._bounds(self.binding.model)
        if self._draws or least == -math.inf:  # then no bound shows how few paths pay
            return True
        return most == math.inf and self.analysis.has_unknown_tail

    @cached_property
    def _is_discontinuous(self) -> bool:
        has_flags = self._sampled_sides > 0 and self.analysis.using(Op.READ_TOUCH).any()
        return bool(has_flags or self.analysis.has_jumps)

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return self.spread_of(self.analysis, self.analysis.program.outputs[:1], std_dev)[0]

    def spread_of(self, analysis: Analysis, nodes: Sequence[int], std_dev: float) -> list[float]:
        """Return how far each node can move, if prices go twice as far as it takes to move it."""
        model = self.binding.model
        centres = np.array([model._spots, forwards_of(model, self._dates[-1])])
        spreads = np.diff(analysis.ranges[list(nodes), :2])[:, 0]
        found, open_ended = np.where(np.isfinite(spreads), spreads, 0), ~np.isfinite(spreads)
        for reach in REACHES if open_ended.any() else ():
            moves = np.array([-1, 1]) * reach * (std_dev if model._signed else min(std_dev, 1))
            ends = np.column_stack([centres.min(axis=0), centres.max(axis=0)])
            with np.errstate(invalid="ignore"):
                within = analysis.within(ends + moves if model._signed else ends * np.exp(moves))
                spreads = np.diff(within[list(nodes), :2])[:, 0]
            usual = super()._rare_payment(model, std_dev)
            is_usable = np.isfinite(spreads) & (reach < REACHES[-1] or spreads > 0)
            spreads = np.where(is_usable, spreads, usual)
            found = np.where(open_ended, np.maximum(spreads, found), found)
            if reach > REACHES[0]:
                open_ended &= found == 0
        return [float(each) for each in found]

    def _controls(self, model: Observables) -> list[PathProduct]:
        return controls_for(self.analysis, self.binding)

    @cached_property
    def price_levels(self) -> list[Level]:
        is_price = self.analysis.using(Op.SPOT, *WINDOWS).tolist()
        return [level for level in self.analysis.levels if is_price[level.node]]

    def _regime(self, spot: float) -> tuple[int, ...]:
        sides, nodes = self.analysis.sides_today(), self.analysis.program.graph.nodes
        prices = np.flatnonzero(self.analysis.using(Op.SPOT, *WINDOWS)).tolist()
        if all(nodes[each][5] for each in prices):  # which saves finding the levels
            return tuple(sides)
        for node, level, is_jump in self.price_levels:
            op, below, _, _, asset, date = nodes[node]
            if not date:  # a window that is open today
                side = int(np.sign(self.binding.model._spots[asset] - level))
                is_low = op == Op.OPEN_LOW or (
                    below >= 0 and self.analysis.ranges[below, 0] == level
                )
                sides.append(side or (-1 if is_low else 1) * is_jump)  # at a barrier is a touch
        return tuple(sides)

    def _clearance(self, spot: float, signed: bool) -> float:
        """A level on a later date counts as no nearer than the price's spread by then."""
        model, nodes, least = self.binding.model, self.analysis.program.graph.nodes, math.inf
        for node, level, is_jump in self.price_levels:
            *_, asset, date = nodes[node]
            if is_jump and (signed or level > 0):
                today = model._spots[asset]
                distance = abs(today - level if signed else math.log(today / level))
                spread = 2 * math.sqrt(model._total_variance(self.binding.moved(date)))
                least = min(least, max(distance, spread))
        return least
