"""Know the title of a rate, a dividend yield or a forward by its words, in any order."""

from typing import NamedTuple

from mcpy.files.names import words_of
from mcpy.files.units import split_unit, unit_named


class _Vocabulary(NamedTuple):
    """The words that one field's titles may have. Each attribute separates them by spaces."""

    nouns: str  # a title needs one of these
    loose: str  # or one of these and a percent sign, without which it could be an amount
    qualifiers: str  # and may have no other word but these
    hints: str  # these, like the nouns, suggest the field in any title


_YEARLY = "annual annualized annualised continuous cont imp impl implied"
_VOCABULARIES = {
    "div": _Vocabulary(
        "div dvd dy dividendenrendite", "dividend dividends divs dividende",
        f"yield yld rate {_YEARLY}", "yield yld borrow repo carry foreign",
    ),
    "forward": _Vocabulary(
        "forward forwards fwd future futures terminkurs", "",
        "imp impl implied atm synthetic underlying price px level value mid", "fut atmf",
    ),
    "rate": _Vocabulary(
        "rate rfr riskfree ir zins zinssatz taux", "interest rf",
        f"int i risk free riskless zero discount disc domestic {_YEARLY}",
        "rates sofr libor euribor estr sonia ois",
    ),
}  # fmt: skip
_UNRELATED = {"open", "vol", "iv", "volatility", "delta", "moneyness", "date", "fx", "exchange"}


def market_field(title: str, *, is_percent: bool = False) -> str:
    """Return "rate", "div" or "forward" if a title such as `Int Rate` can mean nothing else."""
    stem, unit = split_unit(title)
    words = set(words_of(stem))
    is_percent = is_percent or unit_named(unit) in ("%", "bp")
    for field, (nouns, loose, qualifiers, _) in _VOCABULARIES.items():
        is_firm = is_percent or not words.isdisjoint(("yield", "yld", "rate"))
        heads = f"{nouns} {loose * is_firm}".split()
        has_head = not words.isdisjoint(heads) or (field == "rate" and {"risk", "free"} <= words)
        if has_head and words <= set(f"{nouns} {loose} {qualifiers}".split()):
            return field
    return ""


def hinted_field(title: str) -> str:
    """Return the field that a title such as `SOFR 3M` or `Borrow` may hold, if there is one."""
    words = set(words_of(title))
    for field, (nouns, loose, _, hints) in _VOCABULARIES.items():
        if words.intersection(f"{nouns} {loose} {hints}".split()) and not words & _UNRELATED:
            return field
    return ""
