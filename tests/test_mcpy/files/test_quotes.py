"""One made-up market, in each vendor's layout, gives back the volatilities that made it."""

import datetime
import math
import re
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from market import FOLDER, needs_data
from mcpy.files.faults import FileError

pytestmark = pytest.mark.one_build
TODAY, SPOT, RATE, DIV = datetime.date(2031, 3, 3), 100, 0.03, 0.01
DAYS, STRIKES = (95, 186, 368), (80, 90, 100, 110, 120)
FLAGS = {"spot": SPOT, "today": TODAY}
CARRY = FLAGS | {"rate": RATE, "div": DIV}


def smile(strike, days):
    return round(0.25 - 0.001 * (strike - 100) + days / 50_000, 6)


def option(strike, days, kind):
    """The figures that a vendor might list, by Black's formula."""
    years, vol, side = days / 365, smile(strike, days), 1 if kind == "call" else -1
    forward, std = SPOT * math.exp((RATE - DIV) * years), vol * math.sqrt(years)
    high, cdf = math.log(forward / strike) / std + std / 2, NormalDist().cdf
    value = side * (forward * cdf(side * high) - strike * cdf(side * (high - std)))
    price, day = value * math.exp(-RATE * years), TODAY + datetime.timedelta(days)
    return SimpleNamespace(
        k=strike, days=days, years=years, day=day, kind=kind, letter=kind[0].upper(), vol=vol,
        pct=round(100 * vol, 4), mid=round(price, 6), bid=round(price - 0.01, 6), forward=forward,
        ask=round(price + 0.01, 6), occ=f"ZZ{day:%y%m%d}{kind[0].upper()}{strike * 1000:08}",
        coin=value / forward, deribit=f"BTC-{day.day}{day:%b%y}-{strike}-{kind[0]}".upper(),
        months=12 * years, weeks=days / 7, serial=(day - datetime.date(1899, 12, 30)).days,
    )  # fmt: skip


def rows(form, kinds=("call", "put"), days=DAYS):
    """A line for each option `o`, or with no `kinds` for each call `c` and its put `p`."""
    pairs = [(option(k, n, "call"), option(k, n, "put")) for n in days for k in STRIKES]
    if not kinds:
        return "".join(form.format(c=c, p=p) + "\n" for c, p in pairs)
    return "".join(form.format(o=o) + "\n" for x in pairs for o in x if o.kind in kinds)


def grid(corner, head, label, cell="{o.vol}", flipped=False):
    table = [[option(k, n, "call") for n in DAYS] for k in STRIKES]
    table = list(zip(*table, strict=True)) if flipped else table
    lines = [[corner, *(head.format(o=o) for o in table[0])]]
    lines += [[label.format(o=row[0]), *(cell.format(o=o) for o in row)] for row in table]
    return "".join(",".join(line) + "\n" for line in lines)


def assert_is_the_market(quotes, days=DAYS, has_forwards=True):
    found = sorted(
        zip(np.rint(quotes.expiry * 365), quotes.strike, quotes.implied_vol, strict=True)
    )
    truth = [(n, k, smile(k, n)) for n in days for k in STRIKES]
    np.testing.assert_allclose(found, truth, atol=2e-4)
    forwards = quotes.spot * np.exp((quotes.rate - quotes.div) * quotes.expiry)
    if has_forwards:
        np.testing.assert_allclose(forwards, SPOT * np.exp((RATE - DIV) * quotes.expiry), rtol=1e-4)


CBOE = (
    "\nZZ Index,Last: 100.00,Change:  -1.5\n"
    '"Date: March 3, 2031, 4:47 PM EST",Bid: 99.5,Ask: 100.5,Size: 1*1,Volume: 0\n'
    "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV\n"
    + rows("{c.day:%a %b %d %Y},{c.occ},0,{c.bid},{c.ask},0,{c.k},{p.occ},1,{p.bid},{p.ask},0", ())
)
SPREADS = "{c.day},{c.bid},{c.ask},{c.k},{p.bid},{p.ask}"
PLAIN = "strike,expiry,kind,bid,ask\n" + rows("{o.k},{o.day},{o.kind},{o.bid},{o.ask}")
CHAINS = {
    "Cboe": (CBOE, {}),
    "Cboe DataShop": (
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,"
        "active_underlying_price_1545\n"
        + rows("^ZZ,2031-03-03,ZZW,{o.day},{o.k},{o.letter},0,{o.bid},{o.ask},100"), {},
    ),
    "yfinance": (
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility,currency\n"
        + rows("{o.k},{o.occ},2031-02-28 15:59:00+00:00,{o.k},1,{o.bid},{o.ask},,7.5,USD"), FLAGS,
    ),
    "symbols alone": ("Symbol,Bid,Ask\n" + rows("{o.occ},{o.bid},{o.ask}"), FLAGS),
    "Nasdaq": (
        "Exp. Date,c_Last,c_Bid,c_Ask,Strike,p_Last,p_Bid,p_Ask\n" + "".join(
            f'"{TODAY + datetime.timedelta(n):%B %d, %Y}",,,,,,,\n'
            + rows("{c.day:%b %d},--,{c.bid},{c.ask},{c.k},--,{p.bid},{p.ask}", (), [n])
            for n in DAYS
        ), FLAGS,
    ),
    "Barchart": (
        'Type,Bid,Ask,"Open Int",IV,Strike,"Exp Date",Type,Bid,Ask,"Open Int",IV\n'
        + rows('Call,{c.bid},{c.ask},"1,200",{c.pct}%,{c.k},{c.day},Put,{p.bid},{p.ask},3,N/A', ())
        + '"Downloaded from Barchart.com as of 03-03-2031 03:00pm CST"\n', FLAGS,
    ),
    "Bloomberg": (
        "Calls,,,,,Puts,,,,\nTicker,Strike,Bid,Ask,Volm,Ticker,Strike,Bid,Ask,Volm\n" + "".join(
            f"{TODAY + datetime.timedelta(n):%d-%b-%y} ({n}d); CSize 100,,,,,,,,,\n" + rows(
                "ZZ {c.day:%m/%d/%y} C{c.k},{c.k},{c.bid},{c.ask},5,"
                "ZZ {c.day:%m/%d/%y} P{c.k},{c.k},{p.bid},{p.ask},7", (), [n],
            ) for n in DAYS
        ), FLAGS,
    ),
    "OptionMetrics": (
        "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,impl_volatility\n"
        + rows("108105,20310303,{o.day:%Y%m%d},{o.letter},{o.k}000,{o.bid},{o.ask},-99.99"),
        {"spot": SPOT},
    ),
    "ORATS": (
        "ticker,stkPx,expirDate,yte,strike,cVolu,cBidPx,cAskPx,pBidPx,pAskPx,trade_date\n"
        + rows("ZZ,100,{c.day:%m/%d/%Y},0.3,{c.k},4,{c.bid},{c.ask},{p.bid},{p.ask},3/3/2031", ()),
        {"date_order": "mdy"},
    ),
    "OptionsDX": (
        "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_BID], [C_ASK], [STRIKE], "
        "[P_BID], [P_ASK]\n" + rows("2031-03-03, 100, {c.day}, {c.days}," + SPREADS[8:], ()), {},
    ),
    "NSE's day file": (
        "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,TIMESTAMP,\n"
        "FUTIDX,ZZ,06-Jun-2031,0,XX,101,101,03-MAR-2031,\n"
        "OPTIDX,YY,06-Jun-2031,5,CE,1,1,03-MAR-2031,\n"
        + rows("OPTIDX,ZZ,{o.day:%d-%b-%Y},{o.k},{o.letter}E,1,{o.mid},03-MAR-2031,"),
        {"spot": SPOT, "underlying": "zz"},
    ),
    "Eurex": (
        "Underlying price: 100,0\nTrade date;03.03.2031\n"
        "Expiry;Call/Put;Strike price;Bid price;Bid vol;Ask price;Ask vol\n"
        + rows("{o.day:%d/%m/%Y};{o.kind};{o.k};{o.bid};20;{o.ask};35")
        .replace(".", ",").replace("/", ".") + "Total;;;;600;;1050\n", {},
    ),
    "Interactive Brokers": (
        "Financial Instrument,Bid,Ask,Last\n"
        + rows("ZZ {o.day:%b%d'%y} {o.k} {o.kind},{o.bid},{o.ask},C1.5"), FLAGS,
    ),
    "Deribit's marks": (
        "instrument_name,mark_price,underlying_price,index_price,interest_rate,timestamp\n"
        + rows("{o.deribit},{o.coin},{o.forward},100,0,1930300000000"), {},
    ),
    "Deribit's page": ("Instrument,Mark\n" + rows("{o.deribit},{o.coin}"), FLAGS),
    "two rows": (",Calls,,,Puts,\nExpiry,Bid,Ask,Strike,Bid,Ask\n" + rows(SPREADS, ()), FLAGS),
    "sides above": ("Expiry,Call,,Strike,Put,\n,Bid,Ask,,Bid,Ask\n" + rows(SPREADS, ()), FLAGS),
    "puts first": (
        "PUTS,,CALLS\nExpiry,Bid,Ask,Strike,Bid,Ask\n"
        + rows("{c.day},{p.bid},{p.ask},{c.k},{c.bid},{c.ask}", ()), FLAGS,
    ),
    "unlabelled puts first": (
        "Expiry,Bid,Ask,Strike,Bid.1,Ask.1\n"
        + rows("{c.day},{p.bid},{p.ask},{c.k},{c.bid},{c.ask}", ()), FLAGS,
    ),
    "suffixes": ("Maturity,Bid (Call),ask_call,K,BidPut,Put Ask\n" + rows(SPREADS, ()), FLAGS),
    "bare sides": ("Days to expiry,Strike,Call,Put\n" + rows("{c.days},{c.k},{c.mid},{p.mid}", ()),
                   {"spot": SPOT}),
    "stacked": (
        "Calls\nStrike,Expiry,Price\n" + rows("{o.k},{o.serial},{o.mid}", ["call"])
        + "Puts\nStrike,Expiry,Price\n" + rows("{o.k},{o.serial},{o.mid}", ["put"]), FLAGS,
    ),
    "a table for each expiry": (
        "".join(
            f"Expiry: {TODAY + datetime.timedelta(n)}\nAs of 2031-03-03\nStrike,Call,Put\n"
            + rows("{c.k},{c.mid},{p.mid}", (), [n]) for n in DAYS
        ), {"spot": SPOT},
    ),
    "Polygon": (
        "details.contract_type,details.expiration_date,details.strike_price,last_quote.bid,"
        "last_quote.ask,last_quote.bid_size,day.close,underlying_asset.price\n"
        + rows("{o.kind},{o.day},{o.k},{o.bid},{o.ask},5,1,100"), {"today": TODAY},
    ),
    "ORATS' part of the yield": (
        "expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx,iRate,divRate,residualRateData\n"
        + rows("{c.day},{c.k},{c.bid},{c.ask},{p.bid},{p.ask},0.03,0,0.01", ()), FLAGS,
    ),
    "Cboe's old form": (
        "Calls,Last Sale,Bid,Ask,Vol,Puts,Last Sale,Bid,Ask,Vol,\n" + re.sub(
            r"<(\d+)>", lambda x: chr(ord("A") + int(x[1]) % 100 - 1 + 12 * (len(x[1]) > 2)),
            rows("{c.day:%y %b} {c.k}.00 (ZZ{c.day:%y%d<%m>}{c.k}),0,{c.bid},{c.ask},0,"
                 "{c.day:%y %b} {c.k}.00 (ZZ{c.day:%y%d<1%m>}{c.k}-E),0,{p.bid},{p.ask},0,", ()),
        ), FLAGS,
    ),
    "pandas' pivot": (
        ",,bid,bid,ask,ask\ntype,,C,P,C,P\nexpiry,strike,,,,\n"
        + rows("{c.day},{c.k},{c.bid},{p.bid},{c.ask},{p.ask}", ()), FLAGS,
    ),
    "an expiry for each group": (
        "Expiry,Strike,Call,Put\n"
        + re.sub(r"(?m)^[\d-]+(?=,(?!80))", "", rows("{c.day},{c.k},{c.mid},{p.mid}", ())), FLAGS,
    ),
    "LSEG": (
        "PUTCALLIND,STRIKE_PRC,EXPIR_DATE,CF_LAST,CF_BID,CF_ASK,IMP_VOLT\n"
        + rows("{o.kind},{o.k},{o.day},1,{o.bid},{o.ask},{o.pct}"), FLAGS,
    ),
    "pandas' merge": ("expiry,bid_x,ask_x,strike,bid_y,ask_y\n" + rows(SPREADS, ()), FLAGS),
    "signs": (PLAIN.replace("call", "1").replace("put", "-1"), FLAGS),
    "1 for a call": (PLAIN.replace("call", "1").replace("put", "0"), FLAGS),
    "1 for a put": (PLAIN.replace("call", "0").replace("put", "1"), FLAGS),
    "Booleans": (
        "expiry,strike,is_call,price\n"
        + rows("{o.day},{o.k},{o.letter},{o.mid}").replace("C", "True").replace("P", "False"),
        FLAGS,
    ),
    "exchanges' codes above": ("LAST,LX,Net Chng\n100.00,Q,+.5\n" + PLAIN, FLAGS),
    "mapped": (
        "a,b,c,d,e,f\n" + rows(SPREADS, ()),
        FLAGS | {"map": {"expiry": "a", "call_bid": 2, "call_ask": "C", "strike": "d",
                         "put_bid": "e", "put_ask": "f"}},
    ),
}  # fmt: skip
VOLS = {
    "unit in the header": "Strike,Expiry (days),IV (%)\n" + rows("{o.k},{o.days},{o.pct}", ["put"]),
    "row of units": "Strike,Tenor,Vol\nUSD,days,%\n" + rows("{o.k},{o.days},{o.pct}", ["put"]),
    "bids and asks": "strike,dte,Bid IV,Ask IV\n"
    + rows("{o.k},{o.days},{o.pct}%,{o.vol}", ["put"]),
    "moneyness": "Moneyness,T,ImpliedVol\n" + rows("{o.k},{o.years},{o.vol}", ["put"]),
    "dates across": grid("strike", "{o.day}", "{o.k}"),
    "dates down": grid("Expiry", "{o.k}", "{o.day:%d %b %Y}", "{o.pct}%", flipped=True),
    "no corner": grid("", "{o.days}D", "{o.k}"),
    "years across": grid("", "{o.years}", "{o.k}"),
    "years down": grid("", "{o.k}", "{o.years}", flipped=True),
    "serials across": grid("Strike", "{o.serial}", "{o.k}"),
    "percentages across": grid("Tenor", "{o.k}%", "{o.days}d", flipped=True),
    "units in the corner": "Implied volatility (%)\n"
    + grid("Strike (% of spot) \\ Expiry (days)", "{o.days}", "{o.k}", "{o.pct}"),
    "prefixed labels": grid("Strike", "iv_{o.days}D (%)", "{o.k}", "{o.pct}"),
    "title of parts": "K,Maturity,Mid Implied Volatility\n"
    + rows("{o.k},{o.day},{o.vol}", ["put"]),
    "summed": "Expiry,Strike,Market Vol\n"
    + rows("{o.day},{o.k},{o.vol}", ["put"])
    + "Total,1500,4",
    "units among words": "Maturity,Strike,Vol\nmonths,level,implied\n"
    + rows("{o.months},{o.k},{o.vol}", ["put"]),
    "months as a title": "Months,Strike,Vol\n" + rows("{o.months},{o.k},{o.vol}", ["put"]),
    "months in the corner": grid("Months", "{o.k}", "{o.months}", flipped=True),
    "weeks in the corner": grid("Weeks", "{o.k}%", "{o.weeks}", flipped=True),
    "months in a caption": '"Vols, maturity in months"\n' + grid("Strike", "{o.months}", "{o.k}"),
    "weeks over a list": "Time to expiry (weeks)\nT,K,IV\n"
    + rows("{o.weeks},{o.k},{o.vol}", ["put"]),
    "pandas' pivot": ",iv,iv,iv\n"
    + grid("expiry", "{o.years}", "{o.k}").replace("\n", "\nstrike,,,\n", 1),
    "Excel's pivot": "Average of IV,Column Labels\n"
    + grid("Row Labels", "{o.day}", "{o.k}")
    .replace("\n", ",0.2\n")
    .replace(",0.2\n", ",Grand Total\n", 1)
    + "Grand Total,0.2,0.2,0.2,0.2\n",
    "calls' volatilities": "Calls\n" + grid("Strike", "{o.day}", "{o.k}"),
    "a strike beside its share": "Smile by K/F\nStrike,K/F,Expiry,IV\n"
    + rows("{o.k},1,{o.day},{o.vol}", ["put"]),
    "label above": ",Strike\n" + grid("Days", "K={o.k}", "{o.days}", flipped=True),
}


@pytest.mark.parametrize("vendor", CHAINS)
def test_a_vendors_chain_gives_the_volatilities_and_forwards_that_priced_it(vendor, saved):
    text, keywords = CHAINS[vendor]
    assert_is_the_market(mc.read_quotes(str(saved(text)), **keywords))


@pytest.mark.parametrize("layout", VOLS)
def test_a_list_or_a_grid_gives_its_volatilities(layout, saved):
    assert_is_the_market(mc.read_quotes(saved(VOLS[layout]), **CARRY))


def test_a_page_for_one_expiry_takes_it_from_a_flag_or_a_title(saved):
    text = "CALLS,,PUTS\n,OI,IV,BID,ASK,STRIKE,BID,ASK,IV,OI,\n"
    text += rows(",-,{c.pct},{c.bid},{c.ask},{c.k},{p.bid},{p.ask},-,12,", (), DAYS[:1])
    assert_is_the_market(mc.read_quotes(saved(text), expiry="2031-06-06", **FLAGS), DAYS[:1])
    with pytest.raises(FileError, match="If there is one expiry, give --expiry"):
        mc.read_quotes(saved(text), **FLAGS)
    title = "Underlying Index: ZZ 100.00 As on 03-Mar-2031 15:30:00 IST\nExpiry,06-Jun-2031\n"
    assert_is_the_market(mc.read_quotes(saved(title + text)), DAYS[:1])


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        *((title, "{o.forward}") for title in ("ImpFwd", "F", "Fwd Px", "ATM Forward")),
        ("rf_rate,dvd_yld", "0.03,0.01"),
        ("Int Rate,Dividend Rate", "0.03,0.01"),
        ("discount rate,Dividend (%)", "0.03,1"),
        ("Interest,Dividend", "3%,1%"),
        ("Rate (% p.a.),Div (% p.a.)", "3,1"),
        ("rate,Zero Rate,div,Open Interest,Dir", "0.03,0.5,0.01,7,1"),
    ],
)
def test_rates_and_forwards_are_known_by_the_words_of_their_titles(titles, cells, saved):
    text = f"expiry,strike,iv,{titles}\n" + rows("{o.day},{o.k},{o.vol}," + cells, ["put"])
    assert_is_the_market(mc.read_quotes(saved(text), **FLAGS))


def test_rates_may_have_a_row_of_units_or_stand_in_a_footer(saved):
    text = "Maturity,Strike,Vol,Rate,Div\ndays,USD,%,% p.a.,% pa\n365,100,20,0.5,0.25\n"
    quotes = mc.read_quotes(saved(text), spot=100)
    assert (quotes.rate[0], quotes.div[0]) == (0.005, 0.0025)
    text = VOLS["dates across"] + "Rate: 3%\nDividend yield: 1%\n"
    assert_is_the_market(mc.read_quotes(saved(text), **FLAGS))


def test_a_dividend_rate_that_may_be_cash_is_named(noted):
    _, (warning,) = noted(mc.read_quotes, "K,T,iv,dividendRate\n100,1,0.2,0.96\n", spot=100)
    assert "a yield of 96%. If it is cash" in warning


def test_a_grid_may_have_a_row_or_a_column_of_forwards(saved):
    forwards = [option(100, n, "call").forward for n in DAYS]
    row, text = f"Forward,{','.join(map(str, forwards))}\n", VOLS["dates across"]
    lines = grid("Expiry", "{o.k}%", "{o.day}", flipped=True).splitlines()
    beside = "".join(
        line.replace(",", f",{x},", 1) + "\n"
        for line, x in zip(lines, ["ImpFwd", *forwards], strict=True)
    )
    for each in (text + row, text.replace("\n", f"\n{row}", 1), beside):
        assert_is_the_market(mc.read_quotes(saved(each), **FLAGS))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("strike,expiry,iv,SOFR 3M\n100,1,0.2,0.03\n", 'give --map rate="sofr_3m"'),
        ("strike,expiry,iv,Borrow\n100,1,0.2,0.03\n", "If it is the dividend yield"),
        ("Curve - rate 3M: 4%\nstrike,expiry,iv\n100,1,0.2\n", '"rate 3M" is not read. If 4%'),
        ("Dividend,0.5\nstrike,expiry,iv\n100,1,0.2\n", 'line 1: "Dividend" is not read'),
    ],
)
def test_an_unread_number_that_may_be_a_missing_rate_is_named(text, words, noted):
    quotes, (warning,) = noted(mc.read_quotes, text, **FLAGS)
    assert (quotes.rate[0], quotes.div[0], words in warning) == (0, 0, True)
    assert not noted(mc.read_quotes, text, **CARRY)[1]


@pytest.mark.parametrize(
    ("text", "base"),
    [
        ("Strikes as % of spot\nTenor,90,110\n2Y,0.2,0.2\n", 120),
        ("By strike (spot = 120)\nStrike,1Y,2Y\n90,,0.2\n110,,0.2\n", 100),
        ("Vols by moneyness\nTenor,90,110\n2Y,0.2,0.2\n", 120),
        ("K/F,1Y,2Y\n90%,,0.2\n110%,,0.2\n", 120 * math.exp(0.04)),
        ("Tenor \\ Forward moneyness,0.9,1.1\n2Y,0.2,0.2\n", 120 * math.exp(0.04)),
        ("Strike (% of forward),T,IV,Fwd\n90,2,0.2,125\n110,2,0.2,125\n", 125),
    ],
)
def test_relative_strikes_are_shares_of_what_the_titles_say(text, base, noted):
    quotes, _ = noted(mc.read_quotes, text, spot=120, rate=RATE, div=DIV)
    np.testing.assert_allclose(quotes.strike, [0.9 * base, 1.1 * base])


@pytest.mark.parametrize("labels", ["0.9,1.1", "90,110"])
def test_a_grids_bare_strikes_about_1_or_100_are_shares_of_a_far_spot(labels, noted):
    quotes, (warning,) = noted(mc.read_quotes, f"Tenor,{labels}\n1Y,0.2,0.2\n", spot=4000)
    np.testing.assert_allclose(quotes.strike, [3600, 4400])
    assert "read as shares" in warning


@pytest.mark.parametrize(
    ("title", "times", "count"),
    [("Tenor", [1, 3, 12], 1), ("T", [3, 6, 9], 1), ("T", [1, 2, 5, 10], 0), ("Years", [1, 20], 0)],
)
def test_whole_years_that_may_be_months_or_days_are_named(title, times, count, noted):
    text = f"{title},strike,iv\n" + "".join(f"{time},100,0.2\n" for time in times)
    quotes, warnings = noted(mc.read_quotes, text, spot=100)
    assert (quotes.expiry.tolist(), len(warnings)) == (times, count)


def test_two_chains_in_one_file_are_never_merged_silently(saved, noted):
    text = "Stock,expiry,strike,iv\n" + rows("AAA,{o.day},{o.k},0.5", ["put"])
    text += rows("BBB,{o.day},{o.k},{o.vol}", ["put"])
    with pytest.raises(FileError, match=r'under "AAA", "BBB".* --map underlying="stock"'):
        mc.read_quotes(saved(text), **CARRY)
    chosen = mc.read_quotes(saved(text), map={"underlying": "stock"}, underlying="BBB", **CARRY)
    assert_is_the_market(chosen)
    quotes, (warning,) = noted(mc.read_quotes, text, ignore="stock", **CARRY)
    assert (len(quotes), "line 17: this option has another quote on line 2" in warning) == (
        30,
        True,
    )


@pytest.mark.parametrize("cell", ["#VALUE!", "#DIV/0!", "#NAME?", "inf", "-1.#IND"])
def test_a_failed_calculation_is_left_out_and_counted(cell, noted):
    text = VOLS["moneyness"] + f"85,1,{cell}\n"
    quotes, warnings = noted(mc.read_quotes, text, **CARRY)
    assert_is_the_market(quotes)
    assert warnings == ["1 of the 16 quotes is left out: 1 blank"]


def test_discount_factors_give_the_rates(saved):
    quotes = mc.read_quotes(saved("strike,expiry,iv,DF\n100,2,0.2,0.9\n"), spot=100)
    assert quotes.rate[0] == pytest.approx(-math.log(0.9) / 2)


def test_a_month_alone_is_its_third_friday_and_a_stray_column_is_named(noted):
    text = "Strike,Jun-31,Aug 2031,Skew\n100,0.2,0.2,1\n"
    quotes, warnings = noted(mc.read_quotes, text.replace(",Skew", "").replace(",1\n", ""), **FLAGS)
    days = [TODAY + datetime.timedelta(round(365 * time)) for time in quotes.expiry]
    assert (list(map(str, days)), len(warnings)) == (["2031-06-20", "2031-08-15"], 1)
    assert 'heads "skew"' in noted(mc.read_quotes, text, **FLAGS)[1][0]


def test_columns_without_a_header_are_mapped_by_position(saved):
    path = saved(rows("{o.k},{o.days},{o.vol}", ["put"]))
    assert_is_the_market(mc.read_quotes(path, map={"strike": 1, "dte": 2, "iv": 3}, **CARRY))


def test_flawed_quotes_are_counted_in_one_warning(noted):
    flawed = "70,2031-06-06,put,0,0\n75,2031-06-06,put,,\n130,2031-06-06,call,0.5,0.2\n"
    flawed += "100,2031-02-28,call,1,2\n135,2031-06-06,call,-,N/A\n"
    quotes, (warning,) = noted(mc.read_quotes, PLAIN + flawed, **FLAGS)
    assert_is_the_market(quotes)
    assert warning.startswith("5 of the 35 quotes are left out: 1 expired, 1 crossed, 2 blank")


def test_quotes_dated_on_a_weekend_are_fridays_unless_the_market_is_open_then(noted):
    quotes, (warning,) = noted(mc.read_quotes, CBOE.replace("March 3", "March 2"))
    assert "line 3: the quotes are dated Sunday 2031-03-02, so times count from Friday" in warning
    assert round(quotes.expiry[0] * 365) == DAYS[0] + 3
    text = "As of 2031-03-02\nstrike,expiry,iv\n100,2031-03-09,0.5\n"
    assert noted(mc.read_quotes, text, spot=100)[0].expiry[0] == 7 / 365


def test_flags_override_the_preamble(noted):
    text = CBOE.replace("March 3", "March 1").replace("100.00", "90")
    quotes, (warning,) = noted(mc.read_quotes, text, today="3 March 2031", spot="100")
    assert_is_the_market(quotes)
    assert (quotes.spot, "dated 2031-03-01" in warning) == (SPOT, True)


@pytest.mark.parametrize(
    "preamble",
    [
        "Spot,100\nValuation date,2031-03-03\nRate (%),3\nDividend yield: 1%\n",
        "Spot,100\nr,0.03\nq,0.01\nDate,2031-03-03\n",
        "Spot,100\nRisk-free rate (%),3\nDividend (%),1\nDate,2031-03-03\n",
        "Spot Price:,100,Int. Rate:,300bp,Dividend Rate:,1%,Date,2031-03-03\n",
        "# spot=100 r=0.03 div=0.01 date=2031-03-03\nQ1 2031 report\n",
        "Spot,Date,Rate,Div\n100,2031-03-03,0.03,0.01\n",
        "# ZZ as of March 3, 2031; spot = 100\n# rate: 3%; div: 1%\n",
    ],
)
def test_a_preamble_states_the_market(preamble, saved):
    assert_is_the_market(mc.read_quotes(saved(preamble + VOLS["dates across"])))


def test_today_chooses_among_the_days_of_a_file(saved):
    form = "{o.k},{o.day},{o.letter},{o.mid},100"
    text = "date,strike,expiry,cp,close,underlying\n" + rows(f"2031-03-03,{form}")
    text += rows(f"2031-03-04,{form}").replace(",100\n", ",105\n")
    assert_is_the_market(mc.read_quotes(saved(text), today=TODAY))
    with pytest.raises(FileError, match=r"of 2 days, from 2031-03-03 to 2031-03-04. Choose one"):
        mc.read_quotes(saved(text))


@pytest.mark.parametrize(
    ("text", "keywords", "words"),
    [
        (grid("strike", "{o.day}", "{o.k}", "{o.pct}"), CARRY, "read as percentages"),
        ("strike,expiry,price\n" + rows("{o.k},{o.day},{o.mid}", ["put"]), CARRY, "taken for puts"),
        ("Call prices\n" + grid("", "{o.day}", "{o.k}", "{o.mid}"), CARRY, ""),
        ("Calls\n" + grid("Strike", "{o.day}", "{o.k}", "{o.mid}"), CARRY, "to hold prices"),
        (
            "quote_time,strike,expiry,iv\n"
            + rows("2031-03-03 16:00,{o.k},{o.day},{o.vol}", ["put"])
            + rows("2031-03-03 9:30,{o.k},{o.day},0.5", ["put"]), CARRY, "the latest quote of each",
        ),
        ("ZZ on 3 March 2031\n" + PLAIN, {"spot": SPOT}, "2031-03-03 is taken for the day"),
        ("As of 2031-02-28\n" + PLAIN, FLAGS, "dated 2031-02-28, but times count from --today"),
        (re.sub(r"\n(\d+)", r"\n\g<1>000", PLAIN), FLAGS, "read as thousandths"),
        (
            "strike,expiry,kind,bid,ask,last\n" + rows("{o.k},{o.day},{o.kind},0,0,{o.mid}"),
            FLAGS, "so the last prices are used",
        ),
        (
            "strike,expiry,kind,XBid,XAsk,last\n" + rows("{o.k},{o.day},{o.kind},1,2,{o.mid}"),
            FLAGS, 'column "xbid": this column is not read',
        ),
        (
            "root," + PLAIN.replace("\n", "\nZZ,")[:-3]
            + rows("ZZ1,{o.k},{o.day},{o.kind},5,6", days=DAYS[:1]),
            FLAGS, "10 on another deliverable",
        ),
        (PLAIN, {"today": TODAY}, "there is no spot, so it is taken as 99.7"),
        ("IV,Strike,IV,DTE\n" + rows("{c.vol},{c.k},{c.vol},{c.days}", ()), CARRY, "on the left"),
        (
            "strike,expiry,iv,stkPx\n" + rows("{o.k},{o.day},{o.vol},{o.forward}", ["put"]),
            FLAGS, "taken for each expiry's forward",
        ),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)  # fmt: skip
def test_whatever_is_assumed_is_said(text, keywords, words, noted):
    quotes, warnings = noted(mc.read_quotes, text, **keywords)
    assert_is_the_market(quotes)
    assert [words in each for each in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("\n90,", "\n9O,", 1), 'line 4, column "strike": "9O" is not a number'),
        (PLAIN.replace("put", "pit", 1), 'line 3, column "kind": must be call or put'),
        (PLAIN.replace("strike", "strke"), 'unknown column "strke". Did you mean "strike"'),
        (PLAIN.replace("strike", "strike (cents)"), 'the unit "cents" is not one of'),
        ("Expiry,Put Bid,Put Ask,K,Call Bid,Call Ask\n" + rows(SPREADS, ()), "have been swapped"),
        ("expiry,strike,iv\n1Y,90,0.2\n1Y,,0.2\n2Y,90,0.2\n", 'line 3, column "strike": a quote'),
        (
            "Expiry in trading days\nstrike,expiry,iv\n100,21,0.2\n",
            'line 1: the unit "trading days"',
        ),
        ("strike,expiry,iv\nlevel,months,daily\n100,3,0.2\n", 'the unit "daily" is not one of'),
        ("strike,expiry,iv\n90,1,0.2\n95,,0.2\n100,1,0.2\n", 'line 3, column "expiry": a quote'),
        ("Strike,1Y,2Y\nForward,101,x\n100,0.2,0.2\n", 'line 2, column "2y": "x" is not a'),
        ("K/F,expiry,kind,price\n1,1,call,8\n", "prices need a column of forwards"),
        (PLAIN.replace("bid", "x"), "or two of bid and ask"),
        ("strike,expiry,iv,rtae\n100,1,0.2,0.03\n", 'Did you mean "rate"'),
        ("strike,expiry,iv\n100,180,0.2\n", "It is in years, not days"),
        ("strike,expiry,iv\n0.9,1,0.2\n1.1,1,0.2\n", "all far from the spot of 100"),
        ("strike,expiry,kind,bid,ask\n100,1,C,20%,21%\n", "give --map bid_vol=COLUMN"),
        ("strike,expiry,price\n90,1,2\n100,1,6\n110,1,3\n", "to tell calls from puts"),
        ("Symbol,IV\nZZ310606C00100000,0.2\nYY310606C00100000,0.2\n", '"YY", "ZZ". Choose one'),
        ("Tenor,25DP,ATM,25DC\n1M,0.1,0.1,0.1\n", "by delta cannot be read"),
        (",80,90\n95,0.2,0.2\n105,0.2,0.2\n", "give --map strike=1"),
        ("strike,expiry,iv\n100,2030-01-04,0.2\n", "1 expired. Is today's date right"),
    ],
    ids=lambda each: each[-20:],
)
def test_a_fault_in_quotes_is_named(text, words, saved):
    with pytest.raises(FileError, match=re.escape(words)):
        mc.read_quotes(saved(text), **FLAGS)


@settings(max_examples=25)
@given(order=st.permutations(range(7)), style=st.sampled_from([str.upper, str.title, str.lower]))
def test_columns_may_come_in_any_order_and_case(order, style, tmp_path_factory):
    text = "strike price,expiration_date,call/put,best-bid,ask,open interest,vol\n"
    text += rows("{o.k},{o.day},{o.kind},{o.bid},{o.ask},7,12")
    lines = [[style(line.split(",")[at]) for at in order] for line in text.splitlines()]
    (path := tmp_path_factory.getbasetemp() / "order").write_text("\n".join(map(",".join, lines)))
    assert_is_the_market(mc.read_quotes(path, **FLAGS))


def test_the_command_calibrates_to_a_chain_with_no_flags(run, saved):
    code, out, err = run("calibrate", "Merton", saved(CBOE))
    assert (code, "Merton on 15 quotes" in out, "line" in err) == (0, True, False)


@needs_data
def test_the_real_chain_is_read_as_it_was_downloaded(noted):
    quotes, warnings = noted(mc.read_quotes, (FOLDER / "spx-chain-2022-06-10.csv").read_bytes())
    assert (quotes.spot, len(warnings), "Friday 2022-06-10" in warnings[0]) == (3900.8601, 2, True)
    assert {35, 371, 1652} <= set(np.rint(quotes.expiry * 365))
