"""Cells at the ends of their ranges, of the kinds that tools/fuzz_readers.py tries."""

import json
import time

import pytest

import mcpy as mc
from mcpy.files.faults import FileError
from mcpy.files.formats import as_shown
from mcpy.files.output import as_value

pytestmark = pytest.mark.one_build
MODEL = mc.GBM(spot=100, vol=0.2, today="2027-01-04")
ASIAN = "product,strike,fixings,start_date,expiry\nAsian,100,monthly,"


@pytest.mark.parametrize(
    ("dates", "fault"),
    [
        ("0001-01-01,2027-06-30", '"0001-01-01" is not in the years'),
        ("2027-01-04,0001-01-02", '"0001-01-02" is not in the years'),
        ("2027-01-04,31 Dec 9999", '"31 Dec 9999" is not in the years'),
        ("2027-01-04,-5000", '"-5000" is beyond the limit'),
        ("2027-01-04,-1e30", '"-1e30" is beyond the limit'),
    ],
)
def test_a_time_near_an_end_of_the_calendar_is_a_fault_of_its_row(saved, dates, fault):
    with pytest.raises(FileError, match=f"line 2.*{fault}"):
        mc.read_book(saved(ASIAN + dates), model=MODEL)


def test_a_book_cannot_count_from_the_last_day_of_the_calendar(saved):
    with pytest.raises(ValueError, match="today is not in the years"):
        mc.read_book(saved(ASIAN + "2027-01-04,1"), model=mc.GBM(spot=1, vol=1, today="9999-12-31"))


def test_a_history_cannot_start_on_the_first_day_of_the_calendar(saved):
    text = "date,close\n0001-01-01T10:00:00+01:00,1\n0001-01-01T00:00:00+23:00,2\n"
    with pytest.raises(FileError, match=r"line 2.*not in the years"):
        mc.read_history(saved(text))
