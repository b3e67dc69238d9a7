"""Undo the conventions that vendors leave unstated: percentages, thousandths, coins and sides."""

from pathlib import Path

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, Indices, warn
from mcpy.files.faults import FileError, location
from mcpy.files.layouts import Layout
from mcpy.files.listing import Listing
from mcpy.files.options import HIGHEST_RATIO
from mcpy.files.quote_columns import VOLS
from mcpy.files.rows import Percentage
from mcpy.files.units import LEAST_LIKELY_VOL
from mcpy.market.chain import Chain
from mcpy.market.curves import Curve, accruals
from mcpy.market.quotes import HIGHEST_VOL, LOWEST_VOL, check_vol

CLEAR_MAJORITY = 0.85  # of the strikes or the steps between them, for a pattern to count
FAR_ABOVE = 50  # times the spot. OptionMetrics' strikes are in thousandths if they are so high.
THOUSANDFOLD = 500, 2000  # the range of the middle strike over the spot, if it is in thousandths
FAR, TOO_FAR = 1.5, 10  # ratios of the spot to the nearest strike, for a warning and an error
ROUND_STRIKE = 500  # in thousandths, of which nearly every listed strike is a multiple
WIDEST_SMILE = 3  # the ratio of a grid's largest cell to its least, beyond which it may be prices
LOWEST_COIN = 20  # a strike. Below it, a price under 1 could as well be in currency.


def as_fractions(layout: Layout, listing: Listing, has_spreads: bool) -> dict[str, Floats]:
    """Return the volatilities. Without a sign or a unit, only their size shows percentages."""
    # Some vendors write the largest float for "none", and a sum of two of those would overflow.
    vols = {
        name: listing.numbers(name, layout.numbers).clip(-LARGEST_AMOUNT, LARGEST_AMOUNT)
        for name in VOLS
    }
    where = location(layout.table.path, layout.table.line)
    marks = {name: _is_marked(listing.cells[name]) for name in VOLS if name in listing}
    for is_marked in (True, False):
        names = [name for name in marks if marks[name] == is_marked]
        values = np.concatenate([[], *(vols[name] for name in names)])
        if not (values > LOWEST_VOL).any():
            continue
        usual = np.median(values[values > LOWEST_VOL])
        if is_marked and usual < LEAST_LIKELY_VOL:
            warn(f"{where}: as percentages, the volatilities are only near {usual:.2%}")
        elif not is_marked and usual > HIGHEST_VOL:
            vols |= {name: vols[name] / 100 for name in names}
            if not has_spreads:
                warn(f"{where}: the volatilities are near {usual:.3g}, and are read as percentages")
    # In a vendor's chain a huge value is noise, but in a plain list it has lost its sign.
    for name, values in vols.items() if not has_spreads and "kind" not in listing else ():
        for at in np.flatnonzero((values > HIGHEST_VOL) & (values <= 100 * HIGHEST_VOL)):
            with listing.at(name, at):
                check_vol(values[at])
    return vols


def _is_marked(cells: list[str]) -> bool:
    """Only a workbook's cell can be a percentage and not show it in its text."""
    text = "".join(cells)
    return "%" in text or "bp" in text or Percentage in set(map(type, cells))


def find_grid_of_prices(layout: Layout, listing: Listing, strikes: Floats, times: Floats) -> None:
    """Prices move one way with the strike and rise with the expiry, far more than volatilities."""
    if not layout.may_be_prices or _is_marked(listing.cells["implied_vol"]):
        return
    values = listing.numbers("implied_vol", layout.numbers)
    known = np.flatnonzero(values > 0)
    if not len(known) or values[known].max() < WIDEST_SMILE * values[known].min():
        return
    by_expiry = _trend(values, times, strikes, known)
    is_rising = by_expiry > 0 or ("kind" in listing and len(set(times)) == 1)
    if is_rising and _trend(values, strikes, times, known):
        listing.rename("implied_vol", "price")
        cause = "the grid is taken to hold prices, by the way that they vary"
        advice = 'If it holds volatilities, write "Volatilities" above it.'
        warn(f"{location(layout.table.path, layout.table.line)}: {cause}. {advice}")


def with_whole_yield(layout: Layout, chain: Chain) -> Chain:
    """ORATS' divRate leaves out cash dividends and borrowing, so parity is better if it serves."""
    if not {"irate", "divrate"} <= {role.column.key for role in layout.roles}:
        return chain
    has_parity = {1, -1} <= set(chain.side[np.fmax(chain.bid, chain.price) > 0])
    return chain._replace(div=np.full(len(chain.div), np.nan)) if has_parity else chain


def in_whole_units(layout: Layout, chain: Chain, spot: float | None) -> Chain:
    """Some vendors list each strike times 1,000. OptionMetrics does, unless its user divides."""
    is_known = {"cpflag", "strikeprice"} <= {role.column.key for role in layout.roles}
    if level := spot or np.nan_to_num(chain.forward).max():
        low, high = (FAR_ABOVE, np.inf) if is_known else THOUSANDFOLD
        is_scaled = low < np.median(chain.strike) / level < high
    else:
        is_scaled = is_known and np.mean(chain.strike % ROUND_STRIKE == 0) > CLEAR_MAJORITY
    if is_scaled and not is_known:
        warn(
            f"{layout.table.path}: the strikes are far above the spot, and are read as thousandths"
        )
    return chain._replace(strike=chain.strike / 1000) if is_scaled else chain


def near_the_spot(layout: Layout, chain: Chain, spot: float) -> Chain:
    """Strikes that are all to one side of the spot may be shares of it, or of another asset."""
    lowest, highest = chain.strike.min(), chain.strike.max()
    if (gap := max(lowest / spot, spot / highest)) <= FAR:
        return chain
    fault = (
        f"{layout.table.path}: the strikes, from {lowest:g} to {highest:g}, are all far from the "
        f"spot of {spot:g}"
    )
    for whole in (1, 100) if layout.is_grid else ():  # whose strikes no flag can rename
        if whole / TOO_FAR <= lowest < whole < highest <= whole * HIGHEST_RATIO:
            warn(f"{fault}, so they are read as shares of it")
            return chain._replace(strike=chain.strike * spot / whole)
    advice = "write them with %" if layout.is_grid else "give --map moneyness=COLUMN"
    message = f"{fault}. If they are shares of it, {advice}."
    if gap > TOO_FAR:
        raise FileError(message)
    warn(message)
    return chain


def with_sides(layout: Layout, chain: Chain, is_coded: bool) -> Chain:
    """Where no word tells calls from puts, their prices do. They also check the words."""
    path, prices = layout.table.path, np.where(chain.ask > 0, chain.ask, chain.price)
    if chain.side.any():
        if is_coded or not any(role.field == "symbol" for role in layout.roles):
            shown = [_side_shown(chain, prices, np.flatnonzero(chain.side == x)) for x in (1, -1)]
            if shown == [-1, 1] and is_coded:
                return chain._replace(side=-chain.side)
            if shown == [-1, 1]:
                fault = "the calls' prices rise with the strike, and the puts' fall"
                raise layout.table.fault(f"{fault}, so the two must have been swapped")
        return chain
    if not layout.is_grid and len(prices) == 2 * len(layout.table.rows):
        sides = [_side_shown(chain, prices, half) for half in np.split(np.arange(len(prices)), 2)]
        if sides[0] * sides[1] != -1:
            sides = [1, -1]
            cause = "the calls are taken to be on the left, and the puts on the right"
            warn(f"{path}: {cause}. If not, give --map put_FIELD=COLUMN and call_FIELD=COLUMN.")
        return chain._replace(side=np.repeat(np.array(sides, float), len(prices) // 2))
    if not (prices > 0).any() or (np.fmax(chain.implied_vol, chain.bid_vol) > 0).any():
        return chain
    if not (side := _side_shown(chain, prices, np.arange(len(prices)))):
        raise layout.table.fault(
            'the column "kind" is missing, and prices need it to tell calls from puts. If it has '
            "another title, give --map kind=COLUMN."
        )
    kind, way = ("calls", "fall") if side > 0 else ("puts", "rise")
    warn(f"{path}: the options are taken for {kind}, as their prices {way} with the strike")
    return chain._replace(side=np.full(len(prices), float(side)))


def _side_shown(chain: Chain, prices: Floats, among: Indices) -> int:
    """Return 1 if the prices fall as the strike rises, -1 if they rise, or else 0."""
    return -_trend(prices, chain.strike, chain.expiry, among)


def _trend(values: Floats, along: Floats, within: Floats, among: Indices) -> int:
    """Return 1 if the values rise along one axis at each point of the other, -1 if they fall."""
    at = among[np.lexsort([along[among], within[among]])]
    at = at[values[at] > 0]
    steps = np.diff(values[at])[np.diff(within[at]) == 0]
    rises = np.mean(steps[steps != 0] > 0) if steps.any() else 0.5
    return int(rises > CLEAR_MAJORITY) - int(1 - rises > CLEAR_MAJORITY)


def in_currency(path: Path, chain: Chain, spot: float | None, rate: float | Curve | None) -> Chain:
    """Deribit quotes an option in its coin, of which a call cannot be worth more than one."""
    prices = np.fmax(chain.bid, chain.price)
    prices = prices[prices > 0]
    if not len(prices) or np.median(prices) > 1 or np.median(chain.strike) < LOWEST_COIN:
        return chain
    if not np.isnan(chain.forward).all():
        chain, times = chain._replace(rate=np.nan_to_num(chain.rate)), np.maximum(chain.expiry, 0)
        coin = chain.forward * np.exp(-accruals(chain.rate if rate is None else rate, times))
    elif spot:
        chain, coin = chain._replace(div=np.nan_to_num(chain.div)), np.full(len(chain.bid), spot)
    else:
        raise FileError(f"{path}: the prices are in the coin itself, so give --spot")
    return chain._replace(bid=chain.bid * coin, ask=chain.ask * coin, price=chain.price * coin)
