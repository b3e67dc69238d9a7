"""Read calendar dates, and times as years, tenors or dates.

A library's parser would guess at 03/04/2025. This one settles the order for a whole file, or asks.
"""

import datetime
import re
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from mcpy.files.faults import SettingError, quoted
from mcpy.files.numbers import DecimalMarkError, Numbers, UnreadableError
from mcpy.files.rows import Labelled

LATEST = 1000  # years. More is a calendar year, or a spreadsheet's count of days.
YEARS_AHEAD = 79  # the most that a two-digit year can mean in a book, whose dates are to come
_LONGEST = 60  # characters of a date or a tenor, which bounds the time that a match can take
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:n]: month for month, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_MONTH_OF |= {"q1": 1, "q2": 4, "q3": 7, "q4": 10}
_compile = partial(re.compile, flags=re.ASCII)  # so that only 0 to 9 are digits
_ZONE = r"(?:z|utc|[-+]\d\d:?\d\d)"
_CLOCK = _compile(rf"[ t]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?{_ZONE}?$")
_YEAR_FIRST = _compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_NUMERIC = _compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_GAP = r"[-/., ]*"
_NAMED = [
    _compile(rf"(?P<d>\d\d?)(?:st|nd|rd|th)?{_GAP}(?P<m>[a-z]+){_GAP}(?P<y>\d{{4}}|\d\d)"),
    _compile(rf"(?P<m>[a-z]+){_GAP}(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{{4}}|\d\d)"),
    _compile(r"(?P<y>\d{4})[-/ ](?P<m>[a-z]+)[-/ ](?P<d>\d\d?)"),
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_MONTH_ALONE = [
    _compile(r"(?P<y>\d{4})[-/m](?P<m>\d\d?)"),
    _compile(r"(?P<y>(?:18|19|20)\d\d)[- ]?(?P<m>\d\d|q[1-4])"),
    _compile(r"(?P<m>q[1-4])[- ]?(?P<y>\d{4})"),
    _compile(r"(?P<m>\d\d?)[-/](?P<y>\d{4})"),
    _compile(rf"(?P<m>[a-z]+){_GAP}(?P<y>\d{{4}}|\d\d)"),
]
_UNITS = {"y(?:ears?|rs?)?": (1, 1), "m(?:onths?|os?)?": (1, 12), "w(?:eeks?|ks?)?": (7, 365)}
_UNITS["d(?:ays?)?"] = (1, 365)
_TENOR = _compile("".join(rf"(?:([\d.,]+) ?{unit} ?)?" for unit in _UNITS))


class DateOrderError(SettingError):
    """A date depends on the order of its parts, which --date-order settles."""


class NoTodayError(SettingError):
    """A date cannot become a time without --today."""


def _normalised(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(text.lower().split())) if len(text) < _LONGEST else ""


def _order_shown(first: str, second: str) -> str | None:
    return "dmy" if int(first) > 12 else "mdy" if int(second) > 12 else None


def depends_on_order(text: str) -> bool:
    return bool(_NUMERIC.match(text))


class Dates(NamedTuple):
    order: str | None = None  # of a date such as 03/04/2025, if known
    latest_year: int = 2068  # the latest that a two-digit year can mean
    year_may_lead: bool = False  # whether 27-06-30 is ambiguous

    @classmethod
    def of(cls, given: str | None, cells: Iterable[str], latest_year: int) -> "Dates":
        """Infer the order from the dates that show it, as 25/03/2025 does, if they all agree."""
        shown: set[str] = set()
        for cell in () if given else cells:
            for first, _, second, _ in re.findall(rf"(?<![\d./-]){_NUMERIC.pattern}(?!\d)", cell):
                shown |= set(filter(None, [_order_shown(first, second)]))
        return cls(given or ("mixed" if len(shown) > 1 else next(iter(shown), None)), latest_year)

    def read(self, text: str, *, months: bool = False) -> datetime.datetime | None:
        """Return None if the text is no date. With `months`, a month means its first day."""
        bare, clock = _normalised(text), [0, 0, 0]
        if ":" in bare and (found := _CLOCK.search(bare)):
            bare, clock = bare[: found.start()], [int(each or 0) for each in found.groups()[:3]]
            clock[0] = clock[0] % 12 + 12 * (found[4] == "pm") if found[4] else clock[0]
        if not (parts := self._parts(bare, text, months)):
            return None
        year = int(parts[0])
        if len(parts[0]) <= 2:
            year = self.latest_year - (self.latest_year - year) % 100
        try:
            month = _MONTH_OF.get(parts[1]) or int(parts[1])
            return datetime.datetime(year, month, int(parts[2]), clock[0], clock[1], clock[2])
        except ValueError:
            raise ValueError(f"{quoted(text)} is not a date of the calendar") from None

    def _parts(self, bare: str, text: str, months: bool) -> tuple[str, ...]:
        """Return the year, the month and the day, or nothing if the text is no date."""
        if found := _YEAR_FIRST.fullmatch(bare):
            return tuple(filter(None, found.groups()))
        if found := _NUMERIC.fullmatch(bare):
            first, mark, second, last = found.groups()
            order = self.order or _order_shown(first, second)
            order = order or ("dmy" if mark == "." or int(first) == int(second) else None)
            if self.year_may_lead and mark == "-" and int(second) <= 12 and int(last) <= 31:
                fault = f"{quoted(text)} is ambiguous: the year could be first or last"
                raise DateOrderError(f"{fault}. Give --date-order ymd, dmy or mdy.")
            if order == "ymd" and len(last) == 2:
                return first, second, last
            if order in ("dmy", "mdy"):
                return (last, second, first) if order == "dmy" else (last, first, second)
            cause = "either the day or the month could be first"
            if order == "mixed":
                cause = "some dates have the day first, and some the month"
            advice = "Give --date-order dmy or --date-order mdy."
            raise DateOrderError(f"{quoted(text)} is ambiguous: {cause}. {advice}")
        for pattern in _NAMED + _MONTH_ALONE * months:
            found = pattern.fullmatch(bare)
            if found and (found["m"] in _MONTH_OF or found["m"].isdigit()):
                return found["y"], found["m"], found.groupdict().get("d", "1")
        return ()


class Times(NamedTuple):
    """A reader of times, in years from today."""

    numbers: Numbers
    dates: Dates
    today: datetime.date | None

    @classmethod
    def of(
        cls, numbers: Numbers, order: str | None, today: datetime.date | None, cells: Iterable[str]
    ) -> "Times":
        dates = Dates.of(order, cells, (today.year if today else 2000) + YEARS_AHEAD)
        return cls(numbers, dates._replace(year_may_lead=not order), today)

    def read(self, text: str, *, in_text: bool = False) -> float:
        if date := self.dates.read(text):
            return self._until(date.date(), text)
        if isinstance(text, Labelled):
            raise ValueError(
                f"{quoted(text)} is shown with the unit {quoted(text.label)}, and a time's must be "
                "years, months, weeks or days. Change the cell's number format."
            )
        try:
            if (tenor := _TENOR.fullmatch(_normalised(text))) and any(tenor.groups()):
                years = sum(
                    self.numbers.read(count, in_text=True) * days / yearly
                    for count, (days, yearly) in zip(tenor.groups(), _UNITS.values(), strict=True)
                    if count
                )
            else:
                years = self.numbers.read(text, in_text=in_text)
        except ValueError as error:
            is_malformed = isinstance(error, UnreadableError) or tenor
            if isinstance(error, DecimalMarkError) or not is_malformed:
                raise
            raise UnreadableError(text, "neither a time, a tenor nor a date") from None
        if years > LATEST:
            advice = "Write a date as 2025-04-03."
            raise ValueError(f"{quoted(text)} is beyond the limit of {LATEST:,} years. {advice}")
        return years

    def _until(self, date: datetime.date, text: str) -> float:
        if self.today is None:
            fault = f"{quoted(text)} is a date, so the day from which times count is needed"
            raise NoTodayError(f"{fault}. Give --today, such as --today 2025-04-03.")
        if date < self.today:
            raise ValueError(f"{quoted(text)} is before --today, which is {self.today}")
        return (date - self.today).days / 365
