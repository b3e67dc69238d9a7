"""The quantiles of a sample so large that one call of NumPy's would keep Ctrl-C waiting."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from mcpy.base import Floats

PIECE = 2**21  # values that are sorted at a time


def quantiles(values: Floats, levels: Iterable[float]) -> list[float]:
    """Return what `numpy.quantile` would, but sort the sample in pieces."""
    pieces = [np.sort(values[at : at + PIECE]) for at in range(0, len(values), PIECE)]

    def at_most(value: float) -> int:
        return sum(int(piece.searchsorted(value, "right")) for piece in pieces)

    def order_statistic(rank: int) -> float:  # counted from 0
        firsts = ((piece, bisect.bisect(piece, rank, key=at_most)) for piece in pieces)
        return min(float(piece[first]) for piece, first in firsts if first < len(piece))

    found = []
    for level in levels:
        position = level * (len(values) - 1)
        low, high = order_statistic(math.floor(position)), order_statistic(math.ceil(position))
        found.append(low + (high - low) * (position % 1))
    return found
