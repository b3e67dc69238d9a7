"""What the mean-reverting models share: a half-life, and a futures curve to match."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, Form, Parameter, Scale, Unit, _checks
from mcpy.market.curves import LARGEST_EXPONENT, Curve
from mcpy.market.days import checked_length
from mcpy.models.capabilities import BrownianBridge, ConditionalMeans, Driven, LognormalCase
from mcpy.models.model import Model, Parametric

SAME_PRICE = 1e-6  # the relative difference allowed between the spot and a futures price for today


def _checked_futures(name: str, given: object) -> Curve:
    if not isinstance(given, Curve):
        raise _checks.wrong_type(name, "a Curve of delivery times and prices", given)
    return given


_FUTURES = Parameter(
    Form.CURVE, Unit.MONEY, check=_checked_futures, scale=Scale.PRICE, smooth=True,
    saved_if_default=False, version=2,
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Commodity(Parametric, LognormalCase, BrownianBridge, ConditionalMeans, Driven):
    """The base of a model of one price that reverts, and that nobody holds for its return."""

    futures: Annotated[Curve | None, _FUTURES] = None
    if TYPE_CHECKING:  # each model declares these, in an order of its own
        spot: float
        kappa: float

    @classmethod
    def from_half_life(cls, half_life: float, **fields: Any) -> Self:  # noqa: ANN401
        """Return the model whose `kappa` is ln 2 / `half_life`.

        Parameters
        ----------
        half_life : float
            The years in which the expected distance from the long-run level halves. It must be
            above 0, and infinity gives no reversion.
        **fields
            The model's other fields, by name.

        Examples
        --------
        >>> import mcpy as mc
        >>> round(mc.Dias.from_half_life(half_life=2, spot=18, level=20, vol=0.2).kappa, 4)
        0.3466
        """
        if "kappa" in fields:
            raise TypeError(f"kappa must be left out, as half_life sets it, got {fields['kappa']}")
        if isinstance(half_life, float) and half_life == math.inf:
            return cls(kappa=0, **fields)
        years = checked_length("half_life", half_life, math.inf)
        _checks.real("half_life", years, 1 / _checks.LARGEST_PARAMETER)
        return cls(kappa=math.log(2) / years, **fields)

    @property
    def half_life(self) -> float:
        """The half-life in years of the expected distance from the long-run level, ln 2 / kappa."""
        return math.log(2) / self.kappa if self.kappa else math.inf

    def _validate(self) -> None:
        if self.futures is None:
            return
        times, prices = self.futures.times, self.futures.values
        if not self._signed and min(prices) < 1 / LARGEST_AMOUNT:
            raise ValueError(
                f"futures must each be above 0 under {type(self).__name__}, got {min(prices):g}. "
                "OU allows prices of any sign."
            )
        if times[0] == 0:
            if not math.isclose(prices[0], self.spot, rel_tol=SAME_PRICE):
                found = f"{prices[0]:.9g} beside a spot of {self.spot:.9g}"
                raise ValueError(f"futures must be the spot at time 0, got {found}")
            self._store("futures", Curve(times[1:], prices[1:]))
        self._check_dates(np.array(times[-1:]))
        if not self._signed and (most := abs(self._knots[1]).max()) > LARGEST_EXPONENT:
            raise ValueError(
                f"futures must be within a factor of exp({LARGEST_EXPONENT}) of the model's own "
                f"forward prices, got exp({most:.4g})"
            )

    def _replaced(self, name: str, value: object) -> Self:
        """A new spot keeps the adjustment, so the futures move as after a shock to the spot."""
        if name != "spot" or self.futures is None:
            return super()._replaced(name, value)
        bare, times = replace(self, futures=None)._replaced(name, value), self.futures.times
        prices = [self._adjusted(bare._own_forward(time), time) for time in times]
        return replace(bare, futures=Curve(times, prices))

    @property
    def _spots(self) -> tuple[float, ...]:
        return (self.spot,)

    @abstractmethod
    def _own_forward(self, time: float) -> float:
        """The forward price if there were no `futures` to match."""

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Today and each delivery time, and the adjustment at each."""
        assert self.futures
        times, prices = self.futures.times, self.futures.values
        own = np.array([self._own_forward(time) for time in times])
        gaps = prices - own if self._signed else np.log(prices) - np.log(own)
        return np.append(0, times), np.append(0, gaps)

    def _adjustment(self, times: Floats) -> Floats:
        """What is added to ln price, or to the price if `_signed`, to match the futures."""
        result: Floats = np.interp(times, *self._knots) if self.futures else np.zeros_like(times)
        return result

    def _adjusted(self, price: float, time: float) -> float:
        adjustment = float(self._adjustment(np.array(time))) if self.futures else 0.0
        return price + adjustment if self._signed else price * math.exp(adjustment)

    def _forward(self, time: float) -> float:
        return self._adjusted(self._own_forward(time), time)

    def _monitoring_steps(self, time: float) -> float:
        return 8 + 48 * self.kappa * time  # a fitted rule, in the number of reversion times


def reversion_speed(model: Model) -> float:
    """Return the fastest speed at which a price itself reverts."""
    return max(each.kappa if isinstance(each, Commodity) else 0.0 for each in model._members)
