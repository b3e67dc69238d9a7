"""Read option quotes: a vendor's chain, a list of volatilities or a grid of them."""

import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, _checks, warn
from mcpy.files.carry import Carry, preamble_market
from mcpy.files.dialect import ColumnName, Day, Dialect, Source, checked_path, errors_from
from mcpy.files.faults import FileError, SettingError, location, quoted
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.options import Options
from mcpy.files.quote_columns import PRICES, VOLS, check_near_misses
from mcpy.files.rows import Typed, is_percentage
from mcpy.market.chain import Chain, quotes_of
from mcpy.market.curves import Curve, accruals
from mcpy.market.quotes import HIGHEST_VOL, LOWEST_VOL, Quotes, check_vol

FURTHEST_SPOT = 10  # times the highest strike, or that share of the lowest
LEAST_LIKELY_VOL = 0.01  # a lower median, among percentages, is of fractions
CLEAR_MAJORITY = 0.85  # of the steps from strike to strike, for prices to show their side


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
    chain, found = _read_chain(path, dialect, given, underlying, _expiry_text(expiry, dialect))
    try:
        quotes = quotes_of(chain, found, given.get("rate"), given.get("div"))
    except ValueError as error:
        has_no_spot = found is None and str(error).startswith("spot")
        fault = "give --spot, as the file has no spot, nor calls and puts that show it"
        raise FileError(f"{path}: {fault if has_no_spot else error}") from None
    if found is None:
        cause = f"there is no spot, so it is taken as {quotes.spot:g}, from the first forward"
        warn(f"{path}: {cause}. To set it, give --spot.")
    return quotes


def _expiry_text(given: object, dialect: Dialect) -> str | None:
    """Return --expiry as a cell of any file would hold it."""
    if given is None:
        return None
    if not isinstance(given, str | datetime.date | np.datetime64):
        return Typed(_checks.positive("expiry", given))
    with errors_from("--expiry"):
        time = dialect.cells.times.date_or_years(str(given))
    return str(time) if isinstance(time, datetime.date) else Typed(time)


def _read_chain(
    path: Path, dialect: Dialect, given: Mapping[str, Any], underlying: str | None,
    expiry: str | None,
) -> tuple[Chain, float | None]:  # fmt: skip
    """Return every option that the file lists, and the spot if it or the flags give one."""
    layout = Layout(path, dialect)
    market = preamble_market(layout, given) | dict(given)
    listing = layout.listing(market.get("spot"))
    _check_columns(layout, listing, [*market, *["expiry"] * bool(expiry)])
    options = Options(layout, listing, dialect, underlying, expiry)
    expiries, sides = options.expiries(), options.sides()
    carry = Carry(layout, listing, expiries)
    spot, forwards = carry.prices(given.get("spot"), options.is_crypto)
    spot = spot or market.get("spot")
    rates = {
        x: carry.rates(x, given, None if x in given else market.get(x)) for x in ("rate", "div")
    }
    strikes = options.strikes(spot)
    prices = {name: _prices(listing, layout, name) for name in PRICES}
    vols = _vols(layout, listing, any((x > 0).any() for x in prices.values()))
    listing.faults.raise_any()
    chain = Chain(
        strike=strikes, expiry=expiries, side=sides, forward=forwards, series=options.series(),
        **prices, **vols, **rates,
    )  # fmt: skip
    chain = _with_sides(layout, listing, _in_whole_units(layout, chain, spot))
    if options.is_in_coin:
        chain = _in_currency(layout, chain, spot, given.get("rate"))
    if spot and not chain.strike.min() / FURTHEST_SPOT < spot < chain.strike.max() * FURTHEST_SPOT:
        raise FileError(
            f"{path}: the strikes, from {chain.strike.min():g} to {chain.strike.max():g}, are all "
            f"far from the spot of {spot:g}. If they are shares of it, give --map moneyness=COLUMN."
        )
    return chain, spot


def _check_columns(layout: Layout, listing: Listing, given: Iterable[str]) -> None:
    present = {*listing.cells, *(role.field for role in layout.roles), *given}
    # Any one field of a group makes the others needless.
    for group in (
        {"strike", "moneyness"}, {"expiry", "years", "days"}, {"spot", "underlying_price"},
        {"price", "implied_vol", "bid_vol", "ask_vol"},
    ):  # fmt: skip
        present |= group if group & present else set()
    if "symbol" in present:
        present |= {"strike", "moneyness", "expiry", "years", "days", "kind"}
    if {"bid", "ask"} <= present:
        present |= {"price", *VOLS}
    check_near_misses(
        layout.table, layout.roles, {*present, "symbol", "root", "underlying", "date"}
    )
    pairs = {"price"}, {"implied_vol"}, {"bid", "ask"}, {"bid_vol", "ask_vol"}
    if not any(pair <= listing.cells.keys() for pair in pairs):
        raise layout.table.fault(
            "there must be a column of implied_vol or of price, or two of bid and ask, with "
            "numbers in it. If one has another title, give --map FIELD=COLUMN."
        )


def _prices(listing: Listing, layout: Layout, name: str) -> Floats:
    """Bids and asks that are percentages could be of the spot or be volatilities."""

    def check(cell: str) -> None:
        if is_percentage(cell):
            field = {"price": "implied_vol"}.get(name, f"{name}_vol")
            fault = f"must be a price and not a percentage, got {quoted(cell)}"
            raise PercentError(f"{fault}. If it is a volatility, give --map {field}=COLUMN.")

    values = listing.numbers(name, layout.numbers, check)
    for at in np.flatnonzero(abs(values) > LARGEST_AMOUNT):
        listing.fault(name, int(at), ValueError(f"{values[at]:g} is too large for a price"))
    return values


class PercentError(SettingError):
    """A column of prices holds percentages."""


def _vols(layout: Layout, listing: Listing, has_prices: bool) -> dict[str, Floats]:
    """Return the volatilities as fractions. Without a sign, their size shows a percentage."""
    vols = {name: listing.numbers(name, layout.numbers) for name in VOLS}
    for name, values in vols.items():
        if not (values > LOWEST_VOL).any():
            continue
        usual, cells = np.median(values[values > LOWEST_VOL]), listing.cells[name]
        where = location(
            layout.table.path, layout.table.line, None if layout.is_grid else listing.names[name][0]
        )
        if usual > HIGHEST_VOL and not any(map(is_percentage, cells)):
            values /= 100
            if not has_prices:
                warn(f"{where}: the volatilities are near {usual:.3g}, and are read as percentages")
        elif usual < LEAST_LIKELY_VOL and any(map(is_percentage, cells)):
            warn(f"{where}: as percentages, the volatilities are only near {usual:.2%}")
        # In a vendor's chain such a value is noise, but in a plain list it has lost its sign.
        is_suspect = (values > HIGHEST_VOL) & (values <= 100 * HIGHEST_VOL)
        for at in np.flatnonzero(is_suspect) if not has_prices and "kind" not in listing else ():
            with listing.faults.at(listing.lines[at], listing.names[name][at]):
                check_vol(values[at])
    return vols


def _in_whole_units(layout: Layout, chain: Chain, spot: float | None) -> Chain:
    """OptionMetrics lists each strike times 1,000, unless its user has divided them."""
    if not {"cpflag", "strikeprice"} <= {role.column.key for role in layout.roles}:
        return chain
    level = spot or np.nan_to_num(chain.forward).max()
    is_scaled = (
        np.median(chain.strike) > 50 * level if level else np.mean(chain.strike % 500 == 0) > 0.8
    )
    return chain._replace(strike=chain.strike / 1000) if is_scaled else chain


def _with_sides(layout: Layout, listing: Listing, chain: Chain) -> Chain:
    """Where no word tells calls from puts, their prices do: a call's fall as the strike rises."""
    path, rows = layout.table.path, len(layout.table.rows)
    prices = np.where(chain.ask > 0, chain.ask, chain.price)
    count = 2 if not layout.is_grid and len(listing) == 2 * rows else 1
    if chain.side.any() or (count == 1 and not (prices > 0).any()):
        return chain
    sides = []
    for block in np.split(np.arange(len(prices)), count):
        at = block[np.lexsort([chain.strike[block], chain.expiry[block]])]
        at = at[prices[at] > 0]
        steps = np.sign(np.diff(prices[at]))[np.diff(chain.expiry[at]) == 0]
        falls = np.mean(steps[steps != 0] < 0) if steps.any() else 0.5
        sides.append(1 if falls > CLEAR_MAJORITY else -1 if 1 - falls > CLEAR_MAJORITY else 0)
    if count == 1 and (chain.implied_vol > 0).any():
        return chain
    if count == 2 and sides[0] * sides[1] != -1:
        sides = [1, -1]
        advice = "If not, give --map put_FIELD=COLUMN and --map call_FIELD=COLUMN."
        warn(f"{path}: the calls are taken to be on the left, and the puts on the right. {advice}")
    elif not sides[0]:
        raise layout.table.fault(
            'the column "kind" is missing, and prices need it to tell calls from puts. If it has '
            "another title, give --map kind=COLUMN."
        )
    elif count == 1:
        kind, way = ("calls", "fall") if sides[0] > 0 else ("puts", "rise")
        warn(f"{path}: the options are taken for {kind}, as their prices {way} with the strike")
    return chain._replace(side=np.repeat(np.array(sides, float), len(prices) // count))


def _in_currency(
    layout: Layout, chain: Chain, spot: float | None, rate: float | Curve | None
) -> Chain:
    """Deribit quotes an option in its coin, of which a call cannot be worth more than one."""
    prices = np.fmax(chain.bid, chain.price)
    if not (prices > 0).any() or np.median(prices[prices > 0]) > 1 or np.median(chain.strike) < 20:
        return chain
    times = np.maximum(chain.expiry, 0)
    if not np.isnan(chain.forward).all():
        rates = np.nan_to_num(chain.rate) if rate is None else rate
        accrued = accruals(rates, times) if isinstance(rates, Curve) else rates * times
        coin, chain = (
            chain.forward * np.exp(-accrued),
            chain._replace(rate=np.nan_to_num(chain.rate)),
        )
    elif spot:
        coin, chain = np.full(len(times), spot), chain._replace(div=np.nan_to_num(chain.div))
    else:
        raise FileError(f"{layout.table.path}: the prices are in the coin itself, so give --spot")
    return chain._replace(bid=chain.bid * coin, ask=chain.ask * coin, price=chain.price * coin)
