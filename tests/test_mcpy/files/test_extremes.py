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


def test_a_quote_has_the_same_limit_on_a_date_as_on_years(saved):
    text = "strike,expiry,iv,rate\n100,2900-01-01,0.2,0.9\n100,1,0.2,0.9\n"
    with pytest.raises(FileError, match='line 2, column "expiry": must be within 100 years'):
        mc.read_quotes(saved(text), spot=100, today="2031-03-03")


@pytest.mark.parametrize(
    "text",
    [
        "strike,expiry,iv,discount\n100,1e-320,0.2,0.9\n100,1,0.2,0.9\n",
        "strike,expiry,kind,bid_iv,ask_iv\n90,1,P,1.7e308,1.7e308\n100,1,C,0.2,0.2\n"
        "110,1,C,0.2,0.2\n",
    ],
)
def test_a_quote_that_would_overflow_is_only_left_out(noted, text):
    _, (warning,) = noted(mc.read_quotes, text, spot=100)
    assert "quotes is left out" in warning


@pytest.mark.parametrize("name", ["spot", "strike"])
def test_a_saved_surface_has_a_finite_moneyness(saved, name):
    surface = {"spot": 1e9, "strike": 1e9, "expiry": 1, "implied_vol": 0.2, name: 1e-320}
    model = {"model": "LocalVol", "fields": {"surface": surface}}
    with pytest.raises(FileError, match=f"{name} must be at least 1e-50"):
        mc.load_model(saved(json.dumps({"format": "mcpy-model", "version": 3} | model)))


def test_an_infinite_cell_of_a_workbook_passes_through_as_text():
    assert as_value(as_shown(float("inf"), "General")) == "inf"


def test_a_long_run_of_one_character_takes_no_time(saved):
    book = saved(f"product,strike,expiry,asset\nEuropean,100,1,A{' ' * 200_000}B\n")
    start = time.process_time()
    mc.read_book(book, model=MODEL)
    for number_format in f"0{',' * 200_000}0", f"[<{'1' * 200_000}x]0":
        as_shown(1.0, number_format)
    assert time.process_time() - start < 5


def test_a_stated_spot_is_large_enough_to_divide_by(saved):
    with pytest.raises(FileError, match="line 1: spot must be at least 1e-50"):
        mc.read_quotes(saved("Spot,1e-320\nstrike,expiry,iv\n100,1,0.2\n"))


def test_a_lack_of_today_is_reported_with_the_other_faults_of_the_quotes(saved):
    with pytest.raises(FileError, match=r"(?s)Give --today.*line 3, column .iv."):
        mc.read_quotes(saved("strike,expiry,iv\n100,2031-06-06,0.2\n110,1,high\n"), spot=100)
