"""The core of every model. `capabilities.py` has all that a model may add to it."""

import datetime
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Form, MultiAsset, Row, _checks, forwards_of
from mcpy.base.terms import Terms, fields_of
from mcpy.market.curves import Curve, accrued, check_exponent, curve_as_of
from mcpy.market.days import DAY, agreed_today, checked_day, is_dated, plain_day, years_of
from mcpy.market.past import HISTORY, NO_CLOSES, Fixings, Past
from mcpy.models.parameters import INTEREST_RATE, PREMIUM

EXACT_SCHEMES = ("exact", "broadie-kaya")


class StepperRequest(NamedTuple):
    """The simulation for which a model builds its stepper."""

    scheme: str
    lengths: Floats  # of the steps
    real_world: bool
    paths: int  # which share the cost of any precomputation
    threads: int
    is_monitored: bool = False  # does a product need Brownian bridges that are not exact?
    coupled: int = 0  # as for `Correlated`, in a run that measures the bias of its steps


@dataclass(frozen=True, kw_only=True)
class Model(Terms, ABC):
    """The dynamics of one or more prices. The underscored members are for mcpy."""

    rate: Annotated[float | Curve, INTEREST_RATE] = 0.0
    today: Annotated[Any | None, DAY] = None  # any kind of date, which is kept as a datetime.date
    history: Annotated[Any | None, HISTORY] = None

    # Each scheme's rough nanoseconds a path and step, the default first. The costs size blocks
    # and default runs, so changing one changes what a seed gives.
    _schemes: ClassVar[Mapping[str, float]]
    _signed: ClassVar[bool] = False  # can a price be negative?
    _knows_forwards: ClassVar[bool] = True  # if not, `_forward` is only rough
    _names: ClassVar[tuple[str, ...]] = ()  # of its assets, if they have any

    def _settle(self) -> None:
        if parts := self._todays_of_parts:
            self._store("today", agreed_today(self.today, parts))
        for name, parameter, value in fields_of(self):
            if parameter.form is Form.CURVES:
                self._store(name, tuple(curve_as_of(name, each, self.today) for each in value))
            elif (curve := curve_as_of(name, value, self.today)) is not value:
                self._store(name, parameter.checked(name, curve))
        self._validate()
        if self.history and (got := len(self.history.columns)) != len(self._spots):
            wanted = f"{len(self._spots)} price{'s' * (len(self._spots) > 1)} on each date"
            raise ValueError(f"history must have {wanted}, got {got}")

    @property
    def _todays_of_parts(self) -> Mapping[str, datetime.date | None]:
        """The `today` of each part that has its own, under the words that name it in an error."""
        return {}

    @property
    def _closes(self) -> tuple[Fixings, ...]:
        """The history of each asset."""
        return tuple(self.history.columns) if self.history else (NO_CLOSES,) * len(self._spots)

    @cached_property
    def _past(self) -> Past | None:
        if self.today is None:
            return None
        past = Past(plain_day(self.today), self._closes, self._names)
        signs = [each._signed for each in self._members for _ in each._spots]
        for asset, (closes, is_signed) in enumerate(zip(past.closes, signs, strict=True)):
            if closes.lowest <= 0 and not is_signed:
                day = min(closes, key=closes.__getitem__)
                found = f"{closes.lowest:g} for {past.called(asset)} on {day}"
                raise ValueError(f"history must hold prices above 0, got {found}")
        return past

    @property
    def _changeable(self) -> list[str]:
        return [*super()._changeable, "today"]

    def _replaced(self, name: str, value: object) -> Self:
        if name == "today":
            return self._rolled(plain_day(checked_day(name, value)))
        return super()._replaced(name, value)

    def _rolled(self, today: datetime.date, closes: tuple[float, ...] = ()) -> Self:
        """The model on another day. Its dates stay where they are, and so do its spots.

        The day that it leaves has these `closes`, which by default are the spots.
        """
        closes = closes or self._spots
        changes = self._parts_on(today, closes)
        if self.today and self.today < today:
            row = closes if isinstance(self, MultiAsset) else closes[0]
            changes["history"] = {**(self.history or {}), plain_day(self.today): row}
        return replace(self, today=today, **changes)

    def _parts_on(self, today: datetime.date, closes: tuple[float, ...]) -> dict[str, Any]:
        """The fields that hold parts with a `today` of their own, rolled to this one."""
        return {}

    @property
    def _members(self) -> tuple["Model", ...]:
        """The models of which it is made: a market's assets, or else itself."""
        return (self,)

    @property
    def _rate(self) -> float | Curve:
        """The rate that discounts."""
        return self.rate

    @property
    @abstractmethod
    def _spots(self) -> tuple[float, ...]:
        """Today's price of each asset."""

    @property
    def _state(self) -> tuple[Row, ...]:
        """The rows of the stepper's state, in its order: the prices, and then any others."""
        return tuple([Row("spot", spot) for spot in self._spots])

    @cached_property
    def _row_indices(self) -> Mapping[str, int]:
        return {row.name: index for index, row in reversed([*enumerate(self._state)])}

    @abstractmethod
    def _forward(self, time: float) -> float:
        """The risk-neutral mean price of the first asset.

        After a cash dividend it is only a lower bound, as a price below the cash drops by less.
        """

    def _discount(self, time: float) -> float:
        """Today's price of one unit of money at `time`."""
        return math.exp(-accrued(self._rate, time))

    @abstractmethod
    def _stepper(self, request: StepperRequest) -> Stepper:
        """The kernel that moves the state along the steps."""

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        """The rough nanoseconds that a path takes."""
        return self._schemes[scheme] * max(len(lengths), 1)

    def _check_dates(self, dates: Floats) -> None:
        """Refuse dates, in rising order, that the model cannot reach."""
        check_exponent("rate", self._rate, dates[-1])

    def _discounted_at(self, rate: float | Curve) -> Self:
        """The model with another `rate`, and no other change to its fields."""
        return self._replaced("rate", rate)

    def _refresh(self) -> None:
        """Drop whatever was worked out from a user's function whose variables have changed."""

    def _check_greek(self, field: str) -> None:
        """Refuse, or warn of, a derivative by this field that would not mean what it seems to."""

    def _advanced(self, time: float) -> Self:
        """The model once `time` has passed. Dividends, quotes and dated knots come nearer."""

        def nearer(value: object) -> object:
            if isinstance(value, tuple):
                return tuple(map(nearer, value))
            if not (isinstance(value, Curve) and is_dated(value.times)):
                return value
            return Curve([each - time for each in value.times], value.values)

        changes = {name: nearer(getattr(self, name)) for name in self._first_dated_knots}
        return replace(self, **changes) if changes else self  # type: ignore[arg-type]

    @property
    def _first_dated_knots(self) -> dict[str, float]:
        """The earliest knot of each field that holds a curve on calendar dates."""
        found: dict[str, float] = {}
        for name, parameter, value in fields_of(self) if self.today else ():
            curves = value if parameter.form is Form.CURVES else [value]
            if times := [x.times[0] for x in curves if isinstance(x, Curve) and is_dated(x.times)]:
                found[name] = min(times)
        return found

    @property
    def _longest_advance(self) -> float:
        """The scale of a time over which `_advanced` changes the model little."""
        return min(self._first_dated_knots.values(), default=math.inf) / 2

    def _known_variances(self, times: Floats) -> Floats:
        """Times x assets x (a variance that is not random, and its integral), or else NaN."""
        return np.full((len(times), len(self._spots), 2), np.nan)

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


@dataclass(frozen=True, kw_only=True)
class Parametric(Model):
    """A model whose equation we know, so that it has a forward price and a real-world drift."""

    premium: Annotated[float, PREMIUM] = 0.0

    def forward(self, time: ArrayLike) -> Any:  # noqa: ANN401
        """Return the forward price for delivery at `time`: the risk-neutral mean of the price.

        Parameters
        ----------
        time : float, tenor, date or array_like
            A number is in years from today.

        Returns
        -------
        float or ndarray
            In the shape of `time`. Several assets add a last axis. A cash dividend counts in full,
            though a price below it would pay less.

        Examples
        --------
        >>> import mcpy as mc
        >>> print(mc.GBM(spot=100, vol=0.2, rate=0.05, div=0.01).forward([1, 2]).round(2))
        [104.08 108.33]
        """
        return forward_prices(self, time)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_exponent("premium", float(np.abs(self.premium or 0).max()), dates[-1])


def forward_prices(model: Model, time: object) -> float | Floats:
    """Check a user's times, and return the forward prices in their shape."""
    times = _checks.array("time", years_of("time", time, model.today), 0, _checks.LONGEST_TIME)
    model._check_dates(np.array([times.max(initial=0)]))
    axes = (len(model._spots),) * isinstance(model, MultiAsset)
    found = [forwards_of(model, each) for each in times.ravel().tolist()]
    prices = np.reshape(found, times.shape + axes)
    return prices if prices.ndim else float(prices)


def span(kappa: float, time: ArrayLike) -> Floats:
    """(1 - exp(-kappa time)) / kappa, which is the time itself at kappa = 0."""
    time = np.asarray(time, dtype=float)
    result: Floats = time * special.exprel(-kappa * time)
    return result
