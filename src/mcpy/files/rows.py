"""Rows of text cells, to which every kind of file is reduced, and the limits on their size."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from mcpy.files.faults import FileError, quoted

# The limits bound the memory and the time that reading a file can take.
MOST_BYTES = 100 * 10**6  # of a file, and of a workbook once it is unpacked
MOST_LINES = 1_048_576  # as in Excel
MOST_COLUMNS = 1000
MOST_CELLS = 20 * 10**6


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped of spaces


class Typed(str):
    """A number that a workbook holds as one, so that its point is certainly a decimal point."""


class Percentage(Typed):
    """A number that a workbook shows as a percentage."""


class Labelled(Typed):
    """A number that a workbook shows beside a word, which could be a unit."""

    label: str


class Uncalculated(str):
    """The formula of a workbook's cell that holds no result. It is a fault only if it is used."""

    fault: str  # the message for such a use


def carried(cells: Iterable[str]) -> list[str]:
    """Fill each empty cell from the one before, as if the two were merged."""
    last = ""
    return [last := cell or last for cell in cells]


def is_percentage(cell: str) -> bool:
    return "%" in cell or cell.endswith(("bp", "bps")) or isinstance(cell, Percentage)


def check_amount(cell: str) -> None:
    if is_percentage(cell):
        raise ValueError(f"must be an amount and not a percentage, got {quoted(cell)}")


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        too_big = path.stat().st_size > MOST_BYTES
        data = b"" if too_big else file.read(MOST_BYTES + 1)  # a pipe has no size to ask for
    if too_big or len(data) > MOST_BYTES:
        raise FileError(f"{path}: the file is larger than the limit of {MOST_BYTES // 10**6} MB")
    return data


def check_extent(path: Path, *, lines: int = 0, columns: int = 0, cells: int = 0) -> None:
    counts = {"rows": lines, "columns": columns, "cells": cells}
    for what, most in ("rows", MOST_LINES), ("columns", MOST_COLUMNS), ("cells", MOST_CELLS):
        if counts[what] > most:
            raise FileError(f"{path}: there are more {what} than the limit of {most:,}")
