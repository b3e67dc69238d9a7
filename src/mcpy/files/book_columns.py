"""Say which field each column of a book holds, and which columns only pass through."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from mcpy.base import warn
from mcpy.files.faults import Faults, listed, location, quoted
from mcpy.files.header import Column
from mcpy.files.kinds import holds_kinds, kind_of, may_be_kind, may_hold_puts
from mcpy.files.market_titles import market_field
from mcpy.files.names import by_key, key_of, nearest
from mcpy.files.positions import FIELDS, position_columns
from mcpy.files.rows import is_percentage
from mcpy.files.table import ROW_NUMBER, Table
from mcpy.files.units import is_currency, split_unit, unit_named

# Other titles for our fields, each in order of preference.
ALIASES = by_key({
    "id": "trade_id deal_id trade_ref trade_no trade_number",
    "product": "product_type",
    "kind": "option_type call_put put_call call_or_put cp pc cp_flag opt_type right type",
    "expiry": "expiry_date expiration expiration_date exp_date maturity maturity_date "
    "time_to_expiry time_to_maturity tenor ttm",
    "strike": "strike_price exercise_price k",
    "spot": "spot_price underlying_price stock_price s0",
    "vol": "volatility implied_vol implied_volatility iv",
    "rate": "interest_rate risk_free_rate risk_free",
    "div": "div_yield dividend_yield",
    "barrier": "barrier_level",
    "corr": "correlation",
    "vols": "volatilities",
})  # fmt: skip
_IN_DAYS = set(map(key_of, ["dte", "days_to_expiry", "days_to_expiration", "days_to_maturity"]))
# Titles that may well mean a field, but too loosely to be read as it.
_HINTS = by_key({"rate": "r rf interest", "div": "q yield dividend", "spot": "s", "expiry": "t"})
# Words for columns that describe a trade, and cannot change its price.
_REMARKS = re.compile(
    r"(?:trader|desk|book|portfolio|account|client|customer|counterparty|cpty|broker|owner|sales"
    r"|note|comment|remark|description|desc|memo|label|tag|name|ref|reference|strategy|status"
    r"|asset|underlying|ticker|symbol|isin|cusip|trade|deal|tradedate|entity|source)s?(?:id|name)?"
)
# A desk's own column may have the name of another product's or model's field.
_EVERYDAY = {"notional", "moneyness", "level", "period", "age", "cash", "returns"}
_EVERYDAY |= {"volume", "start", "end"}
_GREEKS = {"theta", "rho"}
_AMOUNT = re.compile(r"[^\d.,]*[1-9][^%bBeE]*")  # of 1 or more, and not a percentage
_DIGIT = re.compile(r"\d")


def is_known(title: str, keys: Collection[str]) -> bool:
    """Say whether a title has one of the fields' `keys`, or is another name for a field."""
    return any(x in keys or x in ALIASES for x in (key_of(title), key_of(split_unit(title)[0])))


class BookColumns:
    """The meaning of each column of a book.

    `own` has the column of each field, and the `others` pass through. Among the others, `position`
    has the columns of a position's fields, and `suspects` those that may be a misspelt field.
    """

    def __init__(
        self,
        table: Table,
        fields: Collection[str],
        words: Collection[str],
        products: Collection[str],
        assets: Sequence[str],
    ) -> None:
        self.table, self.words, self.products, faults = table, words, products, Faults(table.path)
        self.own: dict[str, Column] = {}
        keys = {key_of(field): field for field in fields}
        free = [column for column in table.columns if column.title and not column.field]
        # A title that --map has given to another column is no longer a field's.
        levels: list[Sequence[tuple[str | None, Column]]] = [
            [(x.field, x) for x in table.columns if x.field in fields or x.field not in FIELDS],
            [(x.name, _without_unit(x)) for x in free if x.name in fields],
            [(keys.get(key_of(x.title)), _without_unit(x)) for x in free],
            [(keys.get(x.key), x) for x in free],
        ]
        for level in levels:
            taken = {column.at for column in self.own.values()}
            found = [(f, x) for f, x in level if f and f not in self.own and x.at not in taken]
            for field, column in found:
                if self.own.setdefault(field, column) is not column:
                    faults.add(table.line, None, column.repeated(field))
        faults.raise_any()
        for field, column in self._aliased(free):
            if field in fields and column.at not in {each.at for each in self.own.values()}:
                self.own.setdefault(field, column)
        premium = self.own.get("premium")
        if premium and not premium.field and self._is_paid(premium):
            del self.own["premium"]
            fields = set(fields) - {"premium"}
        taken = {column.at for column in self.own.values()}
        titled = (x for x in table.columns if x.title or x.field)
        self.others = [x for x in titled if x.at not in taken and x.title != ROW_NUMBER]
        self.position = position_columns(table, self.others, fields, assets)
        rest = (x for x in self.others if x not in self.position.values())
        self.suspects = {x: meant for x in rest if (meant := self._meant(x, fields))}
        has_greeks = any(column.key in ("delta", "gamma", "vega") for column in self.others)
        self.passable = _EVERYDAY | _GREEKS if has_greeks else _EVERYDAY

    def cells(self, field: str) -> list[str]:
        """Return a field's cells. If it may pass through, its unit is checked only on use."""
        column = self.own[field]
        if field == "kind" and column.key != field:
            return [kind_of(column, cell) or cell for cell in self.table.cells(column)]
        is_bare = field in self.words or (field in self.passable and not unit_named(column.unit))
        return self.table.cells(column) if is_bare else self.table.values(column)

    def _distinct(self, column: Column) -> set[str]:
        return set(self.table.cells(column)) - {""}

    def _is_paid(self, premium: Column) -> bool:
        """Say whether a premium is the price of the trade, and not the model's risk premium."""
        if unit_named(premium.unit) in ("%", "bp"):
            return False
        amounts = (x for x in self._distinct(premium) if not is_percentage(x))
        return is_currency(premium.unit) or any(map(_AMOUNT.fullmatch, amounts))

    def _aliased(self, columns: Iterable[Column]) -> Iterable[tuple[str, Column]]:
        """A title such as "Type" is known by its cells: calls and puts, products, or neither."""
        order = {key: rank for rank, key in enumerate(ALIASES)}
        for column in sorted(columns, key=lambda x: order.get(x.key, len(order))):
            field, cells = _alias(column), self._distinct(column)
            if holds_kinds(column, cells, is_titled=field == "kind"):
                yield "kind", column
            elif field == "kind" or column.key == "instrument":
                yield from [("product", column)] * any(key_of(x) in self.products for x in cells)
            elif field:
                yield field, column
            elif column.key in _IN_DAYS or key_of(column.title) in _IN_DAYS:
                yield "expiry", column._replace(unit="days")

    def _meant(self, column: Column, fields: Collection[str]) -> str | None:
        """Return the field that a column may have been meant for, unless --map has settled it."""
        aliases = {key: field for key, field in ALIASES.items() if len(key) > 4}
        near = nearest(column.key, fields) or aliases.get(nearest(column.key, aliases) or "")
        meant, cells = _alias(column) or _HINTS.get(column.key) or near, self._distinct(column)
        if may_hold_puts(column, cells):
            meant = "kind"
        elif meant == "kind" and column.key.endswith("type"):
            meant = meant if any(map(may_be_kind, cells)) else None
        elif meant in _HINTS.values() and not any(map(_DIGIT.search, cells)):
            meant = None  # these fields hold numbers, and the column holds words
        is_settled = meant in self.own and self.own[meant or ""].field
        return meant if meant in fields and meant != "id" and not is_settled else None

    def advice(self, field: str) -> str:
        """Return any advice for a field that a row needs, and that no column holds."""
        if field in self.own or all(_REMARKS.fullmatch(column.key) for column in self.others):
            return ""
        return f". If it has another title, give --map {field}=COLUMN."

    def check_present(self, needed: Iterable[str]) -> None:
        faults = Faults(self.table.path)
        suspects = {meant: column for column, meant in self.suspects.items()}
        for name in (name for name in needed if name not in self.own):
            advice = f". If it has another title, give --map {name}=COLUMN."
            advice += " A saved model can stand in for it, with --model." * (name == "model")
            fault = f"the column {quoted(name)} is missing{advice}"
            faults.add(
                self.table.line, None, suspects[name].near_miss(name) if name in suspects else fault
            )
        faults.raise_any()

    def warn_of_unused(self, passed: Mapping[Column, list[str]], read: Collection[Column]) -> None:
        """Name the columns that the user might expect to change a price, such as a notional.

        Some rows `read` a column that others only pass through.
        """
        unused = [x for x, cells in passed.items() if any(cells) and not _REMARKS.fullmatch(x.key)]
        unused = [x for x in unused if x not in self.position.values()]
        where = location(self.table.path, self.table.line)
        for column in (each for each in unused if each in read):
            warn(
                f"{where}: the column {quoted(column.name)} plays no part in the prices of the "
                "rows that have no such field, which are for one unit of each trade"
            )
        if names := [each.name for each in unused if each not in read]:
            several = len(names) > 1
            warn(
                f"{where}: the column{'s' * several} "
                f"{listed(names)} play{'s' * (not several)} no part in the prices, which are for "
                "one unit of each trade. To read a column as a field, give --map FIELD=COLUMN."
            )


def _alias(column: Column) -> str | None:
    """A model has no field for a forward, so that title passes through."""
    field = ALIASES.get(column.key) or market_field(column.title)
    return field if field not in ("", "forward") else None


def _without_unit(column: Column) -> Column:
    """A field's whole name, such as a contract's `lock_days`, states no unit."""
    return column._replace(unit="") if column.key != key_of(column.title) else column
