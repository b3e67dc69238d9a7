"""Fix everything about a run before it starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccore.block import TILE_PATHS, Simulation
from mccore.payoffs.payoff import Payoff
from mcpy.dates import Grid
from mcpy.models import Model
from mcpy.models.model import Request
from mcpy.options import Method, draft_grid

# Costs are nominal nanoseconds. Nothing here reads a clock, so that a seed always gives one result.
PAYOFF_COST = 10
BLOCK_COST = 1e6  # enough to dwarf the seeding of a twister
RUN_COST = 7e8  # of a run with the default number of paths


class Plan(NamedTuple):
    """Immutable, and picklable when its payoffs are."""

    simulation: Simulation
    payoffs: int
    block_cost: float


def default_paths(
    model: Model, method: Method, dates: ArrayLike, steps: object, payoffs: int
) -> int:
    """A count that takes one core about a second or less."""

    def run_cost(paths: int) -> float:
        lengths = draft_grid(model, method, dates, steps, paths)[0].lengths
        cost = model._path_cost(method.scheme, lengths) + PAYOFF_COST * payoffs
        return paths * cost + model._setup_cost(method.scheme, lengths, paths)

    paths = 2**23
    while paths > TILE_PATHS and run_cost(paths) > RUN_COST:
        paths //= 2
    return paths


def make_plan(
    model: Model,
    method: Method,
    grid: Grid,
    payoffs: Sequence[Payoff],
    *,
    paths: int,
    seed: int,
    threads: int,
    real_world: bool = False,
) -> Plan:
    stepper = model._stepper(Request(method.scheme, grid.lengths, real_world, paths, threads))
    # Blocks are sized by the steps alone, so that a seed's paths do not depend on who watches them.
    cost = model._path_cost(method.scheme, grid.lengths)
    block_paths = 2 ** int(math.log2(min(max(BLOCK_COST / cost, TILE_PATHS), 2**16)))
    key = np.random.SeedSequence(seed).generate_state(4).tolist()
    return Plan(
        Simulation(stepper, payoffs, method.conditional, key, paths, block_paths),
        len(payoffs),
        block_paths * (cost + PAYOFF_COST * len(payoffs)),
    )
