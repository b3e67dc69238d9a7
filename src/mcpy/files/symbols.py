"""Read an option's root, expiry, kind and strike from its symbol."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mcpy.files.names import key_of
from mcpy.files.rows import Typed

SIDES = dict.fromkeys(("call", "calls", "c", "ce", "ca", "kauf", "compra"), 1)
SIDES |= dict.fromkeys(("put", "puts", "p", "pe", "pa", "verkauf", "venda"), -1)
_ROOT, _STRIKE = r"(?P<root>[A-Z][A-Z0-9./_]{0,11}?)", r"(?P<strike>\d{1,9}(?:[.D]\d{1,6})?)"
_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        # The OCC's SPXW220617C03900000, and brokers' .SPXW220617C3900
        rf"(?:O:|[.-])?{_ROOT} *(?P<day>\d{{6}})(?P<side>[CP]){_STRIKE}",
        # Deribit's BTC-27DEC24-50000-C, and BTC-241227-50000-C of other exchanges
        rf"{_ROOT}(?:-USD)?-(?P<day>\d\d?[A-Z]{{3}}\d\d|\d{{6}})(?P<coin>-){_STRIKE}-(?P<side>[CP])",
        # Bloomberg's SPX US 06/17/22 C3900 Index
        rf"{_ROOT}(?: [A-Z]{{2}})? (?P<day>\d\d?/\d\d?/\d\d) (?P<side>[CP]){_STRIKE}(?: [A-Z]+)?",
        # Barchart's AAPL|20220617|150.00C, and Interactive Brokers' SPX Jun17'22 3900 CALL
        rf"\$?{_ROOT}[| ](?P<day>\d{{8}}|[A-Z]{{3}} ?\d\d? ?'\d\d)[| ]{_STRIKE} ?W?"
        r"(?P<side>C|P|CALL|PUT)",
        # Cboe's 22 Jun 3900.00 (SPX2217F3900-E), whose letter gives the month and the side
        rf"\d\d [A-Z]{{3}} (?:\d\d )?{_STRIKE} \({_ROOT}(?P<day>\d{{4}})(?P<letter>[A-X])"
        r"[\d.]+(?:-\w)?\)",
    )
]


class Symbol(NamedTuple):
    """Its parts are as cells would hold them."""

    root: str
    expiry: str
    kind: str
    strike: str
    is_crypto: bool


def match_symbol(text: str) -> re.Match[str] | None:
    for form in _FORMS:
        if found := form.fullmatch(text):
            return found
    return None


def read_symbol(text: str) -> Symbol | None:
    if not (found := match_symbol(text)):
        return None
    day, digits = found["day"], found["strike"].lower().replace("d", ".")
    side = found.groupdict().get("side", "")
    if not side:
        is_put, index = divmod(ord(found["letter"].upper()) - ord("A"), 12)
        day, side = f"20{day[:2]}-{index + 1:02}-{day[2:]}", "CP"[is_put]
    elif "/" in day:
        month, day, year = day.split("/")
        day = f"20{year}-{month}-{day}"
    elif len(day) == 6 and day.isdigit():
        day = f"20{day}"
    is_thousandths = found.re is _FORMS[0] and len(digits) == 8 and digits.isdigit()
    strike = Typed(float(digits) / (1000 if is_thousandths else 1))
    return Symbol(found["root"].upper(), day, side, strike, "coin" in found.groupdict())


def roots_of(symbols: Sequence[str]) -> list[str]:
    """Symbols that differ only in their last digits share a root, so one of them is read."""
    stems = [symbol.rstrip("0123456789") for symbol in symbols]
    found = {stem: read_symbol(x) for stem, x in dict(zip(stems, symbols, strict=True)).items()}
    roots = {stem: symbol.root if symbol else "" for stem, symbol in found.items()}
    return list(map(roots.__getitem__, stems))


def side_of(cell: str) -> int:
    """Return 1 for a word that means a call, -1 for a put, and 0 for any other."""
    return SIDES.get(key_of(cell).removesuffix("options").removesuffix("option"), 0)
