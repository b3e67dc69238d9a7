"""The `c` of a contract's function. It checks the arguments, and a subclass makes the values."""

import math
import sys
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from enum import Enum
from functools import cache, partial, reduce
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from mcpy.base import _checks, brief, is_list
from mcpy.base.observables import asset_index
from mcpy.market.dates import DATE_ROUNDING
from mcpy.market.days import Time, as_given, moments_of, time_of
from mcpy.market.past import Past
from mcpy.tracing.errors import ContractError, Line
from mcpy.tracing.graph import MOST_OPERATIONS, too_large

MOST_EVENTS = MOST_OPERATIONS // 4  # as each becomes several operations of a program

Operand = Any  # a number, or what the context has made: a value or a vector of them
Asset = int | str | None  # an index or a name, or None for all


class ModelShape(NamedTuple):
    """All that a contract's graph may depend on in a model. The numbers come later, as inputs."""

    assets: int = 1
    several: bool = False  # is the price a vector, even of one asset?
    rows: tuple[str, ...] = ("spot",)  # the names of the state's rows
    signed_rows: frozenset[int] = frozenset()  # those after the prices that may be negative
    # For each asset: "linear" or "power", as its futures are in its spot, or None if it has none;
    # any other row that moves them, or 0; and whether it has a variance that is not random.
    futures: tuple[str | None, ...] = ("linear",)
    loaded_rows: tuple[int, ...] = (0,)
    has_known_variance: tuple[bool, ...] = (True,)
    # The assets as the function sees them: any names, and each one's index among those that are
    # simulated. That is None for an asset that the contract is known not to use.
    names: tuple[str, ...] = ()
    places: tuple[int | None, ...] = (0,)
    past: Past | None = None  # of the assets as the function sees them

    def row(self, name: str, asset: int | None = None) -> int | None:
        """Return the index of a row of the state, or of one simulated asset's row, if it exists."""
        if asset is not None and self.names:
            name = f"{self.names[self.places.index(asset)]}.{name}"
        return self.rows.index(name) if name in self.rows else None


class Kind(Enum):
    PAYMENT = "payment"
    END = "end"
    OPTION = "option"


class Event(NamedTuple):
    kind: Kind
    date: float
    amount: Operand
    when: Operand
    name: str | None
    settle: float
    side: int  # 1 for the holder's option, and -1 for the issuer's
    line: Line


class Context(ABC):
    """Gives a contract's function its prices, and takes its payments. `Contract` has the calls."""

    def __init__(self, shape: ModelShape) -> None:
        self._shape = shape
        self._times = [0.0]  # every date on which the model is observed, in rising order
        self._canonical: dict[float, float] = {}
        self._events: list[Event] = []
        self._past_events: list[Event] = []
        self._past_assets: set[int] = set()  # those whose past has been read
        self._line = cache(Line)  # so that the events of a loop share one
        self._reports: dict[str, Operand] = {}

    def __getattr__(self, name: str) -> NoReturn:
        calls = ", ".join(each for each in vars(Context) if not each.startswith("_"))
        raise AttributeError(f"c has no {name!r}. Its calls are {calls}.")

    def spot(self, t: Operand, asset: Asset = None) -> Operand:
        """The price at `t`. Several assets, or a list of dates, give a vector."""
        return self._observe(self._spot, t, asset, None)

    def variance(self, t: Operand, asset: Asset = None) -> Operand:
        """The instantaneous variance at `t`."""

        def variance(date: float, one: int) -> Operand:
            if (row := self._shape.row("variance", one)) is not None:
                return self._row(row, date)
            if not self._shape.has_known_variance[one]:
                raise ContractError(f"{self._called(one)} has no row named 'variance'")
            return self._known_variance(date, one)

        return self._observe(variance, t, asset, "the variance")

    def state(self, name: str, t: Operand, asset: Asset = None) -> Operand:
        """A row of the model's state at `t`, by its name in `Paths`."""
        shape = self._shape
        shown = [x for x in shape.rows if not x.rpartition(".")[2].startswith("_")]
        owner, _, own = name.rpartition(".") if isinstance(name, str) else ("", "", "")
        if owner in shape.names and asset is None:
            return self.state(own, t, owner)
        if own and any(each is None for each in shape.places):
            shown.append(name)  # it may be a row of an asset that is not simulated
        known = dict.fromkeys(each.rpartition(".")[2] for each in shown)
        if _checks.choice("name", name, list(known)) in ("spot", "variance"):
            return self.spot(t, asset) if name == "spot" else self.variance(t, asset)
        if (shared := shape.row(name)) is not None:
            dates = [self._date("t", each) for each in (t if is_list(t) else [t])]
            values = [
                self._row(shared, x) if x >= 0 else self._unrecorded(x, repr(name)) for x in dates
            ]
            return self._vector(values) if is_list(t) else values[0]

        def own_row(date: float, one: int) -> Operand:
            if (row := shape.row(name, one)) is None and name != "jumps":
                raise ContractError(f"{self._called(one)} has no row {name!r}. Say which `asset`.")
            return self._scalar(name, 0.0) if row is None else self._row(row, date)

        return self._observe(own_row, t, asset, repr(name))

    def futures(self, t: Operand, delivery: float, asset: Asset = None) -> Operand:
        """The futures price for `delivery`, as seen at `t`."""

        def futures(date: float, one: int) -> Operand:
            if (due := self._later("delivery", delivery, date)) == date:
                return self._spot(date, one)
            if self._shape.futures[one] is None:
                raise ContractError(f"{self._called(one)} has no formula for its futures prices")
            return self._futures(date, due, one)

        return self._observe(futures, t, asset, "a futures price")

    def bond(self, t: float, maturity: float) -> Operand:
        """The price at `t` of one unit of money at `maturity`."""
        date = self._date("t", t)
        due = self._later("maturity", maturity, date)
        return self._bond(date, due) if date >= 0 else self._unrecorded(date, "a bond")

    def low(self, start: float, end: float, asset: Asset = None) -> Operand:
        """The lowest price from `start` to `end`, monitored continuously."""
        first, last = self._window(start, end)
        return self._for_assets(lambda one: self._extreme_since(first, last, one, -1), asset)

    def high(self, start: float, end: float, asset: Asset = None) -> Operand:
        """The highest price from `start` to `end`, monitored continuously."""
        first, last = self._window(start, end)
        return self._for_assets(lambda one: self._extreme_since(first, last, one, 1), asset)

    def touched(
        self, start: float, end: float, below: Operand = None, above: Operand = None,
        asset: Asset = None,
    ) -> Operand:  # fmt: skip
        """Whether the price was ever at or beyond either barrier, from `start` to `end`."""
        first, last = self._window(start, end)
        if below is None and above is None:
            raise ContractError("touched needs a barrier `below`, `above` or both")
        if isinstance(below, Real) and isinstance(above, Real) and not below < above:
            raise ContractError(f"below must be under above, got {below:g} and {above:g}")

        def level(name: str, given: Operand, one: int) -> Operand:
            if not is_list(given):
                return None if given is None else self._scalar(name, given)
            if asset is not None or len(given) != len(self._shape.places):
                raise ContractError(f"{name} must be one level, or one for each asset monitored")
            return self._scalar(name, given[self._shape.places.index(one)])

        def touched(one: int) -> Operand:
            levels = level("below", below, one), level("above", above, one)
            hit = False if last < 0 else self._touched(max(first, 0.0), last, one, *levels)
            for direction, own in zip((-1, 1), levels, strict=True) if first < 0 else ():
                if own is not None:
                    extreme = self._past_extreme(first, last, one, direction)
                    hit = hit | (extreme >= own if direction > 0 else extreme <= own)
            return hit

        return self._for_assets(touched, asset)

    def draw(self, name: str, t: float, distribution: object) -> Operand:
        """An uncertain input, independent of the prices and known from `t` on."""
        if not isinstance(name, str):
            raise _checks.wrong_type("name", "a string", name)
        if not (hasattr(distribution, "ppf") or hasattr(distribution, "icdf")):
            example = "a frozen SciPy distribution, such as scipy.stats.lognorm(0.4)"
            raise _checks.wrong_type("distribution", example, distribution)
        return self._draw(name, max(self._date("t", t), 0.0), distribution)

    def pay(
        self, t: float, amount: Operand, name: str | None = None, settle: float | None = None
    ) -> None:
        """Pay the holder an amount that is known at `t`, then or on the later date `settle`."""
        self._add(Kind.PAYMENT, t, amount, True, name, settle, 0)

    def end(
        self, t: float, when: Operand = True, pay: Operand = 0, name: str | None = None,
        settle: float | None = None,
    ) -> None:  # fmt: skip
        """Where `when` holds, pay that and end the contract."""
        self._add(Kind.END, t, pay, when, name, settle, 0)

    def option(
        self, t: float, pay: Operand, by: str = "holder", when: Operand = True,
        name: str | None = None, settle: float | None = None,
    ) -> None:  # fmt: skip
        """Where `when` holds, let the holder or the issuer end the contract for `pay`."""
        side = 1 if _checks.choice("by", by, ("holder", "issuer")) == "holder" else -1
        self._add(Kind.OPTION, t, pay, when, name, settle, side)

    def report(self, name: str, value: Operand) -> None:
        """Ask `cashflows` for the mean of a quantity, undiscounted and over every path."""
        if not isinstance(name, str):
            raise _checks.wrong_type("name", "a string", name)
        if name in self._reports:
            raise ContractError(f"each report needs a name of its own, got {brief(name)} twice")
        self._reports[name] = self._scalar("value", value)

    def _add(
        self, kind: Kind, t: float, amount: Operand, when: Operand, name: str | None,
        settle: float | None, side: int,
    ) -> None:  # fmt: skip
        date, caller = self._date("t", t), sys._getframe(2)
        if name is not None and not isinstance(name, str):
            raise _checks.wrong_type("name", "a string", name)
        if len(self._events) > MOST_EVENTS:
            raise too_large()
        event = Event(
            kind, date, self._scalar("the amount", amount), self._scalar("when", when), name,
            date if settle is None else self._later("settle", settle, date), side,
            self._line(caller.f_code.co_filename, caller.f_lineno),
        )  # fmt: skip
        if date >= 0:
            self._events.append(self._checked(event))
        else:
            checked = self._checked(event._replace(date=0.0))
            self._past_events.append(checked._replace(date=date))

    def _ordered_events(self) -> tuple[list[Event], int]:
        """Return the events in the order in which they take effect, and how many are past.

        A past event counts as today's, and pays only what is still to be settled. A past option
        counts as unexercised.
        """
        past, nothing = [], self._scalar("", 0.0)
        for event in sorted(self._past_events, key=attrgetter("date")):
            ends = event.kind is Kind.END and cast(Past, self._shape.past).may_have_ended
            if event.settle >= 0 and (ends or event.kind is Kind.PAYMENT):
                past.append(event._replace(date=0.0))
            elif ends:
                past.append(
                    event._replace(date=0.0, settle=0.0, amount=self._kept(nothing), name=None)
                )
        return [*past, *sorted(self._events, key=attrgetter("date"))], len(past)

    def _kept(self, value: Operand) -> Operand:
        """Return a value as an event holds it."""
        return value

    def _date(self, name: str, given: Operand) -> float:
        """Return a date, as it was first written if it differs from that only by rounding."""
        if isinstance(given, float) and (date := self._canonical.get(given)) is not None:
            return date
        if (date := self._time(name, given)) < 0:
            return date
        at = bisect_left(self._times, date * (1 - DATE_ROUNDING))
        if at == len(self._times) or self._times[at] > date * (1 + DATE_ROUNDING):
            self._times.insert(at, date)
        self._canonical[date] = self._times[at]
        return self._times[at]

    def _later(self, name: str, given: Operand, date: float) -> float:
        later, rounding = self._time(name, given), abs(date) * DATE_ROUNDING
        if later < date - rounding:
            raise ContractError(f"{name} must not come before {date:g}, got {later:g}")
        return later if later > date + rounding else date

    def _time(self, name: str, given: object) -> float:
        """Return years from today. Only a calendar date can be past, and it is then a `Time`."""
        if isinstance(given, float) and 0 <= given <= _checks.LONGEST_TIME:
            return float(given)
        if hasattr(given, "__array_ufunc__") and not hasattr(given, "dtype"):
            raise ContractError(
                f"{name} must be a plain number of years, got a simulated value. `params` are "
                "simulated too, so pass dates in `fixed`."
            )
        past = self._shape.past
        time = time_of(name, moments_of(name, given), past.today if past else None)
        if isinstance(time, Time) and time < 0:
            return time
        return math.fabs(_checks.real(name, time, 0, _checks.LONGEST_TIME))

    def _past_of(self, asset: int) -> tuple[Past, int]:
        """Return the past, and the index in it of a simulated asset."""
        self._past_assets.add(asset)
        return cast(Past, self._shape.past), self._shape.places.index(asset)

    def _fixing(self, date: float, asset: int) -> Operand:
        past, own = self._past_of(asset)
        if (close := past.close(as_given(date), own)) is None:
            return self._unknown(date, past.lacks(as_given(date), own))
        return self._scalar("", close)

    def _past_extreme(self, start: float, end: float, asset: int, direction: int) -> Operand:
        """Return the extreme over the past part of a window, which is taken from the closes."""
        past, own = self._past_of(asset)
        closes = past.between(as_given(start), as_given(end) if end < 0 else past.today, own)
        if closes is None or (end < 0 and not closes):
            return self._unknown(start, past.lacks(as_given(start), own, is_window=True))
        return self._scalar("", direction * max((direction * x for x in closes), default=-math.inf))

    def _unrecorded(self, date: float, what: str) -> Operand:
        fault = f"terms must not need {what} on {date:g}, which is past: a history has only closes"
        return self._unknown(date, f"{fault}. Pass what was fixed then in `params`.")

    def _unknown(self, date: float, fault: str) -> Operand:
        """Return a stand-in for a past value. `as_of` raises the `fault` if that value counts."""
        return self._scalar("", 1.0)

    def _conditional_variance(self, t: float) -> Operand:
        """Under the conditional estimator, it is read as the row after the model's last."""
        return self._row(len(self._shape.rows), self._date("t", t))

    def _window(self, start: float, end: float) -> tuple[float, float]:
        first = self._date("start", start)
        return first, self._date("end", self._later("end", end, first))

    def _observe(
        self,
        simulated: Callable[[float, int], Operand],
        t: Operand,
        asset: object,
        what: str | None,
    ) -> Operand:
        """Read an observable on some dates, for some assets.

        `what` names it for an error. It is None for the spot, which alone is known in the past.
        """

        def read(date: float, one: int) -> Operand:
            if date >= 0:
                return simulated(date, one)
            return self._unrecorded(date, what) if what else self._fixing(date, one)

        if isinstance(t, float) or not is_list(t):
            date = self._date("t", t)
            if asset is None and not self._shape.several:
                return read(date, 0)
            return self._for_assets(lambda one: read(date, one), asset)
        if asset is None and len(self._shape.places) > 1:
            raise ContractError("with a list of dates and several assets, say which `asset`")
        dates, one = [self._date("t", each) for each in t], 0 if asset is None else asset
        return self._vector([self._for_assets(partial(read, date), one) for date in dates])

    def _for_assets(self, read: Callable[[int], Operand], asset: object) -> Operand:
        shape = self._shape

        def read_any(place: int | None) -> Operand:
            return self._scalar("", 1.0) if place is None else read(place)  # which no event uses

        if asset is not None:
            return read_any(shape.places[asset_index(asset, len(shape.places), shape.names)])
        return self._vector(list(map(read_any, shape.places))) if shape.several else read(0)

    def _called(self, asset: int) -> str:
        names = self._shape.names
        return f"the asset {names[self._shape.places.index(asset)]!r}" if names else "this model"

    def _extreme_since(self, start: float, end: float, asset: int, direction: int) -> Operand:
        found = [self._past_extreme(start, end, asset, direction)] if start < 0 else []
        found += [self._extreme_or_spot(max(start, 0.0), end, asset, direction)] if end >= 0 else []
        return reduce(np.maximum if direction > 0 else np.minimum, found)

    def _extreme_or_spot(self, start: float, end: float, asset: int, direction: int) -> Operand:
        if start == end:
            return self._spot(start, asset)
        return self._extreme(start, end, asset, direction)

    def _touched(self, start: float, end: float, asset: int, below: Operand, above: Operand) -> Any:  # noqa: ANN401
        under = False if below is None else self._extreme_or_spot(start, end, asset, -1) <= below
        over = False if above is None else self._extreme_or_spot(start, end, asset, 1) >= above
        return under | over

    @abstractmethod
    def _spot(self, date: float, asset: int) -> Operand: ...

    @abstractmethod
    def _row(self, row: int, date: float) -> Operand: ...

    @abstractmethod
    def _known_variance(self, date: float, asset: int) -> Operand:
        """The variance of a model in which it is not random."""

    @abstractmethod
    def _futures(self, date: float, delivery: float, asset: int) -> Operand: ...

    @abstractmethod
    def _bond(self, date: float, maturity: float) -> Operand: ...

    @abstractmethod
    def _extreme(self, start: float, end: float, asset: int, direction: int) -> Operand: ...

    @abstractmethod
    def _draw(self, name: str, date: float, distribution: Any) -> Operand: ...  # noqa: ANN401

    @abstractmethod
    def _vector(self, items: list[Operand]) -> Operand: ...

    @abstractmethod
    def _scalar(self, name: str, given: Operand) -> Operand:
        """One value, from a number, a value or a vector of one."""

    @abstractmethod
    def _checked(self, event: Event) -> Event:
        """The event as it is to be kept."""


def not_a_scalar(name: str, size: int) -> ContractError:
    return ContractError(
        f"{name} must be one value, got a vector of {size}. Pick an item, as with asset=0, or "
        "combine them, as with .min() or .sum()."
    )
