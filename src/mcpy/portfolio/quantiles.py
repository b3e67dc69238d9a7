"""The quantiles of a sample so large that one call of NumPy's would keep Ctrl-C waiting."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from mcpy.base.arrays import Floats

PIECE = 2**21  # values that are sorted at a time


def quantiles(values: Floats, levels: Iterable[float]) -> list[float]:
    """As `numpy.quantile` gives them."""
    pieces = [np.sort(values[at : at + PIECE]) for at in range(0, len(values), PIECE)]

    def at_most(value: float) -> int:
        return sum(int(piece.searchsorted(value, "right")) for piece in pieces)

    def ranked(rank: int) -> float:
        """The lowest value that more than `rank` of them are at or below."""
        firsts = ((piece, bisect.bisect(piece, rank, key=at_most)) for piece in pieces)
        return min(float(piece[first]) for piece, first in firsts if first < len(piece))

    found = []
    for level in levels:
        place = level * (len(values) - 1)
        low, high = ranked(math.floor(place)), ranked(math.ceil(place))
        found.append(low + (high - low) * (place % 1))
    return found
