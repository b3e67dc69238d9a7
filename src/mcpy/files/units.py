"""Read the unit that a header or a row of units states, and write it into the column's cells."""

import re
from decimal import Decimal
from functools import lru_cache

from mcpy.files.faults import quoted
from mcpy.files.names import LONGEST_NAME
from mcpy.files.rows import Labelled, Percentage, Typed, is_percentage

PLAIN = "plain"  # a unit that changes no number, such as a currency
LEAST_LIKELY_VOL = 0.01  # a lower one, in a column of percentages, was probably a fraction
KNOWN_UNITS = "%, bp, years, months, weeks, days and currencies"
_CURRENCY = (
    r"(?:us|[achs])?[$€£¥₹]|usd|eur|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|cny|hkd|sgd"
    r"|inr|krw|brl|mxn|zar|try|rub|ils|twd|thb|cnh|(?:us )?dollars?|euros?|ccy|currency"
)
_YEARLY = r"p\.? ?a\.?|per (?:year|annum)|/ ?y(?:ear|r)?|ann(?:ual(?:i[sz]ed|ly)?|\.)?"
# The pattern of each unit, under the suffix that a cell would have.
_UNITS = {
    "%": rf"(?:%|pct|per ?cent(?:age)?|prozent)"
    rf"(?: ?(?:of )?(?:spot|forward|fwd)|,? ?(?:{_YEARLY}))?"
    rf"|(?:{_YEARLY}),? ?%|vol(?:atility)? ?(?:points|pts)",
    "bp": r"bps?|basis points?",
    "Y": r"y|yrs?|years?|jahre?",
    "M": r"m|mos?|mths?|months?|monate?",
    "W": r"w|wks?|weeks?|wochen?",
    "D": r"d|(?:calendar )?days?|tage?",
    PLAIN: rf"(?:{_CURRENCY})(?: ?(?:/|per ) ?[\w .]+)?|{_YEARLY}|decimals?|fraction|abs(?:olute)?"
    r"|(?:index )?(?:points|pts)|cont(?:inuous|\.)?|date|text|number|units?|mid|utc|gmt|-+|n/a"
    r"|(?:[dmy]{2,4}[-/.]?){3}|c/p|call/put|1/y(?:ea)?r|ratio|lots|contracts|shares"
    r"|(?:index )?level|implied",
}
_PATTERNS = {unit: re.compile(rf"(?:in )?(?:{pattern})") for unit, pattern in _UNITS.items()}
_BRACKETED = re.compile(r"(.*?[^\s_])[\s_]*[(\[]([^()\[\]]+)[)\]]")
_BREAK = re.compile(r"[\s_,]+|(?=%)|(?<=[a-z])(?=[A-Z])")
_BARE_NUMBER = re.compile(r"(?<![^\s;:])[-+\u2212]?[\d.,]*\d(?:[eE][-+]?\d+)?(?=[\s;]|$)")
_BARE_TIME = re.compile(r"(?<!\S)\d{1,5}(?:[.,]\d+)?(?=\s+\d|$)")
# Without brackets these end a name, as in "Expiry Date", and are not its unit.
_PART_OF_A_NAME = {"date", "text", "number", "mid", "unit", "units", "ccy", "currency", "call/put"}
_PART_OF_A_NAME |= {"ratio", "lots", "contracts", "shares", "try"}
_PART_OF_A_NAME |= {"level", "index level", "implied"}
_POWERS = {"%": -2, "bp": -4}


def unit_named(text: str) -> str | None:
    words = " ".join(text[:LONGEST_NAME].lower().replace("_", " ").strip("()[] ").split())
    return next((unit for unit, pattern in _PATTERNS.items() if pattern.fullmatch(words)), None)


def is_currency(text: str) -> bool:
    return bool(re.fullmatch(_CURRENCY, text.lower()))


def scales(text: str) -> bool:
    """Say whether a cell is a unit that changes numbers. In capitals, BP or M may be a ticker."""
    return unit_named(text) not in (None, PLAIN) and not text.isupper()


def unknown_unit(text: str) -> str:
    return f"the unit {quoted(text)} is not one of {KNOWN_UNITS}"


@lru_cache(maxsize=4096)
def split_unit(title: str) -> tuple[str, str]:
    """Split `Rate (%)` or `expiry_days` into the name, and the unit as it is written."""
    title = title[:LONGEST_NAME]
    if found := _BRACKETED.fullmatch(title):
        stem, inner = split_unit(found[1])  # as in "Rate p.a. (%)"
        if not inner or PLAIN not in (unit_named(inner), unit_named(found[2])):
            return found[1], found[2]
        return stem, found[2] if unit_named(inner) == PLAIN else inner
    for gap in _BREAK.finditer(title):
        stem, rest = title[: gap.start()], title[gap.end() :]
        is_word = len(rest) > 1 or not rest.isalpha()
        if stem and is_word and unit_named(rest) and (rest.lower() not in _PART_OF_A_NAME):
            return stem, rest
    return (title[1:].strip(), "%") if title.startswith("%") and len(title) > 1 else (title, "")


def with_unit(cell: str, unit: str | None) -> str:
    """Return the cell as it would be written with its unit. A unit of its own is kept."""
    if unit in (None, PLAIN, "Y") or not cell or is_percentage(cell):
        return cell
    if unit not in _POWERS:
        return cell if isinstance(cell, Labelled) else _BARE_TIME.sub(rf"\g<0>{unit}", cell)
    if isinstance(cell, Typed):
        return Percentage(float(Decimal(cell).scaleb(_POWERS[unit])))
    if cell.startswith("(") and cell.endswith(")"):  # as accountants write a negative number
        return f"({with_unit(cell[1:-1], unit)})"
    return _BARE_NUMBER.sub(rf"\g<0>{unit}", cell)
