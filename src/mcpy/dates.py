"""Turn the dates that products ask for into the steps of a simulation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore import _checks

SAME = 1e-12  # dates this close, relative to their size, differ only by rounding
MOST_STEPS = 1_000_000
# A product's field is known to hold a time, or a list of them, by its name.
TIMES = ("expiry", "reset")
DATE_LISTS = ("fixings", "monitoring", "exercise", "dates")


class Grid(NamedTuple):
    lengths: NDArray[np.float64]  # of each step, all above 0
    places: NDArray[np.intp]  # for each date asked for, the number of steps that lead to it


def checked_dates(name: str, given: object) -> NDArray[np.float64]:
    """Return a list of dates as an array. They may start at 0 and may repeat."""
    dates = np.atleast_1d(_checks.array(name, given, 0, _checks.LONGEST_TIME))
    if dates.ndim > 1 or not 0 < dates.size <= MOST_STEPS:
        raise ValueError(
            f"{name} must be a flat list of 1 to {MOST_STEPS:,} dates, got shape {dates.shape}"
        )
    backwards = np.flatnonzero(dates < np.maximum.accumulate(dates) * (1 - SAME))
    if backwards.size:
        at = backwards[0]
        raise ValueError(
            f"{name} must be in rising order, got {dates[at]} after {dates[at - 1]} at index {at}"
        )
    return dates


def make_grid(dates: ArrayLike, steps: object) -> Grid:
    """The steps that visit `dates`, in any order, and `steps` equal steps to the last of them."""
    wanted = np.asarray(dates, dtype=float)
    count = 1 if steps is None else _checks.whole("steps", steps, 1, MOST_STEPS)
    if count == wanted.size == 1 and wanted[0] > 0:  # the rest would be a tenth of a small call
        return Grid(wanted.copy(), np.ones(1, np.intp))
    times = np.unique(np.concatenate([wanted, np.arange(count) * (wanted.max() / count)]))
    times = times[np.concatenate([[True], np.diff(times) > SAME * times[1:]])]
    return Grid(np.diff(times), np.searchsorted(times, wanted, side="right") - 1)


def split(grid: Grid, parts: NDArray[np.intp]) -> Grid:
    """Cut each step into so many equal parts."""
    return Grid(np.repeat(grid.lengths / parts, parts), np.append(0, np.cumsum(parts))[grid.places])
