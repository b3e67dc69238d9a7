"""Choose the time grid of a run: its event dates, and any steps that it needs between them."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from mcpy.base.observables import has_random_rates, markov_rows
from mcpy.engine.options import SimulationOptions
from mcpy.market.dates import StepDensity, TimeGrid, make_grid, split, split_by, with_steps
from mcpy.models import Model, dividends_until
from mcpy.models.capabilities import BrownianBridge, StepRules, fitted_members, usual_steps
from mcpy.products import EarlyExercise, PathProduct, Product
from mcpy.products.capabilities import ContinuousMonitoring, clearance_of, draws_of, is_continuous
from mcpy.products.compatibility import has_exact_bridges
from mcpy.products.exercise_dates import schedule_of

MOST_DEFAULT_STEPS = 20_000  # on top of the event dates
# Most paths that hit a near barrier do so early. So the early steps are halved once for each
# halving of its distance in standard deviations, and a little sooner, up to MOST_HALVINGS times.
MOST_HALVINGS, HALVING_LEAD = 7, 0.75
JOINT_STEPS = 32  # for the bridges of several assets, which a copula joins only roughly
COUNT_ROUNDING, TIME_ROUNDING = 1e-6, 1e-9  # tolerances, so that rounding errors add no step


class EventDates(NamedTuple):
    """The dates that a run must visit, and what it must do on the way."""

    dates: Sequence[float]
    # For each product that is monitored through inexact bridges: until when, its steps a year, and
    # the halvings of its early steps.
    monitoring: Sequence[tuple[float, float, int]] = ()
    sampled_sides: int = 0  # the extremes of each bridge that need a uniform: none, one or both
    decisions: int = 0  # on early exercise, each counted once for every variable that it reads
    draws: int = 0  # the uncertain inputs of the product that has most
    operations: int = 0  # in the contracts' programs

    @classmethod
    def of(cls, products: Sequence[Product], model: Model) -> "EventDates":
        dates: list[float] = []
        decisions = operations = 0
        for product in products:
            if isinstance(product, EarlyExercise):
                schedule = schedule_of(product, model)
                dates += schedule.times.tolist()
                decisions += len(schedule.times) * len(markov_rows(model)) * len(schedule.levels)
            else:
                dates += [*product._dates, *visited_payments(product, model)]
                variables, instructions = cast(PathProduct, product)._work
                decisions, operations = decisions + variables, operations + instructions
        continuous = [cast(ContinuousMonitoring, each) for each in filter(is_continuous, products)]
        monitoring = []
        if isinstance(model, BrownianBridge) and continuous:
            dates += model._breaks(max(product._dates[-1] for product in continuous))
            inexact = [each for each in continuous if not has_exact_bridges(each, model)]
            monitoring = [_monitoring(each, model) for each in inexact if each._dates[-1]]
        sides = max((product._sampled_sides for product in continuous), default=0)
        draws = max((len(draws_of(product)) for product in products), default=0)
        dates = with_dividends(dates or [0.0], model)
        return cls(dates, monitoring, sides, decisions, draws, operations)


def visited_payments(product: Product, model: Model) -> tuple[float, ...]:
    """Return the payment dates, or none if today's discount factor alone values the payment."""
    dates = product._payment_dates
    if len(dates) > 1 and (unseen := set(dates).difference(product._dates)):
        name = type(product).__name__
        raise TypeError(f"{name}._dates must include each payment date, and lacks {min(unseen):g}")
    return dates if len(dates) > 1 or has_random_rates(model) else ()


def with_dividends(dates: Sequence[float], model: Model) -> list[float]:
    """Return these dates, and after them the dates of the dividends on the way."""
    return [*dates, *(date for date, _ in dividends_until(model, max(dates)))]


def _monitoring(product: ContinuousMonitoring, model: BrownianBridge) -> tuple[float, float, int]:
    time = product._dates[-1]
    distance = clearance_of(product, model._spots[0], model._signed)
    clearance = distance / math.sqrt(model._total_variance(time) + 1e-300)
    halvings = min(-math.log2(min(clearance, 1) + 1e-300) + HALVING_LEAD, MOST_HALVINGS)
    steps = max(model._monitoring_steps(time), JOINT_STEPS * (product._monitored_assets > 1))
    return time, steps / time, int(halvings)


def draft_grid(
    model: Model, options: SimulationOptions, events: EventDates, paths: int
) -> tuple[TimeGrid, bool]:
    """Return the time grid, and whether it has fewer steps than the model asks for."""
    grid = make_grid(events.dates, options.steps)
    needs_steps = not options.exact or events.monitoring
    if not needs_steps or options.steps is not None or not grid.lengths.size:
        return grid, False
    times = np.cumsum(grid.lengths)
    if options.exact:
        yearly = np.zeros_like(times)
    elif isinstance(model, StepRules):
        yearly = model._default_steps(options.scheme, options.conditional, times, paths) / times
    else:
        yearly = usual_steps(options.scheme, times) / times
    for time, for_bridges, _ in events.monitoring:
        at = np.argmin(abs(times - time))
        yearly[at] = max(yearly[at], for_bridges)
    # Each date needs its own number of steps a year, all the way from today.
    yearly = np.maximum.accumulate(yearly[::-1])[::-1]
    parts, density = grid.lengths * yearly, None
    if isinstance(model, StepRules) and (own := model._step_density(options.scheme, times)):
        density = own.maximum(StepDensity(np.append(0, times[:-1]), yearly))
        parts = np.diff(np.interp(times, *density.clock(times[-1])), prepend=0)
    excess = max(float(np.maximum(parts - 1, 0).sum()) / MOST_DEFAULT_STEPS, 1)
    counts = np.maximum(np.ceil(parts / excess - COUNT_ROUNDING), 1).astype(np.intp)
    grid = split_by(grid, counts, density) if density else split(grid, counts)
    for level in range(1, max((halvings for *_, halvings in events.monitoring), default=0) + 1):
        early = max(end for end, _, halvings in events.monitoring if halvings >= level) / 4**level
        starts = np.cumsum(grid.lengths) - grid.lengths
        grid = split(grid, 1 + (starts < early * (1 - TIME_ROUNDING)))
    return split(grid, np.full(len(grid.lengths), options.refinement or 1)), excess > 1


def choose_grid(
    model: Model, options: SimulationOptions, events: EventDates, paths: int
) -> tuple[TimeGrid, list[str]]:
    """Return the time grid, and any warning about it."""
    grid, too_few = draft_grid(model, options, events, paths)
    if options.by_quote and grid.lengths.size:
        dates = np.unique(np.append(0, np.cumsum(grid.lengths))[grid.indices])
        runs = [ends for each in fitted_members(model) for ends in each._quote_steps(dates)]
        grid = reduce(with_steps, runs, grid)
    check_steps(model, options, grid)
    if not too_few:
        return grid, []
    return grid, [
        f"the {options.scheme} scheme stops at {len(grid.lengths):,} steps unless given "
        f"`steps`, and its bias may exceed the error bar under {model}"
    ]


def check_steps(model: Model, options: SimulationOptions, grid: TimeGrid) -> None:
    if isinstance(model, StepRules):
        model._check_steps(options.scheme, grid.lengths)


def is_exact(product: Product, model: Model, options: SimulationOptions) -> bool:
    """Do the steps leave this product with no bias?"""
    if not (options.exact and is_continuous(product) and product._dates[-1] > 0):
        return options.exact
    monitored = cast(ContinuousMonitoring, product)
    return has_exact_bridges(monitored, model) and not monitored._approximates_times
