"""Read and write .xlsx workbooks, through openpyxl."""

import codecs
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import column_index_from_string

from mcpy.files.faults import FileError, harmless, quoted
from mcpy.files.rows import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_LINES,
    Percentage,
    Row,
    Typed,
    check_extent,
)
from mcpy.files.text import stripped
from mcpy.progress import tracked

MOST_PARTS = 2000
MOST_TAGS = 300_000  # in one row, in the rest of a sheet, or in the styles
SWOLLEN = 200  # times its packed size. Real sheets unpack to 5 to 20 times.
_ROW, _FILLED = re.compile(rb"<(?:\w{1,9}:)?row[ >/]"), re.compile(rb"</(?:\w{1,9}:)?(?:v|is|f)>")
_FORMULA = re.compile(rb"<(?:\w{1,9}:)?f[ >/]")
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})")
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            yield
    except FileError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the zip and XML layers
        raise FileError(
            f"{path}: this is not a readable .xlsx workbook ({harmless(str(error)[:200])})"
        ) from None


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path, self.data = path, data
        with _reading(path):
            self.archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(path, self.archive, len(data))
            self.sheets = self._load(values=False)

    def _load(self, values: bool) -> dict[str, Any]:
        """The sheets that are not hidden, with their formulas or else the saved values of those."""
        file = io.BytesIO(self.data)
        book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
        return {each.title: each for each in book.worksheets if each.sheet_state == "visible"}

    def start(self, name: str, count: int) -> list[Row]:
        """A sheet's first rows that are not empty."""
        with _reading(self.path):
            return self._padded(itertools.islice(self._rows(self.sheets[name], {}), count))

    def rows(self, name: str, check_count: Callable[[int], None]) -> list[Row]:
        """All of them. They are counted in the XML first, which is a hundred times as quick."""
        with _reading(self.path):
            xml = self.archive.read(self.sheets[name]._worksheet_path)
            count = sum(bool(_FILLED.search(row)) for row in _ROW.split(xml))
            check_count(count)
            rows = list(tracked(self._rows(self.sheets[name], {}), "Opening", count))
            if _FORMULA.search(xml):
                again = self._rows(self._load(values=True)[name], dict(rows))
                rows = list(tracked(again, "Formulas", count))
            rows = self._padded(rows)
            self._fill_merged(rows, xml)
            return rows

    def _rows(self, sheet: Any, formulas: Mapping[int, list[str]]) -> Iterator[Row]:  # noqa: ANN401
        sheet.reset_dimensions()  # the stated ones may be wrong
        count = 0
        for line, cells in enumerate(sheet.iter_rows(), 1):
            if not cells and line <= MOST_LINES:
                continue
            texts, count = [_as_text(cell) for cell in cells], count + len(cells)
            check_extent(self.path, line, len(texts) * any(texts[MOST_COLUMNS:]), count)
            for at, text in enumerate(formulas.get(line, ())):
                if cells[at].value is None and cells[at].data_type == "n":  # never worked out
                    texts[at] = text
            if any(texts):
                yield Row(line, texts[:MOST_COLUMNS])

    def _padded(self, given: Iterable[Row]) -> list[Row]:
        rows = list(given)
        width = max((len(row.cells) for row in rows), default=0)
        check_extent(self.path, 0, 0, width * len(rows))
        return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]

    def _fill_merged(self, rows: list[Row], xml: bytes) -> None:
        """A cell that is merged down a column holds for each of its rows."""
        by_line, count = dict(rows), 0
        for column, first, last in _MERGED.findall(xml):
            at = column_index_from_string(column.decode()) - 1
            lines = range(int(first), int(last) + 1)
            check_extent(self.path, 0, 0, count := count + len(lines))
            if at < len(top := by_line.get(lines[0], [])):
                for line in filter(by_line.__contains__, lines):
                    by_line[line][at] = top[at]


def _check_archive(path: Path, archive: zipfile.ZipFile, packed: int) -> None:
    """zipfile never unpacks more than an entry declares, so those sizes can be trusted."""
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    if size > min(MOST_BYTES, max(SWOLLEN * packed, 5 * 10**6)) or len(parts) > MOST_PARTS:
        raise FileError(
            f"{path}: the workbook unpacks to {size / 1e6:,.0f} MB in {len(parts):,} parts, "
            f"which is too large. The limits are {MOST_BYTES // 10**6} MB, {SWOLLEN} times its "
            f"own size, and {MOST_PARTS:,} parts."
        )
    for part in parts:
        xml = archive.read(part).replace(b"\0", b"")
        if b"<!ENTITY" in xml:
            raise FileError(f"{path}: the workbook declares XML entities, which can swell it")
        if not xml.lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16).lstrip().startswith(b"<"):
            continue
        pieces = _ROW.split(xml, 2 * MOST_LINES)
        is_list = len(pieces) == 1 and "styles" not in part.filename  # as of strings
        most = MOST_TAGS + is_list * len(xml) // 8
        if len(pieces) > 2 * MOST_LINES or max(piece.count(b"<") for piece in pieces) > most:
            raise FileError(
                f"{path}: the workbook's part {quoted(part.filename)} is swollen beyond the limit "
                f"of {most:,} tags. Copy its values into a new workbook."
            )


def _as_text(cell: Any) -> str:  # noqa: ANN401
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return (Percentage if "%" in cell.number_format else Typed)(repr(value))
        case datetime.datetime():
            return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return stripped(str(getattr(value, "text", value)))


def as_workbook(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("mcpy")

    def cells(row: Sequence[object]) -> Iterator[object]:
        for value in row:
            # A spreadsheet's numbers have 15 digits, and a seed may have more.
            if isinstance(value, str) or (isinstance(value, int) and value >= 10**15):
                text = _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], str(value))
                cell = WriteOnlyCell(sheet, text)
                cell.data_type = "s"  # and so never a formula
                yield cell
            else:
                yield value

    sheet.append(list(cells(header)))
    for row in rows:
        sheet.append(list(cells(row)))
    book.save(data := io.BytesIO())
    return data.getvalue()
