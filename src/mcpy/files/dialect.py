"""The flags that settle what cannot be inferred from a file. In Python they are keywords."""

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mcpy.base import PERCENTAGE, _checks, brief
from mcpy.files.cells import Cells
from mcpy.files.faults import quoted
from mcpy.files.numbers import Numbers
from mcpy.files.times import RECENT_AHEAD, Dates, Times
from mcpy.market.curves import Curve
from mcpy.market.days import Day

Source = str | os.PathLike[str]
ColumnName = str | int  # a title, or a position from 1
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Dialect(NamedTuple):
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    today: datetime.date | None = None
    sheet: str | None = None
    ignore: Sequence[str] = ()  # columns
    mapped: Sequence[tuple[str, str]] = ()  # a field, and the column that holds it

    @classmethod
    def of(
        cls, *, today: object = None, decimal: object = None, date_order: object = None,
        sheet: object = None, ignore: object = (), map: object = None,
    ) -> "Dialect":  # fmt: skip
        """Check the keywords of a reader."""
        if decimal not in (None, *_MARKS):
            raise ValueError(f"decimal must be 'point' or 'comma', got {brief(decimal)}")
        order = None
        if date_order is not None:
            order = _checks.choice("date_order", date_order, ["dmy", "mdy", "ymd"])
        if not isinstance(sheet, str | None):
            raise TypeError(f"sheet must be a sheet's name, got {brief(sheet)}")
        if not isinstance(map, Mapping | None):
            raise _checks.wrong_type("map", "a dict of columns by field, as {'strike': 'K'}", map)
        fields = map or {}
        pairs = [(str(field), column_names("map", [x])[0]) for field, x in fields.items()]
        day = None if today is None else _day(today, order)
        ignored = column_names("ignore", () if ignore is None else ignore)
        return cls(_MARKS.get(str(decimal)), order, day, sheet, ignored, pairs)

    @property
    def cells(self) -> Cells:
        """The reader of flags' values. Either decimal mark serves, but 1,234 is ambiguous."""
        numbers = Numbers(self.decimal, given=False, from_flag=True)
        return Cells(numbers, Times.of(numbers, self.date_order, self.today, []))

    def market(self, **given: object) -> dict[str, Any]:
        """Check any spot, rate and dividend yield. Each may be text, as a flag's value is."""
        found: dict[str, Any] = {}
        for name, value in given.items():
            if isinstance(value, str):
                read = self.cells.number if name == "spot" else self.cells.number_or_curve
                with errors_from(f"--{name}"):
                    found[name] = _checked_market(name, read(value), "Write 3% or 0.03.")
            elif value is not None:
                found[name] = _checked_market(name, value, PERCENTAGE)
        return found


@contextmanager
def errors_from(source: str, *others: type[Exception]) -> Iterator[None]:
    """Start the message of any ValueError, or of the `others`, with what it concerns."""
    caught: tuple[type[Exception], ...] = ValueError, *others
    try:
        yield
    except caught as error:
        raise ValueError(f"{source}: {error}") from None


def checked_path(name: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be a file's path, as a str or a Path, got {brief(given)}")
    return Path(given)


def column_names(keyword: str, given: object) -> list[str]:
    """Return the names in a list of columns, which may also be a single one."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str | int) or isinstance(name, bool):
            raise TypeError(f"{keyword} must give a column's name or number, got {brief(name)}")
    return list(map(str, names))


def _checked_market(name: str, value: object, hint: str) -> float | Curve:
    if name == "spot":
        return _checks.positive(name, value)
    return value if isinstance(value, Curve) else _checks.real(name, value, -1, 1, hint=hint)


def _day(given: object, order: str | None) -> datetime.date:
    if not isinstance(given, Day):
        raise TypeError(f"today must be a date, or text such as '2025-04-03', got {brief(given)}")
    text = str(given)
    with errors_from("--today"):
        dates = Dates.of(order, [text], datetime.date.today().year + RECENT_AHEAD)
        if not (date := dates.read(text)):
            raise ValueError(f"must be a date such as 2025-04-03, got {quoted(text)}")
    return date.date()
