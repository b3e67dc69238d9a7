"""Read a CSV file into rows of text. Every reader of users' files starts here."""

import csv
import io
from pathlib import Path
from typing import NamedTuple


class FileError(ValueError):
    """A file cannot be used. The message has one line for each fault."""


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped of spaces


def read_rows(path: Path) -> list[Row]:
    """The rows that are not empty, the header first."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise FileError(f'{path}: this is not UTF-8 text. Save it as "CSV UTF-8".')

    reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True)
    rows, line = [], 1
    limit = csv.field_size_limit(len(text) + 1)  # one cell may hold decades of returns
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{path}, line {line}: this is not comma-separated text: {error}") from None
    finally:
        csv.field_size_limit(limit)
    if not rows:
        raise FileError(f"{path}: the file is empty")
    if len(rows[0].cells) == 1 and any(mark in rows[0].cells[0] for mark in ";\t|"):
        raise FileError(f"{path}, line {rows[0].line}: columns must be separated by commas")
    return rows
