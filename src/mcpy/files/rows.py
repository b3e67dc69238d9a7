"""What every kind of file comes down to: rows of text, within limits."""

from pathlib import Path
from typing import NamedTuple

from mcpy.files.faults import FileError, quoted

MOST_BYTES = 100 * 10**6  # of a file, and of a workbook once it is unpacked
MOST_LINES = 1_048_576  # as in Excel
MOST_COLUMNS = 1000
MOST_CELLS = 20 * 10**6


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped of spaces


class Typed(str):
    """A number that a workbook holds as one, so that its point is surely decimal."""


class Percentage(Typed):
    """One that it shows as a percentage."""


class Labelled(Typed):
    """A number that a workbook shows beside a word, which could be a unit."""

    label: str


class Uncalculated(str):
    """The formula of a workbook's cell that holds no result. It is a fault only if it is used."""

    address: str

    @classmethod
    def at(cls, address: str, formula: str) -> "Uncalculated":
        cell = cls(formula)
        cell.address = address
        return cell

    @property
    def fault(self) -> str:
        return (
            f"{quoted(self)} in cell {self.address} is a formula with no saved value. Open the "
            "workbook in a spreadsheet, recalculate it and save it."
        )


def is_percentage(cell: str) -> bool:
    return "%" in cell or isinstance(cell, Percentage)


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


def check_extent(path: Path, lines: int, columns: int, cells: int) -> None:
    for count, most, what in (
        (lines, MOST_LINES, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (cells, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise FileError(f"{path}: there are more {what} than the limit of {most:,}")
