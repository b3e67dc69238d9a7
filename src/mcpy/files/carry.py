"""Read the spot, the forwards and the rates that a file of quotes states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcpy.base import LARGEST_AMOUNT, PERCENTAGE, Floats, Indices, _checks, warn
from mcpy.files.faults import location
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.preamble import stated
from mcpy.files.rows import check_amount
from mcpy.market.quotes import MOST_EXPIRIES, ROUNDING

SNAPSHOT = 0.002  # the share by which the spot may move while a vendor takes its quotes
DISCOUNTS = 0.001, 2  # the range of a discount factor
MOST_MOVE = 0.02  # the share beyond which the rows cannot be of one moment


def preamble_market(layout: Layout, given: Mapping[str, Any]) -> dict[str, float]:
    """Return what the preamble states of the spot and the rates, where nothing overrides it."""
    found, fields = {}, {role.field for role in layout.roles}
    for name in ("spot", "rate", "div"):
        if name not in {*given, *fields} and (source := stated(name, layout.table.preamble)):
            with layout.faults.at(source.line):
                found[name] = _checked(name, layout.numbers.read(source.text, in_text=True))
    return found


def _checked(name: str, value: float) -> float:
    if name in ("rate", "div"):
        return _checks.real(name, value, -1, 1, hint=PERCENTAGE)
    return _checks.positive(name, value, LARGEST_AMOUNT)


class Carry:
    """The columns of rates and of the underlying's prices, which a flag overrides."""

    def __init__(self, layout: Layout, listing: Listing, expiries: Floats) -> None:
        self.layout, self.listing, self.expiries = layout, listing, expiries

    def rates(self, name: str, given: Mapping[str, Any], stated: Mapping[str, float]) -> Floats:
        """A column of rates may be empty, but not in part: a blank could mean 0, or "as above"."""
        listing = self.listing
        if name in given and name in listing:
            warn(f"{self._where(name)}: --{name} is used in place of this column")
        if name == "rate" and name not in {*given, *listing.cells} and "discount" in listing:
            return self._rates_of_discounts()
        if name in given or name not in listing:
            return np.full(len(listing), stated.get(name, np.nan))

        def read(cell: str) -> float:
            if not cell:
                raise ValueError("a quote needs a value here")
            return _checked(name, self.layout.numbers.read(cell))

        values = listing.floats(name, read)
        _, firsts, groups = np.unique(self.expiries, return_index=True, return_inverse=True)
        self._check_equal(name, values, firsts[groups], ", which has the same expiry")
        return values

    def _rates_of_discounts(self) -> Floats:
        def read(cell: str) -> float:
            return _checks.real("discount", self.layout.numbers.read(cell), *DISCOUNTS)

        logs = np.log(self.listing.floats("discount", read))
        rates: Floats = -logs / np.where(self.expiries > 0, self.expiries, np.nan)
        return rates

    def _check_equal(self, name: str, values: Floats, firsts: Indices, why: str = "") -> None:
        for at in np.flatnonzero(abs(values - values[firsts]) > ROUNDING):
            first = f"{values[firsts[at]]:g} as on line {self.listing.lines[firsts[at]]}{why}"
            with self.listing.at(name, at):
                raise ValueError(f"must be {first}, got {values[at]:g}")

    def _amounts(self, name: str) -> Floats:
        values = self.listing.numbers(name, self.layout.numbers, check_amount)
        for at in np.flatnonzero((values > LARGEST_AMOUNT) | ((values <= 0) & (name == "spot"))):
            with self.listing.at(name, at):
                _checked(name, values[at])
        return np.where((values > 1 / LARGEST_AMOUNT) & (values <= LARGEST_AMOUNT), values, np.nan)

    def _where(self, name: str) -> str:
        table = self.layout.table
        return location(table.path, table.line, self.listing.names[name][0])

    def prices(self, given: float | None, is_crypto: bool) -> tuple[float | None, Floats]:
        """Return the spot, and each option's forward or NaN."""
        forwards, name = self._amounts("forward"), "spot"
        spots, underlying = self._amounts("spot"), self._amounts("underlying_price")
        if np.isnan(forwards).all() and self._are_forwards(underlying, is_crypto):
            forwards = underlying
        elif np.isnan(spots).all():
            spots, name = underlying, "underlying_price"
        if not len(known := np.flatnonzero(~np.isnan(spots))):
            return given, forwards
        spot, move = float(np.median(spots[known])), np.ptp(spots[known]) / spots[known].min()
        if given is not None:
            if abs(given / spot - 1) > SNAPSHOT:
                warn(f"{self._where(name)}: --spot is used in place of this column's {spot:g}")
            return given, forwards
        if self.listing.names[name][0] == "spot" or move > MOST_MOVE:
            self._check_equal(name, spots, np.full(len(spots), known[0]))
        elif move > SNAPSHOT:
            warn(f"{self._where(name)}: the spot varies by {move:.1%}, and its median is used")
        return spot, forwards

    def _are_forwards(self, prices: Floats, is_crypto: bool) -> bool:
        """Where options are on futures, the underlying has a price for each expiry."""
        known = ~np.isnan(prices + self.expiries)
        times = np.unique(self.expiries[known])[:MOST_EXPIRIES]
        groups = [prices[known & (self.expiries == time)] for time in times]
        if len(groups) < 2 or is_crypto:
            return bool(groups) and is_crypto
        within, between = max(map(np.ptp, groups)), np.ptp([np.median(each) for each in groups])
        if found := bool(between > max(3 * within, SNAPSHOT * groups[0][0])):
            where = self._where("underlying_price")
            warn(f"{where}: this differs by expiry, so it is taken for each expiry's forward")
        return found
