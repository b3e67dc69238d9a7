"""The core of every model. `capabilities.py` has all that a model may add to it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Row
from mcpy.base.parameters import PERCENTAGE
from mcpy.base.terms import Terms
from mcpy.market.curves import Curve, accrued, largest_accrued
from mcpy.models.parameters import INTEREST_RATE, PREMIUM

LARGEST_EXPONENT = 100  # of a rate times a time, so that no compounding factor overflows
EXACT_SCHEMES = ("exact", "broadie-kaya")


class StepperRequest(NamedTuple):
    """The simulation for which a model builds its stepper."""

    scheme: str
    lengths: Floats  # of the steps
    real_world: bool
    paths: int  # which share the cost of any precomputation
    threads: int


@dataclass(frozen=True, kw_only=True)
class Model(Terms, ABC):
    """The dynamics of one or more prices. The underscored members are for mcpy."""

    rate: Annotated[float | Curve, INTEREST_RATE] = 0.0
    premium: Annotated[float, PREMIUM] = 0.0

    # Each scheme's rough nanoseconds a path and step, the default first. The costs size blocks
    # and default runs, so changing one changes what a seed gives.
    _schemes: ClassVar[Mapping[str, float]]
    _signed: ClassVar[bool] = False  # can a price be negative?

    @property
    @abstractmethod
    def _spots(self) -> tuple[float, ...]:
        """Today's price of each asset."""

    @property
    def _state(self) -> tuple[Row, ...]:
        """The rows of the stepper's state, in its order: the prices, and then any others."""
        return tuple([Row("spot", spot) for spot in self._spots])

    @abstractmethod
    def _forward(self, time: float) -> float:
        """The risk-neutral mean price of the first asset.

        After a cash dividend it is only a lower bound, as a price below the cash drops by less.
        """

    def _discount(self, time: float) -> float:
        """Today's price of one unit of money at `time`."""
        return math.exp(-accrued(self.rate, time))

    @abstractmethod
    def _stepper(self, request: StepperRequest) -> Stepper:
        """The kernel that moves the state along the steps."""

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        """The rough nanoseconds that a path takes."""
        return self._schemes[scheme] * max(len(lengths), 1)

    def _check_dates(self, dates: Floats) -> None:
        """Refuse dates, in rising order, that the model cannot reach."""
        check_exponent("rate", self.rate, dates[-1])
        check_exponent("premium", float(np.abs(self.premium or 0).max()), dates[-1])

    @abstractmethod
    def _total_variance(self, time: float) -> float:
        """Roughly the variance of ln spot or, if `_signed`, of the spot itself.

        It sizes bumps and error floors. It must be exact where that variable is normal, and 0 only
        where nothing is random.
        """

    @abstractmethod
    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        """Roughly ln E[(spot / forward)^order], which tells whether an error bar can be trusted.

        It may be infinite. If `conditional`, it is for the conditional estimator's mean price.
        """


def span(kappa: float, time: ArrayLike) -> Floats:
    """(1 - exp(-kappa time)) / kappa, which is the time itself at kappa = 0."""
    time = np.asarray(time, dtype=float)
    result: Floats = time * special.exprel(-kappa * time)
    return result


def check_exponent(name: str, rate: float | Curve, time: float) -> None:
    exponent = largest_accrued(rate, time)
    if abs(exponent) > LARGEST_EXPONENT:
        raise ValueError(
            f"{name} must be within {LARGEST_EXPONENT / time:g} of 0 for a horizon of "
            f"{time:g} years, got {exponent / time:g}. {PERCENTAGE}"
        )
