"""The cells of a file of quotes, with an entry for each option, whatever the file's layout."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, NamedTuple, SupportsIndex, TypeVar

import numpy as np

from mcpy.base import Floats
from mcpy.files.faults import Faults
from mcpy.files.numbers import Numbers, is_placeholder
from mcpy.files.rows import Percentage

Value = TypeVar("Value")


class Strip(NamedTuple):
    """One field's cells, down a column."""

    name: str  # the column's, for messages
    cells: Sequence[str]


class Listing:
    """The cells of each field, with an entry for each option.

    A line may hold several options, such as a call and a put. Each of the `blocks` gives one of
    them for all of the `lines`.
    """

    def __init__(
        self, lines: Sequence[int], blocks: Sequence[Mapping[str, Strip]], faults: Faults
    ) -> None:
        self.lines, self.faults = list(lines) * len(blocks), faults
        self.cells: dict[str, list[str]] = {}
        self.names: dict[str, list[str]] = {}
        blank = Strip("", [""] * len(lines))
        for field in dict.fromkeys(field for block in blocks for field in block):
            strips = [block.get(field, blank) for block in blocks]
            if any(any(strip.cells) for strip in strips):
                self.cells[field], self.names[field] = [], []
                for name, cells in strips:
                    self.cells[field] += cells
                    self.names[field] += [name] * len(lines)

    def __contains__(self, field: str) -> bool:
        return field in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def fill(self, field: str, cells: Sequence[str], name: str = "") -> None:
        """Fill a field's empty cells from another source, whose column has this name."""
        if own := self.cells.get(field):
            cells = [first or second for first, second in zip(own, cells, strict=True)]
        self.cells[field] = list(cells)
        self.names.setdefault(field, [name] * len(self))

    def rename(self, field: str, other: str) -> None:
        self.cells[other], self.names[other] = self.cells.pop(field), self.names.pop(field)

    def keep(self, wanted: Iterable[object]) -> None:
        wanted = list(wanted)
        self.lines = list(itertools.compress(self.lines, wanted))
        for each in (*self.cells.values(), *self.names.values()):
            each[:] = list(itertools.compress(each, wanted))

    def at(self, field: str, entry: SupportsIndex) -> AbstractContextManager[None]:
        """Record any ValueError as a fault in this cell."""
        return self.faults.at(self.lines[entry], self.names[field][entry] if field in self else "")

    def parsed(self, field: str, read: Callable[[str], Value], default: Value) -> list[Value]:
        """Read each distinct cell once. One that is at fault gives the `default`."""
        cells = self.cells.get(field, [""] * len(self))
        # A workbook's number differs from a text that equals it.
        is_uniform = len(set(map(type, cells))) == 1
        keys: Sequence[Any] = cells if is_uniform else [(cell, type(cell)) for cell in cells]
        values: dict[object, Value] = {}
        errors: dict[object, ValueError] = {}
        for key in set(keys):
            try:
                values[key] = read(key if is_uniform else key[0])
            except ValueError as error:
                values[key], errors[key] = default, error
        for at, key in enumerate(keys) if errors else ():
            if key in errors:
                with self.at(field, at):
                    raise errors[key].with_traceback(None)
        return list(map(values.__getitem__, keys))

    def floats(self, field: str, read: Callable[[str], float]) -> Floats:
        """Return what `parsed` does, as an array with NaN for each fault."""
        return np.fromiter(self.parsed(field, read, math.nan), float, len(self))

    def numbers(
        self, field: str, numbers: Numbers, check: Callable[[str], None] = lambda cell: None
    ) -> Floats:
        """Return a field's numbers, with NaN for a blank. A cell that is not plain is checked."""
        if field not in self:
            return np.full(len(self), np.nan)
        cells = self.cells[field]
        is_point = numbers.mark == "." or (not numbers.mark and numbers.comma_separated)
        is_plain = not "".join(cells).encode().translate(None, b"0123456789.-")
        if is_point and is_plain and Percentage not in set(map(type, cells)):
            with suppress(ValueError):  # Python's own reader is twenty times as quick
                values = np.fromiter(map(float, [x or "nan" for x in cells]), float, len(cells))
                if not np.isinf(values).any():
                    return values

        def read(cell: str) -> float:
            if is_placeholder(cell):
                return math.nan
            check(cell)
            return numbers.read(cell)

        return self.floats(field, read)
