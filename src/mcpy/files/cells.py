"""Read the value in one cell of a table."""

import math
import re
from dataclasses import Field
from typing import Any

from mcpy.curves import Curve
from mcpy.dates import MOST_STEPS

DATE_LISTS = ("fixings", "monitoring", "exercise")
SCHEDULES = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4}  # dates a year

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_FRACTION = re.compile(r"(\d{1,9})/([1-9]\d{0,8})", re.ASCII)
_TRUTHS = {"true": True, "false": False}


class _UnreadableError(Exception):
    """It carries the part of the cell that is at fault."""


def read_cell(cell: str, field: Field[Any]) -> object:
    """Return what the text means for this field, or raise a ValueError.

    The model or product judges the value. Here it only has to be of a form that the field takes.
    """
    if field.type in (str, str | None):
        return cell.lower()
    if field.type is bool:
        if cell.lower() not in _TRUTHS:
            raise ValueError(f"must be true or false, got {cell!r}")
        return _TRUTHS[cell.lower()]
    if field.name == "dividends":
        try:
            return _pairs(cell)
        except _UnreadableError as part:
            raise ValueError(
                f"must be time:cash pairs such as 0.25:1.5 0.75:1.5, got {str(part)!r}"
            ) from None
    if _NUMBER.fullmatch(cell):
        return [float(cell)] if field.name in DATE_LISTS else float(cell)
    if field.name == "monitoring" and cell.lower() == "continuous":
        return "continuous"

    # Elsewhere a fraction could be a day and a month.
    special = {"period": "Fraction", "fixings": "Dates", "exercise": "Dates", "monitoring": "Watch"}
    annotation = special.get(field.name, str(field.type))
    read, example = next(form for pattern, form in _FORMS.items() if re.search(pattern, annotation))
    try:
        return read(cell)
    except _UnreadableError as part:
        also = f". It may also be {example}." if example else ""
        raise ValueError(f"must be a number such as 0.25, got {str(part)!r}{also}") from None


def read_schedule(cell: str, expiry: str) -> list[float]:
    """The dates of "monthly" or the like, from one period after today. The last is the expiry.

    An expiry that is a whole number of periods but for rounding, like 0.4167, gets no stub.
    """
    yearly = SCHEDULES[cell.lower()]
    if not _NUMBER.fullmatch(expiry) or not 0 < float(expiry) * yearly <= MOST_STEPS:
        raise ValueError(
            f"{cell!r} needs an expiry above 0 and up to {MOST_STEPS // yearly:,} years, "
            f"got {expiry!r}"
        )
    count = math.ceil(float(expiry) * yearly - 0.05)
    return [*(period / yearly for period in range(1, count)), float(expiry)]


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise _UnreadableError(text)
    return float(text)


def _fraction(text: str) -> float:
    if not (match := _FRACTION.fullmatch(text)):
        raise _UnreadableError(text)
    return int(match[1]) / int(match[2])


def _list(text: str) -> list[float]:
    return list(map(_number, text.split()))


def _matrix(text: str) -> list[list[float]]:
    rows = list(map(_list, text.split(";")))
    if len(set(map(len, rows))) > 1:
        raise _UnreadableError(text)
    side = round(len(rows[0]) ** 0.5)
    if len(rows) == 1 and side**2 == len(rows[0]):
        return [rows[0][start : start + side] for start in range(0, side**2, side)]
    return rows


def _pairs(text: str) -> list[tuple[float, float]]:
    pairs = [pair.split(":") for pair in text.split()]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise _UnreadableError(text)
    return [(_number(time), _number(value)) for time, value in pairs]


def _curve(text: str) -> Curve:
    pairs = _pairs(text)
    return Curve([time for time, _ in pairs], [value for _, value in pairs])


def _numbers_or_curves(text: str) -> object:
    if ":" not in text and ";" not in text:
        return _list(text)
    each = [_curve(part) if ":" in part else _number(part.strip()) for part in text.split(";")]
    return each if len(each) > 1 else each[0]


# What a field's annotation lets it take besides a number. The first pattern that fits applies.
_FORMS = {
    "Fraction": (_fraction, "a fraction such as 1/252"),
    "Dates": (_list, f"a list such as 0.5 1, or one of {', '.join(SCHEDULES)}"),
    "Watch": (_list, f"a list such as 0.5 1, or one of continuous, {', '.join(SCHEDULES)}"),
    "Sequence.*Sequence": (_matrix, "a matrix, row by row, such as 1 0.5; 0.5 1"),
    "Sequence.*Curve": (_numbers_or_curves, "a list such as 0 0.02, or 0; 1:0.02 2:0.03"),
    "Sequence": (_list, "a list such as 0.2 0.3"),
    "Curve": (_curve, "a curve of time:value pairs such as 0.5:0.2 1:0.25"),
    "": (_number, ""),
}
