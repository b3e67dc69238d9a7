"""Read the spot, the forwards and the rates that a file of quotes states."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mcpy.base import LARGEST_AMOUNT, PERCENTAGE, Floats, Indices, _checks, warn
from mcpy.files.faults import EmptyCellError, location, quoted
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.market_titles import hinted_field
from mcpy.files.numbers import is_number
from mcpy.files.preamble import doubtful, stated
from mcpy.files.quote_columns import PRICES, SAMPLED
from mcpy.files.rows import check_amount
from mcpy.market.curves import accruals
from mcpy.market.quotes import MOST_EXPIRIES, ROUNDING, SOONEST

SNAPSHOT = 0.002  # the share by which the spot may move while a vendor takes its quotes
DISCOUNTS = 0.001, 2  # the range of a discount factor
LIKELY_YIELD = 0.2  # a larger "dividend rate" may be cash a share, as Yahoo's is
MOST_MOVE = 0.02  # the share beyond which the rows cannot be of one moment
CLEAR_SPREAD = 3  # forwards differ between expiries by so many times their range within one
_NOUNS = {"rate": "interest rate", "div": "dividend yield", "forward": "forward"}


def preamble_market(layout: Layout, given: Mapping[str, Any]) -> dict[str, float]:
    """Return what the preamble states of the spot and the rates, where nothing overrides it."""
    found, fields = {}, {role.field for role in layout.roles}
    for name in ("spot", "rate", "div"):
        rows = layout.table.preamble if name == "spot" else layout.remarks
        if name not in {*given, *fields} and (source := stated(name, rows)):
            with layout.faults.at(source.line):
                found[name] = _checked(name, layout.numbers.read(source.text, in_text=True))
                where = location(layout.table.path, source.line)
                _warn_of_cash(where, name, source.label, found[name])
    return found


def warn_of_unread(layout: Layout, present: Collection[str]) -> None:
    """Name each number that is not read, and may be a rate or a forward that the file lacks."""
    table, known = layout.table, {"rate" if x == "discount" else x for x in present}
    lacking = _NOUNS.keys() - known
    if len(lacking) < 2:  # any two give the third
        return
    if "forward" in known:
        lacking.discard("div")
    for column in layout.unread:
        field = hinted_field(column.title)
        if field in lacking and any(map(is_number, table.cells(column, SAMPLED))):
            where, flag = location(table.path, table.line, column.name), f"--map {field}="
            advice = f"If it is the {_NOUNS[field]}, give {flag}{quoted(column.name)}."
            warn(f"{where}: this column is not read. {advice}")
    for field, (line, text, label) in doubtful(layout.remarks):
        if field in lacking:
            how = "give it a column" if field == "forward" else f"give --{field}"
            advice = f"If {text} is the {_NOUNS[field]}, {how}."
            warn(f"{location(table.path, line)}: {quoted(label)} is not read. {advice}")


def _warn_of_cash(where: str, name: str, title: str, value: float) -> None:
    if name == "div" and "rate" in title.lower() and value >= LIKELY_YIELD:
        warn(f"{where}: this is read as a yield of {value:.0%}. If it is cash, give --div.")


def _checked(name: str, value: float) -> float:
    if name in ("rate", "div"):
        return _checks.real(name, value, -1, 1, hint=PERCENTAGE)
    return _checks.real(name, _checks.positive(name, value, LARGEST_AMOUNT), 1 / LARGEST_AMOUNT)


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
                raise EmptyCellError
            return _checked(name, self.layout.numbers.read(cell))

        values = listing.floats(name, read)
        _warn_of_cash(self._where(name), name, listing.names[name][0], values[0])
        _, firsts, groups = np.unique(self.expiries, return_index=True, return_inverse=True)
        self._check_equal(name, values, firsts[groups], ", which has the same expiry")
        return values

    def _rates_of_discounts(self) -> Floats:
        def read(cell: str) -> float:
            return _checks.real("discount", self.layout.numbers.read(cell), *DISCOUNTS)

        logs = np.log(self.listing.floats("discount", read))
        rates: Floats = -logs / np.where(self.expiries >= SOONEST, self.expiries, np.nan)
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

    def strike_bases(
        self, spot: float | None, forwards: Floats, rates: Mapping[str, Floats],
        given: Mapping[str, Any],
    ) -> Floats | None:  # fmt: skip
        """Return the price of which each relative strike is a share, or None without a spot."""
        if self.layout.strike_base != "forward":
            return np.full(len(forwards), spot) if spot else None
        times = np.fmax(self.expiries, 0)
        rate, div = (accruals(given.get(name, rates[name]), times) for name in ("rate", "div"))
        has_prices = any(field in self.listing for field in PRICES)
        if has_prices and (np.isnan(forwards) & np.isnan(rate + div)).any():
            raise self.layout.table.fault(
                "the strikes are shares of the forward, so prices need a column of forwards, or "
                "both --rate and --div"
            )
        grown = (spot or np.nan) * np.exp(np.nan_to_num(rate) - np.nan_to_num(div))
        bases = np.where(np.isnan(forwards), grown, forwards)
        return None if np.isnan(bases).any() else bases

    def _are_forwards(self, prices: Floats, is_crypto: bool) -> bool:
        """Where options are on futures, the underlying has a price for each expiry."""
        known = ~np.isnan(prices + self.expiries)
        times = np.unique(self.expiries[known])[:MOST_EXPIRIES]
        groups = [prices[known & (self.expiries == time)] for time in times]
        if len(groups) < 2 or is_crypto:
            return bool(groups) and is_crypto
        within, between = max(map(np.ptp, groups)), np.ptp([np.median(each) for each in groups])
        if found := bool(between > max(CLEAR_SPREAD * within, SNAPSHOT * groups[0][0])):
            where = self._where("underlying_price")
            warn(f"{where}: this differs by expiry, so it is taken for each expiry's forward")
        return found
