"""Barriers in a product's terms, whether they are monitored on dates or continuously."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from mcpy.base import Form, Parameter, brief
from mcpy.market.dates import checked_date_list, ending_by
from mcpy.market.days import DAY, Time, as_given
from mcpy.market.past import Past
from mcpy.products.product import DATE, DATES, Product
from mcpy.tracing.context import Context, Operand

# A payment at a continuous barrier is made at the end of the short window in which it is hit, with
# interest from the window's middle. These are the windows a year, and their least and most.
YEARLY_WINDOWS, FEWEST_WINDOWS, MOST_WINDOWS = 12, 32, 1024
FIRST_HALVINGS = 4  # of the first window, as a near barrier is mostly hit at once

Monitoring = str | Sequence[float]


def _checked_monitoring(name: str, given: object) -> object:
    if not isinstance(given, str):
        return checked_date_list(name, given, " or 'continuous'")
    if given != "continuous":
        raise ValueError(f"{name} must be 'continuous' or a list of dates, got {brief(given)}")
    return given


MONITORING = DATES._replace(form=Form.MONITORING, check=_checked_monitoring)
PAYMENT_TIME = Parameter(Form.WORD, choices=("expiry", "hit"))


@dataclass(frozen=True, kw_only=True)
class MonitoredTerms(Product):
    """The terms of a product whose price is monitored until its expiry."""

    expiry: Annotated[float, DATE]
    monitoring: Annotated[Monitoring, MONITORING]
    start_date: Annotated[Any | None, DAY] = None

    def _implied_start(self, past: Past) -> float:
        return monitored_since(self.monitoring, past)

    def _is_past_level(self, past: Past, below: float | None, above: float | None) -> bool:
        """Has a `_timed` product been at or beyond either level? If so, gaps do not matter."""
        closes, gaps = self._past_closes(past)
        low, high = -math.inf if below is None else below, math.inf if above is None else above
        if (is_hit := any(not low < each < high for each in closes)) or not gaps:
            return is_hit
        raise ValueError(gaps[0])

    def _past_closes(self, past: Past) -> tuple[list[float], list[str]]:
        """The closes that a `_timed` product has seen, and a message for each that is missing."""
        if isinstance(self.monitoring, str):
            start = as_given(self._start)
            found = past.between(start, past.today, 0)
            return found or [], [past.lacks(start, 0, is_window=True)] * (found is None)
        closes = {day: past.close(day, 0) for day in map(as_given, self._past_monitoring)}
        gaps = [past.lacks(day, 0) for day, close in closes.items() if close is None]
        return [each for each in closes.values() if each is not None], gaps

    @property
    def _past_monitoring(self) -> list[float]:
        return [] if isinstance(self.monitoring, str) else [x for x in self.monitoring if x < 0]

    @property
    def _starts_later(self) -> bool:
        return isinstance(self.monitoring, str) and self._start > 0

    @property
    def _is_monitored_no_more(self) -> bool:
        return not isinstance(self.monitoring, str) and self.monitoring[-1] < 0

    def _validate(self) -> None:
        if not isinstance(self.monitoring, str):
            self._store("monitoring", ending_by("monitoring", self.monitoring, self.expiry))

    @property
    def _dates(self) -> tuple[float, ...]:
        listed = () if isinstance(self.monitoring, str) else self.monitoring
        return *listed, self.expiry

    @property
    def _ends_monitored(self) -> bool:
        return isinstance(self.monitoring, str) or self.monitoring[-1] == self.expiry

    def _check_level(self, name: str, model: str, signed: bool) -> None:
        if not signed and (level := getattr(self, name)) is not None and level <= 0:
            raise ValueError(f"{name} must be above 0 under {model}, got {level:g}")


def monitored_since(monitoring: Monitoring | None, past: Past) -> float:
    """With no start date, continuous monitoring has seen every close in the history."""
    return Time.of(past.first_day, past.today) if isinstance(monitoring, str) else 0.0


def touched(c: Context, terms: MonitoredTerms, below: float | None, above: float | None) -> Operand:
    """Return whether the first asset is at or beyond either barrier at any time that counts."""
    if isinstance(terms.monitoring, str):
        return c.touched(terms._start, terms.expiry, below, above, asset=0)
    spots = c.spot(terms.monitoring, asset=0)
    under = False if below is None else spots.min() <= below
    return under | (False if above is None else spots.max() >= above)


def end_when_touched(
    c: Context, terms: MonitoredTerms, below: float | None, above: float | None, cash: float,
    name: str,
) -> None:  # fmt: skip
    """End the contract as soon as either barrier is hit, and pay `cash` then."""
    if not isinstance(terms.monitoring, str):
        for date in terms.monitoring:
            c.end(date, c.touched(date, date, below, above, asset=0), cash, name)
        return
    first = max(float(terms._start), 0.0)
    life = terms.expiry - first
    wanted = min(max(YEARLY_WINDOWS * life, FEWEST_WINDOWS), MOST_WINDOWS)
    count = 2 ** math.ceil(math.log2(wanted))
    shares = [0, 0, *(0.5**k for k in range(FIRST_HALVINGS, 0, -1)), *range(1, count + 1)]
    for start, end in itertools.pairwise(first + life * (share / count) for share in shares):
        with_interest = cash / np.sqrt(c.bond(start, end))
        c.end(end, c.touched(start, end, below, above, asset=0), with_interest, name)
