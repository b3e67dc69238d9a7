"""Nested simulation: the value of a product at a horizon, on each of many real-world paths.

Each outer path is replayed up to the horizon, and there branches into risk-neutral inner paths. So
any payoff sees its whole history, and needs no code of its own for this.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mccore.block import MOMENT_COLUMNS
from mcpy.base import Floats, has_random_rates, tracked
from mcpy.base.observables import NUMERAIRE, row_index
from mcpy.engine.costs import INVERSION_COST, PAYOFF_COST
from mcpy.engine.design import Design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, choose_grid
from mcpy.estimators.estimator import Estimator
from mcpy.models import period_of
from mcpy.parallel.workers import Workers
from mcpy.pricing.request import PricingRequest
from mcpy.products import PathProduct, is_continuous
from mcpy.products.capabilities import draws_of
from mcpy.products.compatibility import has_conditional

OUTER, INNER, PILOT = 201, 202, 203  # in the keys of the random streams
MONITORED_STEPS = 128  # before the horizon, so that the path all but decides if a barrier was hit
TAIL_FACTOR = 16  # times the inner paths, for the outer paths that may be in the tail
TAIL_COST = 1.5  # roughly the factor by which that second valuation raises the cost
# The second valuation takes the tail's expected count of paths plus so many standard deviations,
# then any path within so many standard errors of those. To limit its cost, it takes at most twice
# that count plus this share of the batch. The error is measured on a multiple of that count.
COUNT_STD_DEVS, NOISE_STD_DEVS, SPARE_SHARE, NOISE_SAMPLE = 4, 2.5, 1 / 8, 4
PILOT_PATHS, MOST_NOISE = 256, 10  # a higher ratio of noise to spread is too uncertain to use
# The outer paths in a batch, with and without branching, and the least that is worth a run.
BATCH, UNBRANCHED_BATCH, LEAST_BATCH = 2**12, 2**17, 64
MOST_KEPT = 2**22  # numbers in the histories of a batch, which limits its memory
OTHER_ROWS = 3  # at least, that a batch allows for beside the prices, if the state has others
REPLAYED_WEIGHT = 1e-6  # of a replayed step, so that it takes none of the best Sobol coordinates


class Values(NamedTuple):
    """Values in money of the horizon. Each row comes from its own half of the inner paths."""

    first: Floats
    refined: Floats  # with the paths near the tail valued again
    crowded: bool  # was the noise too great to tell which paths are in the tail?


@dataclass(frozen=True)
class Revaluation:
    product: PathProduct
    simulation: PreparedSimulation  # risk-neutral, over every step
    real: PreparedSimulation  # as far as the horizon
    scale: float
    branches: bool  # is anything still random after the horizon?

    @classmethod
    def of(cls, request: PricingRequest, product: PathProduct, horizon: float, paths: int) -> Self:
        model, options, until = request.model, request.options, min(horizon, product._dates[-1])
        events = EventDates.of([product], model)
        bridged = is_continuous(product) and not period_of(model)
        extra = np.linspace(0, until, MONITORED_STEPS + 1).tolist() if bridged else [until]
        extra += [horizon] * has_random_rates(model)  # until when payments earn interest
        events = events._replace(dates=[*events.dates, *extra])
        grid, warnings = choose_grid(model, options, events, paths)
        past = grid._replace(lengths=grid.lengths[: grid.indices[-1]])
        remains = len(past.lengths) < len(grid.lengths)
        inner = options._replace(conditional=remains and has_conditional(product, model))
        simulation = PreparedSimulation.of(model, inner, events, paths, grid=grid)
        simulation = replace(simulation, warnings=warnings)
        outer = options._replace(conditional=False)
        real = PreparedSimulation.of(model, outer, events, paths, real_world=True, grid=past)
        estimator = Estimator(product, model, inner.conditional, product)
        scale = estimator.scale / model._discount(horizon)
        return cls(product, simulation, real, scale, remains and not estimator.is_certain)

    def cost(self, inner: int) -> float:
        """Return the rough nanoseconds of one outer path, with its inner paths."""
        model, scheme = self.simulation.model, self.simulation.options.scheme
        parts = np.split(self.simulation.grid.lengths, [before := self.real.stepper.steps])
        first, rest = (model._path_cost(scheme, each) for each in parts)
        branch = INVERSION_COST * rest + PAYOFF_COST * (1 + before)
        return first + branch * (TAIL_COST * inner if self.branches else 1)

    def noise(self, inner: int) -> float:
        """Return the inner paths' error over the values' standard deviation, from a pilot run."""
        history = self._record(min(self._batch_size, PILOT_PATHS), (PILOT, 0))
        halves = self._branch(history, inner // 2, (PILOT, 1))
        noise, whole = np.diff(halves, axis=0).var() / 4, halves.mean(axis=0).var()
        signal = max(whole - noise, noise / MOST_NOISE**2)
        return math.sqrt(noise / signal) if 0 < noise < math.inf else 0

    def values(self, paths: int, inner: int, tail: float) -> Values:
        """Value every path, and again with more inner paths if it may be in the lowest `tail`."""
        size, starts = self._batch_size, range(0, paths, self._batch_size)
        first, refined, crowded = np.empty((2, paths)), np.empty((2, paths)), False
        value_batch = partial(self._value, inner, tail)
        tasks = ((batch, min(size, paths - done)) for batch, done in enumerate(starts))
        with self.simulation.options.workers.share(value_batch, tasks) as batches:
            for done, found in zip(starts, tracked(batches, "Values", len(starts)), strict=True):
                first[:, done : done + size], refined[:, done : done + size] = found[:2]
                crowded |= found.crowded
        return Values(first, refined, crowded)

    def _value(self, inner: int, tail: float, workers: Workers, batch: int, paths: int) -> Values:
        here = replace(self, simulation=self.simulation.on(workers), real=self.real.on(workers))
        history = here._record(paths, (OUTER, batch))
        first = np.broadcast_to(here._branch(history, inner // 2, (INNER, batch, 0)), (2, paths))
        if not self.branches:
            return Values(self.scale * first, self.scale * first, False)
        (low, crowded), refined = _near_tail(first, tail), first.copy()
        history = np.ascontiguousarray(history[:, :, low])
        refined[:, low] = here._branch(history, TAIL_FACTOR * inner // 2, (INNER, batch, 1))
        return Values(self.scale * first, self.scale * refined, crowded)

    @property
    def _batch_size(self) -> int:
        model = self.real.model
        others = len(model._state) - len(model._spots)
        rows = len(model._spots) + (others and max(others, OTHER_ROWS))
        kept = MOST_KEPT // (rows * (self.real.stepper.steps + 1))
        return min(max(kept, LEAST_BATCH), BATCH if self.branches else UNBRANCHED_BATCH)

    def _record(self, paths: int, key: tuple[int, ...]) -> Floats:
        """Return real-world histories, as dates x rows x paths."""
        real = self.real.seeded(Design(paths, 0), "pseudo", (*key, self.real.options.seed))
        rows = real.rows_to_replay(float(real.grid.lengths.sum()), draws_of(self.product))
        return real.record(np.arange(real.stepper.steps + 1), rows)

    def _branch(self, history: Floats, count: int, key: tuple[int, ...]) -> Floats:
        """Return two means of `count` inner paths for each history, on independent Sobol sets."""
        simulation, size = self.simulation.resumed(history), history.shape[2]
        payoffs, seed = simulation.payoffs([(self.product, False)]), (*key, simulation.options.seed)
        lengths = simulation.grid.lengths.copy()
        lengths[: self.real.stepper.steps] = REPLAYED_WEIGHT * lengths.min(initial=1)
        row = row_index(simulation.model, NUMERAIRE)
        compounding: Floats = np.ones(1) if row is None else np.exp(history[-1, row])
        if not self.branches:
            seeded = simulation.seeded(Design(size, 0), "pseudo", seed, lengths=lengths)
            return seeded.trace(payoffs)[0] * compounding
        design = Design(2 * size * count, 2 * size)
        sums = simulation.seeded(design, "sobol", seed, lengths=lengths).run(payoffs, here=True)
        return sums[0, MOMENT_COLUMNS:].reshape(2, size) / count * compounding


def _near_tail(halves: Floats, tail: float) -> tuple[NDArray[np.intp], bool]:
    """Return the paths that may be in the tail, and whether there were too many to take all."""
    values, expected = halves.mean(axis=0), tail * halves.shape[1]
    order = np.argsort(values)
    least = min(int(expected + COUNT_STD_DEVS * math.sqrt(expected)) + 1, len(order))
    noise = float(np.diff(halves[:, order[: NOISE_SAMPLE * least]], axis=0).std()) / 2
    count = int(np.searchsorted(values[order], values[order[least - 1]] + NOISE_STD_DEVS * noise))
    most = 2 * least + int(SPARE_SHARE * len(order))
    return order[: min(max(count, least), most)], count > most
