"""Notice a number that looks like a percentage without its sign, such as a vol of 20 for 20%."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcpy.base.warnings import warn

PERCENTAGE = "Is it a percentage?"


class Likely(NamedTuple):
    """The largest size that a field is likely to have, and the words for what a value means.

    Each limit is above what markets show, and below the usual values written as percentages.
    """

    most: float
    meaning: str = "{:.0%} a year"

    def suspicion(self, value: object) -> str:
        """Return words such as "20 means 2000% a year", or "" if the value is likely."""
        size = _furthest(value)
        return f"{size:g} means {self.meaning.format(size)}" if abs(size) > self.most else ""


LIKELY_RATE = Likely(1)
LIKELY_VOLATILITY = Likely(5)
LIKELY_VARIANCE = Likely(3, "a variance of {:.0%} a year")  # a volatility of 173%; 0.04 becomes 4


def warn_of_percentages(suspicions: Mapping[str, str]) -> None:
    if found := [f"{name}={words}" for name, words in suspicions.items() if words]:
        warn(f"{', and '.join(found)}. {PERCENTAGE}")


def warn_of_rates(**rates: object) -> None:
    """Warn of any rate among a function's arguments that looks like a percentage."""
    warn_of_percentages({name: LIKELY_RATE.suspicion(rate) for name, rate in rates.items()})


def _furthest(value: object) -> float:
    """Return the number furthest from 0 in a number, an array, a curve or a list of them."""
    value = getattr(value, "values", value)  # of a curve
    if isinstance(value, tuple):
        return max(map(_furthest, value), key=abs, default=0.0)
    if isinstance(value, np.ndarray):
        known = value[~np.isnan(value)]
        return float(known[abs(known).argmax()]) if known.size else 0.0
    return value if isinstance(value, float) else 0.0
