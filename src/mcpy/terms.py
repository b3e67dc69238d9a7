"""What models and products share: their fields are checked when made, and then frozen."""

from collections.abc import Iterable
from typing import Self

from mccore import _checks

LARGEST_AMOUNT = 1e50  # of a price or a payment, so that its square cannot overflow


class Terms:
    """The base of a frozen dataclass whose `__post_init__` tidies its fields."""

    @classmethod
    def _checked(cls, name: str, given: object, kinds: Iterable[type]) -> Self:
        """Return an instance of this class, or raise an error that offers the `kinds`."""
        if not isinstance(given, cls):
            names = ", ".join(kind.__name__ for kind in kinds)
            raise TypeError(f"{name} must be an instance of one of {names}, got {given!r}")
        return given

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check(
        self, name: str, low: float = 0, high: float = _checks.LARGEST_PARAMETER, hint: str = ""
    ) -> None:
        """Make a field a float between `low` and `high`, or raise an error that names it."""
        self._store(name, _checks.real(name, getattr(self, name), low, high, hint=hint))
