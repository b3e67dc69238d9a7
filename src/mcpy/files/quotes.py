"""Read option quotes: a vendor's chain, a list of volatilities or a grid of them."""

import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, _checks, warn
from mcpy.files import conventions, options
from mcpy.files.carry import Carry, preamble_market, warn_of_unread
from mcpy.files.dialect import ColumnName, Dialect, Source, checked_path, errors_from
from mcpy.files.expiries import Calendar
from mcpy.files.faults import FileError, SettingError, location, quoted
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.quote_columns import PRICES, check_near_misses, unread_bids
from mcpy.files.repeats import settle_repeats
from mcpy.files.rows import Typed, is_percentage
from mcpy.files.symbols import read_symbol
from mcpy.market.carry import UnknownSpotError
from mcpy.market.chain import Chain, quotes_of
from mcpy.market.curves import Curve
from mcpy.market.days import Day
from mcpy.market.quotes import Quotes


class PercentError(SettingError):
    """A column of prices holds percentages."""


def read_quotes(
    path: Source, *, today: Day | None = None, spot: float | str | None = None,
    rate: float | Curve | str | None = None, div: float | Curve | str | None = None,
    expiry: Day | float | None = None, underlying: str | None = None, sheet: str | None = None,
    decimal: str | None = None, date_order: str | None = None,
    ignore: ColumnName | Iterable[ColumnName] = (), map: Mapping[str, ColumnName] | None = None,
) -> Quotes:  # fmt: skip
    """Read the quotes of European options from a CSV file or a workbook, as `mcpy calibrate` does.

    The file may hold prices, bids and asks, or implied volatilities. It may have an option in each
    row, a call and a put side by side, or a grid of strikes and expiries.

    Parameters
    ----------
    path : str or PathLike
        The file, as its vendor exports it.
    today : date or str, optional
        The day of the quotes. By default it is the one that the file states, or the Friday before
        if that falls on a weekend. It also chooses among the days of a file that has several.
    spot : float, optional
        The price of the asset. By default it is the file's, or else that of put-call parity.
    rate, div : float or Curve, optional
        The interest rate and the dividend yield. By default each is the file's, or else that of
        put-call parity, or else 0.
    expiry : date, str or float, optional
        The expiry of every option, for a file that gives none: a date, a tenor or years.
    underlying : str, optional
        The ticker to read, for a file with options on several.
    sheet, decimal, date_order, ignore
        As for `read_book`.
    map : dict, optional
        The column of any field whose title is not known, such as ``{"implied_vol": "Smile (%)"}``.

    Returns
    -------
    Quotes
        Of a call and a put with one strike, it holds the one that is out of the money.

    Raises
    ------
    ValueError
        With a line for each fault in the file. A flag that it suggests is a keyword here.

    Warns
    -----
    RuntimeWarning
        Once for all the quotes that are left out as blank, crossed, expired or placeholders, and
        once for anything that had to be assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mcpy as mc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "grid.csv")
    ...     _ = path.write_text("Spot: 200\\nTenor,90%,100%,110%\\n"
    ...                         "6M,24%,20%,18%\\n1Y,23%,20%,19%\\n")
    ...     quotes = mc.read_quotes(path, rate=0.03)
    >>> quotes
    <Quotes: 6 at 2 expiries from 0.5 to 1 years, with a spot of 200>
    >>> sorted(set(quotes.strike.tolist()))
    [180.0, 200.0, 220.0]
    """
    dialect = Dialect.of(
        today=today, decimal=decimal, date_order=date_order, sheet=sheet, ignore=ignore, map=map
    )
    path, given = checked_path("path", path), dialect.market(spot=spot, rate=rate, div=div)
    if not isinstance(underlying, str | None):
        raise _checks.wrong_type("underlying", "a ticker, as text", underlying)
    chain, found, day = _read_chain(path, dialect, given, underlying, _expiry_text(expiry, dialect))
    try:
        quotes = quotes_of(chain, found, given.get("rate"), given.get("div"))
    except UnknownSpotError:
        fault = "give --spot, as the file has no spot, nor calls and puts that show it"
        raise FileError(f"{path}: {fault}") from None
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
    if found is None:
        cause = f"there is no spot, so it is taken as {quotes.spot:g}, from the first forward"
        warn(f"{path}: {cause}. To set it, give --spot.")
    return quotes._dated(day or dialect.today)


def _expiry_text(given: object, dialect: Dialect) -> str | None:
    """Return --expiry as a cell of any file would hold it."""
    if given is None:
        return None
    if not isinstance(given, Day):
        return Typed(_checks.positive("expiry", given))
    with errors_from("--expiry"):
        time = dialect.cells.times.date_or_years(str(given))
    return str(time) if isinstance(time, datetime.date) else Typed(time)


def _read_chain(
    path: Path, dialect: Dialect, given: Mapping[str, Any], underlying: str | None,
    expiry: str | None,
) -> tuple[Chain, float | None, datetime.date | None]:  # fmt: skip
    """Return every option that the file lists, and the spot and the day if they are known."""
    layout = Layout(path, dialect)
    stated = preamble_market(layout, given)
    listing = layout.listing(given.get("spot") or stated.get("spot"))
    _check_columns(layout, listing, [*given, *stated, *["expiry"] * bool(expiry)])
    options.complete(layout.table, listing, expiry)
    options.choose_underlying(layout.table, listing, underlying)
    symbol = next(filter(None, map(read_symbol, listing.cells.get("symbol", ()))), None)
    is_crypto = bool(symbol and symbol.is_crypto)
    calendar = Calendar(layout, listing, dialect, is_crypto)
    settle_repeats(layout, listing, calendar.times.dates)
    expiries = calendar.expiries()
    carry = Carry(layout, listing, expiries)
    spot, forwards = carry.prices(given.get("spot"), is_crypto)
    spot = spot or stated.get("spot")
    rates = {name: carry.rates(name, given, stated) for name in ("rate", "div")}
    bases = carry.strike_bases(spot, forwards, rates, given)
    strikes = options.strikes_of(listing, layout.numbers, bases)
    conventions.find_grid_of_prices(layout, listing, strikes, expiries)
    prices = {name: _prices(listing, layout, name) for name in PRICES}
    chain = Chain(
        strike=strikes, expiry=expiries, side=options.sides_of(listing),
        series=options.series_of(listing, expiries), forward=forwards, **rates, **prices,
        **conventions.as_fractions(layout, listing, bool((prices["bid"] > 0).any())),
    )  # fmt: skip
    listing.faults.raise_any()
    chain = conventions.in_whole_units(layout, chain, spot)
    chain = conventions.with_sides(layout, chain, options.has_coded_kinds(listing))
    chain = conventions.with_whole_yield(layout, chain)
    warn_of_unread(layout, [*listing.cells, *given, *stated])
    if symbol and is_crypto and "_" not in symbol.root:  # a root such as SOL_USDC is in dollars
        chain = conventions.in_currency(path, chain, spot, given.get("rate"))
    return conventions.near_the_spot(layout, chain, spot) if spot else chain, spot, calendar.today


def _check_columns(layout: Layout, listing: Listing, given: Iterable[str]) -> None:
    check_near_misses(layout.table, layout.roles, [*listing.cells, *given])
    pairs = {"price"}, {"implied_vol"}, {"bid", "ask"}, {"bid_vol", "ask_vol"}
    if not any(pair <= listing.cells.keys() for pair in pairs):
        listing.faults.raise_any()
        raise layout.table.fault(
            "there must be a column of implied_vol or of price, or two of bid and ask, with "
            "numbers in it. If one has another title, give --map FIELD=COLUMN."
        )
    if "bid" not in listing and "price" in listing and (bids := unread_bids(layout.unread)):
        where = location(layout.table.path, layout.table.line, bids.name)
        advice = "If it holds the options' bids, give --map bid=COLUMN and --map ask=COLUMN."
        warn(f"{where}: this column is not read. {advice}")


def _prices(listing: Listing, layout: Layout, name: str) -> Floats:
    """Bids and asks that are percentages could be of the spot or be volatilities."""

    def check(cell: str) -> None:
        if is_percentage(cell):
            field = {"price": "implied_vol"}.get(name, f"{name}_vol")
            fault = f"must be a price and not a percentage, got {quoted(cell)}"
            raise PercentError(f"{fault}. If it is a volatility, give --map {field}=COLUMN.")

    values = listing.numbers(name, layout.numbers, check)
    for at in np.flatnonzero(abs(values) > LARGEST_AMOUNT):
        with listing.at(name, at):
            raise ValueError(f"{values[at]:g} is too large for a price")
    return values
