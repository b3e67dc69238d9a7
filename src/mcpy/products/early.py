"""Options that may be exercised early."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Self

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, Observables, Paths, _checks, brief, checked_instance
from mcpy.base.callbacks import checked_call
from mcpy.market.past import Past
from mcpy.products.capabilities import SmoothInTime, UserFunction
from mcpy.products.compiled import CompiledContract
from mcpy.products.custom import Custom
from mcpy.products.inventory import Inventory
from mcpy.products.product import (
    DATE,
    DATES,
    EXTREME_ASSET,
    KIND,
    LEVEL,
    CallOrPut,
    PathProduct,
    Product,
)
from mcpy.products.replay import WrittenAsContract
from mcpy.products.several import WEIGHTS, Basket, Rainbow
from mcpy.products.user_terms import UserTerms
from mcpy.products.vanilla import European

REPEATED = 16  # prices, at most, for which each call of a user's payoff is made again
SOLVER_ERROR = 1e-5  # by which its values may then differ, as a share of the largest
PROBE_FACTOR = 1.1  # of the prices, at which a payoff that gave one number is called again


class EarlyExercise(SmoothInTime):
    """A right to exercise once. It has no payoff until `mcpy.exercise` has fitted its policy."""

    _any_time: ClassVar[bool] = False  # may it also be exercised between its dates?

    def _remainder(self, past: Past) -> Self:
        """Prices cannot show past decisions, so it counts as unexercised."""
        return self._from_today()

    @abstractmethod
    def _only_at(self, time: float) -> PathProduct:
        """Return the product that has this right on one date alone."""

    @abstractmethod
    def _exercise_values(self, time: float, spots: Floats) -> Floats:
        """Return the exercise values, which are at least 0. Several assets have a second axis."""

    @property
    def _convex_side(self) -> int:
        """1 for a call and -1 for a put, if the payoff is convex in the prices. Otherwise 0."""
        return 0

    @property
    def _direction(self) -> int:
        """Among several assets, 1 if it is on the highest, -1 on the lowest, and otherwise 0."""
        return 0

    @property
    def _follows_dividends(self) -> bool:
        """Would its holder let a dividend of the same date go ex first?"""
        return False


@dataclass(frozen=True, kw_only=True)
class EarlyOption(EarlyExercise, CallOrPut):
    strike: Annotated[float, LEVEL]
    kind: Annotated[str, KIND] = "call"
    on: Annotated[str | None, EXTREME_ASSET] = None
    weights: Annotated[Sequence[float] | None, WEIGHTS] = None

    def _validate(self) -> None:
        if self.on is not None and self.weights is not None:
            raise ValueError(f"on must be left out for a basket with weights, got {self.on!r}")

    def _check_assets(self, assets: int, several: bool) -> None:
        if self.on is None and self.weights is None and assets > 1:
            raise ValueError(
                f"on must be 'max' or 'min' for a model of {assets} assets, got None. A basket or "
                "a spread has weights instead."
            )
        for name in ("on", "weights"):
            if getattr(self, name) is not None and not several:
                found = f"{brief(getattr(self, name))} for a single asset"
                raise ValueError(
                    f"{name} must be left out unless the model is a MultiGBM or a Market, got "
                    + found
                )
        if self.weights is not None:
            self._only_at(0)._check_assets(assets, several)

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        if self.weights is None:  # a weighted sum may have any sign, and so may its strike
            super()._check_prices(model, signed, can_ruin)

    def _assets_used(self, market: Observables) -> Iterable[int]:
        return self._only_at(0)._assets_used(market)

    def _on_assets(self, kept: Sequence[int], names: Sequence[str]) -> Self:
        return replace(self, weights=self.weights and [self.weights[at] for at in kept])

    @property
    def _needs_asset_axis(self) -> bool:
        return self._only_at(0)._needs_asset_axis

    @property
    def _direction(self) -> int:
        return 0 if self.weights is not None else -1 if self.on == "min" else 1

    @property
    def _convex_side(self) -> int:
        if self.weights is not None:
            return self._side if min(*self.weights, self.strike) >= 0 else 0
        return self._side if self.on is None or self._direction == self._side else 0

    def _only_at(self, time: float) -> PathProduct:
        if self.weights is not None:
            return Basket(strike=self.strike, expiry=time, kind=self.kind, weights=self.weights)
        if self.on is None:
            return European(strike=self.strike, expiry=time, kind=self.kind)
        return Rainbow(strike=self.strike, expiry=time, kind=self.kind, on=self.on)

    def _exercise_values(self, time: float, spots: Floats) -> Floats:
        spots, direction = spots.reshape(len(spots), -1), self._direction
        if direction:
            level = direction * (direction * spots).max(axis=1)
        else:
            level = spots @ np.array(self.weights)
        values: Floats = np.maximum(self._side * (level - self.strike), 0)
        return values


@dataclass(frozen=True, kw_only=True)
class Bermudan(EarlyOption):
    """A call or a put that may be exercised on any one of a list of dates.

    `price` fits an exercise policy and follows it on new paths, so its result is a lower bound.
    `bounds` gives an upper bound.

    Parameters
    ----------
    strike : float
        The strike price. It is at least 0, but may have any sign under OU.
    exercise : sequence of float
        The dates, in rising order. Today counts only if they start at 0. Exercise
        comes before any cash dividend of the same date.
    kind : {"call", "put"}, default "call"
        Whether it is the right to buy or to sell.
    on : {"max", "min"}, optional
        With several assets, whether it is on the highest price or the lowest.
    weights : sequence of float, optional
        In place of `on`, the units held of each asset, as for `Basket`. (1, -1) makes a spread, and
        the strike may then have any sign.

    Examples
    --------
    Longstaff and Schwartz's (2001) first put, worth 4.478:

    >>> import mcpy as mc
    >>> put = mc.Bermudan(strike=40, exercise=[day / 50 for day in range(1, 51)], kind="put")
    >>> round(mc.price(put, mc.GBM(spot=36, vol=0.2, rate=0.06), paths=2**16, seed=1).value, 2)
    4.48
    """

    exercise: Annotated[Sequence[float], DATES]

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.exercise)


@dataclass(frozen=True, kw_only=True)
class American(EarlyOption):
    """A call or a put that may be exercised at any time until expiry, today included.

    It is priced as two Bermudans on the same paths, one with twice the dates of the other, and
    extrapolated to continuous exercise. It may be exercised on either side of a cash dividend.

    Parameters
    ----------
    strike, kind, on, weights
        As for `Bermudan`.
    expiry : float
        The last date of exercise.

    Examples
    --------
    Finite differences give 12.166:

    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.25, rate=0.05, dividends=[(0.4, 4), (329 / 365, 4)])
    >>> round(mc.price(mc.American(strike=95, expiry=1), model, paths=2**17, seed=1).value, 1)
    12.2
    """

    expiry: Annotated[float, DATE]

    _any_time: ClassVar[bool] = True

    @property
    def _dates(self) -> tuple[float, ...]:
        return 0.0, self.expiry

    @property
    def _follows_dividends(self) -> bool:
        return self.kind == "put"


@dataclass(frozen=True, kw_only=True)
class Exercisable(EarlyExercise, UserFunction):
    """A real option: the right to take your own value of a project, once, on one of some dates.

    Parameters
    ----------
    exercise : sequence of float
        The dates, in rising order. Today counts only if they start at 0.
    payoff : function
        `payoff(time, spot)` gets a date and an array of prices, with a second axis for the assets
        under MultiGBM and Market. It returns the exercise value at each price, in money of that
        date. A value that is not above 0 is never taken. It is called many times, from several
        threads at once, and must not draw random numbers.

    Examples
    --------
    A field of 100 barrels, each worth a third of the oil price, that costs 600 to develop:

    >>> import mcpy as mc
    >>> field = mc.Exercisable(exercise=[0, 1, 2], payoff=lambda time, oil: 100 * oil / 3 - 600)
    >>> oil = mc.GBM(spot=18, vol=0.25, rate=0.05, div=0.05)
    >>> round(mc.price(field, oil, paths=2**16, seed=1).value)
    77
    """

    exercise: Annotated[Sequence[float], DATES]
    payoff: Callable[[float, Floats], object]

    def _validate(self) -> None:
        if not callable(self.payoff):
            raise _checks.wrong_type("payoff", "a function of the time and the spot", self.payoff)

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.exercise)

    def _advanced(self, time: float) -> tuple[Self, float]:
        # The payoff's calendar stays as it is: its dates only come nearer.
        later = super()._advanced(time)[0]
        dates = dict(zip(later.exercise, self.exercise, strict=True))
        return replace(later, payoff=partial(_on_calendar, self.payoff, dates)), 1.0

    def _for_one_asset(self) -> Self:
        return replace(self, payoff=partial(_on_one_asset, self.payoff))

    def _exercise_values(self, time: float, spots: Floats) -> Floats:
        values = self._call(time, spots)
        self._check_repeats(time, spots, values)
        if not values.ndim and np.any(self._call(time, PROBE_FACTOR * spots) != values):
            raise ValueError(
                "payoff must return a value for each price, or a constant, got one number that "
                f"changes with the prices: {values:g}. Is np.max there for np.maximum, or np.sum "
                "for +?"
            )
        if (largest := values.max()) > LARGEST_AMOUNT:
            raise ValueError(
                f"payoff must return at most {LARGEST_AMOUNT:g}, got {largest:g} where the model's "
                f"prices reach {abs(spots).max():.3g}"
            )
        return np.maximum(values, np.zeros(len(spots)))

    def _check_repeats(self, time: float, spots: Floats, values: Floats) -> None:
        """Refuse a payoff that gives other values for some of the same prices, in another order."""
        some = slice(None, None, -1 - len(spots) // REPEATED) if values.ndim else slice(None)
        before, again = values[some] if values.ndim else values, self._call(time, spots[some])
        before, again = np.broadcast_arrays(np.atleast_1d(before), again)
        at = np.argmax(abs(again - before))
        if abs(again[at] - before[at]) > SOLVER_ERROR * abs(values).max():
            raise ValueError(
                "payoff must depend on the time and on each path's own price alone, got "
                f"{before[at]:.6g} and then {again[at]:.6g} for the same ones. Does it draw random "
                "numbers? The holder would get a new draw on each date, and keep the best. Use the "
                "mean of an input that is learnt after exercise, or average the prices for several "
                "fixed values of one that is learnt before."
            )

    def _call(self, time: float, spots: Floats) -> Floats:
        arguments = {"time": time, "spot": spots.copy()}
        shapes = {"(paths,)": (len(spots),), "one number": ()}
        return checked_call("payoff", self.payoff, arguments, shapes, spots)

    def _only_at(self, time: float) -> PathProduct:
        return Custom(dates=[time], payoff=self._exercise_values_at_last)

    def _exercise_values_at_last(self, paths: Paths) -> Floats:
        return self._exercise_values(float(paths.times[-1]), paths.spot[:, -1])


def _on_one_asset(payoff: Callable[[float, Floats], object], time: float, spots: Floats) -> object:
    return payoff(time, spots[:, 0])


def _on_calendar(
    payoff: Callable[[float, Floats], object], dates: dict[float, float], time: float, spot: Floats
) -> object:
    return payoff(dates[time], spot)


def checked_early(product: object) -> EarlyExercise:
    if isinstance(product, WrittenAsContract | CompiledContract | UserTerms | Inventory):
        raise ValueError(
            f"product must be a Bermudan, an American or an Exercisable, got {product._brief}. "
            "`cashflows` says when any product ends or switches, and `bounds` takes any decision."
        )
    if isinstance(product, PathProduct):
        found = f"{product._brief}, which has no early exercise"
        raise ValueError(f"product must be a Bermudan, an American or an Exercisable, got {found}")
    return checked_instance("product", product, EarlyExercise, (Bermudan, American, Exercisable))


def weights_of(product: Product) -> Sequence[float] | None:
    """Return the weights of an early option that is on a basket."""
    return product.weights if isinstance(product, EarlyOption) else None
