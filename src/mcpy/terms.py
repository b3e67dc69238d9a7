"""What models and products share: their fields are checked when made, and then frozen."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from mccore import _checks
from mccore._brief import ROOM, brief

LARGEST_AMOUNT = 1e50  # of a price or a payment, so that its square cannot overflow
PERCENTAGE = "Is it a percentage?"
ROOM_IN_A_MESSAGE = 80  # characters for each field, where the terms are part of a sentence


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

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        # A dataclass writes a repr of every date, unless the class itself already holds one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return self._written(ROOM)

    @classmethod
    def _checked(cls, name: str, given: object, kinds: Iterable[type]) -> Self:
        """Return an instance of this class, or raise an error that offers the `kinds`."""
        if not isinstance(given, cls):
            names = ", ".join(kind.__name__ for kind in kinds)
            raise TypeError(
                f"{name} must be an instance of one of {names}, got {brief(given, ROOM // 2)}"
            )
        return given

    @property
    def _brief(self) -> str:
        """A shorter repr, for messages."""
        return self._written(ROOM_IN_A_MESSAGE)

    def _written(self, room: int) -> str:
        """The call that makes it, without the middle of any field of over `room` characters."""
        fields: Iterable[dataclasses.Field[Any]] = (
            dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        )
        pairs = (f"{each.name}={self._shown(each.name, room)}" for each in fields if each.repr)
        return f"{type(self).__qualname__}({', '.join(pairs)})"

    def _shown(self, name: str, room: int) -> str:
        return brief(getattr(self, name), room)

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
        values = np.atleast_1d(_checks.array(name, getattr(self, name), low, high, hint=hint))
        if values.ndim > 1 or not values.size:
            raise ValueError(
                f"{name} must be a flat list of one or more numbers, got shape {values.shape}"
            )
        self._store(name, tuple(values.tolist()))

    def _check_number_or_list(
        self, name: str, low: float = 0, high: float = _checks.LARGEST_PARAMETER, hint: str = ""
    ) -> None:
        (self._check_list if is_list(getattr(self, name)) else self._check)(name, low, high, hint)


@brief.register
def _brief_terms(terms: Terms, room: int = ROOM) -> str:
    return terms._written(room)
