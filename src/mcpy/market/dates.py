"""Turn the dates that products ask for into the steps of a simulation."""

from collections.abc import Iterator, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import Floats, Indices, _checks, is_list
from mcpy.market.days import checked_moments, is_dated, moments_of

DATE_ROUNDING = 1e-12  # dates this close, relative to their size, differ only by rounding
SINGLE_PRECISION = 1e-7  # the relative error of a date that was stored as a float32
MOST_STEPS = 1_000_000


class TimeGrid(NamedTuple):
    """The steps of a simulation, and where the event dates fall among them."""

    lengths: Floats  # of each step, all above 0
    indices: Indices  # each event date's step index: the number of steps that lead to it


class StepDensity(NamedTuple):
    """The steps a year from each of the `starts` to the next. The first start is today."""

    starts: Floats
    yearly: Floats

    def maximum(self, other: "StepDensity") -> "StepDensity":
        starts = np.union1d(self.starts, other.starts)
        each = (x.yearly[np.searchsorted(x.starts, starts, "right") - 1] for x in (self, other))
        return StepDensity(starts, np.maximum(*each))

    def clock(self, end: float) -> tuple[Floats, Floats]:
        """Return its starts until `end`, and that time too, with the number of steps to each."""
        times = np.append(self.starts[self.starts < end], end)
        return times, np.append(0, np.cumsum(np.diff(times) * self.yearly[: len(times) - 1]))


def checked_dates(name: str, given: object) -> Floats:
    """Return a list of dates as an array. They may start at 0 and may repeat."""
    dates = np.atleast_1d(_checks.array(name, given, 0, _checks.LONGEST_TIME))
    if dates.ndim > 1 or not 0 < dates.size <= MOST_STEPS:
        allowed = f"a flat list of 1 to {MOST_STEPS:,} dates"
        raise ValueError(f"{name} must be {allowed}, got shape {dates.shape}")
    for at in np.flatnonzero(dates < np.maximum.accumulate(dates) * (1 - DATE_ROUNDING))[:1]:
        found = f"{dates[at]} after {dates[at - 1]} at index {at}"
        raise ValueError(f"{name} must be in rising order, got {found}")
    return dates


def checked_date_list(name: str, given: Any, also: str = "") -> tuple[float, ...]:  # noqa: ANN401
    """Return a product's list of dates. A lone number is refused, as it could be a count."""
    if not is_list(given) or isinstance(given, Set | Iterator):
        raise _checks.wrong_type(name, f"a list of dates{also}", given)
    if is_dated(given := moments_of(name, given)):
        return checked_moments(name, given)
    return tuple(np.maximum.accumulate(checked_dates(name, given)).tolist())


def distinct_dates(dates: Sequence[float]) -> tuple[float, ...]:
    """Return each rising date that differs from the last by more than rounding, as it was given."""
    times = np.array(dates, float)
    places = np.flatnonzero(np.diff(times, prepend=-1) > 2 * DATE_ROUNDING * times)
    return tuple([dates[at] for at in places.tolist()])


def ending_by(name: str, dates: Sequence[float], expiry: float) -> tuple[float, ...]:
    """Return the dates, capped at the expiry. They may pass it only by rounding."""
    if dates[-1] > expiry + abs(expiry) * SINGLE_PRECISION:
        raise ValueError(f"{name} must end by the expiry, {expiry:.12g}, got {dates[-1]:.12g}")
    return tuple(np.minimum(dates, expiry).tolist())


def make_grid(dates: ArrayLike, steps: object) -> TimeGrid:
    """The steps that visit `dates`, in any order, and `steps` equal steps to the last of them."""
    wanted = np.asarray(dates, dtype=float)
    count = 1 if steps is None else _checks.whole("steps", steps, 1, MOST_STEPS)
    # A single step is made directly, as the general case costs a tenth of a small call.
    if count == wanted.size == 1 and wanted[0] > 0:
        return TimeGrid(wanted.copy(), np.ones(1, np.intp))
    times = np.unique(np.concatenate([wanted, np.arange(count) * (wanted.max() / count)]))
    times = times[np.concatenate([[True], np.diff(times) > DATE_ROUNDING * times[1:]])]
    return TimeGrid(np.diff(times), np.searchsorted(times, wanted, side="right") - 1)


def split(grid: TimeGrid, parts: Indices) -> TimeGrid:
    """Cut each step into its number of equal `parts`."""
    ends = np.append(0, np.cumsum(parts))
    return TimeGrid(np.repeat(grid.lengths / parts, parts), ends[grid.indices])


def split_by(grid: TimeGrid, parts: Indices, density: StepDensity) -> TimeGrid:
    """Cut each step into its number of `parts`, which are shorter where the density is higher."""
    ends, counts = np.append(0, np.cumsum(grid.lengths)), np.append(0, np.cumsum(parts))
    times, clock = density.clock(ends[-1])
    ticks = np.interp(np.arange(counts[-1] + 1), counts, np.interp(ends, times, clock))
    cuts = np.interp(ticks, clock, times)
    cuts[counts] = ends
    return TimeGrid(np.diff(cuts), counts[grid.indices])


def with_steps(grid: TimeGrid, ends: Floats) -> TimeGrid:
    """Put in the steps between these rising `ends`, as far as the grid's own are longer there.

    The last end is one of the event dates, all of which stay.
    """
    times = np.append(0, np.cumsum(grid.lengths))
    own = grid.lengths[np.searchsorted(times[1:-1], ends[:-1], "right")]
    if not (ends := ends[:-1][np.diff(ends) < own]).size:
        return grid
    events = times[grid.indices]
    is_replaced = (times > ends[0]) & (times < ends[-1])
    lengths, indices = make_grid([*events, *times[~is_replaced], *ends], None)
    return TimeGrid(lengths, indices[: len(events)])
