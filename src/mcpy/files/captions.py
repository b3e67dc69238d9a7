"""Read what the titles over a table of quotes say of its expiries, strikes and values."""

import re
from collections.abc import Iterable, Iterator, Sequence

from mcpy.files.header import has_data
from mcpy.files.preamble import LONGEST, kind_in
from mcpy.files.rows import Row

_TIME_UNIT = re.compile(
    r"\b(?:expir|maturit|tenor|term|time)[a-z]*\b[^,;.\d]{0,30}?(?:\bin |[(\[:] ?)"
    r"(?P<unit>(?:(?!in )[a-z]+ )?(?:years|quarters|months|weeks|days))\b(?!\W*\d)"
)
_BASE = r"(?:the )?(?:atm )?(?P<base>spot|forward|fwd)"
_SHARE = r"(?:%|per ?cent(?:ages?)?|pct|fractions?|shares?|ratios?|multiples?)"
_RELATIVE = [
    re.compile(form)
    for form in (
        rf"\b(?:k|strikes?|moneyness)\b[ :,(\[]*(?:(?:are|as|in|a|given|quoted) )*{_SHARE} ?"
        rf"(?:of )?{_BASE}",
        rf"\bstrikes?[ (]*(?:/ ?|relative to ){_BASE}",
        rf"\bmoneyness[ (]*(?:relative to |vs\.? )?{_BASE}",
        rf"\b{_BASE}[ -]?moneyness",
        r"\bk ?/ ?(?P<base>s|f|spot|fwd)\b",
    )
]
_OF_PRICES = re.compile(r"\b(?:prices|premiums?|(?:call|put) price)\b")
_OF_VOLS = re.compile(r"\b(?:i?vol(?!um)|ivs?\b|smile|skew)")
_IN_PERCENT = re.compile(r"\b(?:vol[a-z]{0,9}|iv)\b[ ,(\[]*(?:in )?(?:%|per ?cent)")


def _texts(titles: Iterable[str]) -> Iterator[str]:
    return (title[:LONGEST].lower().replace("_", " ") for title in titles)


def time_unit(rows: Sequence[Row]) -> tuple[int, str] | None:
    """Return the line and the unit of a phrase such as "maturity in months"."""
    for line, cells in rows:
        for text in () if has_data(cells) else _texts(cells):
            if found := _TIME_UNIT.search(text):
                return line, found["unit"]
    return None


def strike_base(titles: Iterable[str]) -> str:
    """Return "spot" or "forward" if a title says that the strikes are shares of it."""
    for text in _texts(titles):
        for form in _RELATIVE:
            if found := form.search(text):
                return "forward" if found["base"].startswith("f") else "spot"
    return ""


def grid_values(titles: Sequence[str]) -> tuple[str, str | None]:
    """Return the field of a grid's cells, if its titles name one, and their unit."""
    texts = list(_texts(titles))
    if any(map(_OF_VOLS.search, texts)):
        return "implied_vol", "%" if any(map(_IN_PERCENT.search, texts)) else None
    return "price" if kind_in(titles) and any(map(_OF_PRICES.search, texts)) else "", None
