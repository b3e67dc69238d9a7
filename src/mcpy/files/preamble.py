"""Read what the rows above a table of quotes, and the headings within it, state."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcpy.files.header import has_data, is_datum
from mcpy.files.market_titles import hinted_field, market_field
from mcpy.files.names import words_of
from mcpy.files.numbers import is_number
from mcpy.files.rows import Row, is_percentage
from mcpy.files.times import is_day, is_tenor
from mcpy.files.units import split_unit, unit_named, with_unit

# The labels of each field, in order of preference. A bare "date" may end another label.
_LABELS = {
    "spot": [
        r"spot(?: price| level)?|(?:underlying|stock|index|share) (?:price|last|level|value|close)",
        r"last(?: price| sale)?|underlying(?: index)?",
        r"close|closing price|price|index",
    ],
    "date": [
        r"(?:quotes?|trade|valuation|pricing|value|data|business|reference) date|as[ -]?o[fn]"
        r"(?: date)?|today|stand|datum",
        r"date|dated|time ?stamp",
    ],
    "expiry": [r"(?:expiry|expiration|maturity|exp\.?)(?: date)?|expires|expiring|verfall"],
}
_ANYWHERE = r"(?=spot|as[ -]?o[fn]|expir|\w+=)"  # these labels need not start a phrase
_UNIT = r"(?P<unit> ?[(\[][^()\[\]]*[)\]])?"
_PATTERNS = {
    field: [
        re.compile(rf"(?:^|[,;|(#:-] *|\b{_ANYWHERE})(?P<label>{label})\b{_UNIT} *[:=]? *", re.I)
        for label in labels
    ]
    for field, labels in _LABELS.items()
}
_TENOR = r"\d\d?[DWMYdwmy]\b"
# Any phrase that ends its cell or comes before a number. Rates' labels are known by their words.
_PHRASE = re.compile(
    rf"(?:^|[,;|(#:] *| - |(?<=[\d%]) +)"
    rf"(?P<label>(?:{_TENOR}|[^\W\d])(?:{_TENOR}|(?! - )[^\d,;|:=#()\[\]]){{0,40}}?){_UNIT}"
    rf"(?:(?: *[:=] *|(?<!\b\w) +)(?!{_TENOR})(?=[-+]?\.?\d)|[ :=]*$)"
)
_LETTERS = {"r": "rate", "q": "div"}
LONGEST = 300  # characters of a cell that are searched
_TOKEN = re.compile(r"[^\s;|()@]+")
_AMOUNT = re.compile(r"(?:[A-Z][A-Z ]+ )?([-$€£]?\.?\d(?:[\d.,']*\d)?(?: ?%| ?bps?)?)(?![\w/:-])")


class Stated(NamedTuple):
    line: int
    text: str
    label: str = ""


def stated(field: str, rows: Sequence[Row]) -> Stated | None:
    """Return the value that follows a field's label: in its cell, in the next, or under it."""
    if field in _PATTERNS:
        return next((x for each in _PATTERNS[field] for x in _labelled(each, field, rows)), None)
    return next((x for x in _labelled(_PHRASE, field, rows) if _rate_named(x) == field), None)


def doubtful(rows: Sequence[Row]) -> list[tuple[str, Stated]]:
    """Return each number that is not read but may be a rate, a yield or a forward, and which."""
    unread = (x for x in _labelled(_PHRASE, "rate", rows) if _rate_named(x) not in ("rate", "div"))
    return [(field, each) for each in unread if (field := hinted_field(each.label))]


def _rate_named(found: Stated) -> str:
    letter = _LETTERS.get(split_unit(found.label)[0].lower())
    return letter or market_field(found.label, is_percent=is_percentage(found.text))


def _labelled(pattern: re.Pattern[str], field: str, rows: Sequence[Row]) -> Iterator[Stated]:
    for at, (line, cells) in enumerate(rows):
        under = rows[at + 1].cells if at + 1 < len(rows) and not has_data(cells) else []
        filled = [(place, cell) for place, cell in enumerate(cells) if cell]
        for count, (place, cell) in enumerate(filled, 1):
            if place and len(cell) == 1 and cell.isupper() and is_datum(cells[place - 1]):
                continue  # the code of an exchange, after its price
            for found in pattern.finditer(text := cell[:LONGEST].replace("_", " ")):
                rest, after = text[found.end() :], [x for _, x in filled[count : count + 3]]
                sources = [[rest, *after]] if rest else [after, under[place : place + 1]]
                written = found["unit"] or split_unit(found["label"])[1] or split_unit(text)[1]
                if value := next(filter(None, (_value(field, x) for x in sources if x)), ""):
                    yield Stated(line, with_unit(value, unit_named(written)), found["label"])


def _value(field: str, cells: Sequence[str]) -> str:
    if field in ("date", "expiry"):
        is_serial = cells[0].isdigit() and len(cells[0]) == 5
        if is_serial or (field == "expiry" and is_tenor(cells[0])):
            return cells[0]
        return next(_days(", ".join(cells[:3]), starts=1), "")  # a comma may have split the date
    if is_number(cells[0]):
        return cells[0]
    found = None if any(_days(cells[0], starts=1)) else _AMOUNT.match(cells[0])
    # "Underlying: NASDAQ 100" names an index, and gives no price.
    return found[1] if found and (found.start(1) == 0 or re.search(r"[.,]", found[1])) else ""


def _days(text: str, starts: int = LONGEST) -> Iterator[str]:
    """Yield each date in a text, among those that begin at one of its first words."""
    tokens = _TOKEN.findall(text[:LONGEST])
    for first in range(min(len(tokens), starts)):
        phrases = (" ".join(tokens[first : first + count]).strip(",.:") for count in (4, 3, 2, 1))
        yield from [phrase for phrase in phrases if is_day(phrase)][-1:]


def day_in(row: Row) -> Stated | None:
    """Return the first date in a row, with or without a label."""
    day = next(_days(", ".join(filter(None, row.cells))), None)
    return Stated(row.line, day) if day else None


def kind_in(cells: Sequence[str]) -> str:
    """Return "call" or "put" if a heading names just one of them."""
    words = {word.removesuffix("s") for cell in cells for word in words_of(cell)}
    kinds = words & {"call", "put"}
    return kinds.pop() if len(kinds) == 1 else ""
