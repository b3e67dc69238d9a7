"""What the rest of the package asks of a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mccore import _checks
from mccore.steppers.stepper import Stepper
from mcpy.terms import LARGEST_AMOUNT, Terms

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

LARGEST_EXPONENT = 100  # of a rate times a time


@dataclass(frozen=True, kw_only=True)
class Model(Terms, ABC):
    """An asset with a constant rate and dividend yield. The underscored members are for mcpy."""

    spot: float
    rate: float = 0.0
    div: float = 0.0
    premium: float = 0.0

    # Each scheme's rough nanoseconds a path and step, the default first. The costs size blocks
    # and default runs, so changing one changes what a seed gives.
    _schemes: ClassVar[Mapping[str, float]]
    _states: ClassVar[tuple[str, ...]]  # the arrays of Paths that it fills

    def __post_init__(self) -> None:
        _checks.positive("spot", self.spot)
        self._check("spot", 1 / LARGEST_AMOUNT, LARGEST_AMOUNT)
        for name in ("rate", "div", "premium"):
            self._check(name, -_checks.LARGEST_PARAMETER)

    def _check_horizon(self, time: float) -> None:
        for name in ("rate", "div", "premium"):
            if abs(getattr(self, name)) * time > LARGEST_EXPONENT:
                raise ValueError(
                    f"{name} must be within {LARGEST_EXPONENT / time:g} of 0 for a horizon of "
                    f"{time:g} years, got {getattr(self, name)}. Is it a percentage?"
                )

    def _discount(self, time: float) -> float:
        return math.exp(-self.rate * time)

    def _forward(self, time: float) -> float:
        return self.spot * math.exp((self.rate - self.div) * time)

    def _growth(self, lengths: Floats, real_world: bool) -> Floats:
        """The growth of ln E[spot] over each step."""
        return (self.rate - self.div + (self.premium if real_world else 0)) * lengths

    @abstractmethod
    def _stepper(
        self, scheme: str, lengths: Floats, growth: Floats, paths: int, threads: int
    ) -> Stepper:
        """The kernel for these steps, with whatever precomputation pays over `paths`."""

    def _setup_cost(self, scheme: str, lengths: Floats, paths: int) -> float:
        """The rough nanoseconds that a run takes on top of its scheme's cost for each step."""
        return 0.0

    @abstractmethod
    def _total_variance(self, time: float) -> float:
        """The mean of the variance, integrated to `time`."""

    @property
    @abstractmethod
    def _is_lognormal(self) -> bool:
        """Is the variance certain, so that Black's formula on `_total_variance` is the price?"""

    @abstractmethod
    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        """ln E[(spot / forward)^order], continued to complex orders.

        If `conditional`, the spot is replaced by its mean given all but its own normal.
        """

    def _has_moment(
        self, order: Floats, time: float, conditional: bool = False
    ) -> NDArray[np.bool_]:
        """Is that moment finite, at these real orders?"""
        return np.ones_like(order, dtype=bool)

    def _moving_share(self, time: float) -> float:
        """Roughly the share of paths that carry the variance. On the rest it dies at once."""
        return 1.0

    @abstractmethod
    def _varies_conditionally(self) -> bool:
        """Is anything left to simulate once the price's own normal is integrated out?"""
