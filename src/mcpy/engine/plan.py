"""Fix everything about a run before it starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mccore.block import TILE_PATHS, Brake, Simulation
from mccore.payoffs.payoff import OnSteps, Payoff
from mccore.random.sampler import Sampler
from mccore.steppers.stepper import Stepper
from mcpy.engine.custom import InPython, tally
from mcpy.engine.design import REPLICATED, Design
from mcpy.grids import Timetable, draft_grid
from mcpy.models import Model
from mcpy.models.model import Floats
from mcpy.options import Method

# Costs are nominal nanoseconds. Nothing here reads a clock, so that a seed always gives one result.
PAYOFF_COST = 10
DECISION_COST = 12
INVERSION_COST = 2.5  # as a multiple of a pseudo-random path's
BLOCK_COST = 1e6  # enough to dwarf the seeding of a twister
RUN_COST = 7e8  # of a run with the default number of paths


def run_cost(
    model: Model, method: Method, timetable: Timetable, steps: object, payoffs: int, paths: int
) -> float:
    lengths = draft_grid(model, method, timetable, steps, paths)[0].lengths
    cost = model._path_cost(method.scheme, lengths)
    cost *= 1 if method.sampling == "pseudo" else INVERSION_COST
    cost += (
        payoffs * PAYOFF_COST + len(timetable.dates) - payoffs + DECISION_COST * timetable.decisions
    )
    return paths * cost + model._setup_cost(method.scheme, lengths, paths)


def default_paths(
    model: Model, method: Method, timetable: Timetable, steps: object, payoffs: int, runs: float = 1
) -> int:
    """A count of which so many `runs` take one core about a second or less."""
    paths = 2**23
    while paths > TILE_PATHS and (
        runs * run_cost(model, method, timetable, steps, payoffs, paths) > RUN_COST
    ):
        paths //= 2
    return paths


class Draws(NamedTuple):
    """A run's random numbers. Plans that share them have common random numbers, if aligned."""

    design: Design
    key: list[int]
    sampler: Sampler
    block_paths: int
    path_cost: float


def lay_out(
    model: Model,
    method: Method,
    lengths: Floats,
    factors: tuple[int, int, int],
    design: Design,
    seed: int | Sequence[int],
    *,
    aligned: bool = False,
    turned: bool = False,
    proposal: tuple[Floats, Floats, Floats] | None = None,
) -> Draws:
    """`factors` are as a stepper gives them, and the keywords are those of a Sampler."""
    # Blocks are sized by the diffusion's steps alone, so that a seed's shocks depend neither on who
    # watches them nor on whether there are jumps.
    cost = model._path_cost(method.scheme, lengths)
    diffusion = (
        Model._path_cost(model, method.scheme, lengths) if "jumps" in model._states else cost
    )
    block_paths = 2 ** int(math.log2(min(max(BLOCK_COST / diffusion, TILE_PATHS), 2**16)))
    key = np.random.SeedSequence(seed).generate_state(4).tolist()
    replicates = design.replicates if method.sampling in REPLICATED else design.paths
    count, leader, jump_factors = factors
    sampler = Sampler(
        method.sampling, lengths, count, leader, key, replicates, design.paths // replicates,
        aligned, turned, proposal, jump_factors, design.collapsed,
    )  # fmt: skip
    return Draws(design, key, sampler, block_paths, cost)


class Plan(NamedTuple):
    """Immutable, and picklable when its payoffs are."""

    simulation: Simulation
    path_payoffs: dict[int, InPython]  # those in Python, by their place among the payoffs
    block_cost: float

    def run(self, start: int, stop: int, brake: Brake) -> Floats:
        """As for `Simulation.run`."""
        if not self.path_payoffs:
            return self.simulation.run(start, stop, brake)
        simulation, tallies = self.simulation, []
        for block in range(start, stop):
            amounts, weights, _ = self.trace(block, brake)
            tallies.append(
                tally(amounts * weights, block * simulation.block_paths, simulation.groups)
            )
        return np.array(tallies)

    def trace(self, block: int, brake: Brake) -> tuple[Floats, Floats, Floats]:
        """As for `Simulation.trace`."""
        first = block * self.simulation.block_paths
        size = min(self.simulation.block_paths, self.simulation.paths - first)
        records = {place: each.record(first, size) for place, each in self.path_payoffs.items()}
        amounts, *rest = self.simulation.trace(block, [each[0] for each in records.values()], brake)
        for place, (_, pay) in records.items():
            if not brake.is_applied():
                amounts[place] = pay()
        return amounts, rest[0], rest[1]


def make_plan(
    stepper: Stepper, payoffs: Sequence[Payoff | InPython], conditional: bool, draws: Draws
) -> Plan:
    in_python = {place: each for place, each in enumerate(payoffs) if not isinstance(each, Payoff)}
    kernels = [each if isinstance(each, Payoff) else OnSteps(Payoff(), ()) for each in payoffs]
    simulation = Simulation(
        stepper, kernels, conditional, draws.key, draws.design.paths, draws.block_paths,
        draws.sampler, draws.design.groups,
    )  # fmt: skip
    paths = min(draws.block_paths, draws.design.paths)
    return Plan(simulation, in_python, paths * (draws.path_cost + PAYOFF_COST * len(payoffs)))
