import datetime
import subprocess
import sys

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import mcpy as mc

pytestmark = pytest.mark.one_build
DAYS = st.dates(datetime.date(2015, 1, 1), datetime.date(2038, 1, 1))
ROLLS = {
    "following": ql.Following, "modified-following": ql.ModifiedFollowing,
    "preceding": ql.Preceding, "none": ql.Unadjusted,
}  # fmt: skip
CALENDARS = {"XNYS": ql.UnitedStates(ql.UnitedStates.NYSE), "XECB": ql.TARGET()}
DAY_COUNTS = {
    "ACT/365": ql.Actual365Fixed(), "ACT/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis), "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
}  # fmt: skip


@pytest.mark.parametrize("code", CALENDARS)
@pytest.mark.parametrize("roll", ROLLS)
@given(start=DAYS, days=st.integers(10, 2000), every=st.sampled_from(["1W", "1M", "3M", "1Y"]))
def test_a_schedule_is_quantlibs(code, roll, start, days, every):
    end = start + datetime.timedelta(days)
    theirs = ql.Schedule(
        ql.Date.from_date(start), ql.Date.from_date(end), ql.Period(every), CALENDARS[code],
        ROLLS[roll], ROLLS[roll], ql.DateGeneration.Forward, False,
    )  # fmt: skip
    assert mc.schedule(start, end, every, code, roll) == [x.to_date() for x in list(theirs)[1:]]


@pytest.mark.parametrize("code", CALENDARS)
def test_daily_dates_are_quantlibs_business_days(code):
    days = CALENDARS[code].businessDayList(ql.Date(2, 1, 2010), ql.Date(31, 12, 2035))
    assert mc.schedule("2010-01-01", "2035-12-31", "1D", code) == [x.to_date() for x in days]


@pytest.mark.parametrize("name", DAY_COUNTS)
@given(start=DAYS, end=DAYS, to_month_end=st.tuples(st.booleans(), st.booleans()))
def test_a_year_fraction_is_quantlibs(name, start, end, to_month_end):
    pairs = zip(map(ql.Date.from_date, (start, end)), to_month_end, strict=True)
    first, last = (ql.Date.endOfMonth(day) if moves else day for day, moves in pairs)
    found = mc.year_fraction(first.to_date(), last.to_date(), name)
    assert found == pytest.approx(DAY_COUNTS[name].yearFraction(first, last), abs=1e-12)


def test_with_no_calendar_nothing_rolls_and_a_list_adds_to_the_weekends():
    def days(calendar):
        return [each.day for each in mc.schedule("2027-01-02", "2027-01-16", "1W", calendar)]

    assert (days(None), days([]), days([np.datetime64("2027-01-11")])) == (
        [9, 16], [11, 18], [12, 18]
    )  # fmt: skip


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            ("1990-01-01", "1991-01-01", "1M", "XECB"),
            "must lie in (1999|2000) to .* got 1990-01-01",
        ),
        (("2099-01-01", "2150-01-01", "1Y", "XNYS"), "the years that the calendar 'XNYS' covers"),
        (("2027-01-01", "2028-01-01", "1M", "Paris"), "calendar must be a market's code.*'Paris'"),
        (("2027-01-01", "2027-01-01", "1M"), "end must be after start"),
        (("2027-01-01", "2028-01-01", "0.5D"), "every must be a tenor of whole days or months"),
        (("2027-02-30", "2028-01-01", "1M"), "start must be a date, .* got '2027-02-30'"),
        (("2027-01-01", "2028-01-01", "1M", [], "next"), "roll must be .*'following'"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        mc.schedule(*arguments)


def test_the_holidays_are_loaded_only_for_a_named_calendar():
    code = "import sys, mcpy; mcpy.schedule('2027-01-01', '2028-01-01', '1M', [])"
    subprocess.run(
        [sys.executable, "-c", f"{code}; assert 'holidays' not in sys.modules"], check=True
    )
