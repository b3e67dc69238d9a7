"""Find the table in a file. The readers of books, histories and quotes all start here."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from mcpy.base import warn
from mcpy.files import header
from mcpy.files.dialect import Dialect
from mcpy.files.faults import Faults, FileError, listed, location, quoted
from mcpy.files.header import MOST_TITLE_ROWS, Column, Score, has_data, is_datum
from mcpy.files.names import as_name, key_of, nearest, words_of
from mcpy.files.rows import Row, Uncalculated
from mcpy.files.sheet import read_sheet
from mcpy.files.units import KNOWN_UNITS, PLAIN, split_unit, unit_named, unknown_unit, with_unit

ROW_NUMBER = "row_number"  # the title for an index as pandas writes it, which has none
LONGEST_INDEX = 7  # digits. A longer number could be a date, such as 20250403.
LONGEST_FOOTER = 8  # rows with numbers in the columns that are read
# A unit with one of these is not the year, in which a bare time, rate or volatility is read.
_OF_TIME = re.compile(r"da(?:y|ily)|week|month|quarter|qtr|hour|minute|\bbd", re.IGNORECASE)
_TOTALS = re.compile(
    r"(?:sub|grand)?total(?:s|e|es|en)?|totaal|totaux|sum(?:me|a|ma)?|gesamt\w*|razem|somme|average"
    r"|mean|median|mittelwert|durchschnitt|moyenne|promedio|zwischensumme"
)


class Contents(NamedTuple):
    """What a reader expects of its table."""

    rows_are: str
    most_rows: int
    fields: Collection[str]  # that --map may name
    score: Score
    layered: bool = True  # whether the header may have several rows of labels
    needs_header: bool = True  # unless --map gives columns by their positions
    aliases: Mapping[str, str] = MappingProxyType({})  # the field of each other title's key


class Table(NamedTuple):
    path: Path
    line: int  # the header's, or else the first row's
    columns: list[Column]  # all but those that are ignored
    width: int  # the cells in the header, or else in the first row
    rows: list[Row]
    separator: str | None  # None for a workbook
    preamble: list[Row]  # the rows above the header

    def fault(self, message: str, column: Column | None = None) -> FileError:
        """Return an error about the header."""
        return FileError(f"{location(self.path, self.line, column and column.name)}: {message}")

    def cells(self, column: Column, most: int | None = None) -> list[str]:
        """Return a column's cell in each row, or in the first few."""
        at, rows = column.at, self.rows[:most]
        try:
            return list(map(itemgetter(at), map(itemgetter(1), rows)))
        except IndexError:
            return [self._padded(cells)[at] for _, cells in rows]

    def is_filled(self, column: Column) -> bool:
        """Say whether any cell of a column holds anything."""
        return any(any(cells[column.at : column.at + 1]) for _, cells in self.rows)

    def unit(self, column: Column) -> str | None:
        """Return a column's unit. An unknown one could scale its numbers, so it is an error."""
        unit = unit_named(column.unit) if column.unit else PLAIN
        if unit is None and not column.field:
            advice = "Convert the column to one of those."
            if not _OF_TIME.search(column.unit):
                advice += f" If it needs no conversion, give --map FIELD={column.at + 1}."
            raise self.fault(f"{unknown_unit(column.unit)}. {advice}", column)
        return unit

    def values(self, column: Column) -> list[str]:
        """Return a column's cells as they would be written with its unit."""
        unit, cells = self.unit(column), self.cells(column)
        return cells if unit in (None, PLAIN) else [with_unit(cell, unit) for cell in cells]

    def padded(self) -> Iterator[list[str]]:
        """Yield each row's cells, with at least as many as the header has."""
        return (self._padded(row.cells) for row in self.rows)

    def entries(
        self, are_entries: Iterable[bool], used: Iterable[Column], faults: Faults
    ) -> "Table":
        """Drop the totals and the footer, and record any row of the wrong length as a fault.

        A footer with a number in one of the `used` columns could be a faulty entry, and is named.
        """
        used, rows = list(used), self.rows
        others = [at for at, is_entry in enumerate(are_entries) if not is_entry]
        titles = [row.cells for row in self.preamble]
        notes = {at for at in others if is_note(rows[at].cells) or rows[at].cells in titles}
        end = len(rows)
        while others and others[-1] == end - 1 and len(others) < len(rows):
            end = others.pop()
        footer = [row for at, row in enumerate(rows[end:], end) if at not in notes]
        read = [[self._padded(row.cells)[column.at] for column in used] for row in footer]
        doubtful = [
            row for row, cells in zip(footer, read, strict=True)
            if has_data(cells) and ":" not in next(filter(None, row.cells))
        ]  # fmt: skip
        has_formulas = any(
            isinstance(x, Uncalculated) for cells in read if has_data(cells) for x in cells
        )
        if len(doubtful) > LONGEST_FOOTER or has_formulas:
            end = len(rows)  # they are entries after all, whose faults the reader will name
        elif doubtful:
            text = quoted(" ".join(filter(None, doubtful[0].cells)))
            where = location(self.path, doubtful[0].line)
            warn(f"{where}: {text} is taken for a footer, and left out with any rows under it")
        kept = (
            [row for at, row in enumerate(rows[:end]) if at not in notes] if notes else rows[:end]
        )
        width = self.width
        whole = [row for row in kept if len(row.cells) == width or self._fits(row, faults)]
        if not whole:
            faults.raise_any()
            raise self.fault("there is nothing under the header but totals and comments")
        return self._replace(rows=whole)

    def check_calculated(self, used: Iterable[Column], faults: Faults) -> None:
        """Raise an error if a cell that will be read is a formula with no saved value."""
        before = faults.count
        for column in dict.fromkeys(used) if self.separator is None else ():
            for line, cells in self.rows:
                if isinstance(cell := cells[column.at], Uncalculated):
                    faults.add(line, column.name, cell.fault)
        if faults.count > before:
            faults.raise_any()

    def _padded(self, cells: list[str]) -> list[str]:
        return cells if len(cells) >= self.width else cells + [""] * (self.width - len(cells))

    def _fits(self, row: Row, faults: Faults) -> bool:
        """A decimal comma or a lost cell shifts all the rest, so the count must be right."""
        named = max((each.at + 1 for each in self.columns if each.title), default=self.width)
        count = len(row.cells)
        spare = count > self.width and (self.separator == "," or any(row.cells[named:]))
        if count < named or spare:
            hint = ". A number with a comma needs quotation marks around it."
            first = "the header" if any(x.title for x in self.columns) else f"line {self.line}"
            message = f"there are {count} cells, and {first} has {self.width}"
            faults.add(row.line, None, message + hint * (spare and self.separator == ","))
            return False
        return True


def is_note(cells: Sequence[str]) -> bool:
    """Say whether a row that is no entry is a total or a comment, which may stand anywhere."""
    is_comment = re.match(r"#(?!N/A|[A-Z/0]+[!?])", next(filter(None, cells), ""))
    return bool(is_comment) or any(map(is_total, cells))


def is_total(cell: str) -> bool:
    return any(map(_TOTALS.fullmatch, words_of(cell)))


def read_table(path: Path, dialect: Dialect, contents: Contents) -> Table:
    """The header is the row with most of the known names, and anything above is a preamble."""
    rows_are, most_rows = contents.rows_are, contents.most_rows
    named = {key_of(text) for text in (*dialect.ignore, *dict(dialect.mapped).values())}
    named = {key for key in named if key and not key.isdigit()}
    is_by_position = any(text.isdigit() for _, text in dialect.mapped)

    def check_count(count: int, spare: int = MOST_TITLE_ROWS) -> None:
        if count > most_rows + spare:
            raise FileError(f"{path}: there are more {rows_are} than the limit of {most_rows:,}")

    def score(cells: list[str]) -> int:
        return contents.score(cells) + sum(key in map(key_of, cells) for key in named)

    rows, separator = read_sheet(path, dialect.sheet, score, check_count)
    if not rows:
        raise FileError(f"{path}: the file is empty")
    scores, at = header.find_header(rows, score)
    if any(scores) and (contents.needs_header or not _is_title(rows, at, scores[0])):
        table = _headed(path, rows, at, separator, contents)
    elif (contents.needs_header and not is_by_position) or (at := _first_data(rows)) < 0:
        fault = f"{path}, line {rows[0].line}: a row must name the columns, above the {rows_are}"
        raise FileError(f"{fault}, got {quoted((separator or ' ').join(rows[0].cells))}")
    else:
        columns = [Column(place, "") for place in range(len(rows[at].cells))]
        table = Table(path, rows[at].line, columns, len(columns), rows[at:], separator, rows[:at])
    check_count(len(table.rows), 0)
    return table._replace(columns=_chosen_columns(table, dialect, contents))


def _is_title(rows: list[Row], at: int, names: int) -> bool:
    """A single cell above several columns is no header, and nor is a row that holds data."""
    cells, below = rows[at].cells, rows[min(at + 1, len(rows) - 1)].cells
    is_alone = not any(cells[1:]) and sum(map(bool, below)) > 1 and has_data(below, 2)
    return is_alone or (names < 2 and has_data(cells, 2) and header.resembles(rows[at], rows[-1]))


def _first_data(rows: list[Row]) -> int:
    start = rows[:MOST_TITLE_ROWS]
    found = (at for least in (2, 1) for at, x in enumerate(start) if has_data(x.cells, least))
    first = next(found, -1)
    # A row above it may lack its price, and still have its date.
    while first > 0 and is_datum(rows[first - 1].cells[0]):
        first -= 1
    return first


def _headed(
    path: Path, rows: list[Row], at: int, separator: str | None, contents: Contents
) -> Table:
    top, faults = rows[at], Faults(path)
    for cell in top.cells:
        if isinstance(cell, Uncalculated):
            faults.add(top.line, None, cell.fault)
    below = header.label_rows(rows[at + 1 : at + 2 + header.MOST_LABEL_ROWS], contents.layered)
    repeats = [row.cells for row in (top, *below)]  # as between two pages
    body = [row for row in rows[at + 1 + len(below) :] if row.cells not in repeats]
    if not body:
        raise FileError(f"{path}: there are no {contents.rows_are} under the header")
    for before, row in itertools.pairwise([top, *rows[:at]]):
        # A preamble may itself be a small table, with its values under its labels.
        is_labelled = contents.layered and header.is_layer(before.cells)
        is_labelled = is_labelled and before is not top and not contents.score(before.cells)
        if header.resembles(row, body[0]) and not is_labelled:
            faults.add(row.line, None, f"this is above the header, which is on line {top.line}")
    faults.raise_any()
    columns = header.columns_of(top, header.rows_above(rows, at) if contents.layered else [], below)
    indices = (row.cells[0] for row in body)
    if not columns[0].title and all(x.isdigit() and len(x) <= LONGEST_INDEX for x in indices):
        columns[0] = columns[0]._replace(title=ROW_NUMBER)
    return Table(path, top.line, columns, len(top.cells), body, separator, rows[:at])


def columns_called(columns: Sequence[Column], text: str) -> list[Column]:
    """Return the columns that a flag means: by title, by title without unit, or by position."""
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.title == text,
        lambda column: column.name == as_name(text),
        lambda column: key_of(text) in {key_of(column.title), column.key} - {""},
        lambda column: str(column.at + 1) == text,
    ]
    return next(filter(None, (list(filter(test, columns)) for test in tests)), [])


def _chosen_columns(table: Table, dialect: Dialect, contents: Contents) -> list[Column]:
    """Apply --ignore and --map. A mapped column may be given a unit, as in `vol=IV (%)`."""
    faults, columns, fields = Faults(table.path), list(table.columns), contents.fields
    choices = listed(column.name for column in columns)
    for text in dialect.ignore:
        if not (found := columns_called(table.columns, text)):
            faults.add(table.line, None, f"--ignore must name a column, got {quoted(text)}")
        columns = [each for each in columns if each not in found]
    for name, text in dialect.mapped:
        is_title = any(column.name == as_name(text) for column in columns)
        stem, unit = (text, "") if is_title else split_unit(text)
        field = as_name(name)
        field = field if field in fields else contents.aliases.get(key_of(name), field)
        if field not in fields:
            meant, allowed = nearest(field, fields), ", ".join(sorted(fields))
            advice = f"Did you mean {quoted(meant)}?" if meant else f"The fields are {allowed}."
            faults.add(None, None, f"--map must start with a field, got {quoted(name)}. {advice}")
        elif not (found := columns_called(columns, stem)):
            fault = f"--map must give {field} one of the columns {choices}, got {quoted(text)}"
            faults.add(table.line, None, fault)
        elif unit and not unit_named(unit):
            faults.add(
                None, None, f"--map must give a unit among {KNOWN_UNITS}, got {quoted(unit)}"
            )
        else:
            # One column may serve for two fields.
            columns = [each for each in columns if each.field or each not in found]
            once = {each.at: each for each in found}.values()
            columns += [each._replace(field=field, unit=unit or each.unit) for each in once]
    if not columns:
        faults.add(table.line, None, "no column is left to read")
    faults.raise_any()
    return sorted(columns)
