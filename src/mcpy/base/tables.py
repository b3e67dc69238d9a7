"""Show a result as a table: as a DataFrame, or as a few lines of HTML in a notebook."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mcpy.base.digits import rounded

if TYPE_CHECKING:
    import pandas

MOST_ROWS, MOST_COLUMNS = 20, 12  # in a notebook


class Table(NamedTuple):
    """Columns of equal length. The errors of a column "x" or "x_value" are in "x_stderr"."""

    columns: Mapping[str, Any]
    keys: Sequence[str] = ()  # the leading columns, which name a row
    caption: str = ""

    @classmethod
    def of_rows(
        cls, names: Sequence[str], rows: Iterable[Sequence[object]], keys: int = 0,
        caption: str = "",
    ) -> Self:  # fmt: skip
        """`keys` counts the columns that name a row."""
        columns = list(map(list, zip(*rows, strict=True))) or [[] for _ in names]
        return cls(dict(zip(names, columns, strict=True)), names[:keys], caption)

    def to_pandas(self) -> "pandas.DataFrame":
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: run `pip install pandas`") from None
        columns = {
            name: pandas.Series(each, dtype=object) if _has_gaps(each) else each
            for name, each in self.columns.items()
        }
        frame = pandas.DataFrame(columns)
        return frame.set_index(list(self.keys)) if self.keys else frame

    def error_column(self, name: str) -> str | None:
        """Return the name of the column that holds a column's standard errors, if there is one."""
        titles = error_title(name), error_title(name.removesuffix("_value"))
        return next((title for title in titles if title in self.columns), None)

    def texts(self, name: str, rows: int | None = None) -> list[str]:
        """Return the first cells of a column, each number as far as its error allows."""
        cells = self.columns[name][:rows]
        errors = name if name.endswith("stderr") else self.error_column(name)
        return list(map(cell_text, cells, self.columns[errors] if errors else [None] * len(cells)))

    def as_html(self) -> str:
        names, count = list(self.columns)[:MOST_COLUMNS], len(next(iter(self.columns.values())))
        rows = zip(*(self.texts(name, MOST_ROWS) for name in names), strict=True)
        left_out = {"rows": count - MOST_ROWS, "columns": len(self.columns) - MOST_COLUMNS}
        notes = [f"and {more:,} more {what}" for what, more in left_out.items() if more > 0]
        lines = [f"<caption>{html.escape(self.caption)}</caption>"] * bool(self.caption)
        lines += [f"<thead>{_html_row('th', names)}</thead><tbody>"]
        lines += [_html_row("td", row) for row in rows]
        lines += [f'<tr><td colspan="{len(names)}">{note}</td></tr>' for note in notes]
        return "\n".join(["<table>", *lines, "</tbody></table>"])


def error_title(name: str) -> str:
    return "stderr" if name == "value" else f"{name}_stderr"


def _has_gaps(column: object) -> bool:
    return isinstance(column, list) and any(each is None for each in column)


def aligned(rows: Iterable[Iterable[str]]) -> str:
    """Return rows of text as a plain table."""
    cells = list(map(list, rows))
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    return "\n".join("".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"


def cell_text(cell: object, stderr: float | None = None) -> str:
    if isinstance(cell, float | np.floating):
        cell = float(cell)
        if stderr and math.isfinite(cell + stderr):
            return rounded(cell, stderr)
        return (
            "" if math.isnan(cell) else format(cell, "z.2f" if 1e4 <= abs(cell) < 1e15 else "z.6g")
        )
    if isinstance(cell, tuple):
        return ", ".join(map(cell_text, cell))
    return "" if cell is None else str(cell)


class Tabular:
    """The base of every result. It needs only `_table`."""

    __slots__ = ()

    def _table(self) -> Table:
        raise NotImplementedError

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the result as a table. This method needs pandas, which is otherwise optional."""
        return self._table().to_pandas()

    def _repr_html_(self) -> str:
        return self._table().as_html()
