"""Read the value of a model's or a product's field from the text of one cell."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpy.base import Form, Parameter, Unit
from mcpy.files.faults import quoted
from mcpy.files.names import LONGEST_NAME
from mcpy.files.numbers import Numbers, UnreadableError
from mcpy.files.rows import Typed
from mcpy.files.times import Times
from mcpy.market.curves import Curve
from mcpy.market.dates import MOST_STEPS

SCHEDULES = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4}  # dates a year
SCHEDULES |= {"semiannual": 2, "annual": 1}
SHORTEST_STUB = 0.05  # of a period. Less is taken for a rounded expiry, such as 0.4167.

IN_A_FILE = (
    "this cannot be written as text. Save the model by mcpy.save_model or `mcpy calibrate`, and "
    "give that file."
)
DATE_LISTS = Form.DATES, Form.MONITORING
_FRACTION = re.compile(r"(\d{1,9}) ?/ ?([1-9]\d{0,8})", re.ASCII)
BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
BOOLEANS |= {"wahr": True, "falsch": False, "vrai": True, "faux": False}
_ABBREVIATIONS = {"c": "call", "p": "put"}


def schedule(name: str, expiry: float | None) -> list[float]:
    """Return the dates of "monthly" or the like, from one period after today to the expiry."""
    yearly = SCHEDULES[name.lower()]
    if expiry is None or not 0 < expiry * yearly <= MOST_STEPS:
        got = "none" if expiry is None else f"{expiry:g}"
        raise ValueError(f"{quoted(name)} needs an expiry above 0, got {got}")
    count = math.ceil(expiry * yearly - SHORTEST_STUB)
    return [*(period / yearly for period in range(1, count)), expiry]


class Cells(NamedTuple):
    """A reader of cells in one file's notation. The model or the product validates the values."""

    numbers: Numbers
    times: Times

    @property
    def of_products(self) -> "Cells":
        return self._replace(times=self.times._replace(keeps_days=True))

    def read(self, cell: str, parameter: Parameter) -> object:
        if parameter.form is Form.TERMS:
            raise ValueError(IN_A_FILE)
        if parameter.form is Form.WORD:
            word = re.sub(r"[\s_-]+(and[\s_-]+)?", "-", cell[:LONGEST_NAME].lower())
            return _ABBREVIATIONS[word] if _ABBREVIATIONS.get(word) in parameter.choices else word
        if parameter.form is Form.FLAG:
            if cell.lower() not in BOOLEANS:
                raise UnreadableError(cell, "neither true nor false")
            return BOOLEANS[cell.lower()]
        if parameter.form is Form.MONITORING and cell.lower() == "continuous":
            return "continuous"
        if parameter.form is Form.NUMBER and parameter.unit is Unit.DATE:
            return self.times.read(cell)
        if parameter.never and "none" in (words := cell.lower().split()):
            return self._with_gaps(words)
        read, example = _READERS[parameter.form]
        try:
            return read(self, cell)
        except UnreadableError as error:
            advice = f". The cell may hold {example}." if example else ""
            raise ValueError(f"{error}{advice}") from None

    def _with_gaps(self, words: list[str]) -> list[float | None] | None:
        items = [None if x == "none" else self.numbers.read(x, in_text=True) for x in words]
        return items if len(items) > 1 else None

    def number(self, cell: str) -> float:
        if self.numbers.mark != "," and re.fullmatch(r"\d{2,3} [1-9]\d\d", cell):
            raise ValueError(f"{quoted(cell)} may be two numbers, and this cell takes one")
        return self.numbers.read(cell)

    def period(self, cell: str) -> float:
        """Only a period may be a fraction, which elsewhere could be a day and a month."""
        if fraction := _FRACTION.fullmatch(cell):
            return int(fraction[1]) / int(fraction[2])
        yearly = (SCHEDULES | {"yearly": 1}).get(cell.lower())
        return 1 / yearly if yearly else self.times.read(cell)

    def dates(self, cell: str) -> list[float]:
        if isinstance(cell, Typed) or self.times.dates.read(cell):
            return [self.times.read(cell)]
        cell = re.sub(r"(?<=\d) (?=[a-zA-Z])", "", cell)
        return [self.times.read(part, in_text=True) for part in _items(cell)]

    def number_list(self, cell: str) -> list[float]:
        spaces = "\u00a0\u2009\u202f" + " " * self.numbers.spaced
        commas = self.numbers.mark != "," and not self.numbers.given and " " not in cell
        if re.search(rf"(?<![\d.,])[1-9]\d{{0,2}}[{spaces}{',' * commas}]\d{{3}}(?!\d)", cell):
            raise ValueError(
                f"{quoted(cell)} may be one number or several. In a list, write numbers with no "
                "thousands separator, and with two spaces between them."
            )
        return [self.numbers.read(part, in_text=True) for part in _items(cell)]

    def number_or_list(self, cell: str) -> float | list[float]:
        values = self.number_list(cell)
        return values[0] if len(values) == 1 else values

    def matrix(self, cell: str) -> object:
        rows = [self.number_list(row) for row in cell.split(";")] if ";" in cell else []
        if len(set(map(len, rows))) > 1:
            raise UnreadableError(cell, "not a matrix, as its rows differ in length")
        if rows:
            return rows
        values = self.number_list(cell)
        if (side := round(len(values) ** 0.5)) ** 2 != len(values):
            return [values]
        return values[0] if side == 1 else np.reshape(values, (side, side)).tolist()

    def pairs(
        self, cell: str, first: Callable[..., float] | None = None
    ) -> list[tuple[float, float]]:
        pairs = [pair.split(":") for pair in _items(re.sub(r" ?: ?", ":", cell))]
        if not all(len(pair) == 2 and all(pair) for pair in pairs):
            raise UnreadableError(cell, "not a list of pairs")
        as_time, as_number = first or self.times.read, self.numbers.read
        return [(as_time(time, in_text=True), as_number(x, in_text=True)) for time, x in pairs]

    def dividends(self, cell: str) -> list[tuple[float, float]]:
        """Return the dividends from today on, as the earlier ones have been paid."""
        return [(float(time), cash) for time, cash in self.of_products.pairs(cell) if time >= 0]

    def number_or_curve(self, cell: str) -> float | Curve:
        if ":" not in cell:
            return self.numbers.read(cell)
        pairs = self.pairs(cell)
        return Curve([time for time, _ in pairs], [value for _, value in pairs])

    def ratchets(self, cell: str) -> object:
        if ":" not in cell:
            return self.number(cell)
        return self.pairs(cell, self.numbers.read)

    def numbers_or_curves(self, cell: str) -> object:
        parts = cell.split(";") if ";" in cell else [cell]  # a Typed cell must stay one
        each = [self.number_or_curve(x) if ":" in x else self.number_or_list(x) for x in parts]
        return each if len(each) > 1 else each[0]


def _items(cell: str) -> list[str]:
    if isinstance(cell, Typed):
        return [cell]
    items = re.sub(r"\s%", "%", cell).split(maxsplit=MOST_STEPS)
    if len(items) > MOST_STEPS:
        raise ValueError(f"the list is longer than the limit of {MOST_STEPS:,}")
    return items


_DATES_EXAMPLE = "a list such as 0.5 1, or one of"
# The reader of each other form of field, and an example of what its cell may hold.
_READERS: dict[Form, tuple[Callable[[Cells, str], object], str]] = {
    Form.PERIOD: (Cells.period, "a fraction such as 1/252"),
    Form.DATES: (Cells.dates, f"{_DATES_EXAMPLE} {', '.join(SCHEDULES)}"),
    Form.MONITORING: (Cells.dates, f"{_DATES_EXAMPLE} continuous, {', '.join(SCHEDULES)}"),
    Form.DIVIDENDS: (Cells.dividends, "time:cash pairs such as 0.25:1.5 0.75:1.5"),
    Form.MATRIX: (Cells.matrix, "a matrix, row by row, such as 1 0.5; 0.5 1"),
    Form.CURVES: (Cells.numbers_or_curves, "a list such as 0 0.02, or 0; 1:0.02 2:0.03"),
    Form.LIST: (Cells.number_or_list, "a list such as 0.2 0.3"),
    Form.NUMBER_OR_LIST: (Cells.number_or_list, "a list such as 0.2 0.3"),
    Form.CURVE: (Cells.number_or_curve, "a number, or time:value pairs such as 0.5:0.2 1:0.25"),
    Form.RATCHETS: (Cells.ratchets, "a number, or level:rate pairs such as 0:2 10:1"),
    Form.NUMBER: (Cells.number, ""),
}
