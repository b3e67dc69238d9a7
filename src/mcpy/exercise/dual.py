"""How much a rule can have missed: Andersen and Broadie's (2004) duality gap.

Let Q be what a path is worth if it waits and then follows the rule, and h its gain. The rule's own
martingale leaves a clairvoyant, who stops at a date, with h - Q there if the rule waits, less the
sum of h - Q over the earlier dates on which the rule would have exercised. The mean of the best of
those is the gap. Each Q comes from inner paths, whose noise can only widen it.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.base.progress import tracked
from mcpy.engine.costs import DECISION_COST
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise.branching import INNER, OUTER, branch_cash_flows, branch_states
from mcpy.exercise.policy import Policy
from mcpy.exercise.policy_product import NEVER
from mcpy.exercise.problem import StoppingProblem
from mcpy.parallel.workers import Workers

FEWEST_INNER, DEFAULT_INNER = 16, 256
CLEAR = 4  # standard errors by which a node's inner paths should tell waiting from exercise
RUN_COST = 2e9  # nominal nanoseconds, by default
BATCH = 2**20  # inner paths in one run, or states of outer ones


class Gap(NamedTuple):
    """In money of the last date."""

    mean: float
    stderr: float


def outer_cost(problem: StoppingProblem, simulation: PreparedSimulation, inner: int) -> float:
    """The rough nanoseconds of one outer path, with all its inner ones."""
    path = problem.model._path_cost(problem.scheme, simulation.grid.lengths)
    path += DECISION_COST * problem.last * problem.width
    nodes = int(problem.schedule.considered[1:-1].sum())
    usual = FEWEST_INNER + 6 * math.sqrt(inner)  # as few nodes are close enough to need the most
    return path * (1 + nodes * usual / 2)


def default_outer(cost: float) -> int:
    return 1 << int(math.log2(min(max(RUN_COST / cost, 64), 2**13)))


def duality_gap(policy: Policy, simulation: PreparedSimulation, outer: int, inner: int) -> Gap:
    """That of waiting today, from `outer` paths with up to `inner` paths at each of their nodes."""
    problem = policy.problem
    size = max(BATCH // ((problem.last + 1) * problem.width), 1)
    gaps = np.concatenate(
        [
            _gaps(policy, simulation, min(size, outer - done), inner, batch)
            for batch, done in enumerate(tracked(range(0, outer, size), "Dual", -(-outer // size)))
        ]
    )
    return Gap(float(gaps.mean()), float(gaps.std(ddof=1)) / math.sqrt(outer))


def _gaps(
    policy: Policy, simulation: PreparedSimulation, size: int, inner: int, batch: int
) -> Floats:
    problem = policy.problem
    states = branch_states(simulation, range(problem.last + 1), problem.today, size, [OUTER, batch])
    # No best rule stops where there is no gain, so nor need the clairvoyant.
    choices = [
        (at, nodes, gains[nodes], margins[nodes])
        for at, gains, margins in policy.walk_back(states, np.empty((1, size)), NEVER)
        if 0 < at < problem.last and (nodes := np.flatnonzero(margins < math.inf)).size
    ]
    tasks = ((at, states[at][:, nodes], margins) for at, nodes, _, margins in choices)
    best = np.zeros(size)  # that the clairvoyant can have from the next station on
    with simulation.options.workers.share(
        partial(_waiting, policy, simulation, inner, batch), tasks
    ) as values:
        for (at, nodes, gains, margins), waiting in zip(choices, values, strict=True):
            excess = problem.growths[at] * gains - waiting
            best[nodes] = np.where(
                margins < 0, np.maximum(best[nodes] - excess, 0), np.maximum(best[nodes], excess)
            )
    return best


def _waiting(
    policy: Policy,
    simulation: PreparedSimulation,
    inner: int,
    batch: int,
    workers: Workers,
    at: int,
    states: Floats,
    margins: Floats,
) -> Floats:
    """Q at each node. Those where the choice is close get the most paths.

    The paths that size a node's run are not part of it, so each mean is unbiased.
    """
    here = simulation.on(workers)

    def simulate(nodes: Floats, count: int, tier: int) -> Floats:
        amounts, step = [], max(BATCH // count, 1)
        for start in range(0, nodes.shape[1], step):
            key = INNER, batch, at, tier, start
            some = nodes[:, start : start + step]
            rows = branch_cash_flows(here, policy, at, some, count, key).reshape(-1, count)
            amounts.append([rows.mean(axis=1), rows.std(axis=1)])
        return np.hstack(amounts)

    noise = simulate(states, FEWEST_INNER, 0)[1]
    wanted = np.minimum(CLEAR * noise / (abs(margins) + 1e-9 * noise + 1e-300), 1e9) ** 2
    # Each tier has a quarter of the paths of the one before.
    tiers = np.log2(inner / wanted.clip(min(FEWEST_INNER, inner), inner)).astype(int) // 2
    means = np.empty(len(margins))
    for tier in np.unique(tiers).tolist():
        means[tiers == tier] = simulate(states[:, tiers == tier], inner >> 2 * tier, tier + 1)[0]
    return means
