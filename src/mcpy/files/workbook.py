"""Read .xlsx workbooks, through openpyxl."""

import codecs
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string, get_column_letter, range_boundaries

from mcpy.base import tracked
from mcpy.files.faults import FileError, printable, quoted
from mcpy.files.formats import as_shown, as_written
from mcpy.files.rows import MOST_BYTES, MOST_COLUMNS, MOST_LINES, Row, Uncalculated, check_extent
from mcpy.files.text import stripped

# These limits refuse a small archive that would unpack to fill the memory.
MOST_PARTS = 2000
MOST_TAGS = 300_000  # in one row, in the rest of a sheet, or in the styles
MOST_EXPANSION = 200  # times its packed size. Real sheets unpack to 5 to 20 times.
ALWAYS_ALLOWED = 5 * 10**6  # unpacked bytes, however small the archive
BYTES_A_TAG = 8  # at least, in a list such as the shared strings, which may pass MOST_TAGS
_ROW, _FILLED = re.compile(rb"<(?:\w{1,9}:)?row[ >/]"), re.compile(rb"</(?:\w{1,9}:)?(?:v|is|f)>")
_FORMULA = re.compile(rb"<(?:\w{1,9}:)?f[ >/]")
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})")
# A program that cannot calculate stores 0 for each formula, and leaves one of these marks.
_NOT_CALCULATED = re.compile(
    rb"<(?:\w{1,9}:)?calcPr\b[^<>]*\b(?:fullCalcOnLoad=.(?:1|true)|calc(?:Completed|OnSave)=.(?:0|false))"
)
# Strict Open XML names the same things in other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions, and not data
            yield
    except FileError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the zip and XML layers
        cause = printable(str(error)[:200])
        raise FileError(f"{path}: this is not a readable .xlsx workbook ({cause})") from None


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        with _reading(path):
            self.archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(path, self.archive, len(data))
            self.data = _as_transitional(self.archive) or data
            self.sheets = self._load(values=False)

    def _load(self, values: bool) -> dict[str, Any]:
        """Return the visible sheets, with either their formulas or the saved `values` of those."""
        file = io.BytesIO(self.data)
        book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
        return {each.title: each for each in book.worksheets if each.sheet_state == "visible"}

    def first_rows(self, name: str, count: int) -> list[Row]:
        """Return a sheet's first rows that are not empty."""
        with _reading(self.path):
            return self._padded(itertools.islice(self._rows(self.sheets[name], _as_text), count))

    def rows(self, name: str, check_count: Callable[[int], None]) -> list[Row]:
        """Return every row. They are counted in the XML first, which is 100 times as quick."""
        with _reading(self.path):
            xml = self.archive.read(self.sheets[name]._worksheet_path)
            count = sum(bool(_FILLED.search(row)) for row in _ROW.split(xml))
            check_count(count)
            sheet, read = self.sheets[name], _as_text
            if _FORMULA.search(xml):
                formulas = _Formulas(self._is_marked_uncalculated())
                for _ in tracked(self._rows(sheet, formulas.note), "Formulas", count):
                    pass
                sheet, read = self._load(values=True)[name], formulas.result
            rows = self._padded(tracked(self._rows(sheet, read), "Opening", count))
            self._fill_merged(rows, xml)
            return rows

    def _is_marked_uncalculated(self) -> bool:
        """Look in the XML itself, as openpyxl takes a missing fullCalcOnLoad to be set."""
        parts = (name for name in self.archive.namelist() if re.search(r"workbook\d*\.xml$", name))
        return any(_NOT_CALCULATED.search(self.archive.read(name)) for name in parts)

    def _rows(self, sheet: Any, read: Callable[[Any], str]) -> Iterator[Row]:  # noqa: ANN401
        sheet.reset_dimensions()  # the stated ones may be wrong
        count = 0
        for line, cells in enumerate(sheet.iter_rows(), 1):
            if not cells and line <= MOST_LINES:
                continue
            texts, count = [read(cell) for cell in cells], count + len(cells)
            columns = len(texts) if any(texts[MOST_COLUMNS:]) else 0
            check_extent(self.path, lines=line, columns=columns, cells=count)
            if any(texts):
                yield Row(line, texts[:MOST_COLUMNS])

    def _padded(self, given: Iterable[Row]) -> list[Row]:
        rows = list(given)
        width = max((len(row.cells) for row in rows), default=0)
        check_extent(self.path, cells=width * len(rows))
        return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]

    def _fill_merged(self, rows: list[Row], xml: bytes) -> None:
        """Copy a cell that is merged down a column into each of its rows."""
        by_line, count = dict(rows), 0
        for column, first, last in _MERGED.findall(xml):
            at = column_index_from_string(column.decode()) - 1
            lines = range(int(first), int(last) + 1)
            check_extent(self.path, cells=(count := count + len(lines)))
            if at < len(top := by_line.get(lines[0], [])):
                for line in filter(by_line.__contains__, lines):
                    by_line[line][at] = top[at]


class _Formulas:
    """A first pass over a sheet notes its formulas, and a second checks their saved values."""

    def __init__(self, zero_is_placeholder: bool) -> None:
        self.zero_is_placeholder = zero_is_placeholder
        self.texts: dict[tuple[int, int], str] = {}  # by row and column
        self.arrays: dict[int, tuple[int, str]] = {}  # by column: the last row, and the formula

    def note(self, cell: Any) -> str:  # noqa: ANN401
        """An array formula is stored in its first cell alone, and fills a range."""
        if cell.data_type == "f":
            text = getattr(cell.value, "text", cell.value)
            text = self.texts[cell.row, cell.column] = text if isinstance(text, str) else "=TABLE()"
            if filled := getattr(cell.value, "ref", None):
                left, _, right, bottom = (each or 0 for each in range_boundaries(filled))
                for column in range(left, min(right, MOST_COLUMNS) + 1):
                    self.arrays[column] = bottom, text
        elif self.arrays and hasattr(cell, "row"):
            bottom, text = self.arrays.get(cell.column, (0, ""))
            if cell.row <= bottom:
                self.texts[cell.row, cell.column] = text
        return _as_text(cell)

    def result(self, cell: Any) -> str:  # noqa: ANN401
        formula = self.texts.get((cell.row, cell.column)) if hasattr(cell, "row") else None
        if formula is None or not self._is_placeholder(cell):
            return _as_text(cell)
        text, address = Uncalculated(formula), f"{get_column_letter(cell.column)}{cell.row}"
        text.fault = (
            f"{quoted(formula)} in cell {address} is a formula with no saved value. Open the "
            "workbook in a spreadsheet, recalculate it and save it."
        )
        return text

    def _is_placeholder(self, cell: Any) -> bool:  # noqa: ANN401
        if cell.value is None and cell.data_type == "n":
            return True
        # Under a date's or a duration's format, openpyxl turns the 0 into a time.
        zeros = None, "", 0, datetime.time(), datetime.timedelta()
        return self.zero_is_placeholder and cell.value in zeros


def _as_transitional(archive: zipfile.ZipFile) -> bytes | None:
    """Return a Strict Open XML workbook in the usual namespaces, or None for any other."""
    links = (name for name in archive.namelist() if name.endswith(".rels"))
    if not any(_STRICT.search(archive.read(name)) for name in links):
        return None
    with zipfile.ZipFile(data := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, _STRICT.sub(_TRANSITIONAL, archive.read(name)))
    return data.getvalue()


def _check_archive(path: Path, archive: zipfile.ZipFile, packed: int) -> None:
    """zipfile never unpacks more than an entry declares, so those sizes can be trusted."""
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    most_bytes = min(MOST_BYTES, max(MOST_EXPANSION * packed, ALWAYS_ALLOWED))
    if size > most_bytes or len(parts) > MOST_PARTS:
        raise FileError(
            f"{path}: the workbook unpacks to {size / 1e6:,.0f} MB in {len(parts):,} parts, "
            f"which is too large. The limits are {MOST_BYTES // 10**6} MB, {MOST_EXPANSION} times "
            f"its own size, and {MOST_PARTS:,} parts."
        )
    for part in parts:
        xml = archive.read(part).replace(b"\0", b"")
        if b"<!ENTITY" in xml:
            raise FileError(f"{path}: the workbook declares XML entities, which can swell it")
        if not xml.lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16).lstrip().startswith(b"<"):
            continue
        pieces = _ROW.split(xml, 2 * MOST_LINES)
        is_list = len(pieces) == 1 and "styles" not in part.filename
        most = MOST_TAGS + is_list * len(xml) // BYTES_A_TAG
        if len(pieces) > 2 * MOST_LINES or max(piece.count(b"<") for piece in pieces) > most:
            fault = f"part {quoted(part.filename)} is swollen beyond the limit of {most:,} tags"
            raise FileError(f"{path}: the workbook's {fault}. Copy its values into a new workbook.")


def _as_text(cell: Any) -> str:  # noqa: ANN401
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return as_shown(value, cell.number_format)
        case datetime.datetime():
            return as_written(value)
    return stripped(str(getattr(value, "text", value)))
