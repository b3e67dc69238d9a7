"""Barriers in a product's terms, whether they are monitored on dates or continuously."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mcpy.base import Form, Parameter, brief
from mcpy.market.dates import checked_date_list, ending_by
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
    """The terms of a product whose price is watched until its expiry."""

    expiry: Annotated[float, DATE]
    monitoring: Annotated[Monitoring, MONITORING]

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


def touched(
    c: Context, monitoring: Monitoring, expiry: float, below: float | None, above: float | None
) -> Operand:
    """Return whether the first asset is at or beyond either barrier at any time that counts."""
    if isinstance(monitoring, str):
        return c.touched(0, expiry, below, above, asset=0)
    spots = c.spot(monitoring, asset=0)
    under = False if below is None else spots.min() <= below
    return under | (False if above is None else spots.max() >= above)


def end_when_touched(
    c: Context, monitoring: Monitoring, expiry: float, below: float | None, above: float | None,
    cash: float, name: str,
) -> None:  # fmt: skip
    """End the contract as soon as either barrier is hit, and pay `cash` then."""
    if not isinstance(monitoring, str):
        for date in monitoring:
            c.end(date, c.touched(date, date, below, above, asset=0), cash, name)
        return
    wanted = min(max(YEARLY_WINDOWS * expiry, FEWEST_WINDOWS), MOST_WINDOWS)
    count = 2 ** math.ceil(math.log2(wanted))
    shares = [0, 0, *(0.5**k for k in range(FIRST_HALVINGS, 0, -1)), *range(1, count + 1)]
    for start, end in itertools.pairwise(expiry * (share / count) for share in shares):
        with_interest = cash / np.sqrt(c.bond(start, end))
        c.end(end, c.touched(start, end, below, above, asset=0), with_interest, name)
