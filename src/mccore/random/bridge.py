"""The order in which a Brownian bridge is built, as the rotations that source.pyx applies."""

import bisect
import heapq

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def rotations(lengths: Floats, intervals: int) -> tuple[Floats, Floats]:
    """Return the rotations that cut the steps into `intervals`, and one for each step.

    A rotation holds an interval's row, the row of the interval that it splits off, a cosine and a
    sine.
    """
    times = [0.0, *np.cumsum(lengths).tolist()]
    rows, splits = {0: 0}, []  # each interval's row, by its first step
    longest = [(-times[-1], 0, len(lengths))]
    for row in range(1, intervals):
        _, start, end = heapq.heappop(longest)
        half = (times[start] + times[end]) / 2
        middle = bisect.bisect(times, half, start + 1, end - 1)
        middle -= middle > start + 1 and half - times[middle - 1] < times[middle] - half
        first, second = times[middle] - times[start], times[end] - times[middle]
        rows[middle] = row
        splits.append((rows[start], row, first / (first + second), second / (first + second)))
        for part in (-first, start, middle), (-second, middle, end):
            if part[2] - part[1] > 1:
                heapq.heappush(longest, part)

    starts = sorted(rows)
    sizes = np.diff([*starts, len(lengths)])
    later = np.repeat([times[end] for end in [*starts[1:], -1]], sizes) - times[1:]
    row_of_step = np.repeat([rows[start] for start in starts], sizes)
    whole = lengths + later
    steps = np.column_stack([row_of_step, row_of_step, lengths / whole, later / whole])
    cuts = np.reshape(splits, (-1, 4)).astype(float)
    for table in cuts, steps:
        table[:, 2:] **= 0.5
    return cuts, steps
