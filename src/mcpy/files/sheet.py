"""Open a file of any format, and return the rows of the sheet that holds the table."""

import itertools
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mcpy.base import tracked
from mcpy.files import text
from mcpy.files.faults import FileError, quoted
from mcpy.files.header import MOST_TITLE_ROWS, Score, find_header, has_data
from mcpy.files.rows import Row, check_extent, read_bytes

if TYPE_CHECKING:
    from mcpy.files.workbook import Workbook
    from mcpy.files.xls import OldWorkbook

SNIFFED = 100_000  # characters, from which the separator is inferred
BATCH = 10_000  # rows between two checks of their count
FEWEST_ROWS = 3  # of data, on a sheet that has no known name, for it to rival one that has


class SeveralSheetsError(FileError):
    """More than one sheet could hold the table."""


class Sheet(NamedTuple):
    rows: list[Row]
    separator: str | None  # None for a workbook


def read_sheet(
    path: Path, wanted: str | None, score: Score, check_count: Callable[[int], None]
) -> Sheet:
    data = read_bytes(path)
    if book := _workbook(path, data):
        starts = {name: book.first_rows(name, MOST_TITLE_ROWS + 1) for name in book.sheets}
        name = _choose_sheet(path, starts, wanted, score)
        return Sheet([] if name is None else book.rows(name, check_count), None)
    if wanted is not None:
        raise FileError(f"{path}: --sheet is for a workbook, and this is text")
    whole = text.decode(path, data)
    if re.match(r'\s*[\[{]\s*["{]', whole):
        raise FileError(f"{path}: this is JSON, and not a table. A saved model goes with --model.")
    if re.match(r"\s*<(?:[?!]|html|table[ >])", whole, re.IGNORECASE):
        advice = "If a spreadsheet opens it, save it as .xlsx or CSV."
        raise FileError(f"{path}: this is HTML or XML, whatever its name. {advice}")

    def separator_score(separator: str) -> tuple[int, ...]:
        start = text.split(path, whole[:SNIFFED], separator, strict=False)
        rows = list(itertools.islice(start, 2 * MOST_TITLE_ROWS))
        (names, heads), at = find_header(rows, score)
        # With no header, the separator is the one that leaves no other within a cell.
        cells = [cell for row in rows[at:] for cell in row.cells]
        is_clean = not any(other in cell for cell in cells for other in text.SEPARATORS[1:])
        regular = sum(len(row.cells) == len(rows[at].cells) for row in rows[at:])
        return names, heads, is_clean, has_data(cells), regular

    present = [each for each in text.SEPARATORS if each == "," or each in whole[:SNIFFED]]
    present += [each for each in text.SEPARATORS if each not in present][:1]  # for one column
    separator = max(sorted(present, key=text.SEPARATORS.index), key=separator_score)
    lines = max(whole.count("\n"), whole.count("\r"))
    check_extent(path, lines=lines, cells=whole.count(separator))  # before any row is split
    rows: list[Row] = []
    remaining = iter(tracked(text.split(path, whole, separator), "Opening", lines + 1))
    while batch := list(itertools.islice(remaining, BATCH)):
        rows += batch
        check_count(len(rows))
    return Sheet(rows, separator)


def _workbook(path: Path, data: bytes) -> "Workbook | OldWorkbook | None":
    """The libraries are slow to load, so each is imported only for a file that needs it."""
    if data.startswith(b"PK\x03\x04"):
        from mcpy.files.workbook import Workbook

        return Workbook(path, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        from mcpy.files.xls import OldWorkbook

        return OldWorkbook(path, data)
    return None


def _choose_sheet(
    path: Path, sheets: Mapping[str, list[Row]], wanted: str | None, score: Score
) -> str | None:
    """Return the sheet that holds the table, but never guess between two that look like one."""
    if wanted is not None:
        for name in sheets:
            if name.lower() == wanted.lower():
                return name
        choices = ", ".join(map(quoted, sheets))
        raise FileError(f"{path}: --sheet must be one of {choices}, got {quoted(wanted)}")
    scores = {name: find_header(rows, score)[0] for name, rows in sheets.items() if rows}
    likely = [name for name, (names, heads) in scores.items() if names > 1 or heads > 1]
    # A list of contents has a header too, but none of the known names, and few rows of numbers.
    rivals = [name for name in likely if scores[name][0] or _is_long(sheets[name], score)]
    likely = rivals or likely or [name for name in scores if any(scores[name])] or [*scores][:1]
    if len(likely) > 1:
        fault = f"the table could be on any of the sheets {', '.join(map(quoted, likely))}"
        raise SeveralSheetsError(f"{path}: {fault}. Choose one with --sheet.")
    return likely[0] if likely else None


def _is_long(rows: list[Row], score: Score) -> bool:
    below = rows[find_header(rows, score)[1] + 1 :]
    return sum(has_data(row.cells, 2) for row in below) >= FEWEST_ROWS
