"""Choose the steps of a run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpy.dates import Grid, make_grid, split
from mcpy.models import Model
from mcpy.options import Method
from mcpy.products import Product
from mcpy.products.early import Early
from mcpy.schedules import schedule_of

MOST_DEFAULT_STEPS = 20_000  # on top of the dates asked for
MOST_HALVINGS = 7


class Watch(NamedTuple):
    """What continuous monitoring needs, where a bridge is not exact."""

    until: float
    yearly: float  # steps
    halvings: int  # of the early steps, in which a near barrier takes most of its paths


class Timetable(NamedTuple):
    """The dates that a run must visit, and the steps that it needs on the way."""

    dates: Sequence[float]
    watches: Sequence[Watch] = ()
    decisions: int = 0  # on early exercise, each counted once for every variable that it reads

    @classmethod
    def of(cls, products: Sequence[Product], model: Model) -> "Timetable":
        dates: list[float] = []
        decisions, width = 0, len(model._spots) + ("variance" in model._states)
        for product in products:
            if isinstance(product, Early):
                schedule = schedule_of(product, model)
                dates += schedule.times.tolist()
                decisions += len(schedule.times) * width * (2 if schedule.extrapolation else 1)
            else:
                dates += product._dates
        watchers = [each for each in products if each._continuous and each._dates[-1] > 0]
        watches = []
        for product in [] if model._bridge_is_exact else watchers:
            time = product._dates[-1]
            distance = product._clearance(model._spots[0], model._signed)
            clearance = distance / math.sqrt(model._total_variance(time) + 1e-300)
            halvings = min(-math.log2(min(clearance, 1) + 1e-300) + 0.75, MOST_HALVINGS)
            watches.append(Watch(time, model._watch_steps(time) / time, int(halvings)))
        if watchers:
            dates += model._breaks(max(product._dates[-1] for product in watchers))
        return cls.through(dates or [0.0], model)._replace(watches=watches, decisions=decisions)

    @classmethod
    def through(cls, dates: Sequence[float], model: Model) -> "Timetable":
        """These dates, and after them those of the dividends on the way."""
        return cls([*dates, *(date for date, _ in model._drops(max(dates)))])


def draft_grid(
    model: Model, method: Method, timetable: Timetable, steps: object, paths: int
) -> tuple[Grid, bool]:
    """The steps of a run, and whether they are fewer than the model would have liked."""
    grid = make_grid(timetable.dates, steps)
    if (method.exact and not timetable.watches) or steps is not None or not grid.lengths.size:
        return grid, False
    times = np.cumsum(grid.lengths)
    wanted = np.zeros_like(times)
    if not method.exact:
        wanted = model._default_steps(method.scheme, method.conditional, times, paths) / times
    for time, pace, _ in timetable.watches:
        at = np.argmin(abs(times - time))
        wanted[at] = max(wanted[at], pace)
    # Each date needs its own number of steps a year, all the way from today.
    parts = grid.lengths * np.maximum.accumulate(wanted[::-1])[::-1]
    excess = max(float(np.maximum(parts - 1, 0).sum()) / MOST_DEFAULT_STEPS, 1)
    grid = split(grid, np.maximum(np.ceil(parts / excess - 1e-6), 1).astype(np.intp))
    for level in range(1, max((watch.halvings for watch in timetable.watches), default=0) + 1):
        early = max(each.until for each in timetable.watches if each.halvings >= level) / 4**level
        grid = split(grid, 1 + (np.cumsum(grid.lengths) - grid.lengths < early * (1 - 1e-9)))
    return grid, excess > 1


def choose_grid(
    model: Model, method: Method, timetable: Timetable, steps: object, paths: int
) -> tuple[Grid, list[str]]:
    """The steps of a run, and any warning about them."""
    grid, too_few = draft_grid(model, method, timetable, steps, paths)
    model._check_steps(method.scheme, grid.lengths)
    if not too_few:
        return grid, []
    return grid, [
        f"the {method.scheme} scheme stops at {len(grid.lengths):,} steps unless given "
        f"`steps`, and its bias may exceed the error bar under {model}"
    ]


def is_exact(product: Product, model: Model, method: Method) -> bool:
    """Do the steps leave this product with no bias?"""
    bridged = product._continuous and product._dates[-1] > 0
    return method.exact and (not bridged or model._bridge_is_exact)
