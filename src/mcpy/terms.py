"""What models and products share: their fields are checked when made, and then frozen."""

import re
from collections.abc import Iterable
from typing import Self

import numpy as np

from mccore import _checks

LARGEST_AMOUNT = 1e50  # of a price or a payment, so that its square cannot overflow
PERCENTAGE = "Is it a percentage?"


def is_list(given: object) -> bool:
    return (
        isinstance(given, Iterable)
        and not isinstance(given, str | bytes)
        and (getattr(given, "ndim", 1) > 0)
    )


def with_article(kind: type) -> str:
    return f"{'an' if kind.__name__.startswith(('A', 'Ex')) else 'a'} {kind.__name__}"


class Terms:
    """The base of a frozen dataclass whose `__post_init__` tidies its fields."""

    @classmethod
    def _checked(cls, name: str, given: object, kinds: Iterable[type]) -> Self:
        """Return an instance of this class, or raise an error that offers the `kinds`."""
        if not isinstance(given, cls):
            names = ", ".join(kind.__name__ for kind in kinds)
            raise TypeError(f"{name} must be an instance of one of {names}, got {given!r}")
        return given

    @property
    def _brief(self) -> str:
        """Its repr, with the middle of each long list left out."""
        return re.sub(r"\((\S+, \S+), (?:[-+.\de]+, ){4,}", r"(\1, ..., ", repr(self))

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check(
        self, name: str, low: float = 0, high: float = _checks.LARGEST_PARAMETER, hint: str = ""
    ) -> None:
        """Make a field a float between `low` and `high`, or raise an error that names it."""
        self._store(name, _checks.real(name, getattr(self, name), low, high, hint=hint))

    def _check_price(self, name: str) -> None:
        _checks.positive(name, getattr(self, name))
        self._check(name, 1 / LARGEST_AMOUNT, LARGEST_AMOUNT)

    def _check_list(
        self, name: str, low: float = 0, high: float = _checks.LARGEST_PARAMETER, hint: str = ""
    ) -> None:
        """Make a field a tuple of one or more floats between `low` and `high`."""
        values = np.atleast_1d(_checks.array(name, getattr(self, name)))
        if values.ndim > 1 or not values.size:
            raise ValueError(
                f"{name} must be a flat list of one or more numbers, got shape {values.shape}"
            )
        for extreme in (values.min(), values.max()):
            _checks.real(name, extreme, low, high, hint=hint)
        self._store(name, tuple(values.tolist()))

    def _check_number_or_list(
        self, name: str, low: float = 0, high: float = _checks.LARGEST_PARAMETER, hint: str = ""
    ) -> None:
        (self._check_list if is_list(getattr(self, name)) else self._check)(name, low, high, hint)
