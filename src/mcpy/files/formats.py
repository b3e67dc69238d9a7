"""Read a workbook's number as its format shows it.

The format 0.00% shows 0.05 as 5.00%. The format 0.00"%" only prints the sign, so it shows 5 as
5.00%. Both cells mean the same to whoever reads the sheet.
"""

import datetime
import math
import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from mcpy.files.rows import Labelled, Percentage, Typed

LONGEST_FORMAT = 1000  # characters that count, which bounds the time that a match can take
# A quoted text, a bracket, an escaped or padding character, or any other single character.
_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|general|.', re.DOTALL | re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge, "<>": operator.ne}
# The power of ten that each printed unit stands for.
_UNIT_POWERS = {re.compile("[%\uff05]"): -2, re.compile("\u2030"): -3, re.compile(r"\bbps?\b"): -4}
_TENOR_UNIT = re.compile(r"(?:m(?:onths?|os?|n?ths?|ons?)?|w(?:eeks?|ks?)?|d(?:ays?)?)\.?")
_YEARS = re.compile(r"y(?:ears?|rs?)?\.?")


class _Section(NamedTuple):
    """One of the parts of a format that semicolons separate."""

    condition: tuple[str, float] | None
    scales: bool  # by a true percent sign, which multiplies what is shown by 100
    printed: str  # the text that it shows beside the digits, in lower case
    thousands: int  # commas after the last digit, each of which divides what is shown by 1,000


def as_shown(value: float, number_format: str) -> str:
    """Return the text of a numeric cell, in the unit that its format prints."""
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)  # as text, which no result can hold as a number
    section = _section_for(value, _sections(number_format[:LONGEST_FORMAT]))
    if section.scales:
        return Percentage(repr(value))
    for unit, power in _UNIT_POWERS.items():
        if unit.search(section.printed):
            # Shifting the exponent makes 3.19% the very float that 0.0319 is.
            return Percentage(float(Decimal(repr(value)).scaleb(power - 3 * section.thousands)))
    if not section.thousands and _TENOR_UNIT.fullmatch(section.printed):
        return f"{value!r}{section.printed[0].upper()}"
    if any(map(str.isalpha, section.printed)) and not _YEARS.fullmatch(section.printed):
        labelled = Labelled(repr(value))
        labelled.label = section.printed
        return labelled
    return Typed(repr(value))


def as_written(moment: datetime.datetime) -> str:
    """Return the text of a cell that holds a date."""
    return moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")


def _section_for(value: float, sections: tuple[_Section, ...]) -> _Section:
    """Without conditions, the sections are for positive numbers, negative ones and zero."""
    defaults = (">=" if len(sections) == 2 else ">", 0.0), ("<", 0.0)
    for section, default in zip(sections[:-1], defaults, strict=False):
        comparison, limit = section.condition or default
        if _COMPARISONS[comparison](value, limit):
            return section
    return sections[-1]


@lru_cache(maxsize=256)
def _sections(number_format: str) -> tuple[_Section, ...]:
    """Return the sections that apply to numbers. A fourth, or one with @, is for text."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return tuple(map(_section, [part for part in parts[:3] if "@" not in part] or [[]]))


def _section(tokens: list[str]) -> _Section:
    conditions = ((x[1], float(x[2])) for x in map(_CONDITION.fullmatch, tokens) if x)
    codes = "".join(token for token in tokens if len(token) == 1)
    commas = re.search(r"[0#?](,*)[^0#?]*$", codes)
    printed = "".join(map(_printed, tokens)).strip(" ()-+").lower()
    return _Section(next(conditions, None), "%" in tokens, printed, len(commas[1]) if commas else 0)


def _printed(token: str) -> str:
    if token.startswith(('"', "\\")):
        return token[1:].removesuffix('"')
    if token.startswith("[$"):  # a currency's symbol, and then its locale
        return token[2:-1].partition("-")[0]
    return token if len(token) == 1 and token not in "0#?.," else ""
