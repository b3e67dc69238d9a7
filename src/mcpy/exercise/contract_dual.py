"""The duality gap of a contract's policy, where one party has all the options. See `dual.py`.

An inner path replays its outer path up to the option, so the program sees the same history.
"""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mcpy.base import Floats
from mcpy.engine.costs import payoff_work
from mcpy.engine.design import Design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise import dual
from mcpy.exercise.branching import INNER, OUTER
from mcpy.exercise.contract_policy import OWN_ROWS, FollowedContract
from mcpy.parallel.workers import Workers
from mcpy.products import PathProduct
from mcpy.products.compiled import CompiledContract
from mcpy.tracing.lowering import for_fit

MOST_KEPT = 2**23  # numbers in the histories of a batch of outer paths


def party_of(contract: PathProduct) -> int:
    """Return 1 if the holder has the options, and -1 if the issuer has them."""
    side, *others = {event.side for event in cast(CompiledContract, contract).trace.options}
    if others:
        raise ValueError(
            f"product must give its options to one party for bounds, got {contract._brief}, in "
            "which both the holder and the issuer have some. Use price."
        )
    return side


def outer_cost(contract: CompiledContract, simulation: PreparedSimulation, inner: int) -> float:
    """Return the rough nanoseconds of one outer path, with all its inner ones."""
    path = simulation.model._path_cost(simulation.options.scheme, simulation.grid.lengths)
    return dual.nested_cost(
        path + payoff_work(simulation.events), len(contract.trace.options), inner
    )


def duality_gap(
    contract: FollowedContract, simulation: PreparedSimulation, outer: int, inner: int
) -> tuple[float, float]:
    """Return what the best policy could add for the party, with its standard error."""
    size = max(MOST_KEPT // (simulation.stepper.rows * (simulation.stepper.steps + 1)), 1)
    return dual.mean_gap(partial(_gaps, contract, simulation, inner), outer, size)


def _gaps(
    contract: FollowedContract, simulation: PreparedSimulation, inner: int, batch: int, size: int
) -> Floats:
    design, seed = Design(size, 0), (OUTER, batch, simulation.options.seed)
    steps, draws = np.arange(simulation.stepper.steps + 1), contract._draws
    rows = simulation.rows_to_replay(math.inf, draws)
    history = simulation.seeded(design, "pseudo", seed).record(steps, rows)
    replayed = simulation.resumed(history).seeded(design, "pseudo", seed)
    recorder = replace(contract, program=for_fit(contract.extended, contract.decisions))
    table = replayed.trace(replayed.payoffs([(recorder, False)]))[0]
    step_of = dict(zip(simulation.events.dates, simulation.grid.indices.tolist(), strict=True))
    side, choices, tasks, start = contract.trace.options[0].side, [], [], 0
    for at, (event, decision) in enumerate(
        zip(contract.trace.options, contract.decisions, strict=True)
    ):
        features = table[start : start + len(decision.features)]
        start += len(features) + len(decision.innovations) + OWN_ROWS
        alive, before, value, considered = table[start - OWN_ROWS : start]
        inputs = np.nan_to_num(np.vstack([features, considered]), posinf=0, neginf=0)
        excess = side * contract.policy[at].evaluate(inputs, alive)[0]
        excess = -abs(excess) - 1e-300 if decision.is_last else np.nan_to_num(excess)
        if (nodes := np.flatnonzero(considered)).size:
            known = simulation.rows_to_replay(event.date, draws)
            choices.append((nodes, (before + value)[nodes], excess[nodes]))
            tasks.append((at, step_of.get(event.date, 0) + 1, known, nodes, excess[nodes]))
    best = np.zeros(size)  # the dual's largest payoff from the next option on
    work = partial(_continuation_values, contract, simulation, inner, batch)
    histories = (
        (at, history[:stop, :known, nodes], x) for at, stop, known, nodes, x in tasks[::-1]
    )
    with simulation.options.workers.share(work, histories) as results:
        for (nodes, value, excess), continuation in zip(choices[::-1], results, strict=True):
            best[nodes] = dual.step_back(best[nodes], side * (value - continuation), excess)
    return best


def _continuation_values(
    contract: FollowedContract, simulation: PreparedSimulation, inner: int, batch: int,
    workers: Workers, at: int, histories: Floats, excess: Floats,
) -> Floats:  # fmt: skip
    """Return the mean amount of paths that follow the policy only after this option."""
    here = simulation.on(workers)
    payoffs = here.payoffs([(replace(contract, resumed=at), False)])

    def branch(some: Floats, count: int, key: tuple[int, int]) -> Floats:
        design, seed = Design(some.shape[2] * count, 0), (INNER, batch, at, *key, here.options.seed)
        amounts: Floats = here.resumed(some, count).seeded(design, "pseudo", seed).trace(payoffs)[0]
        return amounts

    return dual.inner_means(branch, histories, excess, inner)
