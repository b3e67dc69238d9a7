"""Read the binary .xls workbooks of Excel 97 to 2003, through xlrd."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import xlrd

from mcpy.files.faults import FileError, printable
from mcpy.files.formats import as_shown, as_written
from mcpy.files.rows import Row, check_extent
from mcpy.files.text import stripped

LAST_SERIAL = 2_950_000  # days. A larger number is past the calendar's end, whatever its format.


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library
        cause = printable(str(error)[:200]) or "it is damaged"
        fault = f"this is not a readable .xls workbook ({cause})"
        raise FileError(f"{path}: {fault}. If it has a password, save it without one.") from None


def _check_short_streams(data: bytes) -> None:
    """xlrd would follow a damaged chain of short sectors for ever, if it made a loop."""
    document = xlrd.compdoc.CompDoc(data, logfile=io.StringIO())
    for entry in document.dirlist:
        if (
            entry.name.lower() in ("workbook", "book")
            and entry.tot_size < document.min_size_std_stream
        ):
            sector = entry.first_SID
            for _ in range(len(document.SSAT) + 1):
                sector = document.SSAT[sector] if sector >= 0 else sector
            if sector >= 0:
                raise ValueError("its sectors make a loop")


class OldWorkbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        with _reading(path):
            _check_short_streams(data)
            self.book = xlrd.open_workbook(
                file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
            )
        self.sheets = {each.name: each for each in self.book.sheets() if not each.visibility}

    def first_rows(self, name: str, count: int) -> list[Row]:
        """Return a sheet's first rows that are not empty."""
        with _reading(self.path):
            return list(islice(self._rows(self.sheets[name]), count))

    def rows(self, name: str, check_count: Callable[[int], None]) -> list[Row]:
        """Return every row. A cell that is merged down a column is copied into each of its rows."""
        sheet = self.sheets[name]
        with _reading(self.path):
            check_extent(self.path, columns=sheet.ncols, cells=sheet.ncols * sheet.nrows)
            rows = list(self._rows(sheet))
            by_line = dict(rows)
            for top, bottom, left, right in sheet.merged_cells:
                if right == left + 1 and top + 1 in by_line:
                    for line in filter(by_line.__contains__, range(top + 2, bottom + 1)):
                        by_line[line][left] = by_line[top + 1][left]
        check_count(len(rows))
        return rows

    def _rows(self, sheet: Any) -> Iterator[Row]:  # noqa: ANN401
        for line, cells in enumerate(sheet.get_rows(), 1):
            if any(texts := [self._as_text(cell) for cell in cells]):
                yield Row(line, texts + [""] * (sheet.ncols - len(texts)))

    def _as_text(self, cell: Any) -> str:  # noqa: ANN401
        value = cell.value
        match cell.ctype:
            case xlrd.XL_CELL_DATE if 0 <= value < LAST_SERIAL:
                moment = xlrd.xldate_as_datetime(value, self.book.datemode)
                return as_written(moment) if value >= 1 else f"{moment:%H:%M:%S}"
            case xlrd.XL_CELL_NUMBER | xlrd.XL_CELL_DATE:
                style = self.book.format_map.get(self.book.xf_list[cell.xf_index].format_key)
                number = int(value) if value.is_integer() else value
                return as_shown(number, getattr(style, "format_str", None) or "General")
            case xlrd.XL_CELL_BOOLEAN:
                return str(bool(value)).lower()
            case xlrd.XL_CELL_ERROR:
                return str(xlrd.error_text_from_code.get(value, "#VALUE!"))
        return stripped(value)
