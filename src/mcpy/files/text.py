"""Read delimited text, in whichever encoding it was saved."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path

from mcpy.files.faults import FileError
from mcpy.files.rows import MOST_BYTES, MOST_COLUMNS, Row, check_extent

SEPARATORS = ",;\t|"
SNIFFED = 400  # bytes. UTF-16 with no byte-order mark shows as a zero in every other one.
_BYTE_ORDER_MARKS = dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "utf-32")
_BYTE_ORDER_MARKS |= dict.fromkeys([codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE], "utf-16")
_INVISIBLE = " \t\r\n\u00a0\u200b\u200e\u200f\u2060\ufeff"


def stripped(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE)


def decode(path: Path, data: bytes) -> str:
    encodings = [name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)][:1]
    even, odd = data[0:SNIFFED:2], data[1:SNIFFED:2]
    if not encodings and max(even.count(0), odd.count(0)) > len(even) / 2:
        encodings = ["utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    allowed = "UTF-8, UTF-16 or Windows-1252"
    raise FileError(f"{path}: this is neither a workbook nor text in {allowed}")


def split(path: Path, text: str, separator: str, *, strict: bool = True) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    strip = str.strip if text.isascii() else stripped
    for line, cells in _records(path, text, separator, strict):
        if len(cells) > MOST_COLUMNS:
            check_extent(path, columns=len(cells) * (strict and any(cells[MOST_COLUMNS:])))
            del cells[MOST_COLUMNS:]
        if any(tidy := list(map(strip, cells))):
            yield Row(line, tidy)


def _records(
    path: Path, text: str, separator: str, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """After the last quotation mark the lines are simply split, which takes half the time."""
    lines, end = io.StringIO(text, newline=""), text.rfind('"')
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict), 1
    limit = csv.field_size_limit(MOST_BYTES)  # one cell may hold decades of returns
    try:
        while lines.tell() <= end:
            yield line, next(reader, [])
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{path}, line {line}: the quotation marks do not pair: {error}") from None
    finally:
        csv.field_size_limit(limit)
    yield from enumerate(map(str.split, lines, itertools.repeat(separator)), line)
