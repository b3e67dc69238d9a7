import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcpy.files.numbers import Numbers
from mcpy.files.times import Dates, Times

TODAY = datetime.date(2025, 1, 1)


def number(text, *others, separator=";", given=None):
    return Numbers.of(given, separator, [text, *others]).read(text)


def time(text, *others, order=None):
    return Times.of(Numbers.of(None, ",", []), order, TODAY, [text, *others]).read(text)


@pytest.mark.parametrize(
    ("text", "others", "value"),
    [
        ("3.19%", [], 0.0319), ("3,19 %", [], 0.0319), ("1,5E-03", [], 0.0015), (".5", [], 0.5),
        ("1,234", ["0.5"], 1234), ("1,234", ["0,5"], 1.234), ("1.234", ["0,5"], 1234),
        ("0,123", [], 0.123), ("1,234,567", [], 1234567), ("4.468,17", [], 4468.17),
        ("4\u00a0468,17", [], 4468.17), ("4'468.17", [], 4468.17), ("\u221236.98", [], -36.98),
        ("(36.98)", [], -36.98), ("-$1,234.50", [], -1234.5), ("25,56 €", [], 25.56),
    ],
)  # fmt: skip
def test_a_number_is_read_as_its_file_means_it(text, others, value):
    assert number(text, *others) == value


@pytest.mark.parametrize(
    ("text", "others", "words"),
    [
        ("1,234", ["5"], "1234 with --decimal point, and 1.234 with --decimal comma"),
        ("1.234", ["5"], "ambiguous"),
        ("0,5", ["0.1", "0.2"], "has a decimal comma, but the rest have points"),
        ("1e999", [], "too large"),
        *((text, [], "not a number") for text in ("1,23,4", "1.2.3", "nan", ".", "--1", "1_0")),
    ],
)
def test_an_ambiguous_or_malformed_number_is_refused(text, others, words):
    with pytest.raises(ValueError, match=words):
        number(text, *others)


@given(st.decimals(-(10**9), 10**9, places=4), st.sampled_from(["", ".", "'", " ", "\u202f"]))
def test_any_number_survives_a_decimal_comma_and_grouping(value, group):
    text = f"{value:,f}".translate({ord(","): group, ord("."): ","})
    assert number(text) == number(f"{value:,f}", separator=",") == float(value)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("2W", 14), ("10d", 10), ("1Y", 365), ("18M", 547.5), ("1y6m", 547.5), ("3 months", 91.25),
        *((text, 92) for text in (
            "2025-04-03", "2025/4/3", "20250403", "03.04.2025", "3-Apr-25", "April 3, 2025",
            "Thu, 3 Apr 2025", "2025-04-03T00:00:00Z", "45750", "03APR25", "Apr03'25",
            "3 avr. 2025", "jeudi 3 avril 2025", "3 de abril de 2025", "3 kwi 2025",
            "3 aprile 2025",
            "2025-04-03 16:00:00-04", "2025-04-03 16:00 EDT", "03.04.2025 00:00:00.000 GMT+0200",
            "April 3, 2025, 8:47 PM EDT", "20250403 170000", "2025-04-03+02:00",
        )),
        ("25/03/2025", 83), ("3/25/25", 83),
    ],
)  # fmt: skip
def test_a_time_is_years_a_tenor_or_a_date(text, days):
    assert time(text) == days / 365


def test_the_order_of_a_date_comes_from_the_file_or_a_flag():
    assert time("03/04/2025", "25/03/2025") == time("03/04/2025", order="dmy") == 92 / 365
    assert time("03/04/2025", "03/25/2025") == time("03/04/2025", order="mdy") == 62 / 365
    assert Dates("mdy", 2026).read("1/2/86") == datetime.datetime(1986, 1, 2)


@pytest.mark.parametrize(
    ("text", "others", "words"),
    [
        ("03/04/2025", [], "ambiguous.*--date-order dmy"),
        ("03/04/2025", ["25/03/2025", "03/25/2025"], "some dates have the day first"),
        ("2025-02-30", [], "not a date of the calendar"),
        ("2024-12-31", [], "before --today"),
        ("1,5Y", [], '"1,5Y" is neither a time, a tenor nor a date'),
        ("4575", [], "beyond the limit"),
    ],
)
def test_an_ambiguous_or_impossible_time_is_refused(text, others, words):
    with pytest.raises(ValueError, match=words):
        time(text, *others)
