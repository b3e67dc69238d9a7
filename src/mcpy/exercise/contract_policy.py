"""Fit the policy for a contract's options by least squares, on paths of its own.

The holder maximises the value and the issuer minimises it. Going backwards, each option regresses
what the contract goes on to pay, less what exercise would pay, on the features of its date.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from mccore.exercise.tree import RegressionTree, fit_tree
from mcpy.base import Floats, Observables, tracked
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.estimators.controls import RARE
from mcpy.estimators.faults import report_fault
from mcpy.exercise.branching import FIT
from mcpy.exercise.features import candidate_decisions, useful_features
from mcpy.exercise.regressed import RegressedPolicy, may_hedge
from mcpy.parallel import machine
from mcpy.products import PathProduct
from mcpy.products.compiled import CompiledContract
from mcpy.tracing.lowering import Decision, for_fit, for_price
from mcpy.tracing.tracer import Trace

PRICED_PER_FITTED = 8  # paths, within the limits below
FEWEST, MOST = 2**13, 2**18  # paths
CHEAP, COSTLY = 2**20, 2**23  # paths times options: the least that is worth fitting, and the most
USUAL = 2**15  # paths, at least, unless that is costly
MOST_BYTES = 2**29  # beyond which more paths than the fewest are not worth their memory
OWN_ROWS = 4  # of each decision in the table, after its features and innovations
SAMPLE = 4096  # paths, on which the features are examined


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FollowedContract(CompiledContract, RegressedPolicy):
    """A contract whose options are exercised by a fitted policy."""

    extended: Trace  # with the nodes of the features
    decisions: Sequence[Decision]
    fitted_paths: int
    certain_amount: float | None  # if the policy ends it today
    seldom_pays: bool  # if so it gets no hedges, which would hide that from the pilot run
    hedged: bool = False

    @property
    def first_decision(self) -> float:
        return self.trace.options[0].date

    def fit_alike(
        self, product: PathProduct, options: SimulationOptions, priced: int
    ) -> RegressedPolicy:
        return fit_contract(cast(CompiledContract, product), options, priced).with_hedges(
            self.hedged
        )

    def _bounds(self, model: Observables) -> tuple[float, float]:
        amount = self.certain_amount
        return super()._bounds(model) if amount is None else (amount, amount)

    def with_hedges(self, wanted: bool) -> Self:
        times = [*(self.binding.moved(each.date) for each in self.trace.options), self._dates[-1]]
        hedged = wanted and not self.seldom_pays and may_hedge(self.binding.model, times)
        if hedged == self.hedged:
            return self
        program = for_price(self.extended, self.decisions, hedged=hedged)
        return replace(self, program=program, hedged=hedged)


def fit_contract(
    contract: CompiledContract, options: SimulationOptions, priced: int
) -> FollowedContract:
    """Return the contract with a policy for a run of so many `priced` paths, and no hedges."""
    trace, candidates = candidate_decisions(contract)
    table = _record(contract, trace, candidates, options, priced)
    # What each path goes on to get after the decision in hand, less the profits of its hedges
    later, stop, so_far = np.zeros(table.shape[1]), len(table) - 1, table[-1]
    decisions, trees, certain_amount, pays = [], [], None, so_far != 0
    backwards = list(zip(trace.options, candidates, strict=True))[::-1]
    for event, decision in tracked(backwards, "Fitting", len(backwards)):
        start = stop - len(decision.features) - len(decision.innovations) - OWN_ROWS
        features, innovations = np.split(table[start : stop - OWN_ROWS], [len(decision.features)])
        alive, before, value, considered = table[stop - OWN_ROWS : stop]
        later += so_far - before
        chosen, tree, inputs = _regress(features, innovations, alive, considered, later - value)
        excess, holdings = tree.evaluate(inputs, alive)
        later -= (holdings * innovations).sum(axis=0)
        exercised = (considered > 0) & (decision.is_last | (event.side * excess < 0))
        pays = np.where(exercised, before + value != 0, pays)
        if event.date == 0 and exercised.all() and 0 not in trace.draws:
            certain_amount = float(before[0] + value[0])
        later, stop, so_far = np.where(exercised, value, later), start, before
        decisions.append(decision._replace(features=[decision.features[at] for at in chosen]))
        trees.append(tree)
    decisions.reverse()
    return FollowedContract(
        contract.binding, contract.description, contract.approximates_times,
        for_price(trace, decisions), tuple(trees[::-1]), extended=trace, decisions=decisions,
        fitted_paths=table.shape[1], certain_amount=certain_amount,
        seldom_pays=bool(pays.mean() < RARE),
    )  # fmt: skip


def _record(
    contract: CompiledContract, trace: Trace, decisions: Sequence[Decision],
    options: SimulationOptions, priced: int,
) -> Floats:  # fmt: skip
    """Return the outputs of `for_fit` on each path."""
    program, model = for_fit(trace, decisions), contract.binding.model
    paths = _path_count(len(decisions), 8 * len(program.outputs), priced)
    recorder = replace(contract, program=program, table=np.empty((len(program.outputs), paths)))
    options = options._replace(conditional=False)
    simulation = PreparedSimulation.of(model, options, EventDates.of([recorder], model), paths)
    simulation = simulation.seeded(Design(paths, 0), "pseudo", (FIT, options.seed))
    simulation.run(simulation.payoffs([(recorder, False)]), here=True)
    table, stop = cast(Floats, recorder.table), 0
    for decision in decisions:  # a feature may be anything on a branch that is not taken
        start, stop = stop, stop + len(decision.features) + len(decision.innovations) + OWN_ROWS
        features = table[start : start + len(decision.features)]
        features[~np.isfinite(features)] = 0
    if not np.isfinite(table).all():
        report_fault(simulation, contract)
        raise OverflowError(f"the prices overflow under {model}")
    return table


def _path_count(options: int, size: int, priced: int) -> int:
    """Return the paths to fit, each of `size` bytes. Refuse more than the memory holds."""
    wanted = max(priced // PRICED_PER_FITTED, USUAL, min(CHEAP // options, priced))
    wanted = min(wanted, MOST, COSTLY // options, MOST_BYTES // size)
    paths = max(1 << (max(wanted, 1).bit_length() - 1), FEWEST)
    if paths * size > machine.memory() / 2:
        raise ValueError(
            f"the contract must have fewer options on this machine, got {options:,}: the fit would "
            f"keep {paths:,} paths in {paths * size / 1e9:,.1f} GB, over half of its memory"
        )
    return paths


def _regress(
    features: Floats, innovations: Floats, alive: Floats, considered: Floats, excess: Floats
) -> tuple[list[int], RegressionTree, Floats]:
    """Return the features that are of use, the regression on the living paths, and its inputs."""
    living = np.flatnonzero(alive)
    numbers, flags = useful_features(features[:, living[:SAMPLE]])
    inputs = np.vstack([features[numbers + flags], considered])
    records = np.column_stack([*inputs, *innovations, excess])
    records = records if len(living) == len(alive) else records[living]
    return numbers + flags, fit_tree(records, len(numbers), len(flags) + 1), inputs
