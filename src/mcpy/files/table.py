"""Find the table in a file. The readers of books, histories and quotes all start here."""

import datetime
import difflib
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mcpy.base import tracked
from mcpy.files import text
from mcpy.files.faults import Faults, FileError, quoted
from mcpy.files.rows import Row, Uncalculated, check_extent, read_bytes

MOST_TITLE_ROWS = 40  # above the header. The search for it reads no further.
SNIFFED = 100_000  # characters, from which the separator is inferred
MOST_UNLIKE = 1 / 3  # of a row's cells, for it to resemble the data and not a title
# Other names for our columns, which a search by spelling would not suggest.
SYNONYMS = dict.fromkeys(("type", "option_type", "call_put", "call/put", "put_call", "cp"), "kind")
SYNONYMS |= dict.fromkeys(("maturity", "tenor", "expiration", "expiry_date"), "expiry")
SYNONYMS |= dict.fromkeys(("volatility", "implied_vol", "iv"), "vol") | {"trade_id": "id"}
_NUMERIC = re.compile(r"[-+(]?[\d.,/:\- ]*\d[%)]?", re.ASCII)


class Dialect(NamedTuple):
    """The flags that settle what cannot be inferred from a file."""

    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    today: datetime.date | None = None
    sheet: str | None = None
    ignore: Sequence[str] = ()  # columns


class Table(NamedTuple):
    path: Path
    line: int  # the header's
    names: list[str]  # the header, in lower case with underscores
    rows: list[Row]
    separator: str | None  # None for a workbook

    def column(self, *names: str) -> Iterator[str]:
        """Yield the filled cells of the columns with these names."""
        indices = [at for at, name in enumerate(self.names) if name in names]
        for row in self.rows:
            yield from (row.cells[at] for at in indices if at < len(row.cells) and row.cells[at])

    def records(
        self, faults: Faults, used: Collection[str | None] | None = None
    ) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row's line, and its filled cells by name. By default all are `used`."""
        named = max(at for at, name in enumerate(self.names, 1) if name)
        for line, cells in self.rows:
            # A decimal comma or a lost cell shifts all the rest, so the count must be right.
            spare = len(cells) > len(self.names) and (self.separator == "," or any(cells[named:]))
            if len(cells) < named or spare:
                hint = ". A number with a comma needs quotation marks around it."
                message = f"there are {len(cells)} cells, and the header has {len(self.names)}"
                faults.add(line, None, message + hint * (spare and self.separator == ","))
                continue
            record = {name: cell for name, cell in zip(self.names, cells, strict=False) if cell}
            if "" in record:
                faults.add(line, None, f"{quoted(record.pop(''))} is in a column with no name")
            before = faults.count
            for name, cell in record.items() if self.separator is None else ():
                if isinstance(cell, Uncalculated) and (used is None or name in used):
                    faults.add(line, name, cell.fault)
            if record and faults.count == before:
                yield line, record

    def check_names(self, allowed: Collection[str], needed: Collection[str]) -> None:
        faults, unknown = Faults(self.path), set(self.names) - {"", *allowed}
        for name in filter(unknown.__contains__, dict.fromkeys(self.names)):
            meant = SYNONYMS[name] if SYNONYMS.get(name) in allowed else nearest(name, allowed)
            known = f"The columns are {', '.join(sorted(allowed))}."
            advice = f"Did you mean {quoted(meant)}?" if meant else known
            message = f"unknown column {quoted(name)}. {advice} To leave it out, give --ignore"
            faults.add(self.line, None, f"{message} {quoted(name)}.")
        for name in needed:
            if name not in self.names and all(nearest(each, allowed) != name for each in unknown):
                hint = ". A saved model can stand in for it, with --model." * (name == "model")
                faults.add(self.line, None, f"the column {quoted(name)} is missing{hint}")
        faults.raise_any()


def as_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell[:200].lower()).strip("_:*")


def nearest(name: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(name, known, 1, cutoff)), None)


def read_table(
    path: Path, dialect: Dialect, known: Collection[str], most_rows: int, rows_are: str,
    aliases: Mapping[str, str] | None = None,
) -> Table:  # fmt: skip
    """The header is the row that has most of the `known` names, and anything above is a title."""
    aliases = aliases or {}
    known = {*known, *aliases}

    def check_count(count: int, spare: int = MOST_TITLE_ROWS) -> None:
        if count > most_rows + spare:
            raise FileError(f"{path}: there are more {rows_are} than the limit of {most_rows:,}")

    rows, separator = _read_rows(path, dialect, known, check_count)
    if not rows:
        raise FileError(f"{path}: the file is empty")
    score, at = _find_header(rows, known)
    header, faults = rows[at], Faults(path)
    if not any(score):
        fault = f"{path}, line {rows[0].line}: a row must name the columns, above the {rows_are}"
        raise FileError(f"{fault}, got {quoted((separator or ' ').join(rows[0].cells))}")
    for cell in header.cells:
        if isinstance(cell, Uncalculated):
            faults.add(header.line, None, cell.fault)
    body = [row for row in rows[at + 1 :] if row.cells != header.cells]  # as between two pages
    if not body:
        raise FileError(f"{path}: there are no {rows_are} under the header")
    check_count(len(body), 0)
    for row in rows[:at]:
        if _resembles(row, body[0]):
            faults.add(row.line, None, f"this is above the header, which is on line {header.line}")

    names = [as_name(cell) for cell in header.cells]
    ignored = {as_name(name) for name in dialect.ignore}
    if not names[0] and all(row.cells[0].isdigit() and len(row.cells[0]) < 8 for row in body):
        ignored.add("row_number")  # the index, as pandas writes it
        names[0] = "row_number"
    for name in ignored.difference(names):
        faults.add(header.line, None, f"--ignore must name a column, got {quoted(name)}")
    indices = [at for at, name in enumerate(names) if name in ignored]
    for row, index in itertools.product(body, indices):
        row.cells[index : index + 1] = [""] * (index < len(row.cells))
    names = ["" if name in ignored else aliases.get(name, name) for name in names]
    for name in dict.fromkeys(name for name in names if name and names.count(name) > 1):
        faults.add(header.line, None, f"the column {quoted(name)} appears more than once")
    if not any(names):
        faults.add(header.line, None, "no column is left to read")
    faults.raise_any()
    return Table(path, header.line, names, body, separator)


def _read_rows(
    path: Path, dialect: Dialect, known: Collection[str], check_count: Callable[[int], None]
) -> tuple[list[Row], str | None]:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{path}: this is an old .xls file, or has a password. Save it as .xlsx.")
    if data.startswith(b"PK\x03\x04"):
        from mcpy.files.workbook import Workbook  # openpyxl is slow to load

        book = Workbook(path, data)
        starts = {name: book.first_rows(name, MOST_TITLE_ROWS + 1) for name in book.sheets}
        name = _choose_sheet(path, starts, dialect.sheet, known)
        return [] if name is None else book.rows(name, check_count), None
    if dialect.sheet is not None:
        raise FileError(f"{path}: --sheet is for an .xlsx workbook, and this is text")
    whole = text.decode(path, data)
    if re.match(r'\s*[\[{]\s*["{]', whole):
        raise FileError(f"{path}: this is JSON, and not a table. A saved model goes with --model.")

    def separator_score(separator: str) -> tuple[int, ...]:
        start = text.split(path, whole[:SNIFFED], separator, strict=False)
        rows = list(itertools.islice(start, 2 * MOST_TITLE_ROWS))
        score, at = _find_header(rows, known)
        return *score, sum(len(row.cells) == len(rows[at].cells) for row in rows[at:])

    separator = max(text.SEPARATORS, key=separator_score)
    lines = max(whole.count("\n"), whole.count("\r"))
    check_extent(path, lines=lines, cells=whole.count(separator))  # before any row is split
    rows = []
    for row in tracked(text.split(path, whole, separator), "Opening", whole.count("\n") + 1):
        rows.append(row)
        check_count(len(rows))
    return rows, separator


def _choose_sheet(
    path: Path, sheets: Mapping[str, list[Row]], wanted: str | None, known: Collection[str]
) -> str | None:
    """Return the sheet that holds the table, but never guess between two that look like one."""
    if wanted is not None:
        for name in sheets:
            if name.lower() == wanted.lower():
                return name
        choices = ", ".join(map(quoted, sheets))
        raise FileError(f"{path}: --sheet must be one of {choices}, got {quoted(wanted)}")
    scores = {name: _find_header(rows, known)[0] for name, rows in sheets.items() if rows}
    likely = [name for name, (names, heads) in scores.items() if names > 1 or heads > 1]
    likely = likely or [name for name, score in scores.items() if any(score)] or [*scores][:1]
    if len(likely) > 1:
        fault = f"the table could be on any of the sheets {', '.join(map(quoted, likely))}"
        raise FileError(f"{path}: {fault}. Choose one with --sheet.")
    return likely[0] if likely else None


def _is_numeric(cell: str) -> bool:
    return len(cell) < 40 and bool(_NUMERIC.fullmatch(cell))


def _resembles(row: Row, data: Row) -> bool:
    """Say whether a row has numbers and words in much the same columns as a row of data."""
    pairs = [pair for pair in zip(row.cells, data.cells, strict=False) if all(pair)]
    unlike = sum(_is_numeric(first) != _is_numeric(second) for first, second in pairs)
    return sum(map(_is_numeric, row.cells)) > 1 and unlike < len(pairs) * MOST_UNLIKE


def _header_score(rows: Sequence[Row], at: int, known: Collection[str]) -> tuple[int, int]:
    """Score a row by its known names, and then by whether it has words above numbers."""
    cells, below = rows[at].cells, rows[at + 1].cells if at + 1 < len(rows) else []
    heads = not any(map(_is_numeric, cells)) and any(map(_is_numeric, below))
    heads = heads and sum(map(bool, cells)) >= sum(map(bool, below)) - 1
    names = {as_name(cell) for cell in cells}.intersection(known)
    return len(names), min(len(cells), 2) if heads else 0


def _find_header(rows: Sequence[Row], known: Collection[str]) -> tuple[tuple[int, int], int]:
    scores = [_header_score(rows, at, known) for at in range(min(len(rows), MOST_TITLE_ROWS))]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0
