"""What a product is worth at a horizon, on each of many real-world paths.

Each path is replayed up to the horizon, and there branches into risk-neutral ones. So any payoff
sees its whole history, and needs to know nothing of this.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mcpy.base.arrays import Floats
from mcpy.base.observables import has_random_rates
from mcpy.base.progress import tracked
from mcpy.engine.blocks import run_here
from mcpy.engine.costs import INVERSION_COST, PAYOFF_COST
from mcpy.engine.design import Design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, choose_grid
from mcpy.estimators.estimator import Estimator
from mcpy.models.capabilities import period_of
from mcpy.parallel.workers import Workers
from mcpy.pricing.request import PricingRequest
from mcpy.products.capabilities import is_continuous
from mcpy.products.compatibility import has_conditional
from mcpy.products.product import PathProduct

OUTER, INNER, PILOT = 201, 202, 203  # in the keys of their runs
MONITORED_STEPS = 128  # before the horizon, so that the path all but settles what a bridge has hit
CLOSER = 16  # times the inner paths, for the outer ones that may be in the tail
PILOT_PATHS = 256
BATCH, MOST_KEPT = 2**12, 2**22  # outer paths that branch in one run, and their states
OTHER_ROWS = 3  # that a batch allows for beside the prices. A seed's results depend on this.


class Values(NamedTuple):
    """In money of the horizon. Each row comes from its own half of the inner paths."""

    first: Floats
    halves: Floats  # the same, with those near the tail valued again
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
        if has_random_rates(model):
            raise ValueError(f"model must have deterministic rates for risk, got {model._brief}")
        events = EventDates.of([product], model)
        bridged = is_continuous(product) and not period_of(model)
        extra = np.linspace(0, until, MONITORED_STEPS + 1).tolist() if bridged else [until]
        events = events._replace(dates=[*events.dates, *extra])
        grid, warnings = choose_grid(model, options, events, paths)
        past = grid._replace(lengths=grid.lengths[: grid.indices[-1]])
        remains = len(past.lengths) < len(grid.lengths)
        inner = options._replace(conditional=remains and has_conditional(product, model))
        simulation = replace(
            PreparedSimulation.of(model, inner, events, paths, grid=grid), warnings=warnings
        )
        outer = options._replace(conditional=False)
        real = PreparedSimulation.of(model, outer, events, paths, real_world=True, grid=past)
        estimator = Estimator(product, model, inner.conditional, product)
        scale = estimator.scale / model._discount(horizon)
        return cls(product, simulation, real, scale, remains and not estimator.is_certain)

    def cost(self, inner: int) -> float:
        """The rough nanoseconds of one outer path, with its share of the closer looks."""
        simulation, before = self.simulation, self.real.stepper.steps
        first, rest = (
            simulation.model._path_cost(simulation.options.scheme, each)
            for each in np.split(simulation.grid.lengths, [before])
        )
        branch = INVERSION_COST * rest + PAYOFF_COST * (1 + before)
        return first + branch * (1.5 * inner if self.branches else 1)

    def noise(self, inner: int) -> float:
        """What so many inner paths leave in a value, over the values' spread, from a trial run."""
        history = self._record(min(self._batch, PILOT_PATHS), (PILOT, 0))
        halves = self._branch(history, inner // 2, (PILOT, 1))
        noise, whole = np.diff(halves, axis=0).var() / 4, halves.mean(axis=0).var()
        return math.sqrt(noise / max(whole - noise, noise / 100)) if 0 < noise < math.inf else 0

    def values(self, paths: int, inner: int, tail: float) -> Values:
        """Paths that may be among the lowest `tail` of them all are valued again, more closely."""
        size, starts = self._batch, range(0, paths, self._batch)
        first, halves, crowded = np.empty((2, paths)), np.empty((2, paths)), False
        tasks = ((batch, min(size, paths - done)) for batch, done in enumerate(starts))
        with self.simulation.options.workers.share(
            partial(self._value, inner, tail), tasks
        ) as batches:
            for done, found in zip(starts, tracked(batches, "Values", len(starts)), strict=True):
                first[:, done : done + size], halves[:, done : done + size] = found[:2]
                crowded |= found.crowded
        return Values(first, halves, crowded)

    def _value(self, inner: int, tail: float, workers: Workers, batch: int, paths: int) -> Values:
        """Those of one batch."""
        here = replace(self, simulation=self.simulation.on(workers), real=self.real.on(workers))
        history = here._record(paths, (OUTER, batch))
        first = np.broadcast_to(here._branch(history, inner // 2, (INNER, batch, 0)), (2, paths))
        if not self.branches:
            return Values(self.scale * first, self.scale * first, False)
        (suspects, crowded), halves = _suspects(first, tail), first.copy()
        closer = np.ascontiguousarray(history[:, :, suspects])
        halves[:, suspects] = here._branch(closer, CLOSER * inner // 2, (INNER, batch, 1))
        return Values(self.scale * first, self.scale * halves, crowded)

    @property
    def _batch(self) -> int:
        model = self.real.model
        rows = len(model._spots) + OTHER_ROWS * (len(model._state) > len(model._spots))
        kept = MOST_KEPT // (rows * (self.real.stepper.steps + 1))
        return min(max(kept, 64), BATCH if self.branches else 2**17)

    def _record(self, paths: int, key: tuple[int, ...]) -> Floats:
        """Real-world histories, as dates x rows x paths."""
        real = self.real
        streams = real.random_streams(Design(paths, 0), "pseudo", (*key, real.options.seed))
        return real.record(np.arange(real.stepper.steps + 1), len(real.model._state), streams)

    def _branch(self, history: Floats, count: int, key: tuple[int, ...]) -> Floats:
        """Two means of `count` paths from each history, each on its own scrambled Sobol set."""
        simulation, size = self.simulation.resumed(history), history.shape[2]
        payoffs, seed = simulation.payoffs([(self.product, False)]), (*key, simulation.options.seed)
        # The steps that are replayed should take none of the best coordinates.
        lengths = simulation.grid.lengths.copy()
        lengths[: self.real.stepper.steps] = 1e-6 * lengths.min(initial=1)
        design = Design(2 * size * count, 2 * size) if self.branches else Design(size, 0)
        sampling = "sobol" if self.branches else "pseudo"
        streams = simulation.random_streams(design, sampling, seed, lengths=lengths)
        if not self.branches:
            return simulation.trace(payoffs, streams)[0]
        sums = run_here(simulation.block_loop(payoffs, streams), simulation.options.workers)
        return sums[0, 3:].reshape(2, size) / count


def _suspects(halves: Floats, tail: float) -> tuple[NDArray[np.intp], bool]:
    """The paths that may be in the tail, and whether there were too many to take them all."""
    values, expected = halves.mean(axis=0), tail * halves.shape[1]
    order = np.argsort(values)
    surely = min(int(expected + 4 * math.sqrt(expected)) + 1, len(order))
    noise = float(np.diff(halves[:, order[: 4 * surely]], axis=0).std()) / 2
    count = int(np.searchsorted(values[order], values[order[surely - 1]] + 2.5 * noise))
    most = 2 * surely + len(order) // 8
    return order[: min(max(count, surely), most)], count > most
