"""A product's times may be days of the calendar, until `as_of` meets them with a today."""

import copy
import datetime
from dataclasses import replace
from enum import Enum, auto
from typing import Any, Self

from mcpy.base import Unit
from mcpy.base.terms import Terms, fields_of
from mcpy.market.days import as_given, check_rising, is_dated, time_of
from mcpy.market.past import Past


class Status(Enum):
    """What may remain of a product in mid-life, other than a product in years from today."""

    EXPIRED = auto()
    BY_ITS_TERMS = auto()  # as a contract, whose context reads the past fixings


class Dated(Terms):
    """The base of every product. One that can be in mid-life may override `_remainder`."""

    _holds_days = False
    _start = 0.0  # the time at which it starts to monitor, or its first period starts

    def _settle(self) -> None:
        """Terms whose times are all days are checked now, and any others once today is known."""
        moments = self._every_time
        if not (getattr(self, "start_date", None) or is_dated(moments)):
            return self._validate()
        self._store("_holds_days", True)
        if moments and all(map(is_dated, moments)):
            eve = min(map(as_given, moments)) - datetime.timedelta(1)
            self._timed(Past(eve, ()))._validate()
        if (start := getattr(self, "start_date", None)) and is_dated(moments):
            last = max(as_given(each) for each in moments if is_dated(each))
            if start > last:
                raise ValueError(f"start_date must be at most the last date, {last}, got {start}")

    @property
    def _time_fields(self) -> dict[str, Any]:
        fields = (
            (name, x) for name, parameter, x in fields_of(self) if parameter.unit is Unit.DATE
        )
        return {name: x for name, x in fields if not isinstance(x, str | None)}

    @property
    def _every_time(self) -> list[Any]:
        return [x for each in self._time_fields.values() for x in _listed(each)]

    def _is_dated(self, past: Past | None) -> bool:
        """Does it depend on what day it is?"""
        return self._holds_days

    def _timed(self, past: Past | None) -> Self:
        """A copy, which no check has seen, with a `Time` for each day. A past one is negative."""
        other, today = copy.copy(self), past.today if past else None
        for name, given in self._time_fields.items():
            times = tuple(time_of(name, each, today) for each in _listed(given))
            if len(set(map(type, times))) > 1:
                check_rising(name, times)
            other._store(name, times if isinstance(given, tuple) else times[0])
        if start := getattr(self, "start_date", None):
            other._store("_start", time_of("start_date", start, today))
        elif past and hasattr(self, "start_date"):
            other._store("_start", other._implied_start(past))
        return other

    def _implied_start(self, past: Past) -> float:
        """The `_start` of a `_timed` product whose field `start_date` is left out."""
        return 0.0

    def _as_of(self, past: Past | None) -> "Dated | Status":
        """The product that remains, in years from today."""
        timed = self._timed(past)
        times = timed._every_time
        if max(times) < 0:
            return Status.EXPIRED
        has_begun = min(times) < 0 or timed._start
        return timed._remainder(past) if past and has_begun else timed._from_today()

    def _remainder(self, past: Past) -> "Dated | Status":
        """What remains of a `_timed` product that has begun, or that starts later than today."""
        return Status.BY_ITS_TERMS

    def _from_today(self, **changes: object) -> Self:
        """A `_timed` product without its past dates, and with plain numbers for the others."""
        fields: dict[str, object] = {"start_date": None} if hasattr(self, "start_date") else {}
        for name, given in self._time_fields.items():
            times = [float(each) for each in _listed(given) if each >= 0]
            fields[name] = times if isinstance(given, tuple) else times[0]
        return replace(self, **fields | changes)  # type: ignore[type-var]  # each is a dataclass


def _listed(times: Any) -> tuple[Any, ...]:  # noqa: ANN401
    return times if isinstance(times, tuple) else (times,)
