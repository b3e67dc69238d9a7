"""Andersen and Broadie's (2004) duality gap, which bounds what an exercise policy can have missed.

Let Q be the continuation value under the policy, and h the exercise value. With the policy's own
martingale, the dual's payoff for stopping on a date is h - Q there if the policy continues, less
the sum of h - Q over the earlier dates on which the policy would have exercised. The gap is the
mean of their maximum on a path. Each Q comes from inner paths, whose noise can only widen the gap.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mcpy.base import Floats, tracked
from mcpy.engine.costs import DECISION_COST
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise.branching import INNER, OUTER, branch_cash_flows, branch_states
from mcpy.exercise.policy import Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.parallel.workers import Workers

FEWEST_INNER, DEFAULT_INNER = 16, 256
CLEAR = 4  # standard errors by which a node's inner paths should tell continuation from exercise
RUN_COST, FEWEST_OUTER, MOST_OUTER = 2e9, 64, 2**13  # by default. The cost is in nanoseconds.
BATCH = 2**20  # inner paths in one run, or states of outer ones, to limit the memory


def outer_cost(problem: StoppingProblem, simulation: PreparedSimulation, inner: int) -> float:
    """Return the rough nanoseconds of one outer path, with all its inner ones."""
    path = problem.model._path_cost(problem.scheme, simulation.grid.lengths)
    path += DECISION_COST * problem.last * problem.width
    return nested_cost(path, int(problem.schedule.considered[1:-1].sum()), inner)


def nested_cost(path: float, nodes: int, inner: int) -> float:
    """Return the cost of an outer path with so many nodes, given that of one whole path."""
    usual = FEWEST_INNER + 6 * math.sqrt(inner)  # rough inner paths a node, as few need them all
    return path * (1 + nodes * usual / 2)


def default_outer(cost: float) -> int:
    return 1 << int(math.log2(min(max(RUN_COST / cost, FEWEST_OUTER), MOST_OUTER)))


def duality_gap(
    policy: Policy, simulation: PreparedSimulation, outer: int, inner: int
) -> tuple[float, float]:
    """Return the gap of today's continuation value, and its standard error.

    It is measured on `outer` paths, with up to `inner` paths at each of their nodes.
    """
    size = max(BATCH // ((policy.problem.last + 1) * policy.problem.width), 1)
    return mean_gap(partial(_gaps, policy, simulation, inner), outer, size)


def mean_gap(gaps_of: Callable[[int, int], Floats], outer: int, size: int) -> tuple[float, float]:
    """Return the mean gap and its standard error. `gaps_of` gets each batch's number and size."""
    sizes = [min(size, outer - done) for done in range(0, outer, size)]
    batches = tracked(enumerate(sizes), "Dual", len(sizes))
    gaps = np.concatenate([gaps_of(*each) for each in batches])
    return float(gaps.mean()), float(gaps.std(ddof=1)) / math.sqrt(outer)


def _gaps(
    policy: Policy, simulation: PreparedSimulation, inner: int, batch: int, size: int
) -> Floats:
    problem = policy.problem
    states = branch_states(simulation, range(problem.last + 1), problem.today, size, [OUTER, batch])
    # The optimal policy never stops out of the money, so the dual's maximum need not either.
    choices = [
        (at, nodes, values[nodes], excess[nodes])
        for at, values, excess in policy.walk_back(states)
        if 0 < at < problem.last and (nodes := np.flatnonzero(excess < math.inf)).size
    ]
    tasks = ((at, states[at][:, nodes], excess) for at, nodes, _, excess in choices)
    best = np.zeros(size)  # the dual's largest payoff from the next date on
    work = partial(_continuation_values, policy, simulation, inner, batch)
    with simulation.options.workers.share(work, tasks) as results:
        for (at, nodes, values, excess), continuation in zip(choices, results, strict=True):
            deflators = problem.deflators(states[at][:, nodes])
            now = problem.compounding[at] * deflators * values - continuation
            best[nodes] = step_back(best[nodes], now, excess)
    return best


def step_back(later: Floats, now: Floats, excess: Floats) -> Floats:
    """Return the dual's largest payoff from one date on, given h - Q `now`."""
    return np.where(excess < 0, np.maximum(later - now, 0), np.maximum(later, now))


def _continuation_values(
    policy: Policy, simulation: PreparedSimulation, inner: int, batch: int, workers: Workers,
    at: int, states: Floats, excess: Floats,
) -> Floats:  # fmt: skip
    here = simulation.on(workers)

    def branch(some: Floats, count: int, key: tuple[int, int]) -> Floats:
        return branch_cash_flows(here, policy, at, some, count, (INNER, batch, at, *key))

    return inner_means(branch, states, excess, inner)


def inner_means(
    branch: Callable[[Floats, int, tuple[int, int]], Floats], states: Floats, excess: Floats,
    inner: int,
) -> Floats:  # fmt: skip
    """Return Q at each node. The nodes where the choice is close get the most paths.

    The last axis of `states` is for the nodes. `branch` gets some of them, a count and a key for
    its random numbers, and returns the amounts of that many paths in a row from each.
    """

    def simulate(nodes: Floats, count: int, tier: int) -> Floats:
        moments, step = [], max(BATCH // count, 1)
        for start in range(0, nodes.shape[-1], step):
            rows = branch(nodes[..., start : start + step], count, (tier, start)).reshape(-1, count)
            moments.append([rows.mean(axis=1), rows.std(axis=1)])
        return np.hstack(moments)

    # The pilot paths that size a node's run are not part of it, so each mean is unbiased.
    noise = simulate(states, FEWEST_INNER, 0)[1]
    wanted = np.minimum(CLEAR * noise / (abs(excess) + 1e-9 * noise + 1e-300), 1e9) ** 2
    # Each tier has a quarter of the paths of the one before.
    tiers = np.log2(inner / wanted.clip(min(FEWEST_INNER, inner), inner)).astype(int) // 2
    means = np.empty(len(excess))
    for tier in np.unique(tiers).tolist():
        means[tiers == tier] = simulate(states[..., tiers == tier], inner >> 2 * tier, tier + 1)[0]
    return means
