"""Price a product again with one field bumped, on common random numbers."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mcpy.base import Floats
from mcpy.bumps.bump import Bump
from mcpy.bumps.edits import Position
from mcpy.bumps.kinks import Points, regime_beside, regime_of
from mcpy.bumps.stencils import Spacing
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, check_steps
from mcpy.estimators.controls import candidates
from mcpy.estimators.estimator import PARITY, Estimator
from mcpy.estimators.forward_start import FORMULA, by_formula
from mcpy.estimators.sample import SampleStatistics, simulate_samples
from mcpy.market.dates import DATE_ROUNDING, TimeGrid, make_grid
from mcpy.models import Model
from mcpy.models.capabilities import StepRules, fitted_members
from mcpy.pricing.run import PricingRun, for_main_run
from mcpy.products import PathProduct, Product, check_pair
from mcpy.products.compatibility import narrowed


class Scenario:
    """A pricing run for a bumped position. It raises a ValueError if the bump is not smooth."""

    def __init__(self, run: PricingRun, position: Position) -> None:
        self.run, (product, model, self.quantity), base = run, position, run.estimators[0]
        (self.written,), model = narrowed([product], model, run.request.kept)
        self.position, self.product = position, (product := check_pair(self.written, model))
        if (scheme := run.request.options.scheme) not in model._schemes:
            raise ValueError(
                f"the bump would need steps, which the {scheme!r} scheme does not take"
            )
        self.regime = regime_beside(regime_of(run.request.products[0], base.model), product, model)
        estimator = _matching_estimator(base, product, model)
        self.events = run.simulation.with_draws(EventDates.of([estimator.simulated], model))
        self.grid = _stretched(run.simulation, self.events, model)
        if self.grid:
            check_steps(model, run.request.options, self.grid)
        ranks = [control.rank for control in base.controls]
        found = candidates(estimator, integrals=False) if ranks else []
        self.estimator = replace(estimator, controls=[each for each in found if each.rank in ranks])
        if len(self.estimator.controls) != len(ranks):
            raise ValueError("the bump would lose a control variate")

    def prices(self) -> Floats:
        run, estimator = self.run, self.estimator
        simulation = run.simulation.for_model(estimator.model, self.events, self.grid)
        if len(simulation.grid.lengths) != len(run.simulation.grid.lengths):
            # Each factor's total over the steps, which matters most, is still common.
            products = [estimator.simulated]
            simulation = for_main_run(simulation, products, run.design, run.proposal, common=True)
        (sample,) = simulate_samples(simulation, [estimator])
        return unit_prices(estimator, sample, self.quantity)


def scenarios_of(run: PricingRun, bump: Bump) -> Points[Scenario]:
    return Points(bump, partial(Scenario, run))


def shared(spacing: Spacing, run: PricingRun, bump: Bump) -> Spacing:
    """Where each bumped model must be fitted, let the trades of a book ask for the same ones."""
    is_refitted = run.request.options.in_book and fitted_members(run.request.model)
    return spacing.rounded(bump.scale) if is_refitted else spacing


def unit_prices(estimator: Estimator, sample: SampleStatistics, quantity: float = 1) -> Floats:
    """Return each sampling unit's price, and below that a row of errors for each control."""
    prices = quantity * estimator.scale * (sample.unit_means + estimator.offset)
    return np.vstack([prices, sample.control_errors])


def _matching_estimator(base: Estimator, product: Product, model: Model) -> Estimator:
    """Return an estimator of the same kind as `base`, for the bumped terms."""
    if base.rebuild:
        estimator = base.rebuild(product, model)
    else:
        estimator = Estimator.plain(cast(PathProduct, product), model, base.conditional)
    if base.route == PARITY:
        return estimator.by_parity() or estimator
    if base.route == FORMULA and not (estimator := by_formula(estimator)).route:
        raise ValueError("the bump would lose the formula estimator")
    return estimator


def _stretched(base: PreparedSimulation, events: EventDates, model: Model) -> TimeGrid | None:
    """Return the time grid stretched to these event dates, or None if their pattern differs.

    Steps that the model has placed, as before the expiries of a surface, stay with those dates.
    """
    if np.array_equal(events.dates, base.events.dates):
        return base.grid
    old, new = make_grid(base.events.dates, None), make_grid(events.dates, None)
    if not np.array_equal(old.indices, new.indices):
        return None
    before, after = (
        _anchors(*each, base.options.scheme) for each in ((base.model, old), (model, new))
    )
    if len(before) == len(after) > len(old.lengths) + 1:
        times = np.append(0, np.cumsum(base.grid.lengths))
        times = np.interp(times, before, after) + np.maximum(times - before[-1], 0)
        if np.allclose(times[base.grid.indices], events.dates, DATE_ROUNDING * len(times), 0):
            return base.grid._replace(lengths=np.diff(times))
    parts = np.diff(np.unique(np.append(base.grid.indices, 0)))
    stretches = np.ones(len(base.grid.lengths))  # in a list, other products may have later steps
    stretches[: parts.sum()] = np.repeat(new.lengths / old.lengths, parts)
    return base.grid._replace(lengths=base.grid.lengths * stretches)


def _anchors(model: Model, dates: TimeGrid, scheme: str) -> Floats:
    """Return today, the event dates, and the dates on which the model's steps change length."""
    times = np.cumsum(dates.lengths)
    density = (
        model._step_density(scheme, times) if isinstance(model, StepRules) and len(times) else None
    )
    grid = make_grid([*times, *(density.starts if density else [0])], None)
    return np.append(0, np.cumsum(grid.lengths))
