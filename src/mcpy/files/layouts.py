"""List the options in a table of quotes: one in a row, a call and a put in a row, or a grid."""

import functools
import re
from operator import itemgetter, ne, or_
from pathlib import Path

from mcpy.files import captions, grid, quote_columns
from mcpy.files.dialect import Dialect
from mcpy.files.faults import Faults
from mcpy.files.header import MOST_TITLE_ROWS, Column
from mcpy.files.kinds import FLAGS, KIND_OF_SIDE, kind_of
from mcpy.files.listing import Listing, Strip
from mcpy.files.names import words_of
from mcpy.files.numbers import Numbers, is_number
from mcpy.files.preamble import day_in, kind_in, stated
from mcpy.files.quote_columns import FIELDS, PRICES, TIMES, TITLES, VOLS, blocks_of, roles_of
from mcpy.files.rows import Row, carried, is_percentage
from mcpy.files.symbols import match_symbol
from mcpy.files.table import Contents, Table, is_total, read_table
from mcpy.files.times import is_day, is_tenor
from mcpy.files.units import unit_named, unknown_unit, with_unit

MOST_OPTIONS = 200_000
VOTING_ROWS = 50  # from all over the file, whose numbers show the decimal mark
_WORDS = "kind", "symbol", "root", "underlying", "date"  # the fields that have no unit
_GROUPING = *TIMES, "underlying", "date"  # each may be written once for a group
_SIDED = [f"{side}_{field}" for side in ("call", "put") for field in (*PRICES, *VOLS)]
_ALIASES = TITLES | dict.fromkeys(("iv", "volatility", "impliedvolatility"), "implied_vol")
_BARE_TIME = re.compile(r"\d{1,4}(?:[.,]\d+)?")  # and not a spreadsheet's count of days


def _score(cells: list[str]) -> int:
    return max(quote_columns.score(cells), grid.score(cells))


class Layout:
    """A table of quotes, with the meaning of its columns and of the headings among its rows."""

    def __init__(self, path: Path, dialect: Dialect) -> None:
        contents = Contents("quotes", MOST_OPTIONS, [*FIELDS, *_SIDED], _score, aliases=_ALIASES)
        table, self.faults = read_table(path, dialect, contents), Faults(path)
        self.roles = roles_of(table)
        has_values = any(role.field in (*PRICES, *VOLS) for role in self.roles if role.column.at)
        self.is_grid = bool(grid.across(table)) and not has_values
        self.market_rows: list[Row] = []
        if self.is_grid:
            table = grid.with_named_index(table)
            self.roles = roles_of(table)
            self.market_rows = grid.market_rows(table, self.roles)
            if len(self.market_rows) < len(table.rows):
                lines = {row.line for row in self.market_rows}
                table = table._replace(rows=[x for x in table.rows if x.line not in lines])
        is_entry = dict(zip(map(itemgetter(0), table.rows), self._are_entries(table), strict=True))
        others = [] if all(is_entry.values()) else [x for x in table.rows if not is_entry[x.line]]
        self.headings = {x.line: x for x in others if not self.is_grid and _is_heading(x)}
        if 0 < len(self.headings) < len(table.rows):
            table = table._replace(rows=[x for x in table.rows if x.line not in self.headings])
        used = [*(role.column for role in self.roles), *grid.across(table) * self.is_grid]
        are_entries = map(is_entry.__getitem__, map(itemgetter(0), table.rows))
        self.table = table.entries(are_entries, used, self.faults)
        self.table.check_calculated(used, self.faults)
        places, last = {column.at for column in used}, self.table.rows[-1].line
        self.unread = [column for column in table.columns if column.at not in places]
        footer = [x for x in others if x.line > last and ":" in next(filter(None, x.cells))]
        self.remarks = [*table.preamble, *footer[:MOST_TITLE_ROWS]]  # which may state the rates
        self.strike_base = self._strike_base()
        self.may_be_prices = False  # is it a grid whose titles do not say what it holds?
        words = {role.column for role in self.roles if role.field in _WORDS}
        numeric = [column.at for column in used if column not in words]
        for count in (VOTING_ROWS, MOST_OPTIONS):  # a few rows nearly always settle it
            voters = self.table.rows[:: len(self.table.rows) // count + 1]
            cells = [x.cells[at] for x in voters for at in numeric if at < len(x.cells)]
            self.numbers = Numbers.of(dialect.decimal, table.separator, cells)
            if self.numbers.mark:
                break

    def _are_entries(self, table: Table) -> list[bool]:
        """A row of options has a strike or a symbol, and a row of a grid has a label."""
        if self.is_grid:
            return list(map(grid.is_label, table.cells(grid.down(table, self.roles))))
        tests = {"strike": is_number, "moneyness": is_number, "symbol": match_symbol}
        keys = [(x.column, test) for y, test in tests.items() for x in self.roles if x.field == y]
        found = [not keys] * len(table.rows)
        for column, test in keys:
            if not all(found):
                cells = table.cells(column)
                passing = set(filter(test, set(cells)))
                found = list(map(or_, found, map(passing.__contains__, cells)))
        if table.rows[-1].cells[0] != table.rows[0].cells[0] and is_total(table.rows[-1].cells[0]):
            found[-1] = False  # a spreadsheet sums the strikes too
        return found

    def _strike_base(self) -> str:
        """Return "spot" or "forward" if the titles say that the strikes are shares of it."""
        table = self.table
        strikes = [x.column for x in self.roles if x.field == "strike"]
        columns = strikes or [x.column for x in self.roles if x.field == "moneyness"]
        columns += [grid.down(table, self.roles)] if self.is_grid else []
        titles = [f"{x.title} {x.unit}" for x in columns]
        titles += [cell for row in table.preamble for cell in row.cells]
        is_implied = not strikes and any("moneyness" in words_of(title) for title in titles)
        return captions.strike_base(titles) or "spot" * is_implied

    def listing(self, spot: float | None) -> Listing:
        table = self.table
        if self.is_grid:
            found = grid.listing_of(
                table, self.roles, self.market_rows, self.numbers, spot, self.faults
            )
            is_named = captions.grid_values(grid.titles_of(table, self.roles))[0]
            self.may_be_prices = not is_named and "implied_vol" in found
        else:
            blocks, sides = blocks_of(table, self.roles)
            read = functools.cache(self._strip)  # a call and a put share some columns
            strips = [{x: read(x, y) for x, y in self._needed(block).items()} for block in blocks]
            for at, (own, side) in enumerate(zip(strips, sides, strict=True)):
                own.setdefault("kind", Strip("", [KIND_OF_SIDE[side]] * len(table.rows)))
                if sides == [0, 0]:  # this tells a row's options apart until their kinds are known
                    own["half"] = Strip("", [str(at)] * len(table.rows))
            found = Listing([row.line for row in table.rows], strips, self.faults)
        self._apply_headings(found)
        self._apply_captions(found)
        return found

    def _strip(self, field: str, column: Column) -> Strip:
        table = self.table
        cells = table.cells(column) if field in _WORDS else table.values(column)
        if column.key in FLAGS:
            cells = [kind_of(column, cell) or cell for cell in cells]
        return Strip(column.name, _ungrouped(cells) if field in _GROUPING else cells)

    def _needed(self, block: dict[str, Column]) -> dict[str, Column]:
        """Beside bids and asks the last price is not needed, nor a moneyness beside a strike."""

        def is_quoted(column: Column) -> bool:
            cells = (row.cells[column.at] for row in self.table.rows)
            return any(x.strip("0.,") and is_number(x) and x[0] != "-" for x in cells)

        has_spreads = all(field in block and is_quoted(block[field]) for field in ("bid", "ask"))
        is_spare = {"price": has_spreads, "moneyness": "strike" in block}
        return {field: column for field, column in block.items() if not is_spare.get(field)}

    def _apply_captions(self, listing: Listing) -> None:
        """A title may give the unit of bare times, or say that bare strikes are relative."""
        strikes = listing.cells.get("strike", ())
        has_shares = any(role.field == "moneyness" for role in self.roles)
        if self.strike_base and strikes and not has_shares and not any(map(is_percentage, strikes)):
            listing.rename("strike", "moneyness")
        if not (caption := captions.time_unit(self.table.preamble)):
            return
        line, written = caption
        for cells in (listing.cells[field] for field in ("expiry", "years") if field in listing):
            if all(_BARE_TIME.fullmatch(cell) for cell in set(cells)):
                if not (unit := unit_named(written)):
                    self.faults.add(line, None, f"{unknown_unit(written)}. Convert the expiries.")
                    self.faults.raise_any()
                cells[:] = [with_unit(cell, unit) for cell in cells]

    def _apply_headings(self, listing: Listing) -> None:
        """The preamble is the first heading. A date there is seldom an expiry."""
        preamble = self.table.preamble
        first = stated("expiry", preamble)
        expiry, kind = first.text if first else "", kind_in([y for x in preamble for y in x.cells])
        dated = [line for line, heading in self.headings.items() if _expiry_in(heading)]
        if preamble and dated and self.table.rows[0].line < dated[0]:
            expiry = expiry or _expiry_in(preamble[-1])  # the first heading is above the header
        if not (expiry or kind or self.headings):
            return
        by_line = {}
        for line in sorted({*self.headings, *listing.lines}):
            if heading := self.headings.get(line):
                expiry, kind = _expiry_in(heading) or expiry, kind_in(heading.cells) or kind
            by_line[line] = expiry, kind
        expiries, kinds = zip(*map(by_line.__getitem__, listing.lines), strict=True)
        if any(expiries):
            listing.fill("heading", expiries)
        has_one_a_row = self.is_grid or len(listing) == len(self.table.rows)
        if any(kinds) and has_one_a_row and "kind" not in listing and "symbol" not in listing:
            listing.fill("kind", kinds)


def _ungrouped(cells: list[str]) -> list[str]:
    """Fill a column that gives each value once, on its group's first row. A stray blank stays."""
    heads = list(filter(None, cells))
    is_grouped = cells[0] and 2 * len(heads) <= len(cells) and all(map(ne, heads, heads[1:]))
    return carried(cells) if is_grouped else cells


def _is_heading(row: Row) -> bool:
    """A heading has a cell or two, and gives the expiry or the kind of the rows under it."""
    is_bare = sum(map(bool, row.cells)) < 3 and not any(map(is_number, row.cells))
    return is_bare and bool(kind_in(row.cells) or _expiry_in(row))


def _expiry_in(heading: Row) -> str:
    cell = next(filter(None, heading.cells))
    if is_tenor(cell) or is_day(cell):
        return cell
    found = stated("expiry", [heading]) or (not stated("date", [heading]) and day_in(heading))
    return found.text if found else ""
