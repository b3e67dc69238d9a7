"""More paths for a station at which too few of the fit's are in the money.

A reverting price forgets where it started, so no choice of starts fills every date. These start at
the station itself, and are paid by the part of the rule that has already been fitted.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise.branching import EXTRA, branch_cash_flows, branch_states
from mcpy.exercise.policy import Policy
from mcpy.exercise.problem import StoppingProblem

SCARCE, WANTED = 256, 512  # paths in the money
STRETCHES = 1.5, 2, 3, 4  # of the prices' distances from their median
FURTHEST = 2  # that a log price is stretched beyond all the others
MOST_STATIONS = 400  # as the work grows with their square


class Slice(NamedTuple):
    """Some paths at one station."""

    states: Floats
    later: Floats  # the states at the next
    gains: Floats
    cash: Floats  # rules x paths


def reinforced(paths: Slice, policy: Policy, simulation: PreparedSimulation, at: int) -> Slice:
    """The same paths, after any recruits."""
    problem = policy.problem
    needed = at and problem.schedule.considered[at] and np.count_nonzero(paths.gains) < SCARCE
    if not needed or problem.last > MOST_STATIONS:
        return paths
    starts = _in_the_money(problem, at, paths.states)
    if not starts.size:
        return paths
    later = branch_states(simulation, range(at, at + 2), starts, 1, [EXTRA, at, 0])[1]
    cash = [
        _cash(replace(policy, rules=(rule,)), simulation, at + 1, later) for rule in policy.rules
    ]
    recruits = starts, later, problem.gains(at, starts), np.array(cash)
    return Slice(*map(np.hstack, zip(recruits, paths, strict=True)))


def _in_the_money(problem: StoppingProblem, at: int, states: Floats) -> Floats:
    signed, states = problem.model._signed, states[:, : 16 * WANTED].copy()
    x = states[: problem.assets].copy() if signed else np.log(states[: problem.assets] + 1e-300)
    centres = np.median(x, axis=1, keepdims=True)
    for stretch in STRETCHES:
        far = centres + stretch * (x - centres)
        states[: problem.assets] = (
            far if signed else np.exp(far.clip(x.min() - FURTHEST, x.max() + FURTHEST))
        )
        paying = np.flatnonzero(problem.gains(at, states))
        if len(paying) >= SCARCE:
            break
    return np.ascontiguousarray(states[:, paying[:WANTED]])


def _cash(policy: Policy, simulation: PreparedSimulation, at: int, states: Floats) -> Floats:
    """What one rule pays on a path from each of these states, where it may also be exercised."""
    problem = policy.problem
    gains = problem.gains(at, states)
    if at == problem.last:
        return gains
    cash = branch_cash_flows(simulation, policy, at, states, 1, [EXTRA, at, 1])
    inputs = policy.inputs(at, states)
    problem.backward.roll(policy.rules[0], at, inputs, states, gains, cash, False, True)
    return cash
