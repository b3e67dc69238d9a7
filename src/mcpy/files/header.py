"""Find a table's header, which may have several rows, and describe each column by it."""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mcpy.files.faults import quoted
from mcpy.files.names import as_name, key_of
from mcpy.files.numbers import is_number
from mcpy.files.rows import Row, carried
from mcpy.files.times import is_date
from mcpy.files.units import PLAIN, scales, split_unit, unit_named

MOST_TITLE_ROWS = 40  # above the header. The search for it reads no further.
MOST_LABEL_ROWS = 8  # under it
LONGEST_DATUM = 60  # characters
MOST_UNLIKE = 1 / 3  # of a row's cells, for it to resemble the data and not a title
_NUMERIC = re.compile(r"[-+(]?[\d./:\- ]*\d[%)]?", re.ASCII)
_DIGIT = re.compile(r"\d")

Score = Callable[[list[str]], int]  # how many names a reader knows in a row of cells


class Column(NamedTuple):
    at: int
    title: str  # as it is written
    unit: str = ""  # as it is written, in the title or in a row of units
    labels: tuple[str, ...] = ()  # its cells in the header's other rows, from the top
    field: str = ""  # that --map gives it

    @property
    def name(self) -> str:
        """The name in messages. A column without a title has its position, from 1."""
        return as_name(self.title) or str(self.at + 1)

    @property
    def key(self) -> str:
        """The key of its title without the unit."""
        return key_of(split_unit(self.title)[0])

    def repeated(self, field: str) -> str:
        """Return the message for one of several columns with a field's title."""
        advice = f"Choose one by its position, as in --map {field}={self.at + 1}."
        return f"the column {quoted(field)} appears more than once. {advice}"

    def near_miss(self, field: str) -> str:
        """Return the message for a column that may have been meant for a field."""
        name = quoted(self.name)
        advice = f"If so, give --map {field}={name}. To leave it out, give --ignore {name}."
        return f"unknown column {name}. Did you mean {quoted(field)}? {advice}"


@lru_cache(maxsize=4096)
def is_datum(cell: str) -> bool:
    """Say whether a cell is a number or a date, as against a word."""
    if len(cell) > LONGEST_DATUM or not _DIGIT.search(cell):
        return False
    return bool(_NUMERIC.fullmatch(cell)) or is_number(cell) or is_date(cell)


def has_data(cells: Sequence[str], count: int = 1) -> bool:
    return any(itertools.islice(filter(is_datum, cells), count - 1, None))


def is_units_row(cells: Sequence[str]) -> bool:
    """Half of its cells must be known units, so that an unknown one is noticed and not a datum."""
    filled = list(filter(None, cells))
    has_units = 2 * sum(bool(unit_named(x)) for x in filled) >= len(filled)
    return has_units and not has_data(cells) and not _names_the_index(cells)


def resembles(row: Row, data: Row) -> bool:
    """Say whether a row has numbers and words in much the same columns as a row of data."""
    pairs = [pair for pair in zip(row.cells, data.cells, strict=False) if all(pair)]
    unlike = sum(is_datum(first) != is_datum(second) for first, second in pairs)
    is_as_full = 2 * len(pairs) > sum(map(bool, data.cells))
    return has_data(row.cells, 2) and is_as_full and unlike < len(pairs) * MOST_UNLIKE


def find_header(rows: Sequence[Row], score: Score) -> tuple[tuple[int, int], int]:
    """Return the best row's score and index. Known names count first, then words above numbers."""
    start = rows[:MOST_TITLE_ROWS]
    scores = [(score(row.cells), _heads(rows, at)) for at, row in enumerate(start)]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def _heads(rows: Sequence[Row], at: int) -> int:
    """Score a row as words above data: 2 for several columns, 1 for one, or else 0."""
    if has_data(cells := rows[at].cells):
        return 0
    below = next((x.cells for x in rows[at + 1 : at + 3] if not is_units_row(x.cells)), [])
    filled = sum(map(bool, cells))
    is_wide = filled >= sum(map(bool, below)) - 1 and (filled > 1 or len(cells) >= len(below))
    return min(len(cells), 2) if is_wide and has_data(below) else 0


def is_layer(cells: Sequence[str]) -> bool:
    """Say whether a row could be one of a header's several: of labels, or of tickers."""
    return any(cells[1:]) and (key_of(cells[0]) in ("ticker", "symbols") or not has_data(cells))


def _names_the_index(cells: Sequence[str]) -> bool:
    """pandas writes the title of the dates in a row of its own, under a header of several rows."""
    return [key_of(cell) for cell in cells if cell] in (["date"], ["datetime"])


def label_rows(rows: Sequence[Row], layered: bool) -> list[Row]:
    """Return those of the rows under a header that belong to it: units, or `layered` labels."""

    def belongs(row: Row) -> bool:
        is_label = is_layer(row.cells) or _names_the_index(row.cells)
        return is_units_row(row.cells) or (layered and is_label)

    found = list(itertools.takewhile(belongs, rows[:MOST_LABEL_ROWS]))
    return found if len(found) < len(rows) else []


def rows_above(rows: Sequence[Row], at: int) -> list[Row]:
    """Return the labels over a header. pandas' pivot has two rows, as the last names its index."""
    if not at or not is_layer(rows[at - 1].cells):
        return []
    is_pivot = not rows[at].cells[-1] and rows[at - 1].cells[-1]
    return list(rows[at - 1 - bool(is_pivot and at > 1 and is_layer(rows[at - 2].cells)) : at])


def _spanned(titles: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Repeat a title that is merged over several labels, as pandas' "Close" over its tickers."""
    found = list(titles)
    for at in range(2, len(found)) if labels[0] else ():
        if not found[at] and labels[at] and labels[at - 1]:
            found[at] = found[at - 1]
    return found


def columns_of(header: Row, above: Sequence[Row], below: Sequence[Row]) -> list[Column]:
    """A label stands for the empty cells to its right too, as a merged cell would."""
    width = len(header.cells)

    def padded(row: Row) -> list[str]:
        return (row.cells + [""] * width)[:width]

    layers = [padded(row) for row in below]
    with_units = (x for x in layers if (any(x) and is_units_row(x)) or any(map(scales, x)))
    units = next(with_units, [""] * width)
    layers = [cells for cells in layers if cells is not units]
    over = [padded(row) for row in above]
    labels = [*map(carried, over), *layers, *[carried(header.cells)] * bool(layers)]
    columns = []
    for at, title in enumerate(_spanned(header.cells, layers[0]) if layers else header.cells):
        title = title or next((cells[at] for cells in [*over, *layers][::-1] if cells[at]), "")
        own = dict.fromkeys(cells[at] for cells in labels if cells[at] not in ("", title))
        stated = split_unit(title)[1]
        unit = units[at] or stated if not stated or unit_named(stated) == PLAIN else stated
        columns.append(Column(at, title, unit, tuple(own)))
    return columns
