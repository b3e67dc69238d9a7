"""The closing prices before today, from which a trade in mid-life knows what has happened."""

import datetime
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Form, Parameter, _checks, brief, is_list, warn
from mcpy.base.terms import FrozenDict
from mcpy.market.days import DAY, FRIDAY, checked_day
from mcpy.market.history import History

LONGEST_CLOSURE = 14  # days from one close to the next, as over a long holiday
_ONE_DAY = datetime.timedelta(1)
_ALLOWED = "a dict of prices by date, a pandas Series or DataFrame, or a History"


class Fixings(FrozenDict):
    """A model's `history`: in order of date, a price or one for each asset. None is a gap."""

    labels: tuple[str, ...] = ()  # of the assets, where pandas gave any

    @classmethod
    def of_columns(cls, columns: Sequence["Fixings"]) -> Self:
        """Return the closes of several assets, from those of each."""
        days = sorted({day for each in columns for day in each})
        return cls({day: tuple(each.get(day) for each in columns) for day in days})

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:  # type: ignore[override]
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Fixings, (dict(self),)

    def __repr__(self) -> str:
        return f"<{len(self):,} closes from {min(self)} to {max(self)}>" if self else "{}"

    @cached_property
    def columns(self) -> list["Fixings"]:
        """The closes of each asset, without their gaps."""
        rows = {day: x if isinstance(x, tuple) else (x,) for day, x in self.items()}
        return [
            Fixings({day: row[at] for day, row in rows.items() if row[at] is not None})
            for at in range(len(next(iter(rows.values()), ())))
        ]

    @cached_property
    def lowest(self) -> float:
        return float(min(self.values(), default=np.inf))

    @cached_property
    def days(self) -> list[Any]:
        return list(self)


def checked_history(name: str, given: Any, names: Sequence[str] = ()) -> Fixings:  # noqa: ANN401
    """A table's columns, or the keys of a dict of histories, are matched to any `names`."""
    if isinstance(given, Fixings):
        return given
    if isinstance(given, History):
        if given.times is None or given.times.dtype.kind != "M":
            raise ValueError(f"{name} must have the date of each price, got {given!r}")
        return _fixings(name, zip(given.times, given.prices.tolist(), strict=True))
    if not callable(getattr(given, "items", None)):
        raise _checks.wrong_type(name, _ALLOWED, given)
    is_table = hasattr(given, "columns")
    if is_table and getattr(given.columns, "nlevels", 1) > 1:
        given = given.set_axis(_level_of_assets(name, list(given.columns), names), axis=1)
    keys = list(given.columns if is_table else given.keys())
    if names and any(isinstance(key, str) and key in names for key in keys):
        return Fixings.of_columns(
            [checked_history(f"{name}[{x!r}]", given[x]) if x in keys else NO_CLOSES for x in names]
        )
    rows = zip(given.index, np.asarray(given).tolist(), strict=True) if is_table else given.items()
    labels = _labels(keys) if is_table else ()
    if not is_table and all(_labels(getattr(row, "keys", tuple)()) for _, row in given.items()):
        labels = tuple(dict.fromkeys(x for _, row in given.items() for x in dict(row)))
        rows = [(day, list(map(row.get, names or labels))) for day, row in given.items()]
    if names and labels and not set(names).intersection(labels):
        wanted = f"columns among {brief(list(names))}"
        raise ValueError(f"{name} must have {wanted}, got {brief(list(labels))}")
    found = _fixings(name, rows)
    found.labels = () if names else labels
    return found


def _labels(keys: Iterable[object]) -> tuple[str, ...]:
    return tuple(map(str, keys)) if all(isinstance(each, str) for each in keys) else ()


def _level_of_assets(name: str, columns: list[Any], names: Sequence[str]) -> list[Any]:
    """Return the level of a MultiIndex that tells its columns apart."""
    levels = [list(each) for each in zip(*columns, strict=True) if len(set(each)) == len(columns)]
    if not levels:
        raise ValueError(f"{name} must have one column for each asset, got {brief(columns)}")
    return max(levels, key=lambda each: len(set(names).intersection(each)))


def _fixings(name: str, rows: Iterable[tuple[object, Any]]) -> Fixings:
    found: dict[Any, Any] = {}
    for key, given in rows:
        day = checked_day(f"each key of {name}", key)
        label = f"{name} on {day}"
        prices = tuple(_price(label, x) for x in given) if is_list(given) else _price(label, given)
        if found.setdefault(day, prices) != prices:
            raise ValueError(f"{label} must be one close, got {found[day]} and {prices}")
    if len(sizes := {np.size(each) for each in found.values()}) > 1:
        raise ValueError(f"{name} must have as many prices on every date, got {sorted(sizes)}")
    return Fixings(sorted(found.items()))


def _price(name: str, given: object) -> float | None:
    is_pandas_gap = type(given).__name__ == "NAType"
    if (
        given is None
        or is_pandas_gap
        or (isinstance(given, float | np.floating) and np.isnan(given))
    ):
        return None
    return _checks.real(name, given, -LARGEST_AMOUNT, LARGEST_AMOUNT)


def merged(asset: str, first: Fixings, second: Fixings) -> Fixings:
    """Return the closes of one asset from two sources."""
    if not (first and second):
        return first or second
    for day in sorted(day for day in first.keys() & second.keys() if first[day] != second[day]):
        found = f"{first[day]:g} and {second[day]:g}"
        raise ValueError(f"history must have one close of {asset!r} on {day}, got {found}")
    return Fixings(sorted({**first, **second}.items()))


HISTORY: Parameter = DAY._replace(form=Form.FIXINGS, check=checked_history)
NO_CLOSES = Fixings()


@dataclass(frozen=True)
class Past:
    """Today, and each asset's closes. Those from today on are never read."""

    today: datetime.date
    closes: tuple[Fixings, ...]
    names: tuple[str, ...] = ()
    # False once it is known that no past event has ended the contract that is being traced.
    may_have_ended: bool = True

    def of_assets(self, assets: Sequence[int]) -> Self:
        names = tuple(self.names[at] for at in assets) if self.names else ()
        return type(self)(self.today, tuple(self.closes[at] for at in assets), names)

    def close(self, day: Any, asset: int) -> float | None:  # noqa: ANN401
        found: float | None = self.closes[asset].get(day)
        return found

    def fixing(self, day: datetime.date, asset: int = 0) -> float:
        if (found := self.close(day, asset)) is None:
            raise ValueError(self.lacks(day, asset))
        return found

    def between(self, start: datetime.date, end: datetime.date, asset: int) -> list[float] | None:
        """Return the closes from `start` to `end`, or None if there are weekdays and no close."""
        closes, end = self.closes[asset], min(end, self.today - _ONE_DAY)
        days = closes.days[bisect_left(closes.days, start) : bisect_right(closes.days, end)]
        if not days and start <= end and np.busday_count(start, end + _ONE_DAY):
            return None
        marks = [start - _ONE_DAY, *days, end + _ONE_DAY]
        gaps = (x for x in pairwise(marks) if (x[1] - x[0]).days > LONGEST_CLOSURE)
        if gap := next(gaps, None):
            warn(
                f"there is no close of {self.called(asset)} from {gap[0] + _ONE_DAY} to "
                f"{gap[1] - _ONE_DAY}, so continuous monitoring sees no price on those days"
            )
        return [closes[day] for day in days]

    @property
    def first_day(self) -> datetime.date:
        """The day of the first close, or today if there is none before it."""
        return min([self.today, *(each.days[0] for each in self.closes if each)])

    def called(self, asset: int) -> str:
        if self.names:
            return repr(self.names[asset])
        return f"asset {asset}" if len(self.closes) > 1 else "the asset"

    def lacks(self, day: datetime.date, asset: int, is_window: bool = False) -> str:
        """Return the message for a close that is needed, and missing."""
        closes = self.closes[asset]
        name = self.called(asset)
        what = f"closes of {name} from" if is_window else f"close of {name} on"
        found = f"{closes!r} without it" if closes else "none"
        advice = f". It is a {day:%A}: roll the dates by a calendar." * (day.weekday() > FRIDAY)
        return f"history must hold the {what} {day}, got {found}{advice * (not is_window)}"
