"""Read the value in one cell of a table."""

import re

from mcpy.curves import Curve

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_TRUTHS = {"true": True, "false": False}


def read_cell(cell: str, kind: object) -> object:
    """Return what the text means for a field with this annotation, or raise a ValueError.

    The model or product judges the value. Here it only has to be of a form that the field takes.
    """
    if kind is str:
        return cell.lower()
    if kind is bool:
        if cell.lower() not in _TRUTHS:
            raise ValueError(f"must be true or false, got {cell!r}")
        return _TRUTHS[cell.lower()]
    if _NUMBER.fullmatch(cell):
        return float(cell)

    form = str(kind)
    if form.count("Sequence") == 2:
        rows = [_numbers(row.split()) for row in cell.split(";")]
        if None not in rows and len({len(row or ()) for row in rows}) == 1:
            return rows if len(rows) > 1 else _square(rows[0] or [])
        example = "a matrix, row by row, such as 1 0.5; 0.5 1"
    elif "Sequence" in form:
        if numbers := _numbers(cell.split()):
            return numbers
        example = "a list such as 0.2 0.3"
    elif "Curve" in form:
        pairs = [_numbers(pair.split(":")) or [] for pair in cell.split()]
        if all(len(pair) == 2 for pair in pairs):
            return Curve(*zip(*pairs, strict=True))
        example = "a curve of time:value pairs such as 0.5:0.2 1:0.25"
    else:
        raise ValueError(f"must be a number such as 0.25, got {cell!r}")
    raise ValueError(f"must be a number such as 0.25, got {cell!r}. It may also be {example}.")


def _numbers(words: list[str]) -> list[float] | None:
    return list(map(float, words)) if all(map(_NUMBER.fullmatch, words)) else None


def _square(numbers: list[float]) -> list[list[float]]:
    """The rows of a square matrix, if there are enough numbers for one."""
    side = round(len(numbers) ** 0.5)
    if side**2 != len(numbers):
        return [numbers]
    return [numbers[start : start + side] for start in range(0, len(numbers), side)]
