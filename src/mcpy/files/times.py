"""Read calendar dates, and times as years, tenors or dates.

A library's parser would guess at 03/04/2025. This one settles the order for a whole file, or asks.
"""

import contextlib
import datetime
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from mcpy.files.faults import SettingError, quoted
from mcpy.files.months import MONTH_OF, WEEKDAYS
from mcpy.files.names import unaccented
from mcpy.files.numbers import DecimalMarkError, Numbers, UnreadableError
from mcpy.files.rows import Labelled
from mcpy.market.days import TENOR_UNITS, Time

LATEST = 1000  # years. More is a calendar year, or a mistake.
# The years that a date may have. A database writes 0001-01-01 or 9999-12-31 for "none", and no time
# within LATEST of this range leaves Python's calendar.
YEARS = range(1100, 3001)
YEARS_AHEAD = 79  # the most that a two-digit year can mean in a book, whose dates are to come
RECENT_AHEAD = 10  # years. It is the most that a two-digit year can mean in a date for today.
_LONGEST = 60  # characters of a date or a tenor, which bounds the time that a match can take
SERIALS = 10_000, 80_000  # the range of a spreadsheet's count of days, from 1927 to 2119
UNIX_TIMES = 1e8, 1e10  # seconds, in 1973 and 2286. A larger count is in a finer unit.
_MONTH_OF = MONTH_OF | {"q1": 1, "q2": 4, "q3": 7, "q4": 10}
# With this flag, only 0 to 9 are digits.
_compile: Callable[[str], re.Pattern[str]] = partial(re.compile, flags=re.ASCII)
_ZONE = r"(?:(?:z|utc|gmt|[a-z]{1,3}t|mes?z|msk)? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?: utc)?)"
_CLOCK = _compile(
    r"(?:,? (?:at |@ )?|(?<=\d)[t_])(?:(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d))?"
    r"|(?<=\d{8}.)(?P<hms>\d{6}|\d{4}))"
    rf"(?P<part>[.,]\d+)? ?(?P<half>[ap]m)? ?{_ZONE}$"
)
_DAY_AND_ZONE = _compile(r"(?<=^\d{4}-\d\d-\d\d) ?(?:z|utc|[-+]\d\d:\d\d)$")
_ISO = _compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d(?:Z|[-+]\d\d:\d\d)?)?")
_YEAR_FIRST = _compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_NUMERIC = _compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_GAP, _WORD = r"[-/.,' ]*", "[a-z\u0430-\u044f]+"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|er|o)?"
_NAMED = [
    _compile(rf"{_DAY}{_GAP}(?P<m>{_WORD}){_GAP}(?P<y>\d{{4}}|\d\d)"),
    _compile(rf"(?P<m>{_WORD}){_GAP}{_DAY}[-/.,' ]+(?P<y>\d{{4}}|\d\d)"),
    _compile(rf"(?P<y>\d{{4}})[-/. ]+(?P<m>{_WORD})[-/. ]+(?P<d>\d\d?)"),
]
_FIRST_WORD = re.compile(r"([a-z]+)\.?,? ")
_FILLER = re.compile(r" del?(?= )| ?[r\u0433]\.$|\u65e5")  # as in "3 de abril de 2025"
_ZONE_NAME = re.compile(r"(?<=GMT[-+]\d{4}) \([^()]{1,60}\)$")  # as JavaScript writes a date
_MONTH_ALONE = [
    _compile(r"(?P<y>\d{4})(?:[-/]|[- ]?m)(?P<m>\d\d?)"),
    _compile(r"(?P<y>(?:18|19|20)\d\d)[- ]?(?P<m>\d\d|q[1-4])"),
    _compile(r"(?P<m>q[1-4])[- ]?(?P<y>\d{4})"),
    _compile(r"(?P<m>\d\d?)[-/](?P<y>\d{4})"),
    _compile(rf"(?P<m>{_WORD}){_GAP}(?P<y>\d{{4}}|\d\d)"),
    _compile(rf"(?P<y>\d{{4}})[-/. ]*(?P<m>{_WORD})\.?"),
]
# The spellings of each of the TENOR_UNITS, in their order.
_UNITS = "y(?:ears?|rs?)?", "m(?:onths?|os?)?", "w(?:eeks?|ks?)?", "d(?:ays?)?"
_TENOR = _compile("".join(rf"(?:([\d.,]+) ?{unit} ?)?" for unit in _UNITS))


class DateOrderError(SettingError):
    """A date depends on the order of its parts, which --date-order settles."""


class NoTodayError(SettingError):
    """A date cannot become a time without --today."""


def no_today(text: str) -> NoTodayError:
    fault = f"{quoted(text)} is a date, so the day from which times count is needed"
    return NoTodayError(f"{fault}. Give --today, such as --today 2025-04-03.")


def out_of_range(subject: str) -> ValueError:
    return ValueError(f"{subject} is not in the years {YEARS[0]} to {YEARS[-1]}")


def _normalised(text: str) -> str:
    if len(text := _ZONE_NAME.sub("", text)) >= _LONGEST:
        return ""
    bare = _FILLER.sub("", " ".join(unaccented(text).lower().split()))
    bare = _DAY_AND_ZONE.sub("", bare.replace("\u5e74", "-").replace("\u6708", "-"))
    # "Mar" is a Tuesday in Spanish, but only before another month's name.
    if (first := _FIRST_WORD.match(bare)) and first[1] in WEEKDAYS:
        rest = bare[first.end() :]
        if first[1] not in MONTH_OF or MONTH_OF.keys() & re.findall("[a-z]+", rest):
            return rest
    return bare


def _split_clock(bare: str) -> tuple[str, list[int], datetime.timezone | None]:
    """Return the text of the day, the hour to the microsecond, and any offset from UTC."""
    if not (found := _CLOCK.search(bare)):
        return bare, [0, 0, 0, 0], None
    parts = re.findall("..", found["hms"].ljust(6, "0")) if found["hms"] else found.group(1, 2, 3)
    clock = [*(int(each or 0) for each in parts), int((found["part"] or "")[1:7].ljust(6, "0"))]
    clock[0] = clock[0] % 12 + 12 * (found["half"] == "pm") if found["half"] else clock[0]
    zone = datetime.UTC if bare.endswith(("z", "utc")) and not bare.endswith(("ez", "sz")) else None
    if offset := found["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
        shift = datetime.timedelta(hours=int(hours) % 24, minutes=int(minutes) % 60)
        zone = datetime.timezone(-shift if offset[0] == "-" else shift)
    return bare[: found.start()], clock, zone


def from_serial(days: float) -> datetime.datetime | None:
    """Return the date that a spreadsheet's count of days stands for, if the number could be one."""
    if not SERIALS[0] <= days < SERIALS[1]:
        return None
    return datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(days * 86_400))


def unix_unit(count: float) -> float:
    """Return the units a second, up to 1e9, in which a count is a Unix time, or else 0."""
    units = (10.0**power for power in (0, 3, 6, 9) if abs(count) < UNIX_TIMES[1] * 10**power)
    return next(units, 0) if abs(count) >= UNIX_TIMES[0] else 0


def from_unix(count: float, unit: float = 0) -> datetime.datetime | None:
    """Return the time in UTC. The `unit` is for a count that is too small to show its own."""
    if not (unit := unix_unit(count) or unit) or abs(count) >= UNIX_TIMES[1] * unit:
        return None
    elapsed = datetime.timedelta(milliseconds=round(count / unit * 1000))
    return datetime.datetime(1970, 1, 1) + elapsed


def is_date(text: str, *, months: bool = True) -> bool:
    """Say whether the text has the form of a date or a month, even of an impossible one."""
    try:
        return Dates().read(text, months=months) is not None
    except ValueError:
        return True


is_day = partial(is_date, months=False)


def is_tenor(text: str) -> bool:
    return bool((tenor := _TENOR.fullmatch(_normalised(text))) and any(tenor.groups()))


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
        if (moment := self._parse(text, months)) and moment.year not in YEARS:
            raise out_of_range(quoted(text))
        return moment

    def _parse(self, text: str, months: bool) -> datetime.datetime | None:
        if _ISO.fullmatch(text):
            with contextlib.suppress(ValueError):  # the usual case, at a tenth of the cost
                return datetime.datetime.fromisoformat(text)
        bare, (hour, minute, second, micro), zone = _split_clock(_normalised(text))
        if not (parts := self._parts(bare, text, months)):
            return None
        year = int(parts[0])
        if len(parts[0]) <= 2:
            year = self.latest_year - (self.latest_year - year) % 100
        try:
            month = _MONTH_OF.get(parts[1]) or int(parts[1])
            return datetime.datetime(year, month, int(parts[2]), hour, minute, second, micro, zone)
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
    keeps_days: bool = False  # as a trade's dates do, which may be past

    @classmethod
    def of(
        cls, numbers: Numbers, order: str | None, today: datetime.date | None, cells: Iterable[str]
    ) -> "Times":
        dates = Dates.of(order, cells, (today.year if today else 2000) + YEARS_AHEAD)
        return cls(numbers, dates._replace(year_may_lead=not order), today)

    def read(self, text: str, *, in_text: bool = False) -> float:
        time = self.date_or_years(text, in_text=in_text)
        if not isinstance(time, datetime.date):
            return time
        if self.today is None:
            raise no_today(text)
        if self.keeps_days:
            return Time.of(time, self.today)
        if time < self.today:
            raise ValueError(f"{quoted(text)} is before --today, which is {self.today}")
        return float(Time.of(time, self.today))

    def date_or_years(self, text: str, *, in_text: bool = False) -> datetime.date | float:
        if date := self.dates.read(text):
            return date.date()
        if isinstance(text, Labelled):
            raise ValueError(
                f"{quoted(text)} is shown with the unit {quoted(text.label)}, and a time's must be "
                "years, months, weeks or days. Change the cell's number format."
            )
        try:
            if (tenor := _TENOR.fullmatch(_normalised(text))) and any(tenor.groups()):
                counts = zip(tenor.groups(), TENOR_UNITS.values(), strict=True)
                years = sum(
                    self.numbers.read(count, in_text=True) * days / yearly
                    for count, (days, yearly) in counts
                    if count
                )
            else:
                years = self.numbers.read(text, in_text=in_text)
                if date := from_serial(years):
                    return date.date()
        except ValueError as error:
            is_malformed = isinstance(error, UnreadableError) or tenor
            if isinstance(error, DecimalMarkError) or not is_malformed:
                raise
            raise UnreadableError(text, "neither a time, a tenor nor a date") from None
        if abs(years) > LATEST:
            advice = "Write a date as 2025-04-03."
            raise ValueError(f"{quoted(text)} is beyond the limit of {LATEST:,} years. {advice}")
        return years
