"""Find the options that a file quotes more than once, as for two tickers or at two times."""

import datetime
from collections.abc import Sequence

from mcpy.base import warn
from mcpy.files.faults import listed, location, quoted
from mcpy.files.header import Column, has_data
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.numbers import is_number, is_placeholder
from mcpy.files.quote_columns import PRICES, VOLS
from mcpy.files.times import Dates

Option = tuple[str, ...]  # the cells that say which option an entry is


def options_in(listing: Listing) -> list[Option]:
    expiry = next(field for field in ("expiry", "days", "years") if field in listing)
    fields = "strike", "moneyness", expiry, "kind", "root", "underlying", "half"
    return list(zip(*(listing.cells[x] for x in fields if x in listing), strict=True))


def settle_repeats(layout: Layout, listing: Listing, dates: Dates) -> None:
    """Keep the latest of a day's snapshots, refuse two chains in one, and warn of other repeats."""
    if len(set(listing.cells.get("symbol", ()))) == len(listing):
        return
    if len(set(options := options_in(listing))) == len(options):
        return
    if len(set(listing.cells.get("date", ()))) > 1:
        _keep_latest(layout, listing, options, dates)
        options = options_in(listing)
    if not (conflicts := _conflicts(listing, options)):
        return
    table, (first, second) = layout.table, conflicts[0]
    where = location(table.path, listing.lines[second])
    fault = f"this option has another quote on line {listing.lines[first]}"
    is_usual = 2 * len(conflicts) > len(set(options))
    if is_usual and (found := _telling_column(layout, listing, options)):
        name = quoted(found[0].name)
        raise table.fault(
            f"the same options have different quotes under {listed(found[1])}. If those are "
            f"tickers, give --map underlying={name} and choose one with --underlying. To use "
            f"them all together, give --ignore {name}.",
            found[0],
        )
    others = f", and {len(conflicts) - 1:,} more quotes are such repeats" * (len(conflicts) > 1)
    warn(f"{where}: {fault}{others}. All are used. Does the file mix two underlyings or times?")


def _keep_latest(layout: Layout, listing: Listing, options: Sequence[Option], dates: Dates) -> None:
    def read(cell: str) -> float:
        if moment := dates.read(cell):
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        return layout.numbers.read(cell) if is_number(cell) else 0  # a count of days or seconds

    moments, latest = listing.parsed("date", read, 0.0), dict[Option, float]()
    for option, moment in zip(options, moments, strict=True):
        latest[option] = max(moment, latest.get(option, moment))
    are_latest = [latest[x] == moment for x, moment in zip(options, moments, strict=True)]
    if count := are_latest.count(False):
        where = location(layout.table.path, layout.table.line, listing.names["date"][0])
        cause = (
            "options are quoted at several times of the day, so the latest quote of each is used"
        )
        warn(f"{where}: {cause}. The earlier ones, {count:,} in all, are left out.")
        listing.keep(are_latest)


def _conflicts(listing: Listing, options: Sequence[Option]) -> list[tuple[int, int]]:
    """Return each pair of an option's first entry and a later one with another quote."""
    fields = [field for field in (*PRICES, *VOLS) if field in listing]
    quotes = list(zip(*(listing.cells[field] for field in fields), strict=True))
    firsts, found = dict[Option, int](), []
    for at, (option, quote) in enumerate(zip(options, quotes, strict=True)):
        if not all(map(is_placeholder, quote)) and quotes[firsts.setdefault(option, at)] != quote:
            found.append((firsts[option], at))
    return found


def _telling_column(
    layout: Layout, listing: Listing, options: Sequence[Option]
) -> tuple[Column, list[str]] | None:
    """Return an unread column of a few names that tell the repeats apart, and those names."""
    lines = [row.line for row in layout.table.rows]
    for column in layout.unread:
        by_line = dict(zip(lines, layout.table.cells(column), strict=True))
        cells = [by_line[line] for line in listing.lines]
        names = list(dict.fromkeys(cells))
        are_few = 1 < len(names) <= len(cells) / 2 and not has_data(names)
        if are_few and len(set(zip(options, cells, strict=True))) == len(options):
            return column, names
    return None
