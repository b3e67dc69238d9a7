"""The quantiles of simulated values, and the checks of their level and their paths."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from mcpy.base import PERCENTAGE, Floats, _checks
from mcpy.parallel import machine

PIECE = 2**21  # values that are sorted at a time
FEWEST_IN_TAIL = 5  # paths beyond a quantile
BYTES_A_PATH = 100  # at each horizon


def quantiles(values: Floats, levels: Iterable[float]) -> list[float]:
    """Return what `numpy.quantile` would, but sort in pieces, so that Ctrl-C never waits."""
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


def checked_level(given: object) -> float:
    if not 0 < (level := _checks.real("level", given)) < 1:
        message = f"level must be strictly between 0 and 1, such as 0.99, got {level:g}"
        raise ValueError(message + f". {PERCENTAGE}" * (level > 1))
    return level


def checked_count(paths: int, level: float, horizons: int = 1) -> int:
    if paths < (least := math.ceil(FEWEST_IN_TAIL / min(level, 1 - level) - 1e-6)):
        raise ValueError(
            f"paths must be at least {least:,} for a level of {level:.15g}, so that some are in "
            f"the tail, got {paths:,}"
        )
    if (size := paths * (each := BYTES_A_PATH * horizons)) > machine.memory():
        raise ValueError(
            f"paths must be at most {machine.memory() // each:,.0f} on this machine, got "
            f"{paths:,} for a level of {level:.15g}, whose profits need {size / 1e9:,.0f} GB"
        )
    return paths


def quantile_and_sparsity(values: Floats, level: float) -> tuple[float, float]:
    """Return a quantile, and the reciprocal of the density there."""
    # The share of the paths that lie beyond a quantile is binomial.
    reach = 2 * math.sqrt(level * (1 - level) / len(values))
    low, found, high = quantiles(values, np.clip([level - reach, level, level + reach], 0, 1))
    return found, (high - low) / (2 * reach)
