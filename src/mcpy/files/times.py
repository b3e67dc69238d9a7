"""Read calendar dates, and times as years, tenors or dates.

A library's parser would guess at 03/04/2025. This one settles the order for a whole file, or asks.
"""

import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from mcpy.files.faults import SettingError, quoted
from mcpy.files.numbers import DecimalMarkError, Numbers, UnreadableError
from mcpy.files.rows import Labelled

LATEST = 1000  # years. More is a calendar year, or a spreadsheet's count of days.
_MONTHS = "january february march april may june july august september october november december"
_NAMES = {name[:size]: month for month, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_NAMES |= {"q1": 1, "q2": 4, "q3": 7, "q4": 10}
_CLOCK = re.compile(
    r"[ t]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|[-+]\d\d:?\d\d)?$", re.ASCII
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", re.ASCII)
_NUMERIC = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_GAP = r"[-/., ]*"
_NAMED = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<d>\d\d?)(?:st|nd|rd|th)?{_GAP}(?P<m>[a-z]+){_GAP}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>[a-z]+){_GAP}(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{{4}}|\d\d)",
        r"(?P<y>\d{4})[-/ ](?P<m>[a-z]+)[-/ ](?P<d>\d\d?)",
    )
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_MONTH_ALONE = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/m](?P<m>\d\d?)",
        r"(?P<y>(?:18|19|20)\d\d)[- ]?(?P<m>\d\d|q[1-4])",
        r"(?P<m>q[1-4])[- ]?(?P<y>\d{4})",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        rf"(?P<m>[a-z]+){_GAP}(?P<y>\d{{4}}|\d\d)",
    )
]
_UNITS = {"y(?:ears?|rs?)?": (1, 1), "m(?:onths?|os?)?": (1, 12), "w(?:eeks?|ks?)?": (7, 365)}
_UNITS["d(?:ays?)?"] = (1, 365)
_TENOR = re.compile("".join(rf"(?:([\d.,]+) ?{unit} ?)?" for unit in _UNITS), re.ASCII)


class DateOrderError(SettingError):
    pass


class NoTodayError(SettingError):
    pass


def _tidy(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(text.lower().split())) if len(text) < 60 else ""


def _order_shown(first: str, second: str) -> str | None:
    return "dmy" if int(first) > 12 else "mdy" if int(second) > 12 else None


def depends_on_order(text: str) -> bool:
    return bool(_NUMERIC.match(text))


class Dates(NamedTuple):
    order: str | None = None  # of a date such as 03/04/2025, if known
    latest_year: int = 2068  # that two digits can mean
    wary: bool = False  # that 27-06-30 could start with its year

    @classmethod
    def of(cls, given: str | None, cells: Iterable[str], latest_year: int) -> "Dates":
        """The order is the one that the dates show, as 25/03/2025 does, if they all agree."""
        shown: set[str] = set()
        for cell in () if given else cells:
            for first, _, second, _ in re.findall(rf"(?<![\d./-]){_NUMERIC.pattern}(?!\d)", cell):
                shown |= set(filter(None, [_order_shown(first, second)]))
        return cls(given or ("mixed" if len(shown) > 1 else next(iter(shown), None)), latest_year)

    def read(self, text: str, *, months: bool = False) -> datetime.datetime | None:
        """None if it has no date's form. With `months`, one with no day is its first."""
        bare, clock = _tidy(text), [0, 0, 0]
        if ":" in bare and (found := _CLOCK.search(bare)):
            bare, clock = bare[: found.start()], [int(each or 0) for each in found.groups()[:3]]
            clock[0] = clock[0] % 12 + 12 * (found[4] == "pm") if found[4] else clock[0]
        if not (parts := self._parts(bare, text, months)):
            return None
        year = int(parts[0])
        if len(parts[0]) <= 2:
            year = self.latest_year - (self.latest_year - year) % 100
        try:
            month = _NAMES.get(parts[1]) or int(parts[1])
            return datetime.datetime(year, month, int(parts[2]), clock[0], clock[1], clock[2])
        except ValueError:
            raise ValueError(f"{quoted(text)} is not a date of the calendar") from None

    def _parts(self, bare: str, text: str, months: bool) -> tuple[str, ...]:
        """The year, the month and the day."""
        if found := _YEAR_FIRST.fullmatch(bare):
            return tuple(filter(None, found.groups()))
        if found := _NUMERIC.fullmatch(bare):
            first, mark, second, last = found.groups()
            order = self.order or _order_shown(first, second)
            order = order or ("dmy" if mark == "." or int(first) == int(second) else None)
            if self.wary and mark == "-" and int(second) <= 12 and int(last) <= 31:
                raise DateOrderError(
                    f"{quoted(text)} is ambiguous: the year could be first or last. Give "
                    "--date-order ymd, dmy or mdy."
                )
            if order == "ymd" and len(last) == 2:
                return first, second, last
            if order in ("dmy", "mdy"):
                return (last, second, first) if order == "dmy" else (last, first, second)
            cause = "some dates have the day first, and some the month"
            raise DateOrderError(
                f"{quoted(text)} is ambiguous: "
                + (cause if order == "mixed" else "either the day or the month could be first")
                + ". Give --date-order dmy or --date-order mdy."
            )
        for pattern in _NAMED + _MONTH_ALONE * months:
            if (found := pattern.fullmatch(bare)) and (
                found["m"] in _NAMES or found["m"].isdigit()
            ):
                return found["y"], found["m"], found.groupdict().get("d", "1")
        return ()


class Times(NamedTuple):
    """Reads years from today."""

    numbers: Numbers
    dates: Dates
    today: datetime.date | None

    @classmethod
    def of(
        cls, numbers: Numbers, order: str | None, today: datetime.date | None, cells: Iterable[str]
    ) -> "Times":
        dates = Dates.of(order, cells, (today.year if today else 2000) + 79)
        return cls(numbers, dates._replace(wary=not order), today)

    def read(self, text: str, *, in_text: bool = False) -> float:
        if date := self.dates.read(text):
            return self._until(date.date(), text)
        if isinstance(text, Labelled):
            raise ValueError(
                f"{quoted(text)} is shown with the unit {quoted(text.label)}, and a time's must be "
                "years, months, weeks or days. Change the cell's number format."
            )
        try:
            if (tenor := _TENOR.fullmatch(_tidy(text))) and any(tenor.groups()):
                years = sum(
                    self.numbers.read(count, in_text=True) * days / yearly
                    for count, (days, yearly) in zip(tenor.groups(), _UNITS.values(), strict=True)
                    if count
                )
            else:
                years = self.numbers.read(text, in_text=in_text)
        except ValueError as error:
            if isinstance(error, DecimalMarkError) or not (
                isinstance(error, UnreadableError) or tenor
            ):
                raise
            raise UnreadableError(text, "neither a time, a tenor nor a date") from None
        if years > LATEST:
            raise ValueError(
                f"{quoted(text)} is beyond the limit of {LATEST:,} years. Write a date as "
                "2025-04-03."
            )
        return years

    def _until(self, date: datetime.date, text: str) -> float:
        if self.today is None:
            raise NoTodayError(
                f"{quoted(text)} is a date, so the day from which times count is needed. Give "
                "--today, such as --today 2025-04-03."
            )
        if date < self.today:
            raise ValueError(f"{quoted(text)} is before --today, which is {self.today}")
        return (date - self.today).days / 365
