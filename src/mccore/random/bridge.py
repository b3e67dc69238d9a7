"""The order in which a Brownian bridge is built, as the rotations that source.pyx applies."""

import bisect
import heapq
from collections.abc import Iterator, Sequence
from itertools import accumulate, count, islice, pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Cut = tuple[int, int, int]  # an interval's first step, its second part's, and the next interval's


def most_intervals(steps: int, from_the_end: bool) -> int:
    return 1 << (steps - 1).bit_length() if from_the_end else steps


def _longest_first(times: Sequence[float]) -> Iterator[Cut]:
    """Cut the longest interval as near as can be to its middle."""
    longest = [(-times[-1], 0, len(times) - 1)]
    while True:
        _, start, end = heapq.heappop(longest)
        half = (times[start] + times[end]) / 2
        middle = bisect.bisect(times, half, start + 1, end - 1)
        middle -= middle > start + 1 and half - times[middle - 1] < times[middle] - half
        yield start, middle, end
        for first, last in (start, middle), (middle, end):
            if last - first > 1:
                heapq.heappush(longest, (times[first] - times[last], first, last))


def _from_the_end(steps: int) -> Iterator[Cut]:
    """Halve a power of two of steps, counted back from the last. Some cuts fall before today.

    As today advances and the first steps go, every other cut keeps its place and its dimension.
    """
    whole = most_intervals(steps, from_the_end=True)
    for level in count(1):
        half = whole >> level
        for middle in range(steps - half, steps - whole, -2 * half):
            yield max(middle - half, 0), middle, middle + half


def rotations(lengths: Floats, intervals: int, from_the_end: bool) -> tuple[Floats, Floats]:
    """Return the rotations that cut the steps into `intervals`, and one for each step.

    A rotation holds an interval's row, the row of the interval that it splits off, a cosine and a
    sine. A cut that falls before today has a sine of 0.
    """
    widths = lengths.tolist()
    times = [0.0, *accumulate(widths)]
    rows, splits = {0: 0}, []  # each interval's row, by its first step
    order = _from_the_end(len(lengths)) if from_the_end else _longest_first(times)
    for row, (start, middle, end) in enumerate(islice(order, intervals - 1), 1):
        if middle <= 0:
            splits.append((0, row, 1.0, 0.0))
            continue
        first, second = times[middle] - times[start], times[end] - times[middle]
        rows[middle] = row
        splits.append((rows[start], row, first / (first + second), second / (first + second)))

    steps, starts = [], sorted(rows)
    for start, end in pairwise([*starts, len(lengths)]):
        for step in range(start, end):
            later = times[end] - times[step + 1]
            whole = widths[step] + later
            steps.append((rows[start], rows[start], widths[step] / whole, later / whole))
    table = np.array(splits + steps, float)
    table[:, 2:] **= 0.5
    return table[: len(splits)], table[len(splits) :]
