"""A product with states under a model, as the engine sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self, cast

import numpy as np

from mccore.payoffs.payoff import Payoff
from mccore.program.affine import affine_forms
from mccore.switching.following import FollowedMoves, HindsightGap
from mccore.switching.stage import Stage
from mcpy.base import Floats, Indices, Observables, has_random_rates
from mcpy.models import Model
from mcpy.products.capabilities import ContinuousMonitoring, CriticalLevels, UncertainInputs
from mcpy.products.compiled import CompiledContract
from mcpy.products.traced import Binding, Compiled
from mcpy.tracing.lowering import Program
from mcpy.tracing.network import Network

MOVES_A_VARIABLE = 3  # that cost as much to weigh as one variable of a decision


class Cash(NamedTuple):
    """Each of a date's moves pays shift + scale * base. A base is a node, or -1 for none."""

    bases: Indices
    scales: Floats
    shifts: Floats


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingProblem(ContinuousMonitoring, CriticalLevels, UncertainInputs):
    """A traced product with states. It needs `stages` to run, which `mcpy.exercise` fits.

    `observed` is the contract that pays every base of its cash on that cash's date. So it has the
    same dates, draws, barriers and tails, and answers for those.
    """

    observed: CompiledContract
    trades_the_spot: bool = False  # is each base the first asset's price on its date?
    remark: str = ""  # on any approximation in its states

    # A fit replaces these.
    program: Program | None = None  # whose outputs are the stages' rows
    stages: tuple[Stage, ...] = ()
    hedged: bool = False
    # The kernel gives the amount, the amount with each date's state and sum, or the duality gap.
    job: Literal["amount", "states", "gap"] = "amount"

    @classmethod
    def of(
        cls, product: Compiled, model: Model, *, trades_the_spot: bool = False, remark: str = ""
    ) -> Self:
        return cls(
            replace(CompiledContract.of(product, model), is_pathwise=True), trades_the_spot, remark
        )

    def __repr__(self) -> str:
        return self.observed.description

    @property
    def _brief(self) -> str:
        return self.observed.description

    @property
    def binding(self) -> Binding:
        return self.observed.binding

    @property
    def network(self) -> Network:
        return cast(Network, self.observed.trace.network)

    @cached_property
    def times(self) -> list[float]:
        """The dates of the moves, in years from today."""
        return [self.binding.moved(date) for date in self.network.dates]

    @cached_property
    def time_indices(self) -> list[int]:
        """Where each of those dates lies among the trace's, which has every date that is read."""
        return [int(at) for at in np.searchsorted(self.observed.trace.times, self.network.dates)]

    @cached_property
    def cash(self) -> list[Cash]:
        analysis = self.observed.analysis
        bases, scales, shifts = affine_forms(analysis.program.nodes, analysis.numbers)
        return [
            Cash(
                bases[x.nodes].astype(np.intp),
                x.quantities * scales[x.nodes],
                x.quantities * shifts[x.nodes] + x.fees,
            )
            for x in self.network.moves
        ]

    @cached_property
    def _intrinsic(self) -> float | None:
        model = self.binding.model
        if not (self.trades_the_spot and model._knows_forwards):
            return None
        return self.network.best_plan(
            model._discount(time) * (each.shifts + each.scales * model._forward(time))
            for time, each in zip(self.times, self.cash, strict=True)
        )

    @property
    def _dates(self) -> tuple[float, ...]:
        return self.observed._dates

    @property
    def _payment_dates(self) -> tuple[float, ...]:
        return self.observed._payment_dates

    def _check_assets(self, assets: int, several: bool) -> None:
        """The trace has checked them."""

    @property
    def _draws(self) -> Sequence[float]:
        return self.observed._draws

    @property
    def _is_continuous(self) -> bool:
        return self.observed._is_continuous

    @property
    def _monitored_assets(self) -> int:
        return self.observed._monitored_assets

    @property
    def _sampled_sides(self) -> int:
        return self.observed._sampled_sides

    def _clearance(self, spot: float, signed: bool) -> float:
        return self.observed._clearance(spot, signed)

    @property
    def _needs_policy(self) -> bool:
        return not self.stages

    @property
    def _work(self) -> tuple[int, int]:
        moves = sum(len(x.sources) / int(x.sources[-1] + 1) for x in self.network.moves)
        variables = len(self.times) * len(self.binding.model._spots) + moves / MOVES_A_VARIABLE
        return math.ceil(variables), int(self.observed.analysis.program.needed.sum())

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        return self._bridged_payoff(model, indices, None)

    def _bridged_payoff(
        self, model: Observables, indices: Sequence[int], bridge: Floats | None
    ) -> Payoff:
        kernel = replace(self.observed, program=self.program)._bridged_payoff(
            model, indices, bridge
        )
        observations = [0, *indices][-len(self.observed.trace.times) :]
        own = [observations[at] for at in self.time_indices]
        if self.job == "gap":
            return HindsightGap(kernel, self.stages, own, kernel.windows_row)
        return FollowedMoves(kernel, self.stages, own, self.hedged, self.job == "states")

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """What the best fixed plan gets if each move pays its least, and if each pays its most."""
        model, lows, highs = self.binding.model, [], []
        ranges = np.vstack([self.observed.analysis.ranges[:, :2], [0, 0]])
        for time, (bases, scales, shifts) in zip(self.times, self.cash, strict=True):
            with np.errstate(invalid="ignore"):
                ends = np.sort(np.where(scales, scales * ranges[bases].T, 0), axis=0) + shifts
                ends *= model._discount(time) / model._discount(self._maturity)
            if has_random_rates(model):  # only the sign of a payment's value is then known
                ends = np.where(ends * [[-1], [1]] > 0, [[-np.inf], [np.inf]], 0)
            lows.append(np.nan_to_num(ends[0], nan=-np.inf, posinf=np.inf, neginf=-np.inf))
            highs.append(np.nan_to_num(ends[1], nan=np.inf, posinf=np.inf, neginf=-np.inf))
        return self.network.best_plan(lows), self.network.best_plan(highs)

    def _bounds(self, model: Observables) -> tuple[float, float]:
        least, most = self._extremes
        return (least, most) if least > -math.inf else (-math.inf, math.inf)

    @property
    def _grows_with_price(self) -> bool:
        return self.observed._grows_with_price

    @property
    def _tail_power(self) -> float:
        return self.observed._tail_power

    @property
    def _has_unknown_tail(self) -> bool:
        is_unbounded = self._bounds(self.binding.model)[1] == math.inf
        return bool(self._draws) or (is_unbounded and self.observed.analysis.has_unknown_tail)

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        bases, scales, shifts = map(np.concatenate, zip(*self.cash, strict=True))
        nodes, places = np.unique(bases.clip(0), return_inverse=True)
        spreads = self.observed.spread_of(self.observed.analysis, nodes.tolist(), std_dev)
        return float((abs(scales) * np.array(spreads)[places] * (shifts > -np.inf)).max())
