"""Turn an option chain, with all its flaws, into one implied volatility a strike and expiry."""

from typing import NamedTuple

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Flags, Floats, Indices, _checks, warn
from mcpy.market.carry import Rate, Stated, carry_of
from mcpy.market.implied import std_dev_of
from mcpy.market.parity import MID_ERROR, Pairs, zero_rates
from mcpy.market.quotes import HIGHEST_VOL, LOWEST_VOL, SOONEST, Quotes

# Of two series on one date, one settles at the opening prices and the other at the close.
TRADING_DAY = 6.5 / 24 / 365
SAME_FORWARD = 0.005  # a series whose forward differs by more is on another deliverable
OTHER_DELIVERABLE = "on another deliverable"
NO_SPREADS = "no option has both a bid and an ask, so the last prices are used, which may be stale"


class Chain(NamedTuple):
    """Options as a vendor lists them, with an entry in each array for each. A blank is NaN."""

    strike: Floats  # above 0
    expiry: Floats  # in years, and 0 or less if it has passed
    side: Floats  # 1 for a call, -1 for a put, and 0 if it is not known
    bid: Floats
    ask: Floats
    price: Floats  # the last, the mid or the settlement price
    implied_vol: Floats  # 0.2 for 20%, and at most HIGHEST_VOL unless it is to be left out
    bid_vol: Floats
    ask_vol: Floats
    rate: Floats
    div: Floats
    forward: Floats
    series: Indices  # a number for each root, such as SPX and SPXW, or -1 for an adjusted one


def quotes_of(chain: Chain, spot: float | None, rate: Rate = None, div: Rate = None) -> Quotes:
    """Return the usable quotes in the chain's order, and warn once of those that are left out.

    `carry_of` says how a `rate` or a `div` ranks beside the chain's own and put-call parity.
    Without a `spot`, it is the present value of the first forward.
    """
    spot = None if spot is None else _checks.positive("spot", spot, LARGEST_AMOUNT)
    faults = _Faults(len(chain.strike))
    faults.add("expired", chain.expiry < SOONEST)
    faults.add("blank", np.isnan(chain.strike + chain.expiry))
    faults.add(OTHER_DELIVERABLE, chain.series < 0)
    faults.add("crossed", (chain.bid > chain.ask) & (chain.ask > 0))
    faults.add("crossed", (chain.bid_vol > chain.ask_vol) & (chain.ask_vol > 0))
    faults.require_some()
    has_spread = (chain.bid > 0) & (chain.ask > 0) & (chain.side != 0)
    # A last price may be days old, so it serves only in a chain that has no live bids.
    prices = (chain.bid + chain.ask) / 2 if has_spread.any() else chain.price
    has_price = faults.are_clear & (has_spread if has_spread.any() else prices > 0)
    has_price &= chain.side != 0
    half_spreads = np.where(has_spread, (chain.ask - chain.bid) / 2, 0)
    prices = np.where(has_price, prices, np.nan)
    faults.add(OTHER_DELIVERABLE, _odd_series(chain, prices, half_spreads))
    prices[~faults.are_clear] = np.nan

    dates, places = np.unique(np.where(faults.are_clear, chain.expiry, np.inf), return_inverse=True)
    stated = _stated(chain, dates[dates < np.inf], places)
    carry = carry_of(stated, _pairs(chain, prices, half_spreads), spot, rate, div)
    rates, divs = (np.append(each, 0)[places] for each in (carry.rate, carry.div))
    forwards = carry.spot * np.exp((rates - divs) * np.nan_to_num(chain.expiry))
    vols = _stated_vols(chain)
    # A vendor's volatilities are better than last prices, and than a guess at the forward.
    is_stated = (vols[0] >= LOWEST_VOL).any() and not (half_spreads.any() and carry.is_known)
    is_stated |= not has_price.any()
    is_missing = ~(vols[0] >= LOWEST_VOL) if is_stated else ~has_price
    is_blank = np.isnan(vols[0]) if is_stated else np.isnan(chain.bid) & np.isnan(chain.price)
    faults.add("with no bid", is_missing & (chain.ask > 0) & ~(chain.bid > 0))
    faults.add("blank", is_missing & is_blank)
    faults.add("with a placeholder such as 0", is_missing)
    is_wanted, is_reserve = _out_of_the_money(chain, forwards, faults.are_clear)
    if not is_stated:
        needed = np.where(is_wanted | is_reserve, prices, np.nan)
        vols = _implied_vols(chain, needed, half_spreads, forwards, rates)
    is_wanted |= is_reserve & (vols[1] >= LOWEST_VOL) & (vols[2] > vols[1])
    is_sound = (vols[0] >= LOWEST_VOL) & (vols[0] <= HIGHEST_VOL)
    faults.add(
        f"with no volatility from {LOWEST_VOL:.1%} to {HIGHEST_VOL:.0%}", is_wanted & ~is_sound
    )
    faults.require_some(is_wanted)
    kept = faults.are_clear & is_wanted
    lacks_spreads = not has_spread.any() and not np.isnan(chain.bid).all()
    assumed = [] if is_stated else carry.assumed + [NO_SPREADS] * lacks_spreads
    faults.warn(*carry.doubts, *assumed)

    times = _settlement_times(chain, kept, forwards, vols[0])
    stretch = chain.expiry / np.where(kept, times, 1)  # which keeps each price as it is
    implied, bids, asks = vols * np.sqrt(abs(stretch))
    arrays = {
        **{"strike": chain.strike, "expiry": times, "bid_vol": bids, "ask_vol": asks},
        **{"rate": rates * stretch, "div": divs * stretch},
        "implied_vol": np.minimum(implied, HIGHEST_VOL),
    }
    curves: dict[str, object] = {"rate": rate, "div": div} if (stretch[kept] == 1).all() else {}
    return Quotes._of(carry.spot, {name: each[kept] for name, each in arrays.items()}, curves)


class _Faults:
    """The options that are left out. Each is counted under its first fault."""

    def __init__(self, count: int) -> None:
        self.are_clear: Flags = np.ones(count, bool)
        self.counts: dict[str, int] = {}

    def add(self, words: str, where: Flags) -> None:
        if count := int((where & self.are_clear).sum()):
            self.counts[words] = self.counts.get(words, 0) + count
            self.are_clear = self.are_clear & ~where

    @property
    def _listed(self) -> str:
        return ", ".join(f"{count:,} {words}" for words, count in self.counts.items())

    def require_some(self, among: Flags | bool = True) -> None:
        if not (self.are_clear & among).any():
            advice = ". Is today's date right?" * ("expired" in self.counts)
            raise ValueError(f"there must be a usable quote, got {self._listed or 'none'}{advice}")

    def warn(self, *doubts: str) -> None:
        """Give one warning, of these faults and of any doubts about the forwards."""
        count, total = sum(self.counts.values()), len(self.are_clear)
        counted = f"{count:,} of the {total:,} quotes {'is' if count == 1 else 'are'} left out"
        if parts := [*[f"{counted}: {self._listed}"] * bool(count), *doubts]:
            warn(". Also, ".join(parts))


def _contracts(*keys: Floats | Indices) -> Indices:
    """Number the distinct combinations of the keys, in rising order of the first and then on."""
    order = np.lexsort(keys[::-1])
    is_new = np.any([np.diff(each[order], prepend=np.nan) != 0 for each in keys], axis=0)
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers


def _pairs(chain: Chain, prices: Floats, half_spreads: Floats) -> list[Pairs]:
    """Return the pairs near the money, for each expiry that has any, in order of expiry."""
    contracts = _contracts(chain.expiry, chain.strike, chain.series)
    rows = np.full((2, len(contracts)), -1)
    for own, side in zip(rows, (1, -1), strict=True):
        found = np.flatnonzero((chain.side == side) & ~np.isnan(prices))
        own[contracts[found]] = found
    calls, puts = rows[:, (rows >= 0).all(axis=0)]
    times, differences = chain.expiry[calls], prices[calls] - prices[puts]
    errors = MID_ERROR * np.hypot(half_spreads[calls], half_spreads[puts])
    return [
        Pairs(times[at[0]], chain.strike[calls[at]], differences[at], errors[at]).near_the_money()
        for at in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1)
        if len(at)
    ]


def _odd_series(chain: Chain, prices: Floats, half_spreads: Floats) -> Flags:
    """Find any series whose forward is not that of the largest series of its date.

    After a merger or a special dividend, an exchange lists the old options under another root.
    """
    is_odd, forwards = np.zeros(len(prices), bool), dict[float, float]()
    numbers, counts = np.unique(chain.series, return_counts=True)
    for number in numbers[np.argsort(-counts)] if len(numbers) > 1 else ():
        is_own = chain.series == number
        for pairs in _pairs(chain, np.where(is_own, prices, np.nan), half_spreads):
            forward = pairs.forward(np.exp(-pairs.expiry * zero_rates([pairs])[0][0]))
            if abs(forward / forwards.setdefault(pairs.expiry, forward) - 1) > SAME_FORWARD:
                is_odd |= is_own & (chain.expiry == pairs.expiry)
    return is_odd


def _stated(chain: Chain, dates: Floats, places: Indices) -> Stated:
    """Return the median of each column on each date. `places` gives each option's date."""
    medians = np.full((3, len(dates)), np.nan)
    columns = chain.rate, chain.div, np.where(chain.forward > 0, chain.forward, np.nan)
    for own, column in zip(medians, columns, strict=True):
        for at in np.unique(places[(places < len(dates)) & ~np.isnan(column)]):
            own[at] = np.nanmedian(column[places == at])
    return Stated(dates, *medians)


def _stated_vols(chain: Chain) -> Floats:
    """Return rows of the vendor's own volatilities: mids, bids and asks."""
    has_spread = (chain.bid_vol >= LOWEST_VOL) & (chain.ask_vol >= chain.bid_vol)
    is_inside = (chain.bid_vol <= chain.implied_vol) & (chain.implied_vol <= chain.ask_vol)
    mids = np.where(has_spread & ~is_inside, (chain.bid_vol + chain.ask_vol) / 2, chain.implied_vol)
    return np.array([mids, *np.where(has_spread, [chain.bid_vol, chain.ask_vol], mids)])


def _implied_vols(
    chain: Chain, prices: Floats, half_spreads: Floats, forwards: Floats, rates: Floats
) -> Floats:
    """Return rows of the volatilities of the mids, the bids and the asks, or else 0."""
    at, vols = np.flatnonzero(~np.isnan(prices)), np.zeros((3, len(prices)))
    strikes, times, forwards = chain.strike[at], chain.expiry[at], forwards[at]
    values = (prices[at] + np.outer([0, -1, 1], half_spreads[at])) * np.exp(rates[at] * times)
    values -= np.maximum(chain.side[at] * (forwards - strikes), 0)
    moneyness = np.log(forwards / strikes)
    values /= np.sqrt(forwards * strikes)
    mids = std_dev_of(values[0], moneyness)
    vols[:, at] = np.vstack([mids, std_dev_of(values[1:], moneyness, mids + (mids == 0))])
    vols[:, at] /= np.sqrt(times)
    return vols


def _out_of_the_money(chain: Chain, forwards: Floats, is_usable: Flags) -> tuple[Flags, Flags]:
    """Choose between a call and a put of one strike, and return the chosen and the reserves.

    One in the money is chosen if it is listed alone. It is a reserve if the other is not usable,
    and then serves only if it has a bid above its intrinsic value.
    """
    contracts = _contracts(chain.expiry, chain.strike, chain.series)
    is_out = chain.side != np.where(chain.strike < forwards, 1, -1)
    is_chosen = is_out | ~np.isin(contracts, contracts[is_out])
    return is_chosen, ~is_chosen & ~np.isin(contracts, contracts[is_out & is_usable])


def _settlement_times(chain: Chain, kept: Flags, forwards: Floats, vols: Floats) -> Floats:
    """Return the expiries. Of two series on one date, the cheaper settles at the opening."""
    times = chain.expiry.copy()
    for date in np.unique(times[kept]) if np.ptp(chain.series) else ():
        rows = np.flatnonzero(kept & (chain.expiry == date))
        rows = rows[np.argsort(chain.strike[rows])]
        groups = [rows[chain.series[rows] == number] for number in np.unique(chain.series[rows])]
        levels = [np.interp(forwards[at[0]], chain.strike[at], vols[at]) for at in groups]
        if len(groups) > 1 and date > 2 * TRADING_DAY:
            times[groups[np.argmin(levels)]] -= TRADING_DAY
    return times
