"""Read numbers as people write them, with one decimal mark for a whole file."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mcpy.files.faults import SettingError, quoted
from mcpy.files.rows import Typed

MARKS = {".": "point", ",": "comma"}
_SPACES = " \u00a0\u2009\u202f"
_CURRENCY = f"(?:(?:US)?[$€£¥₹]|USD|EUR|GBP|CHF)[{_SPACES}]?"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?)(?:{_CURRENCY})?(?P<inner>-?)(?P<digits>[\d.,](?:[\d.,'\u2019{_SPACES}]*?[\d.,])?)"
    rf"(?:e(?P<power>[-+]?\d{{1,4}}))?[{_SPACES}]?(?:(?P<percent>%|bps?)|{_CURRENCY})?",
    re.IGNORECASE | re.ASCII,
)
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}'\u2019{_SPACES}])\d{{3}}(?:\2\d{{3}})*)"
        rf"(?:[{mark}](\d*))?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MISSING = {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "#n/a", "n.a."}
_MISSING |= {"nan", "null", "none", "nd", "#n/a n/a", "#nv", "<na>", "n.v.", "k.a.", "n/d", "n.d."}
_FAILED = re.compile(r"#[^\s#]{2,12}[!?]|err:\d+|[-+]?(?:inf(?:inity)?|\u221e|nan|1\.#\w+)|\*+")
_PLAIN = re.compile(r"-?\d{1,20}(?:\.\d{1,20})?", re.ASCII)
_LONGEST = 400  # characters of a number, which bounds the time that a match can take
_ENOUGH_VOTES = 1000  # cells with one decimal mark, after which the rest need not be read


class UnreadableError(ValueError):
    """The text has none of the forms that the reader knows."""

    def __init__(self, text: str, what: str = "not a number") -> None:
        formula = ". It is a formula written as text: give its value"
        super().__init__(f"{quoted(text)} is {what}" + formula * text.startswith("="))


class DecimalMarkError(SettingError):
    """A number's value depends on the decimal mark, which --decimal settles."""


def _readings(text: str) -> dict[str, float]:
    """Return the number's value under each decimal mark that makes sense of it."""
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    text = f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text  # as accountants write
    found = _NUMBER.fullmatch(text) if len(text) < _LONGEST else None
    if not found or (found["sign"] and found["inner"]):
        return {}
    # Shifting the exponent makes 3.19% the very float that 0.0319 is.
    sign, power = found["sign"] or found["inner"], int(found["power"] or 0)
    power, readings = power - {None: 0, "%": 2}.get(found["percent"], 4), {}
    for mark, pattern in _DIGITS.items():
        if (parts := pattern.fullmatch(found["digits"])) and (parts[1] or parts[3]):
            whole = parts[1].replace(parts[2], "") if parts[2] else parts[1]
            # Nobody groups the digits of a percentage or of a mantissa.
            if not (parts[2] and (found["percent"] or found["power"])):
                readings[mark] = float(f"{sign}{whole}.{parts[3] or 0}e{power}")
    return readings


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _readings(text))


def is_missing(text: str) -> bool:
    """Say whether a cell is empty, or holds one of the marks by which vendors write "none"."""
    return text.lower() in _MISSING or text.startswith("#N/A")


def is_placeholder(text: str) -> bool:
    """Say whether a cell is missing, or holds what a failed calculation left, such as #DIV/0!."""
    return is_missing(text) or bool(_FAILED.fullmatch(text.lower()))


def _votes(cells: Iterable[str]) -> dict[str, int]:
    votes = dict.fromkeys(MARKS, 0)
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Typed):
            if len(readings := _readings(cell)) == 1:
                votes[next(iter(readings))] += 1
            if max(votes.values()) >= _ENOUGH_VOTES:
                break
    return votes


class Numbers(NamedTuple):
    mark: str | None = "."  # None if nothing has shown which it is
    given: bool = True  # by the user, and not just inferred
    comma_separated: bool = False
    from_flag: bool = False  # on the command line, 1.234 always has a decimal point
    spaced: bool = False  # whether plain spaces separate thousands

    @classmethod
    def of(
        cls, given: str | None, separator: str | None, cells: Iterable[str],
        lists: Iterable[str] = (),
    ) -> "Numbers":  # fmt: skip
        """Infer the decimal mark that most of the `cells` show, or failing those the `lists`."""
        cells = list(cells)
        spaced = any(" " in cell and re.search(r"\d \d{3}", cell) for cell in cells)
        if given:
            return cls(given, spaced=spaced)
        votes = _votes(cells)
        if not any(votes.values()) and separator != ",":
            votes = _votes(part for cell in lists for part in re.split(r"[\s:;]", cell))
        mark = max(votes, key=votes.__getitem__) if any(votes.values()) else None
        return cls(mark, False, separator == ",", spaced=spaced)

    def read(self, text: str, *, in_text: bool = False) -> float:
        """Read a number.

        One `in_text`, as in a list or a tenor, may keep its point among decimal commas, because a
        spreadsheet does not rewrite it.
        """
        value = float(text) if isinstance(text, Typed) else self._choose(text, in_text)
        if not math.isfinite(value):
            raise ValueError(f"{quoted(text)} is too large")
        return value

    def _choose(self, text: str, in_text: bool) -> float:
        if self.mark == "." and _PLAIN.fullmatch(text):
            return float(text)
        if not (readings := _readings(text)):
            raise UnreadableError(text)
        if len(readings) == 2 and readings["."] == readings[","]:
            return readings["."]
        point_expected = (self.comma_separated or self.from_flag) and "," not in text
        mark = "." if point_expected and (self.from_flag or not self.mark) else self.mark
        if len(readings) == 2:
            if mark and (self.given or not (in_text and mark == "," and "." in text)):
                return readings[mark]
            raise DecimalMarkError(
                f"{quoted(text)} is ambiguous: it is {readings['.']:g} with --decimal point, and "
                f"{readings[',']:g} with --decimal comma. Give one of those flags."
            )
        ((own, value),) = readings.items()
        mark = mark or ("." if self.comma_separated or (self.from_flag and in_text) else own)
        if own == mark or (in_text and own == "."):
            return value
        source = f"--decimal is {MARKS[mark]}" if self.given else f"the rest have {MARKS[mark]}s"
        lists = ". The items of a list are separated by spaces" * in_text
        raise ValueError(f"{quoted(text)} has a decimal {MARKS[own]}, but {source}{lists}")
