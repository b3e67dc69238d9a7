"""Read a grid of volatilities, with the strikes down and the expiries across, or the reverse."""

import itertools
import math
import re
import statistics
from collections.abc import Sequence
from functools import lru_cache

from mcpy.base import warn
from mcpy.files.captions import grid_values
from mcpy.files.faults import Faults, listed, location, quoted
from mcpy.files.header import Column
from mcpy.files.listing import Listing, Strip
from mcpy.files.names import key_of, words_of
from mcpy.files.numbers import Numbers, is_number, is_placeholder
from mcpy.files.quote_columns import TIMES, Role, field_titled
from mcpy.files.rows import Row, is_percentage
from mcpy.files.symbols import match_symbol, side_of
from mcpy.files.table import Table, is_total
from mcpy.files.times import is_date, is_day, is_tenor
from mcpy.files.units import split_unit, unit_named, with_unit

SCORE = 4  # of a grid's header, which is that of a row with a strike and one other field
CLEARLY_NEARER = 1.0  # to the spot, in logarithms, for one axis of numbers to be the strikes
_STRIKES = "strike", "moneyness"
_OF_AN_EXPIRY = "forward", "rate", "div", "discount"
_DELTA = re.compile(r"\d\d ?(?:d|\u0394|delta) ?(?:[cp]|call|put|rr|bf)", re.IGNORECASE)
_CORNER = re.compile(r"\\|/(?! ?(?:s|f|spot|fwd|forward)\b)| vs?\.? ", re.IGNORECASE)
_AFFIX = re.compile(
    r"^(?:k|t|strike|expiry|iv|vol)(?: ?[=:_ ] ?|(?=\d))|[ _](?:iv|vol)$| ?[(\[]%[)\]]$",
    re.IGNORECASE,
)
_NAMED = {"atm": "100%", "on": "1D"}  # at the money, and overnight


def _label(title: str) -> str:
    """Return a title such as "K=90", "IV 3M" or "3M (%)" as a cell of its axis would be."""
    if is_number(title):
        return title
    bare = _AFFIX.sub("", title)
    return _NAMED.get(key_of(bare), bare)


@lru_cache(maxsize=4096)
def is_label(cell: str) -> bool:
    """Say whether a cell could be a strike or an expiry."""
    label = _label(cell)
    return is_number(label) or _are_times([label]) or bool(_DELTA.fullmatch(label))


def score(cells: Sequence[str]) -> int:
    """A grid's header is a corner that holds no datum, and then the labels of an axis."""
    first = next((at for at, cell in enumerate(cells) if cell and is_label(cell)), 0)
    titles, corner = list(filter(None, cells[first:])), next(filter(None, cells[:first]), "")
    field, titles = (
        field_titled(corner)[0],
        titles[: -1 if titles and is_total(titles[-1]) else None],
    )
    labels = list(itertools.takewhile(is_label, titles))
    # A named corner allows a few other columns at the end, such as one of forwards.
    spare = len(labels) // 2 * (field in (*_STRIKES, *TIMES))
    if not first or len(titles) > len(labels) + spare or not _is_axis(labels):
        return 0
    if field in ("spot", "rate", "div", "forward") or match_symbol(corner) or side_of(corner):
        return 0
    return SCORE * (len(labels) > 1 or (field == "strike" and _are_times(labels)))


def _is_axis(titles: Sequence[str]) -> bool:
    """Unlike a row of data, an axis does not mix dates with numbers, nor repeat a label."""
    labels = list(map(_label, titles))
    is_mixed = any(map(is_number, labels)) and any(is_day(x) and not is_number(x) for x in labels)
    return not is_mixed and len(set(labels)) == len(labels)


def across(table: Table) -> list[Column]:
    return [column for column in table.columns if column.title and is_label(column.title)]


def down(table: Table, roles: Sequence[Role]) -> Column:
    """Return the column that labels the rows."""
    named = [x for x in roles if x.field in (*_STRIKES, *TIMES) and not is_label(x.column.title)]
    others = [x for x in table.columns if x.at < across(table)[0].at and table.is_filled(x)]
    if not named and not others:
        raise table.fault("a grid needs a column of strikes or of expiries before its volatilities")
    return min(named, key=lambda role: role.rank).column if named else others[-1]


def with_named_index(table: Table) -> Table:
    """pandas names a pivot's columns in its corner, and its rows in a row of their own."""
    name, *others = table.rows[0].cells
    if any(others) or len(table.rows) < 2 or field_titled(name)[0] not in (*_STRIKES, *TIMES):
        return table
    columns = [x if x.at else x._replace(title=f"{name} \\ {x.title}") for x in table.columns]
    return table._replace(columns=columns, rows=table.rows[1:])


def market_rows(table: Table, roles: Sequence[Role]) -> list[Row]:
    """Return the rows that give each expiry's forward or rates, in place of a strike's quotes."""
    labels = zip(table.rows, table.cells(down(table, roles)), strict=True)
    return [row for row, x in labels if not is_label(x) and _row_field(x, row) in _OF_AN_EXPIRY]


def _row_field(label: str, row: Row) -> str:
    return field_titled(label)[0] if sum(map(bool, row.cells)) > 1 and ":" not in label else ""


def titles_of(table: Table, roles: Sequence[Role]) -> list[str]:
    return [down(table, roles).title, *(x for row in table.preamble for x in row.cells)]


def listing_of(
    table: Table, roles: Sequence[Role], market: Sequence[Row], numbers: Numbers,
    spot: float | None, faults: Faults,
) -> Listing:  # fmt: skip
    corner, columns = down(table, roles), across(table)
    rows, heads = list(map(_label, table.cells(corner))), [_label(x.title) for x in columns]
    is_by_delta = "delta" in words_of(corner.title) or any(map(_DELTA.fullmatch, (*rows, *heads)))
    if is_by_delta or (_are_times(rows) and _are_times(heads)):
        raise table.fault("a grid must be by strike and expiry. One by delta cannot be read.")
    named = _named_axes(corner, columns[0])
    is_down = _strikes_run_down(table, rows, heads, [x for x, _ in named], numbers, spot)

    def axis(fields: Sequence[str], labels: Sequence[str]) -> tuple[str, list[str]]:
        field, unit = next((each for each in named if each[0] in fields), (fields[0], ""))
        suffix = table.unit(corner._replace(unit=unit))
        return field, [with_unit(x, suffix) if is_number(x) else x for x in labels]

    row_field, rows = axis(_STRIKES if is_down else TIMES, rows)
    head_field, heads = axis(TIMES if is_down else _STRIKES, heads)
    known = {corner.at, *(x.at for x in columns), *(role.column.at for role in roles)}
    strays = [x for x in table.columns if x.at > columns[0].at and x.at not in known]
    if names := [
        column.name for column in strays if table.is_filled(column) and not is_total(column.title)
    ]:
        where = location(table.path, table.line)
        warn(f"{where}: no strike or expiry heads {listed(names)}, and each is left out")
    others = [x for x in roles if x.column.at not in {each.at for each in (corner, *columns)}]
    shared = {x.field: Strip(x.column.name, table.values(x.column)) for x in others}
    shared = {field: x for field, x in shared.items() if field not in (*_STRIKES, *TIMES)}
    shared[row_field] = Strip(corner.name, rows)
    value, unit = grid_values(titles_of(table, roles))
    for row in () if is_down else market:
        faults.add(row.line, corner.name, "the expiries run down, so this must be a column")
    blocks = []
    for column, head in zip(columns, heads, strict=True):
        # The sign in a title such as "90%" is the strike's, and not the unit of the column.
        own = None if split_unit(head)[1] else unit_named(column.unit)
        cells = [with_unit(cell, own or unit) for cell in table.cells(column)]
        heading = Strip(column.name, [head] * len(rows))
        block = shared | {head_field: heading, value or "implied_vol": Strip(column.name, cells)}
        for row in market:
            field, written = field_titled(row.cells[corner.at])
            cell = with_unit(
                row.cells[column.at] if column.at < len(row.cells) else "", unit_named(written)
            )
            with faults.at(row.line, column.name):
                if not is_placeholder(cell):
                    numbers.read(cell)
                block[field] = Strip(column.name, [cell] * len(rows))
        blocks.append(block)
    return Listing([row.line for row in table.rows], blocks, faults)


def _named_axes(corner: Column, first: Column) -> list[tuple[str, str]]:
    """Return the field and the unit of the rows, and then of the columns, as far as titles say.

    A corner such as "Strike / Expiry" names both, and a label above the columns names those.
    """
    parts = [part.strip() for part in _CORNER.split(corner.title)]
    (field, unit), *others = map(field_titled, (*parts, *first.labels))
    return [(corner.field or field, (len(parts) == 1 and corner.unit) or unit), *others]


def _are_times(labels: Sequence[str]) -> bool:
    return any(is_tenor(label) or is_day(label) or _is_month(label) for label in labels)


def _is_month(label: str) -> bool:
    return not is_number(label) and is_date(label)


def _strikes_run_down(
    table: Table, rows: Sequence[str], heads: Sequence[str], fields: Sequence[str],
    numbers: Numbers, spot: float | None,
) -> bool:  # fmt: skip
    """The labels' forms say which axis is which. Failing those, the corner does, or the spot."""
    if _are_times(rows) or _are_times(heads):
        return _are_times(heads)
    if any(map(is_percentage, rows)) or any(map(is_percentage, heads)):
        return any(map(is_percentage, rows))
    if fields[0] in (*_STRIKES, *TIMES):
        return fields[0] in _STRIKES
    if named := [field for field in fields if field in (*_STRIKES, *TIMES)]:
        return named[0] in TIMES
    try:
        middles = [statistics.median(map(numbers.read, labels)) for labels in (rows, heads)]
        gaps = [abs(math.log(middle / (spot or math.nan))) for middle in middles]
    except ValueError:
        gaps = [0, 0]
    if abs(gaps[0] - gaps[1]) > CLEARLY_NEARER:
        return gaps[0] < gaps[1]
    raise table.fault(
        f"the strikes could be {quoted(rows[0])} and on down, or {quoted(heads[0])} and on across. "
        "If they run down, give --map strike=1, or else --map expiry=1."
    )
