"""One made-up history, in each vendor's layout, gives the same dates and prices."""

import datetime
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from mcpy.files import sheet
from mcpy.files.faults import FileError

pytestmark = pytest.mark.one_build
STORED = Path(__file__).parents[2] / "stored"
PRICES = [48.0, 47.63, 50.48, 49.92, 57.14, 60.39, 56.28, 53.76, 41.49, 45.5, 47.25, 51.47, 52.5]
DAYS = [datetime.datetime(2020 + n // 12, n % 12 + 1, 15) for n in range(len(PRICES))]


def rows(form, order=1, days=DAYS):
    """A line for each day `d`, with its price `p`, a bar about it, and another price `q`."""
    lines = []
    for day, price in zip(days, PRICES, strict=True):
        unix = int(day.replace(tzinfo=datetime.UTC).timestamp())
        bar = f"{price - 0.5:.2f},{price + 1:.2f},{price - 1:.2f},{price}"
        serial = unix // 86_400 + 25_569
        lines.append(form.format(d=day, p=price, q=100 - int(price), bar=bar, s=unix, n=serial))
    return "\n".join(lines[::order]) + "\n"


LONG = "Date,Ticker,Open,Close\n" + rows("{d:%F},AAA,1,{q}\n{d:%F},BBB,2,{p}")
WIDE = "Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,\n" + rows(
    "{d:%F},{q},{p},1,2"
)
LAYOUTS = {
    "Nasdaq": "Date,Close/Last,Volume,Open\n" + rows("{d:%m/%d/%Y},${p},1000,$1", -1),
    "Bloomberg": "Security,XX1 Comdty\nStart Date,1/15/2020\nPeriod,M\n\nDate,PX_LAST,PX_VOLUME\n"
    + rows("{d:%m/%d/%Y},{p},100"),
    "Stooq": "Data,Otwarcie,Najwyzszy,Najnizszy,Zamknięcie\n" + rows("{d:%F},{bar}"),
    "Stooq's archive": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n"
    + rows("ZZ.US,D,{d:%Y%m%d},000000,{bar},9"),
    "Investing": '"Date","Price","Open","Vol.","Change %"\n'
    + rows('"{d:%b %d, %Y}","{p}","1","1.2K","-0.5%"', -1) + '"Highest: 60","Lowest: 41"\n',
    "CRSP": "PERMNO,date,TICKER,PRC,VOL,RET\n" + rows("10107,{d:%Y%m%d},ZZ,{p},100,0.01"),
    "Polygon": "v,o,h,l,c,t\n" + rows("9,{bar},{s}000"),
    "JavaScript": "Date,Close\n"
    + rows("{d:%a %b %d %Y} 00:00:00 GMT+0100 (Central European Standard Time),{p}"),
    "a fund's inception": "Inception Date,NAV Date,NAV\n" + rows("2010-01-04,{d:%F},{p}"),
    "a download's time": "timestamp,day,close\n" + rows("2025-03-01 10:00:00,{d:%F},{p}"),
    "FRED": "observation_date,DCOILWTICO\n" + rows("{d:%F},{p}"),
    "ECB": '"DATE","TIME PERIOD","US dollar/Euro (EXR.D)"\n' + rows('{d:%F},"{d:%d %b %Y}",{p}'),
    "ECB's old form": "Data Source in SDW: null\n,EXR.D.USD\nCollection:,Average\n"
    "Period\\Unit:,[US dollar ]\n" + rows("{d:%F},{p}", -1),
    "SDMX": "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS\n" + rows("EXR.D,D,{d:%F},{p},4"),
    "MetaTrader 5": "<DATE>\t<OPEN>\t<CLOSE>\t<TICKVOL>\n" + rows("{d:%Y.%m.%d}\t1\t{p}\t5"),
    "seconds": "t,volume,c\n" + rows("{s},7,{p}", -1),
    "milliseconds": "open_time,open,close,close_time\n" + rows("{s}000,1,{p},{s}999", -1),
    "microseconds": "ts,close\n" + rows("{s}000000,{p}", -1),
    "nanoseconds": "close,ts_event\n" + rows("{p},{s}000000000", -1),
    "compact": "when,close\n" + rows("{d:%Y%m%d%H%M%S},{p}"),
    "serials": "Jour;Valeur liquidative\n" + rows("{n};{p}", -1).replace(".", ","),
    "offsets": "Date,Close\n" + rows("{d}-05:00,{p}").replace("7-15 00:00:00-05", "7-15 0:00-04"),
    "no header": rows("{d:%F},{p}", -1),
    "no header, with semicolons": rows("{d:%d/%m/%Y};{p}").replace(".", ","),
    "a title alone": "Oil\n" + rows("{d:%F},{p}"),
    "unknown language": "Date,2021-02-01\nPäivä,Hinta,Huom\n,EUR/t,\n" + rows("{d:%F},{p},ok"),
    "units and totals": "Date,Price (USD/bbl)\n"
    + rows("{d:%F},{p}").replace("2021", "Total,9\n2021")
    + "Average,53.41\n\nSource: made up, 2021\n1) Provisional figures\n",
    "year, month and day": "Year,Month,Day,Price\n" + rows("{d:%Y},{d:%B},{d.day},{p}"),
    "one ticker": "Price,Close,Open\nTicker,7203,7203\nDate,,\n" + rows("{d:%F},{p},1"),
    "codes": "Date,Price,Code\n" + rows("{d:%F},{p},{d:%a}"),
    "tidyquant": "symbol,date,close,adjusted\n" + rows("A,{d:%F},{q},{p}"),
    "adjusted last": "date,close,close_adj,closeunadj\n" + rows("{d:%F},{q},{p},{q}"),
    "adjusted in brackets": "Date,Close,Close (adjusted)\n" + rows("{d:%F},{q},{p}"),
    "adjusted price": "Date,Price,Adjusted Price\n" + rows("{d:%F},{q},{p}"),
    "adjusted in German": "Datum,Schlusskurs,Bereinigter Schlusskurs\n" + rows("{d:%F},{q},{p}"),
    "a flag of adjustment": "date,close,adjusted\n" + rows("{d:%F},{p},1"),
    "quantmod": "Index,A.Open,A.Close,A.Adjusted\n" + rows("{d:%F},1,{q},{p}"),
    "spot and futures": "DATE,SPOT,FWD,BID\n" + rows("{d:%F},{p},{q},1"),
    "Yahoo's page": "Date,Open,Close*,Adj Close**\n2020-02-15,0.25 Dividend\n"
    + rows("{d:%F},1,{q},{p}") + "2021-02-01,4:1 Stock Splits,,\n",
    "remarks": "Date,WTI,Volume,Note\n" + rows("{d:%F},{p},5,ok"),
}  # fmt: skip
TICKERS = {
    "long": LONG,
    "stacked": "when,what,px\n" + rows("{s},AAA,{q}") + rows("{s},BBB,{p}"),
    "wide": WIDE,
    "by ticker": "Ticker,AAA,AAA,BBB,BBB\nPrice,Open,Close,Open,Close\nDate,,,,\n"
    + rows("{d:%F},1,{q},2,{p}"),
    "dates last": "Close,Close,Price\nAAA,BBB,Ticker\n,,Date\n" + rows("{q},{p},{d:%F}"),
    "merged cells": WIDE.replace("Close,Close,Open,Open", "Close,,Open,"),
    "quantmod": "Index,AAA.Close,AAA.Adjusted,BBB.Close,BBB.Adjusted\n"
    + rows("{d:%F},1,{q},2,{p}"),
    "CRSP": "PERMNO,date,TICKER,PRC\n" + rows("1,{d:%Y%m%d},AAA,{q}\n2,{d:%Y%m%d},BBB,{p}"),
    "times of download": "Date,Fetched,Ticker,Close\n"
    + rows("{d:%F},{d:%F} 18:01,AAA,{q}\n{d:%F},{d:%F} 18:02,BBB,{p}"),
    "Spotify": "Date,AAA,SPOT,BBB\n" + rows("{d:%F},1,{q},{p}"),
    "flattened": "Date,Open_BBB,Close_AAA,Close_BBB\n" + rows("{d:%F},1,{q},{p}"),
    "side by side": "AAA US Equity,,,BBB US Equity,\nDate,PX_LAST,,Date,PX_LAST\n"
    + rows("{d:%Y-%m}-16,{q},,{d:%F},{p}")
    + "2022-01-03,5,,,\n",
}


def assert_is_the_history(found, days=DAYS):
    assert (found.prices.tolist(), found.times.tolist()) == (PRICES, days)


@pytest.mark.parametrize("vendor", LAYOUTS)
def test_a_vendors_history_gives_its_dates_and_closes(vendor, saved):
    assert_is_the_history(mc.read_history(saved(LAYOUTS[vendor])))


@pytest.mark.parametrize("layout", TICKERS)
def test_a_ticker_is_chosen_by_name_and_never_by_guess(layout, saved):
    assert_is_the_history(mc.read_history(saved(TICKERS[layout]), column="BBB"))
    with pytest.raises(FileError, match=r"(?i)^[^\n]*AAA[^\n]*BBB[^\n]*$"):
        mc.read_history(saved(TICKERS[layout]))


@pytest.mark.parametrize("text", [LONG, WIDE])
def test_a_map_chooses_another_price_of_a_ticker(text, saved):
    assert set(mc.read_history(saved(text), column="BBB", map={"price": "Open"}).prices) == {2}


@pytest.mark.parametrize(
    "names",
    [
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    ],
    ids=lambda names: names[:7],
)
def test_months_are_named_in_any_main_language(names, saved):
    text = re.sub(
        r"<(\d+)>", lambda x: names.split()[int(x[1]) - 1], rows("15 <{d.month}> {d:%Y};{p}")
    )
    assert_is_the_history(mc.read_history(saved(text)))


@pytest.mark.parametrize("header", ["Year,Month,Price\n", "Vuosi,Kuukausi,Hinta\n", ""])
def test_a_year_and_a_month_make_a_date(header, saved):
    found = mc.read_history(saved(header + rows("{d:%Y},{d.month},{p}", -1)))
    assert_is_the_history(found, [day.replace(day=1) for day in DAYS])


@pytest.mark.parametrize("header", ["Monat;Preis\n", ""])
@pytest.mark.parametrize("form", ["{d:%m.%Y};{p}", "{d:%Y.%m};{p}"])
def test_a_month_may_be_written_with_a_dot(header, form, saved):
    found = mc.read_history(saved(header + rows(form, -1)))
    assert_is_the_history(found, [day.replace(day=1) for day in DAYS])


def test_days_that_only_number_the_rows_give_their_order(noted):
    text = "Day,Close\n" + "".join(f"{n},{price}\n" for n, price in enumerate(PRICES, 1))
    found, (warning,) = noted(mc.read_history, text)
    assert (found.prices.tolist(), "taken as the oldest" in warning) == (PRICES, True)


def test_a_history_prints_in_a_line(saved):
    found = mc.read_history(saved(LONG), column="BBB")
    assert repr(found) == "<History of BBB: 13 prices from 2020-01-15 to 2021-01-15>"


def test_a_price_that_several_tickers_have_is_no_ticker(saved):
    with pytest.raises(FileError, match='there are prices of "AAA", "BBB"'):
        mc.read_history(saved(TICKERS["merged cells"]), column="Close")


def test_a_tickers_close_is_no_misspelling(saved):
    with pytest.raises(FileError, match="no column is named price or close"):
        mc.read_history(saved("Date,A.Close,B.Close\n" + rows("{d:%F},{p},{q}")))


@pytest.mark.parametrize("title", ["name", "Aktie"])
def test_tickers_that_follow_one_another_are_named_and_may_be_chosen(title, noted):
    text = f"Date,{title},Close\n" + rows("{d:%F},BBB,{p}") + "2022-01-14,AAA,5\n"
    assert '"BBB", "AAA" follow one another' in noted(mc.read_history, text)[1][0]
    assert_is_the_history(noted(mc.read_history, text, column="BBB")[0])


HOURS = [datetime.datetime(2020, 10, 24, 20) + datetime.timedelta(hours=n) for n in range(13)]


@pytest.mark.parametrize(
    "form",
    ["{s}000,{bar},12.5,{s}999,600.1,30,6.2,300.7,0", "{d:%Y.%m.%d},{d:%H:%M},{bar},12"],
    ids=["Binance", "MetaTrader 4"],
)
def test_bars_without_a_header_give_their_close_and_say_so(form, noted):
    found, (warning,) = noted(mc.read_history, rows(form, days=HOURS))
    assert_is_the_history(found, HOURS)
    assert "taken to be open, high, low and close" in warning


def test_hours_stay_an_hour_apart_when_the_clocks_go_back(saved):
    zones = [datetime.timezone(datetime.timedelta(hours=2 - (n > 6))) for n in range(13)]
    local = [x.replace(tzinfo=zones[0]).astimezone(y) for x, y in zip(HOURS, zones, strict=True)]
    assert_is_the_history(
        mc.read_history(saved("time,close\n" + rows("{d},{p}", days=local))), HOURS
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("{d:%F},{p}") + "2021-01-15,52.50\n", "line 14: this repeats an earlier row"),
        (rows("{d:%F},{p}") + "Latest,53\n", 'line 14: "Latest 53" is taken for a footer'),
        ("Ticker,Close\n" + rows("AAA,{p}"), "the first price is taken as the oldest"),
        (rows("{p}"), "the first price is taken as the oldest"),
        ("Date,Ticker,Close\n" + rows("{d:%F},X{d:%Y},{p}"), '"X2020", "X2021" follow one another'),
    ],
    ids=lambda each: each[-20:],
)
def test_whatever_is_left_out_or_assumed_is_said(text, words, noted):
    found, (warning,) = noted(mc.read_history, text)
    assert (found.prices.tolist(), words in warning) == (PRICES, True)


@pytest.mark.parametrize(
    "fault", ["2021-02-3x,5", "2021-02-30,5", "2021-02-15,5x", "2021-02-15", "x,5\n" * 9]
)
def test_a_faulty_last_row_is_no_footer(fault, saved):
    with pytest.raises(FileError, match="line 15"):
        mc.read_history(saved(LAYOUTS["FRED"] + fault))


def test_an_old_workbook_is_read_past_its_list_of_contents():
    assert_is_the_history(mc.read_history(STORED / "histories" / "contents-and-data.xls"))


@settings(max_examples=40)
@given(st.lists(st.integers(2 * 10**8, 4 * 10**9), min_size=2, max_size=6, unique=True), st.data())
def test_unix_times_are_read_in_any_unit_and_either_order(tmp_path_factory, seconds, data):
    zeros, is_falling = "000" * data.draw(st.integers(0, 3)), data.draw(st.booleans())
    lines = [f"{x}{zeros},{x % 97}.5\n" for x in sorted(seconds, reverse=is_falling)]
    (path := tmp_path_factory.getbasetemp() / "unix").write_text("".join(lines))
    found = mc.read_history(path)
    assert found.times.tolist() == np.array(sorted(seconds), "datetime64[s]").tolist()
    assert found.prices.tolist() == [x % 97 + 0.5 for x in sorted(seconds)]


def test_fit_takes_what_is_read(saved):
    vol = np.diff(np.log(PRICES)).std() * 12**0.5
    assert mc.fit(mc.GBM, mc.read_history(saved(LAYOUTS["Nasdaq"]))).model.vol == pytest.approx(vol)
    market = mc.fit(mc.GBM, mc.read_history(saved(LONG), column=["BBB", "AAA"])).model
    assert market.assets["BBB"].vol == pytest.approx(vol)


def test_the_command_opens_its_file_once(run, saved, monkeypatch):
    opened = []
    monkeypatch.setattr(sheet, "read_bytes", lambda path: opened.append(path) or path.read_bytes())
    code, out, _ = run("fit", "GBM", saved(WIDE), "--column=AAA", "--column=BBB")
    assert (code, "corr.AAA.BBB" in out, len(opened)) == (0, True, 1)
