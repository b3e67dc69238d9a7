"""Read and write .xlsx workbooks, through openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell

from mcpy.files.faults import FileError, harmless
from mcpy.files.rows import MOST_BYTES, MOST_COLUMNS, Row, Typed, check_extent
from mcpy.files.text import stripped

MOST_PARTS = 2000
MOST_STYLE_BYTES = 5 * 10**6
SWOLLEN = 200  # times its packed size. Real sheets unpack to 5 to 20 times.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def read_sheets(path: Path, data: bytes) -> dict[str, list[Row]]:
    """The rows that are not empty, for each sheet that is not hidden."""
    try:
        _check_archive(path, data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            sheets, has_formulas = _read(path, data, None)
            return _read(path, data, sheets)[0] if has_formulas else sheets
    except FileError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the zip and XML layers
        raise FileError(
            f"{path}: this is not a readable .xlsx workbook ({harmless(str(error)[:200])})"
        ) from None


def _check_archive(path: Path, data: bytes) -> None:
    """zipfile never unpacks more than an entry declares, so those sizes can be trusted."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        most = min(MOST_BYTES, max(SWOLLEN * len(data), 5 * 10**6))
        if size > most or len(parts) > MOST_PARTS:
            raise FileError(
                f"{path}: the workbook unpacks to {size / 1e6:,.0f} MB in {len(parts):,} parts, "
                f"which is too large. The limits are {MOST_BYTES // 10**6} MB, {SWOLLEN} times its "
                f"own size, and {MOST_PARTS:,} parts."
            )
        for part in parts:
            if part.filename.endswith("styles.xml") and part.file_size > MOST_STYLE_BYTES:
                raise FileError(
                    f"{path}: the workbook's styles are larger than the limit of "
                    f"{MOST_STYLE_BYTES // 10**6} MB. Copy its values into a new one."
                )
            if b"<!ENTITY" in archive.read(part).replace(b"\0", b""):
                raise FileError(f"{path}: the workbook declares XML entities, which can swell it")


def _read(
    path: Path, data: bytes, formulas: dict[str, list[Row]] | None
) -> tuple[dict[str, list[Row]], bool]:
    """The cells as written or, given those, with each formula's saved value where it has one."""
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=formulas is not None, keep_links=False
    )
    sheets, has_formulas, count = {}, False, 0
    for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
        sheet.reset_dimensions()  # the stated ones may be wrong
        written, rows = dict(formulas[sheet.title]) if formulas else {}, []
        for line, cells in enumerate(sheet.iter_rows(), 1):
            count += max(len(cells), 1)
            check_extent(path, line, 0, count)
            texts = [_as_text(cell) for cell in cells]
            for at, text in enumerate(written.get(line, ())):
                if cells[at].value is None and cells[at].data_type == "n":  # never worked out
                    texts[at] = text
            has_formulas = has_formulas or any(cell.data_type == "f" for cell in cells)
            if any(texts):
                check_extent(path, 0, len(texts) * any(texts[MOST_COLUMNS:]), 0)
                rows.append(Row(line, texts[:MOST_COLUMNS]))
        width = max((len(row.cells) for row in rows), default=0)
        check_extent(path, 0, 0, width * len(rows))
        sheets[sheet.title] = [Row(line, each + [""] * (width - len(each))) for line, each in rows]
    return sheets, has_formulas


def _as_text(cell: Any) -> str:  # noqa: ANN401
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return Typed(repr(value))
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
