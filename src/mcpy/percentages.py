"""Notice a number that looks like a percentage without its sign, such as a vol of 20 for 20%."""

import sys
from collections.abc import Mapping
from types import FrameType
from typing import ClassVar, NamedTuple

import numpy as np

from mcpy.cautions import is_ours, is_plumbing, warn
from mcpy.curves import Curve
from mcpy.terms import PERCENTAGE, Terms


class Likely(NamedTuple):
    """The largest size that a field is likely to have, and the words for what a value means."""

    most: float
    meaning: str = "{:.0%} a year"


# Each limit is above what markets show, and below the usual values written as percentages.
RATE = Likely(1)
PREMIUM = Likely(2)  # a drift fitted to a short history can pass 100%
VOLATILITY = Likely(5)
VARIANCE = Likely(3, "a variance of {:.0%} a year")  # a volatility of 173%; 0.04 becomes 4
VOLATILITY_OF_VARIANCE = Likely(30)  # as far as `calibrate` searches
JUMP = Likely(5, "{:.0%} in one jump")
LOG_JUMP = Likely(3, "{:.0%} of the log price in one jump")  # a factor of 20
MONEYNESS = Likely(20, "a strike at {:.0%} of the spot")


class WithPercentages(Terms):
    """Terms that warn of an unlikely field as the user makes them.

    The package's own copies, such as a Greek's or a search's, are silent, and so is unpickling.
    """

    _likely: ClassVar[Mapping[str, Likely]] = {}  # by field

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        check = getattr(cls, "__post_init__", lambda self: None)

        def __post_init__(self: WithPercentages) -> None:
            check(self)
            # Only the last class in the chain knows that every field has been checked.
            if type(self) is cls and _is_called_by_the_user(cls, sys._getframe(1)):
                self._warn_of_percentages()

        cls.__post_init__ = __post_init__  # type: ignore[attr-defined]

    def _doubts(self) -> dict[str, str]:
        """Return, for each unlikely field, words such as "20 means 2000% a year"."""
        return _doubts(vars(self), self._likely)

    def _warn_of_percentages(self) -> None:
        _warn(self._doubts())


def warn_of_rates(**rates: object) -> None:
    """Give the same warning for a function's own arguments."""
    _warn(_doubts(rates, dict.fromkeys(rates, RATE)))


def _is_called_by_the_user(kind: type, frame: FrameType | None) -> bool:
    """A public constructor of the class, such as `from_half_life`, acts for its own caller."""
    while frame and (
        is_plumbing(frame)
        or (
            is_ours(frame)
            and not (name := frame.f_code.co_name).startswith("_")
            and getattr(getattr(kind, name, None), "__code__", None) is frame.f_code
        )
    ):
        frame = frame.f_back
    return not (frame and is_ours(frame))


def _doubts(values: Mapping[str, object], limits: Mapping[str, Likely]) -> dict[str, str]:
    sizes = {name: _furthest(value) for name, value in values.items() if name in limits}
    return {
        name: f"{size:g} means {limits[name].meaning.format(size)}"
        for name, size in sizes.items()
        if abs(size) > limits[name].most
    }


def _warn(doubts: Mapping[str, str]) -> None:
    if doubts:
        warn(f"{', and '.join(f'{name}={words}' for name, words in doubts.items())}. {PERCENTAGE}")


def _furthest(value: object) -> float:
    """Return the number furthest from 0 in a number, an array, a curve or a list of them."""
    if isinstance(value, Curve):
        value = value.values
    if isinstance(value, tuple):
        return max(map(_furthest, value), key=abs, default=0.0)
    if isinstance(value, np.ndarray):
        known = value[~np.isnan(value)]
        return float(known[abs(known).argmax()]) if known.size else 0.0
    return value if isinstance(value, float) else 0.0
