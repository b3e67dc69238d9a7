"""The tables of a report, and their cells as a reader wants to see them."""

import re
from collections.abc import Collection, Sequence
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

from mcpy.base.digits import with_error
from mcpy.base.tables import Table, cell_text
from mcpy.files.rows import Typed

FINEST = 1e-7  # of a figure. An error below this is only rounding, and is not shown.
_THOUSANDS = re.compile(r"(?<![.\d])\d{4,}")


class Picture(NamedTuple):
    title: str
    png: bytes


class Section(NamedTuple):
    """A table with a title. If it `has_total`, that is its last row."""

    title: str
    table: Table
    note: str = ""
    has_total: bool = False
    details: Collection[str] = ()  # the columns that a reader seldom needs
    pictures: Sequence[Picture] = ()

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*self.table.columns.values(), strict=True))

    def error_column(self, name: str) -> str | None:
        """Return the column of a figure's errors. A book's own text under that title is not one."""
        error = self.table.error_column(name)
        is_figure = error and any(isinstance(x, float) for x in self.table.columns[error])
        return error if is_figure else None

    def texts(self, *, grouped: bool = False) -> dict[str, list[str]]:
        """Return the columns but the details, with each error beside its figure."""
        columns, found = self.table.columns, {}
        errors = {name: self.error_column(name) for name in columns}
        for name in (x for x in columns if x not in (*self.details, *errors.values())):
            stderrs = columns[own] if (own := errors[name]) else repeat(0)
            found[name] = list(map(partial(figure_text, grouped=grouped), columns[name], stderrs))
        return found

    def is_numeric(self, name: str) -> bool:
        cells = [cell for cell in self.table.columns[name] if cell not in (None, "")]
        return bool(cells) and all(isinstance(each, float | int | Typed) for each in cells)


def figure_text(cell: object, stderr: float | None = 0, grouped: bool = False) -> str:
    if not isinstance(cell, float):
        return cell_text(cell)
    error = stderr or 0
    text = with_error(cell, error) if error > FINEST * abs(cell) else cell_text(cell)
    return _THOUSANDS.sub(lambda digits: f"{int(digits[0]):,}", text) if grouped else text
