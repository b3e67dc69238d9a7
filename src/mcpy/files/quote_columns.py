"""Say which field each column of an option chain holds, and whether for a call or for a put."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mcpy.files.faults import Faults
from mcpy.files.header import Column, is_datum
from mcpy.files.kinds import FLAGS, are_codes
from mcpy.files.market_titles import market_field
from mcpy.files.names import by_key, key_of, nearest, words_of
from mcpy.files.numbers import is_number, is_placeholder
from mcpy.files.preamble import kind_in
from mcpy.files.rows import is_percentage
from mcpy.files.symbols import SIDES, match_symbol, side_of
from mcpy.files.table import Table
from mcpy.files.times import is_day
from mcpy.files.units import split_unit, unit_named

# The titles of each field, in order of preference.
TITLES = by_key({
    "strike": "strike strike_price strikes strike_pr strike_px strk_pric exercise_price k "
    "strike_prc impl_strike basispreis",
    "moneyness": "moneyness relative_strike k/s spot_moneyness strike/spot forward_moneyness "
    "fwd_moneyness k/f k/fwd strike/forward strike/fwd",
    "expiry": "expiry expiration expiry_date expiration_date expire_date exp_date expir_date "
    "exdate expiry_dt xpry_dt exp expires expiries maturity maturity_date expiration_timestamp "
    "verfall last_trade_date_or_contract_month laufzeit",
    "years": "years yte time_to_expiry time_to_expiration time_to_maturity years_to_expiry "
    "years_to_maturity ttm tte tenor term t tau months months_to_expiry months_to_maturity "
    "weeks weeks_to_expiry weeks_to_maturity",
    "days": "dte days days_to_expiry days_to_expiration days_to_maturity days_to_exp",
    "kind": "kind option_type call_put put_call cp_flag cp pc option_typ opt_type optn_tp right "
    "call_or_put type side",
    "symbol": "contract_symbol option_symbol instrument_name contract_name option_code "
    "local_symbol financial_instrument symbol instrument contract option ticker security",
    "root": "root option_root trading_class",
    "underlying": "underlying underlying_symbol underlying_ticker act_symbol tckr_symb secid",
    "bid": "bid bid_price best_bid best_bid_price bid_px px_bid bid_eod cf_bid geld",
    "ask": "ask offer ask_price offer_price best_offer best_ask best_ask_price ask_px px_ask "
    "ask_eod cf_ask brief",
    "price": "mid mid_price midpoint px_mid mark mark_price settle settlement settlement_price "
    "settle_price settle_pr sttlm_pric daily_settlement_price daily_settlem_price price "
    "option_price premium last last_price last_sale ltp px_last cf_last close close_price "
    "closing_price",
    "implied_vol": "implied_vol mid_iv mark_iv imp_volt ivm vol sigma",
    "bid_vol": "bid_iv ivb",
    "ask_vol": "ask_iv iva",
    "spot": "spot spot_price spot_px index_price estimated_delivery_price s0",
    "underlying_price": "underlying_price underlying_last underlying_value underlying_close "
    "underlying_px undrlyg_pric und_price stock_price stk_px active_underlying_price index_level "
    "undl_px",
    "forward": "forward forward_price future futures futures_price f",
    "discount": "discount discount_factor df",
    "rate": "rate interest_rate risk_free_rate r",
    "div": "div dividend_yield q",
    "date": "quote_date trade_date data_date as_of as_of_date valuation_date pricing_date trad_dt "
    "quote_datetime quote_time snapshot_date date timestamp creation_timestamp",
})  # fmt: skip
FIELDS = list(dict.fromkeys(TITLES.values()))
PRICES, VOLS = ("bid", "ask", "price"), ("implied_vol", "bid_vol", "ask_vol")
SAMPLED = 60  # cells of a column, from which it is known by its contents
_RANKS = {key: rank for rank, key in enumerate(TITLES)}
_HINTS = by_key({"rate": "interest rf", "div": "dividend dividends yield"})
_OF_AN_OPTION = {"strike", "moneyness", "expiry", "years", "days", "kind", "symbol", *PRICES, *VOLS}
_UNSHARED = "kind", "symbol", *PRICES  # between a call and a put
_OF_A_MARKET = "spot", "rate", "div", "forward", "discount"
TIMES = "expiry", "years", "days"
# The titles of which a near miss counts, and the fields that a file then does not lack.
_MISSPELT = {key: field for key, field in TITLES.items() if len(key) > 5 or key in FIELDS}
_MISSPELT |= dict.fromkeys(("impliedvolatility", "volatility"), "implied_vol")
_NEVER_NEEDED = {"symbol", "root", "underlying", "date", "moneyness", "discount", *VOLS[1:]}
_MAKES_NEEDLESS = {
    **dict.fromkeys(TIMES, TIMES),
    **dict.fromkeys(("spot", "underlying_price"), ("spot", "underlying_price")),
    **dict.fromkeys(("bid", "price", *VOLS), ("price", *VOLS)),
    "symbol": ("strike", "kind", *TIMES),
    "moneyness": ("strike",),
    "discount": ("rate",),
}
_ASKS = "ask", "offer"
_NOT_PRICES = re.compile("size|sz|qty|quantity|vol|amount|exch|cond|date|time|und|stock|spot|fwd")
_DIGIT = re.compile(r"\d")
_COUNT = re.compile(r"\d+|[1-9]\d{0,2}(?:[,.']\d{3})+|[\d.,]+[kKmM]|\d+\.0")
_FILLERS = {"market", "quoted", "option", "opt", "black", "scholes", "bs", "annualized", "1545"}
_QUOTE = "bid|ask|offer|mid|mark"
_VOL = re.compile(
    rf"(?P<before>{_QUOTE})?(?P<implied>imp(?:l(?:ied|izite)?)?)?"
    rf"(?P<noun>i?vol(?:s|a|atilit(?:y|ies|at|e))?|iv)(?P<after>{_QUOTE})?"
)
# The key of a title that is known by its words. It ranks under the field's own name.
_BY_WORDS = {"rate": "interestrate", "div": "dividendyield", "forward": "forwardprice"}
# The objects of a flattened JSON record, as in `last_quote.bid`, and what each adds to a title.
_PARENTS = by_key({
    "": "details last_quote latest_quote quote last_trade latest_trade day session",
    "underlying": "underlying_asset",
})  # fmt: skip
_COPY = re.compile(r"\.\d$|_[xy]$")  # as pandas marks a repeated title


class Role(NamedTuple):
    """The meaning of a column."""

    field: str
    side: int  # 1 for calls, -1 for puts, or 0 if its title does not say
    rank: int  # of its title. The lowest is preferred.
    column: Column


@lru_cache(maxsize=4096)
def _read_title(title: str) -> tuple[str, int]:
    """Return the key of a known title, and the side that any of its words gives."""
    parent, dot, leaf = title.rpartition(".")
    if dot and key_of(parent) in _PARENTS and not leaf.isdigit():
        return known_key(words_of(title)) or known_key(
            words_of(f"{_PARENTS[key_of(parent)]} {leaf}")
        ), 0
    for text in (title, split_unit(title)[0]):
        words = words_of(_COPY.sub("", text))
        if side := side_of("".join(words)):
            return "", side
        if key := known_key(words):
            return key, 0
        for at, word in enumerate(words):
            if word in SIDES and (key := known_key(words[:at] + words[at + 1 :])):
                return key, SIDES[word]
    return _BY_WORDS.get(market_field(_COPY.sub("", title)), ""), 0


def field_titled(title: str) -> tuple[str, str]:
    """Return a title's field and its unit, which may be the title itself, as in "Months"."""
    field, (stem, unit) = TITLES.get(_read_title(title)[0], ""), split_unit(title)
    first = "".join(words_of(stem)[:1])
    if field in ("", "years") and len(first) > 3 and unit_named(first) in ("M", "W"):
        return "years", first
    return field, unit


def known_key(words: Sequence[str]) -> str:
    """The titles of volatilities are too many to list, so they are known by their parts."""
    for key in ("".join(words), "".join(word for word in words if word not in _FILLERS)):
        if key in TITLES:
            return key
        if (found := _VOL.fullmatch(key)) and not (found["before"] and found["after"]):
            quote = found["before"] or found["after"]
            is_implied = found["implied"] or found["noun"].startswith("i")
            if quote:
                return f"{quote.replace('offer', 'ask')}iv"
            return "impliedvol" if is_implied else "vol"
    return ""


def score(cells: Sequence[str]) -> int:
    """Count the fields of an option in a row. A preamble's labels stand beside numbers."""
    fields = {TITLES.get(_read_title(cell)[0]) for cell in cells} & _OF_AN_OPTION
    is_header = fields and 2 * sum(map(is_datum, cells)) < len(fields)
    return len(fields) + 2 * ("strike" in fields) if is_header else 0


def roles_of(table: Table) -> list[Role]:
    """Return the meaning of each column that has one, by its title and then by its contents."""
    step = (len(table.rows) // SAMPLED + 1) | 1  # odd, as calls and puts may take turns
    spread = table._replace(rows=table.rows[::step])
    samples = {x.at: [y for y in spread.cells(x) if not is_placeholder(y)] for x in table.columns}
    roles = [role for column in table.columns if (role := _role(column, samples[column.at]))]
    if any(role.field in PRICES for role in roles):
        return [role for role in roles if not _is_volume(role, samples[role.column.at])]
    return roles


def _is_volume(role: Role, sample: Sequence[str]) -> bool:
    """Beside prices, a column of counts under "Vol" or "Bid Vol" is a volume."""
    column = role.column
    is_plain = "vol" in words_of(column.title) and "imp" not in column.key and not column.unit
    return is_plain and not column.field and all(map(_COUNT.fullmatch, sample))


def _role(column: Column, sample: Sequence[str]) -> Role | None:
    titles = [_read_title(title) for title in (column.title, *column.labels[::-1])]
    # Only a bare side, such as "Calls", leaves the field to another row of the header.
    key = titles[0][0] or next((key for key, _ in titles if key and titles[0][1]), "")
    in_brackets = 0 if unit_named(column.unit) else side_of(column.unit)  # and not "% p.a."
    side = next((side for _, side in titles if side), in_brackets)
    column = column._replace(unit="") if in_brackets else column
    if not key and (unit_named(column.unit) == "%" or any(map(is_percentage, sample[:1]))):
        key = _BY_WORDS.get(market_field(column.title, is_percent=True), "")
    field = TITLES.get(key, "")
    if field == "years" and not column.unit:
        column = column._replace(unit=field_titled(column.title)[1])
    if column.field:
        own = re.fullmatch(r"(call|put)_(.+)", column.field)
        return Role(own[2] if own else column.field, SIDES[own[1]] if own else side, -1, column)
    if column.key in FLAGS:
        return Role("kind", 0, len(_RANKS), column)
    has_numbers = any(map(is_number, sample))
    if titles[0][1] and not titles[0][0] and field in ("", "strike") and has_numbers:
        field = "implied_vol" if "%" in column.unit + sample[0] else "price"  # under a bare "Calls"
    elif field == "underlying" and has_numbers and key == "underlying":
        field = "underlying_price"
    elif field == "forward" and key != field and not has_numbers:
        field = ""  # words, such as the name of a future
    elif field == "date" and not any(is_day(x) or (x.isdigit() and len(x) > 4) for x in sample):
        field = ""
    elif field in ("", "symbol", "kind") and sample:
        field = _field_shown(key, sample)
    return Role(field, side, _RANKS.get(key, len(_RANKS)), column) if field else None


def _field_shown(key: str, sample: Sequence[str]) -> str:
    """Columns of words are known by their contents, as their titles are so various."""
    field = TITLES.get(key, "")
    if is_datum(sample[0]):
        return "kind" if field == "kind" and are_codes(sample) else ""
    if 2 * sum(bool(match_symbol(cell)) for cell in sample) > len(sample):
        return "symbol"
    sides = [cell for cell in sample if side_of(cell) and (field or len(cell) > 2)]
    if 2 * len(sides) > len(sample) or (sides and field == "kind") or key == "kind":
        return "kind"
    is_name = key in ("symbol", "ticker") and not any(re.search(r"\d\d", x) for x in sample)
    return "underlying" if is_name else ""


def blocks_of(table: Table, roles: Sequence[Role]) -> tuple[list[dict[str, Column]], list[int]]:
    """Return the columns of each option in a row, and its side, which is 0 if no title says."""
    best: dict[tuple[str, int], list[Role]] = {}  # the equally good columns of a field and a side
    for role in sorted(roles, key=lambda role: (not table.is_filled(role.column), role.rank)):
        own = best.setdefault((role.field, role.side), [])
        if not own or own[0].rank == role.rank:
            own.append(role)
    kept = sorted((role for own in best.values() for role in own), key=lambda x: x.column.at)
    values = [role for role in kept if role.field in (*PRICES, *VOLS)]
    is_single = all(len(best[role.field, role.side]) == 1 for role in values)
    if is_single and {1, -1} <= {role.side for role in values}:
        sides, groups = [1, -1], [[x for x in kept if x.side == side] for side in (1, -1)]
        # A label above the calls may also stand above the strike that the puts share.
        shared = [x for x in kept if x.field not in _UNSHARED and not (x.side and x in values)]
    else:
        groups = _repeated_groups(table, kept)
        shared = [x for x in kept[::-1] if x.field not in _UNSHARED]
        sides = _sides_in_order(table) if groups[1:] else [values[0].side if values else 0]
    return [{x.field: x.column for x in (*shared, *group)} for group in groups], sides


def _repeated_groups(table: Table, roles: Sequence[Role]) -> list[list[Role]]:
    """Return all the columns as one group, or as two if the prices or volatilities come twice."""
    by_field: dict[str, list[Role]] = {}
    for role in roles:
        by_field.setdefault(role.field, []).append(role)
    count = 2 if any(len(by_field.get(field, ())) > 1 for field in (*PRICES, *VOLS)) else 1
    for field, own in by_field.items():
        if len(own) > count and field in (*_OF_AN_OPTION, *_OF_A_MARKET):
            raise table.fault(own[0].column.repeated(field))
    return [[own[at] for own in by_field.values() if len(own) == count] for at in range(count)]


def _sides_in_order(table: Table) -> list[int]:
    """Titles such as "Calls" and "Puts" give the order of the sides, wherever they stand."""
    layers = [[column.title for column in table.columns], *(x.cells for x in table.preamble[-1:])]
    layers.insert(1, [label for column in table.columns for label in column.labels])
    for cells in layers:
        sides = list(dict.fromkeys(SIDES[kind] for cell in cells if (kind := kind_in([cell]))))
        if len(sides) == 2:
            return sides
    return [0, 0]


def unread_bids(unread: Sequence[Column]) -> Column | None:
    """Return a column such as `NBBO_BID`, which may hold prices and has a column of asks."""
    keys = {column.key for column in unread}
    for column in unread:
        has_asks = "bid" in column.key and keys & {column.key.replace("bid", x) for x in _ASKS}
        if has_asks and not _NOT_PRICES.search(column.key):
            return column
    return None


def check_near_misses(table: Table, roles: Sequence[Role], given: Iterable[str]) -> None:
    """A column that is not needed is no fault, unless it may be a field that the file lacks."""
    present = {*given, *(role.field for role in roles)}
    present |= {x for field in present for x in _MAKES_NEEDLESS.get(field, ())} | _NEVER_NEEDED
    lacking = {key: field for key, field in _MISSPELT.items() if field not in present}
    faults, known = Faults(table.path), {role.column.at for role in roles}
    for column in table.columns:
        if column.at in known or not column.title or _read_title(column.title)[0]:
            continue
        meant = lacking.get(nearest(column.key, lacking) or "") or _HINTS.get(column.key)
        cells = table.cells(column) if meant else []
        # A column of words cannot have been meant for numbers.
        could_be = any(map(side_of, cells)) if meant == "kind" else any(map(_DIGIT.search, cells))
        if meant and meant not in present and could_be:
            faults.add(table.line, None, column.near_miss(meant))
    faults.raise_any()
