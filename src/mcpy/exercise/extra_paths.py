"""Extra in-the-money paths, for a date on which the regression has too few.

A reverting price forgets where it started, so no choice of starts fills every date. The extra paths
start on the date itself, and follow the part of the policy that has already been fitted.
"""

from dataclasses import replace

import numpy as np

from mcpy.base import Floats
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise.branching import EXTRA, branch_cash_flows, branch_states
from mcpy.exercise.policy import Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.models.capabilities import signs_of

SCARCE, WANTED, CANDIDATES = 256, 512, 8192  # paths: too few in the money, to add, and to pick from
STRETCHES = 1.5, 2, 3, 4  # of the prices' distances from their median, tried in turn
FURTHEST = 2  # the most that a log price is stretched beyond all the others
MOST_DATES = 400  # because the work grows with their square


def with_extra_paths(
    policy: Policy, simulation: PreparedSimulation, at: int, paths: tuple[Floats, ...]
) -> tuple[Floats, ...]:
    """Put any extra paths first in (states, next states, exercise values, cash flows)."""
    problem, (states, _, values, _) = policy.problem, paths
    needed = at and problem.schedule.considered[at] and np.count_nonzero(values) < SCARCE
    if not needed or problem.last > MOST_DATES:
        return paths
    starts = _in_the_money(problem, at, states)
    if not starts.size:
        return paths
    later = branch_states(simulation, range(at, at + 2), starts, 1, [EXTRA, at, 0])[1]
    bermudans = (replace(policy, continuations=(each,)) for each in policy.continuations)
    cash = np.array([_cash_flows(each, simulation, at + 1, later) for each in bermudans])
    extra = starts, later, problem.exercise_values(at, starts), cash
    return tuple(map(np.hstack, zip(extra, paths, strict=True)))


def _in_the_money(problem: StoppingProblem, at: int, states: Floats) -> Floats:
    signs, states = np.array(signs_of(problem.model))[:, None], states[:, :CANDIDATES].copy()
    prices = states[: problem.assets]
    logs = np.log(np.where(signs, 1, prices.clip(0)) + 1e-300)
    x, low, high = np.where(signs, prices, logs), logs.min() - FURTHEST, logs.max() + FURTHEST
    centres = np.median(x, axis=1, keepdims=True)
    for stretch in STRETCHES:
        far = centres + stretch * (x - centres)
        prices[:] = np.where(signs, far, np.exp(far.clip(low, high)))
        paying = np.flatnonzero(problem.exercise_values(at, states))
        if len(paying) >= SCARCE:
            break
    return np.ascontiguousarray(states[:, paying[:WANTED]])


def _cash_flows(policy: Policy, simulation: PreparedSimulation, at: int, states: Floats) -> Floats:
    """Return what one Bermudan pays on a path from each state, where it may also be exercised."""
    problem = policy.problem
    values = problem.exercise_values(at, states)
    if at == problem.last:
        return values * problem.deflators(states)
    cash = branch_cash_flows(simulation, policy, at, states, 1, [EXTRA, at, 1])
    step = policy.continuations[0], at, policy.inputs(at, states), states, values, cash
    problem.backward.roll_back(*step, chooses=True)
    return cash
