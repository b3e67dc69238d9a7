"""A traded asset, whose drift is set by the rate and its dividend yield."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from mccore.steppers.stepper import Stepper
from mcpy.curves import Curve, accrued, checked_rate, over_steps
from mcpy.models.model import Floats, Model, Request, check_exponent


@dataclass(frozen=True, kw_only=True)
class Equity(Model):
    spot: float
    div: float | Curve = 0.0

    _independent: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_price("spot")
        super().__post_init__()
        self._store("div", checked_rate("div", self.div))

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_exponent("div", self.div, dates[-1])

    @property
    def _spots(self) -> tuple[float, ...]:
        return (self.spot,)

    def _forward(self, time: float) -> float:
        return self.spot * math.exp(accrued(self.rate, time) - accrued(self.div, time))

    def _stepper(self, request: Request) -> Stepper:
        lengths, premium = request.lengths, (self.premium or 0) if request.real_world else 0
        carry = over_steps(self.rate, lengths) - over_steps(self.div, lengths)
        return self._kernel(request, carry + premium * lengths)

    @abstractmethod
    def _kernel(self, request: Request, growth: Floats) -> Stepper:
        """The stepper, given the growth of ln E[spot] over each step."""
