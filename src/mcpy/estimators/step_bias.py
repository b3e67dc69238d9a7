"""Measure the bias of the default steps, and shorten them until it is within the error bar.

Two small runs follow the same Brownian paths, one on the steps and one on their halves. The bias is
taken to be of first order, and so twice their difference. The runs' random numbers are the same for
every seed, so that the steps are too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeGuard, cast

import numpy as np

from mccore.block import MOMENT_COLUMNS
from mcpy.base import Floats
from mcpy.engine.design import REPLICATED, Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import MOST_DEFAULT_STEPS, EventDates, choose_grid
from mcpy.market.dates import TimeGrid, split
from mcpy.models import Model
from mcpy.models.capabilities import MeasuredSteps
from mcpy.products import EarlyExercise, PathProduct, Product, needs_policy
from mcpy.products.compiled import CompiledContract
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.tracing.context import Kind
from mcpy.tracing.lowering import for_price

SEED = 0, 3  # of both runs, whatever the user's seed
GROUPS = 128  # of paths, whose differences give the error of the measurement
PILOT_SHARE, FEWEST_PATHS, MOST_PATHS = 16, 2**11, 2**17  # main paths for each of ours, and limits
GROWTH = 4  # of the pilot's paths, while its result is in doubt
CLEAR = 2.5  # standard errors of the measurement, within which a bias may be only noise
MOST_REFINEMENT = 16
# Evenly spread points divide the error by about this. The steps follow it only down to this share
# of the price, as it would otherwise take the most of them on every run.
REPLICATED_GAIN, LEAST_SHARE = 10, 5e-4
MOST_MEASURED = 64  # products of a list, spread evenly over it


class StepBias(NamedTuple):
    """What the steps do to one product's price, in today's money."""

    product: int  # its index
    value: float  # roughly
    bias: float
    noise: float  # the standard error of the bias
    std_dev: float  # of one path's payoff

    @property
    def least(self) -> float:
        """The size that the bias clearly has."""
        return max(abs(self.bias) - CLEAR * self.noise, 0)

    def is_in_doubt(self, paths: int) -> bool:
        """Does the bias seem to be beyond the plain error of so many paths, though not clearly?"""
        error = self.std_dev / math.sqrt(paths)
        return self.least < error < abs(self.bias) and self.noise > error / CLEAR

    def excess(self, paths: int, sampling: str) -> float:
        """Return the `least` bias over the error that a run is likely to have."""
        error = self.std_dev / math.sqrt(paths)
        if sampling in REPLICATED:
            error = min(error, max(error / REPLICATED_GAIN, LEAST_SHARE * abs(self.value)))
        return self.least / error if error else 0.0


class Refinement(NamedTuple):
    factor: int  # by which the default steps are multiplied
    steps: int = 0
    biases: Sequence[StepBias] = ()  # that are left
    tolerated: float = 0.0  # as for `MeasuredSteps`

    def warning(self, found: StepBias, product: Product, stderr: float) -> str | None:
        if not (found.least > stderr > 0 and found.least > self.tolerated * abs(found.value)):
            return None
        needed = self.steps * abs(found.bias) / stderr
        return (
            f"the default of {self.steps:,} steps leaves a bias of about {found.bias:+.2g} in the "
            f"price of {product._brief}, beyond its standard error of {stderr:.2g}. Give more "
            f"`steps`: about {needed:.0e}."
        )


def measures_steps(model: Model, options: SimulationOptions) -> TypeGuard[MeasuredSteps]:
    return isinstance(model, MeasuredSteps) and not options.exact and options.steps is None


def choose_refinement(
    products: Sequence[Product], model: Model, options: SimulationOptions, paths: int, *,
    shared: bool = False,
) -> Refinement:  # fmt: skip
    """Return the refinement for a run of so many `paths`, or that of the options if it is set.

    If the run's time is `shared` between paths and steps, its paths fall as the steps grow.
    """
    factor = options.refinement or 1
    if not measures_steps(model, options):
        return Refinement(factor)
    while True:
        count = max(paths // factor, 2) if shared else paths
        found = _measure(products, model, options._replace(refinement=factor), count)
        excess = max((each.excess(count, options.sampling) for each in found.biases), default=0)
        room = min(MOST_REFINEMENT // factor, MOST_DEFAULT_STEPS // max(found.steps, 1))
        if options.refinement or excess <= 1 or room < 2:
            return found
        factor *= min(1 << math.ceil(math.log2(excess)), 1 << (room.bit_length() - 1))


def _measure(
    products: Sequence[Product], model: MeasuredSteps, options: SimulationOptions, paths: int
) -> Refinement:
    events, factor = EventDates.of(products, model), options.refinement or 1
    grid = choose_grid(model, options, events, paths)[0]
    if not grid.lengths.size:
        return Refinement(factor)
    chosen = range(0, len(products), math.ceil(len(products) / MOST_MEASURED))
    proxies = {at: _without_choices(products[at], model) for at in chosen}
    size = min(max(paths // PILOT_SHARE, FEWEST_PATHS), MOST_PATHS) // GROUPS * GROUPS
    while True:
        biases = _pilot(proxies, model, options, events, grid, size)
        size, is_clear = size * GROWTH, not any(each.is_in_doubt(paths) for each in biases)
        if is_clear or size > min(paths, GROWTH**2 * MOST_PATHS):
            return Refinement(factor, len(grid.lengths), biases, model._tolerated_bias)


def _pilot(
    products: Mapping[int, PathProduct], model: MeasuredSteps, options: SimulationOptions,
    events: EventDates, grid: TimeGrid, size: int,
) -> list[StepBias]:  # fmt: skip
    design, plain = Design(size, GROUPS), options._replace(conditional=False)
    proxies, for_coupling = products.values(), model._for_coupling

    def run(parts: int) -> Floats:
        simulation = PreparedSimulation.of(
            for_coupling, plain, events, size, coupled=2 // parts,
            grid=split(grid, np.full(len(grid.lengths), parts)),
        ).seeded(design, "pseudo", SEED, lengths=grid.lengths)  # fmt: skip
        return simulation.run(simulation.payoffs([(each, False) for each in proxies]), here=True)

    coarse, fine, biases = run(1), run(2), []
    with np.errstate(all="ignore"):  # the main run reports an overflow
        gaps = 2 * design.means((coarse - fine)[:, MOMENT_COLUMNS:])
        noises, std_devs = gaps.std(axis=1, ddof=1) / math.sqrt(GROUPS), np.sqrt(fine[:, 2] / size)
        rows = np.column_stack([fine[:, 1], gaps.mean(axis=1), noises, std_devs])
        for at, proxy, found in zip(products, proxies, rows, strict=True):
            scale = model._discount(proxy._maturity) * proxy._notional
            biases += [StepBias(at, *(scale * float(x) for x in found))] * all(np.isfinite(found))
    return biases


def _without_choices(product: Product, model: Model) -> PathProduct:
    """Return the product or, if it needs a policy, the one that is exercised on its last date.

    A problem with states has no such product, so the values on which its cash depends stand in.
    """
    if isinstance(product, EarlyExercise):
        return product._only_at(product._dates[-1])
    if not needs_policy(product):
        return cast(PathProduct, product)
    if isinstance(product, SwitchingProblem):
        return product.observed
    contract = cast(CompiledContract, product)
    trace = contract.trace
    events = [x._replace(kind=Kind.END) if x is trace.options[-1] else x for x in trace.events]
    return replace(contract, program=for_price(replace(trace, events=events)))
