"""Price a product again with something moved, on the same draws."""

from dataclasses import replace
from typing import cast

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, check_steps
from mcpy.estimators.controls import candidates
from mcpy.estimators.estimator import PARITY, Estimator
from mcpy.estimators.forward_start import FORMULA, by_formula
from mcpy.estimators.sample import SampleStatistics, simulate_samples
from mcpy.market.dates import SAME, TimeGrid, make_grid
from mcpy.models import Model
from mcpy.models.capabilities import knot_times
from mcpy.models.equity import Equity
from mcpy.pricing.run import PricingRun, streams_for
from mcpy.products import Product
from mcpy.products.capabilities import CriticalLevels
from mcpy.products.compatibility import check_pair
from mcpy.products.product import PathProduct
from mcpy.sensitivities.bumps import Point

MOST_WEIGHTY = 16  # dates. Among more, each but the last makes too small a corner to matter.


class Scenario:
    """A pricing run at another point. It raises a ValueError if the move there is not smooth."""

    def __init__(self, run: PricingRun, point: Point) -> None:
        self.run, (product, model, self.held), base = run, point, run.estimators[0]
        check_pair(product, model)
        self.regime, before = _regime(product, model), _regime(run.request.products[0], base.model)
        if min(np.multiply(self.regime, before), default=0) < 0:
            raise ValueError("it would pass a point at which the price has a corner")
        estimator = _by_same_route(base, product, model)
        self.events = EventDates.of([estimator.simulated], model)
        self.grid = _stretched(run.simulation, self.events)
        if self.grid:
            check_steps(model, run.request.options, self.grid)
        ranks = [control.rank for control in base.controls]
        offer = candidates(estimator, integrals=False) if ranks else []
        self.estimator = replace(estimator, controls=[each for each in offer if each.rank in ranks])
        if len(self.estimator.controls) != len(ranks):
            raise ValueError("a control would be lost")

    def prices(self) -> Floats:
        """Return each unit's price, and below it each control's miss."""
        run, estimator, streams = self.run, self.estimator, self.run.streams
        simulation = PreparedSimulation.of(
            estimator.model, run.request.options, self.events, streams.design.paths, grid=self.grid
        )
        if len(simulation.grid.lengths) != len(run.simulation.grid.lengths):
            # The factors' totals, which matter most, are still common.
            streams = streams_for(
                simulation, [estimator.simulated], streams.design, run.proposal, common=True
            )
        (sample,) = simulate_samples(simulation, streams, [estimator])
        return unit_prices(estimator, sample, self.held)


def unit_prices(estimator: Estimator, sample: SampleStatistics, held: float = 1) -> Floats:
    prices = held * estimator.scale * (sample.unit_means + estimator.offset)
    return np.vstack([prices, sample.misses])


def _regime(product: Product, model: Model) -> tuple[int, ...]:
    """The product's own, and the side of each curve's knots on which the weightier dates lie."""
    dates = product._dates if len(product._dates) <= MOST_WEIGHTY else product._dates[-1:]
    times = np.array(knot_times(model))
    drops = [date for date, _ in (model.dividends if isinstance(model, Equity) else ())]
    drops = drops if len(drops) <= MOST_WEIGHTY else drops[:1]
    gaps = np.subtract.outer([*dates, product._maturity, *drops], times)
    sides = np.sign(gaps) * (abs(gaps) > SAME * times)
    own = product._regime(model._spots[0]) if isinstance(product, CriticalLevels) else ()
    return *own, *sides.astype(int).ravel().tolist()


def _by_same_route(base: Estimator, product: Product, model: Model) -> Estimator:
    """Return the estimator for other terms, made as `base` was."""
    if base.recast:
        estimator = base.recast(product, model)
    else:
        estimator = Estimator.plain(cast(PathProduct, product), model, base.conditional)
    if base.route == PARITY:
        return estimator.by_parity() or estimator
    if base.route == FORMULA and not (estimator := by_formula(estimator)).route:
        raise ValueError("the formula estimator would be lost")
    return estimator


def _stretched(base: PreparedSimulation, events: EventDates) -> TimeGrid | None:
    """Return its steps, stretched to meet these dates, or None if they fall in another pattern."""
    if np.array_equal(events.dates, base.events.dates):
        return base.grid
    old, new = make_grid(base.events.dates, None), make_grid(events.dates, None)
    if not np.array_equal(old.indices, new.indices):
        return None
    parts = np.diff(np.unique(np.append(base.grid.indices, 0)))
    return base.grid._replace(
        lengths=base.grid.lengths * np.repeat(new.lengths / old.lengths, parts)
    )
