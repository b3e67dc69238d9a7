"""Give any product the outputs that `cashflows` averages."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccore.payoffs.payoff import Payoff
from mccore.payoffs.recorder import Snapshots
from mcpy.base import Floats, Observables
from mcpy.engine.options import SimulationOptions
from mcpy.estimators.estimator import Estimator, is_heavy_power
from mcpy.exercise.contract_policy import FollowedContract
from mcpy.exercise.estimator import fit_policy, is_exercised_today
from mcpy.exercise.policy import NEVER, Policy, PolicyProduct
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.regressed_estimator import regressed_estimator
from mcpy.models import Model
from mcpy.products import PathProduct, Product, checked_early, is_continuous, needs_policy
from mcpy.products.compiled import CompiledContract
from mcpy.products.product import PythonPayoff
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.products.traced import Traced
from mcpy.tracing.lowering import for_cashflows


class Breakdown(NamedTuple):
    """What is simulated. Its first output is its amount, and it may have no other.

    Otherwise its life comes next, and then one for each of the `names`, `reports` and `endings`.
    """

    estimator: Estimator
    times: Sequence[float]
    endings: Sequence[float]  # those of the times on which it may end
    names: Sequence[str] = ()
    reports: Sequence[str] = ()
    spreads: Sequence[float] = ()  # how far each output could lie from a sample of equal ones
    heavy_tailed: Sequence[str] = ()  # those of the names and the reports


def breakdown_of(
    product: Product, model: Model, options: SimulationOptions, paths: int
) -> Breakdown:
    if isinstance(product, SwitchingProblem):
        plain = options._replace(control=False)
        found = regressed_estimator(product, model, plain, paths, everywhere=True)
        return Breakdown(found, product.times, ())
    if isinstance(product, Traced) and is_continuous(product):
        # A kernel for a price may pay a probability's share, which no path does.
        product = CompiledContract.of(product, model)
    if isinstance(product, CompiledContract):
        return _of_contract(product, model, options, paths)
    if isinstance(product, PathProduct):
        return _of_one_payment(product, model, paths)
    return _of_early_exercise(product, model, options, paths)


def _plain_estimator(product: PathProduct, model: Model, paths: int) -> Estimator:
    """Return the estimator without put-call parity, which gives the mean but not the payments."""
    found = Estimator.of(product, model, False, paths)
    heavy_tailed = found.heavy_tailed or bool(found.route)
    return replace(Estimator.plain(product, model), heavy_tailed=heavy_tailed)


def _of_one_payment(product: PathProduct, model: Model, paths: int) -> Breakdown:
    times = [product._maturity]
    return Breakdown(_plain_estimator(product, model, paths), times, times)


def _of_contract(
    contract: CompiledContract, model: Model, options: SimulationOptions, paths: int
) -> Breakdown:
    if needs_policy(contract):
        estimator = regressed_estimator(contract, model, options, paths)
    else:
        estimator = _plain_estimator(contract, model, paths)
    simulated, trace = estimator.simulated, contract.trace
    assert isinstance(simulated, CompiledContract)
    if isinstance(simulated, FollowedContract):
        program, names, endings = for_cashflows(simulated.extended, simulated.decisions)
    else:
        program, names, endings = for_cashflows(trace)
    std_dev = math.sqrt(model._total_variance(contract._dates[-1]))
    analysis = contract.binding.analysis_of(program)
    spreads = contract.spread_of(analysis, program.outputs, std_dev)
    heavy = [
        name
        for name, node in zip([*names, *trace.reports], program.outputs[2:], strict=False)
        if (power := analysis.ranges[node, 2])
        and is_heavy_power(power, model, contract._dates[-1], False, paths)
    ]
    estimator = replace(estimator, simulated=replace(simulated, program=program, is_pathwise=True))
    if estimator.is_certain:
        spreads = [0.0] * len(spreads)
    times = sorted({*(event.date for event in trace.events), *endings})
    return Breakdown(estimator, times, endings, names, list(trace.reports), spreads, heavy)


def _of_early_exercise(
    product: Product, model: Model, options: SimulationOptions, paths: int
) -> Breakdown:
    early = checked_early(product)
    problem = StoppingProblem.of(early, model, options)
    times = problem.schedule.times[problem.schedule.rights].tolist()
    if plain := problem.schedule.plain_product(early, model):
        return _of_one_payment(plain, model, paths)._replace(times=times)
    fitted = fit_policy(problem, options, paths, everywhere=True)
    if is_exercised_today(fitted):
        found = _of_one_payment(early._only_at(0), model, paths)
        return found._replace(estimator=replace(found.estimator, by_policy=True), times=times)
    stopped = _StoppedPaths(fitted.policy.finest, NEVER, True)
    note = f"exercise policy by {fitted.method}"
    estimator = replace(_plain_estimator(stopped, model, paths), note=note, by_policy=True)
    spreads = [0.0, (times[-1] - times[0]) * (not estimator.is_certain), 0.0]
    return Breakdown(estimator, times, times, ["payoff"], (), spreads)


@dataclass(frozen=True, eq=False)
class _StoppedPaths(PolicyProduct):
    def _payoff(self, model: Observables, indices: Sequence[int]) -> PythonPayoff:
        return _Stops(self.policy, indices, 3 + int(self.policy.problem.schedule.rights.sum()))


class _Stops(NamedTuple):
    """The outputs of paths that follow a policy, on one block at a time."""

    policy: Policy
    indices: Sequence[int]
    outputs: int

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        problem = self.policy.problem
        states = np.empty((len(self.indices), problem.width, size))

        def pay() -> Floats:
            cash, stops = np.empty((1, size)), np.full(size, problem.last)
            for at, _, excess in self.policy.walk_back(states, cash):
                stops = np.where(excess < 0, at, stops) if at else stops
            ended = np.flatnonzero(problem.schedule.rights)[:, None] == stops
            return np.vstack([cash, problem.schedule.times[stops], cash, ended])

        return Snapshots(self.indices, problem.model._spots, states, first), pay
