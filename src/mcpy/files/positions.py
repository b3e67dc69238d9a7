"""Read the columns of a book that make a trade a position: its quantity and its assets."""

import re
from collections.abc import Collection, Sequence

from mcpy.base import LARGEST_AMOUNT, _checks
from mcpy.files.faults import listed, quoted
from mcpy.files.header import Column
from mcpy.files.names import key_of
from mcpy.files.numbers import Numbers, is_missing, is_number
from mcpy.files.rows import check_amount
from mcpy.files.schedules import START
from mcpy.files.table import Table

QUANTITY, SIDE, ASSET = "quantity", "side", "asset"
FIELDS = QUANTITY, SIDE, ASSET, START
# The titles of each, in order of preference
_TITLES = {
    QUANTITY: "quantity qty position",
    SIDE: "side buy_sell direction long_short b_s l_s action trade_type position",
    ASSET: "asset assets underlying underlyings ticker symbol", START: "start_date",
}  # fmt: skip
# These titles mean a side whatever their cells hold, unless those are the kinds of options.
_ONLY_SIDES = set(map(key_of, ["side", "buy_sell", "long_short", "b_s", "l_s"]))
_KINDS = {"call", "put", "c", "p"}
_SIGNS = dict.fromkeys(["buy", "b", "bought", "bot", "long", "l", "1", "+1"], 1)
_SIGNS |= dict.fromkeys(["sell", "s", "sold", "sld", "short", "sell short", "-1"], -1)
_MULTIPLE = re.compile(r".*(?:000|thousand|million|billion).*|k|m[mn]?|bn", re.IGNORECASE)
_BETWEEN_NAMES = re.compile(r"[;,|+&/]")


def position_columns(
    table: Table, others: Sequence[Column], taken: Collection[str], assets: Sequence[str]
) -> dict[str, Column]:
    """Return the column of each field that is not `taken`. It still passes through as well.

    Of several titles, the first whose cells suit the field is taken, as those that name a market's
    `assets` do. One sound cell is enough, so that a faulty one beside it is reported.
    """

    def suits(field: str, column: Column) -> bool:
        cells = [cell for cell in set(table.cells(column)) if cell and not is_missing(cell)]
        if column.field or (column.key == key_of(field) and field != SIDE):
            return True
        if field == ASSET:
            return not assets or names_any(cells, assets)
        if field == QUANTITY:
            return any(map(is_number, cells)) or (column.key == "qty" and bool(cells))
        words = [cell for cell in cells if not is_number(cell)]
        return any(map(is_side, words)) if words else bool(cells) and all(map(is_side, cells))

    found: dict[str, Column] = {}
    for field in (each for each in FIELDS if each not in taken):
        keys = map(key_of, _TITLES[field].split())
        titled = [x for key in keys for x in others if not x.field and x.key == key]
        candidates = [x for x in others if x.field == field]
        candidates += [x for x in titled if x not in found.values()]
        if columns := [x for x in candidates if suits(field, x)] or candidates * (field == ASSET):
            found[field] = columns[0]
    if (held := found.get(QUANTITY)) and _MULTIPLE.fullmatch(held.unit):
        fault = f"must count single units, got {quoted(held.unit)}. Multiply the column out."
        raise table.fault(fault, held)
    if QUANTITY in found and SIDE not in found:
        _refuse_unknown_sides(table, [x for x in others if not x.field and x.key in _ONLY_SIDES])
    return {field: x for field, x in found.items() if field != SIDE or QUANTITY in found}


def _refuse_unknown_sides(table: Table, columns: Sequence[Column]) -> None:
    """Refuse a column of sides in unknown words, as every row would count as a purchase."""
    for column in columns:
        cells = [cell for cell in dict.fromkeys(table.cells(column)) if not is_missing(cell)]
        if not set(map(key_of, cells)) <= _KINDS:
            advice = f"If it is not the quantity's sign, give --ignore {quoted(column.name)}."
            raise table.fault(
                f"the side must be buy or sell, got {listed(cells)}. {advice}", column
            )


def is_side(cell: str) -> bool:
    return cell.lower() in _SIGNS


def sign_of(side: str) -> int:
    if not is_side(side):
        raise ValueError(f"the side must be buy or sell, got {quoted(side)}")
    return _SIGNS[side.lower()]


def quantity_of(cell: str | None, side: str | None, numbers: Numbers) -> float:
    """A sale may be written with either sign."""
    quantity = 1.0
    if cell:
        check_amount(cell)
        quantity = _checks.real(QUANTITY, numbers.read(cell), -LARGEST_AMOUNT, LARGEST_AMOUNT)
    if not side:
        return quantity
    if quantity < 0 < sign_of(side):
        raise ValueError(
            f"must not be negative if the side is {quoted(side)}, got {quoted(cell or '')}"
        )
    return sign_of(side) * abs(quantity)


def _separated(cell: str) -> list[str]:
    return [part.strip() for part in _BETWEEN_NAMES.split(cell)]


def labels_in(cell: str, count: int) -> list[str]:
    """Return the names in a cell, for a model of so many assets that have none of their own."""
    parts = _separated(cell)
    return [cell] if count == 1 else parts if len(parts) > 1 else cell.split()


def _known(cell: str, assets: Sequence[str]) -> list[str]:
    """Return the assets that a cell names, or none unless it names only assets."""
    by_name = {name.lower(): name for name in assets} | {name: name for name in assets}
    for parts in [cell], _separated(cell), cell.split():
        if all(found := [by_name.get(x, by_name.get(x.lower(), "")) for x in parts]):
            return found
    return []


def names_any(cells: Collection[str], assets: Sequence[str]) -> bool:
    return any(_known(cell, assets) for cell in set(cells) if cell)


def assets_in(cell: str, assets: Sequence[str]) -> str | tuple[str, ...]:
    """Return a position's `asset`."""
    if not (found := _known(cell, assets)):
        raise ValueError(f"must name one or more of {listed(assets)}, got {quoted(cell)}")
    return found[0] if len(found) == 1 else tuple(found)
