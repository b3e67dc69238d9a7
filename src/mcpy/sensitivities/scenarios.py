"""Price a product again with one field bumped, on common random numbers."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mcpy.base import Floats
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, check_steps
from mcpy.estimators.controls import candidates
from mcpy.estimators.estimator import PARITY, Estimator
from mcpy.estimators.forward_start import FORMULA, by_formula
from mcpy.estimators.sample import SampleStatistics, simulate_samples
from mcpy.market.dates import DATE_ROUNDING, TimeGrid, make_grid
from mcpy.models import Model
from mcpy.models.capabilities import StepRules, knot_times
from mcpy.models.equity import dividends_of
from mcpy.pricing.run import PricingRun, for_main_run
from mcpy.products import PathProduct, Product, check_pair
from mcpy.products.capabilities import CriticalLevels
from mcpy.products.compatibility import narrowed
from mcpy.sensitivities.bumps import Bump
from mcpy.sensitivities.differences import Spacing, Stencil, choose_stencil
from mcpy.sensitivities.edits import Position

MOST_KINKS = 16  # dates or dividends. Among more, only the last date and first dividend matter.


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
        self.regime, before = _regime(product, model), _regime(run.request.products[0], base.model)
        if any(new * old < 0 for new, old in zip(self.regime, before, strict=False)):
            raise ValueError("the bump would cross a kink in the price")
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


class Scenarios(dict[float, Scenario]):
    """The scenarios of one bump that have been asked for, by their change."""

    def __init__(self, run: PricingRun, bump: Bump) -> None:
        self.run, self.bump, self.refusal = run, bump, ""

    def allows(self, change: float) -> bool:
        try:
            if change not in self:
                self[change] = Scenario(self.run, self.bump.move(change))
        except ValueError as error:
            self.refusal = self.refusal or str(error)
        return change in self

    def stencil(self, order: int, spacing: Spacing | None, narrowing: float = 1) -> Stencil | None:
        """Return any allowed stencil, whose step is `narrowing` times shorter than usual."""
        bump, allows = self.bump._replace(scale=self.bump.scale / narrowing), self.allows
        choose = partial(choose_stencil, bump, order, spacing)
        if (found := choose(allows)) is None:
            return None
        if len({self[each].regime for each in found.changes.tolist() if each}) == 1:
            return found
        # Exactly at a kink, as with a lookback struck at the spot, take the mean of both sides.
        above, below = choose(lambda x: x > 0 and allows(x)), choose(lambda x: x < 0 and allows(x))
        if bump.key == "theta" and above:  # time moves only forwards
            return above
        return above.averaged(below) if above and below else found


def unit_prices(estimator: Estimator, sample: SampleStatistics, quantity: float = 1) -> Floats:
    """Return each sampling unit's price, and below that a row of errors for each control."""
    prices = quantity * estimator.scale * (sample.unit_means + estimator.offset)
    return np.vstack([prices, sample.control_errors])


def _regime(product: Product, model: Model) -> tuple[int, ...]:
    """Return the side of each kink: the product's own, and where a date meets a curve's knot."""
    own = product._regime(model._spots[0]) if isinstance(product, CriticalLevels) else ()
    if not (times := np.array(knot_times(model))).size:
        return own
    dates = product._dates if len(product._dates) <= MOST_KINKS else product._dates[-1:]
    ex_dates = [date for date, _ in dividends_of(model)]
    ex_dates = ex_dates if len(ex_dates) <= MOST_KINKS else ex_dates[:1]
    gaps = np.subtract.outer([product._maturity, *ex_dates, *dates], times)  # a bump may add a date
    sides = np.sign(gaps) * (abs(gaps) > DATE_ROUNDING * times)
    return *own, *sides.astype(int).ravel().tolist()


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
    return np.append(
        0, np.cumsum(make_grid([*times, *(density.starts if density else [0])], None).lengths)
    )
