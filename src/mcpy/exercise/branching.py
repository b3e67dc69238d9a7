"""Simulate a stopping problem's paths from any of its dates, and from any states."""

from collections.abc import Sequence

import numpy as np

from mcpy.base import Floats
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.exercise.policy import Policy
from mcpy.exercise.problem import StoppingProblem

# What precedes the seed in the key of each kind of run, so that none shares its random numbers
# with a price's.
FIT, STARTS, EXTRA, OUTER, INNER, TREE, TIMING, REFIT = range(101, 109)


def simulation_of(
    problem: StoppingProblem, options: SimulationOptions, paths: int, *, real_world: bool = False
) -> PreparedSimulation:
    """Return the simulation whose event dates are the problem's, for so many `paths` in all."""
    events = EventDates(problem.times)
    return PreparedSimulation.of(problem.model, options, events, paths, real_world=real_world)


def for_refit(options: SimulationOptions, number: int) -> SimulationOptions:
    """Return the options for one of several policies that share no path."""
    rng = np.random.default_rng((REFIT, number, options.seed))
    return options._replace(seed=int(rng.integers(2**63)))


def branch_states(
    simulation: PreparedSimulation, dates: range, starts: Floats, repeats: int, key: Sequence[int]
) -> Floats:
    """Return the states (dates x rows x paths) of `repeats` paths in a row from each start."""
    branches = _branches(simulation, dates, starts, repeats, key)
    return branches.record(branches.grid.indices, len(starts))


def branch_cash_flows(
    simulation: PreparedSimulation, policy: Policy, first: int, starts: Floats, repeats: int,
    key: Sequence[int],
) -> Floats:  # fmt: skip
    """Return the hedged cash flows of paths that follow the policy after the `first` date."""
    dates = range(first, policy.problem.last + 1)
    branches = _branches(simulation, dates, starts, repeats, key)
    payoff = policy.payoff(branches.grid.indices.tolist(), hedged_from=first)
    amounts: Floats = branches.trace([payoff])[0][0]
    return amounts


def _branches(
    simulation: PreparedSimulation, dates: range, starts: Floats, repeats: int, key: Sequence[int]
) -> PreparedSimulation:
    design, seed = Design(starts.shape[1] * repeats, 0), (*key, simulation.options.seed)
    return simulation.resumed(starts[None], repeats, dates).seeded(design, "pseudo", seed)
