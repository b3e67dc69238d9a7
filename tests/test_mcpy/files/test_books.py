"""A desk's book has its own titles, units, totals and columns."""

import csv
import io
import json
import re
import struct
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from mcpy.files.faults import FileError
from mcpy.files.names import nearest

pytestmark = pytest.mark.one_build
STORED = Path(__file__).parents[2] / "stored"
MODEL, PUT = mc.GBM(spot=100, vol=0.2, rate=0.05), mc.European(strike=105, expiry=1, kind="put")
HEADER, ROW = (
    "id,model,product,spot,strike,expiry,kind,rate,vol",
    "a,GBM,European,100,105,1,put,5%,20%",
)
BOOKS = {
    "units in the header": "model,product,Spot (USD),strike,expiry (months),kind,Rate [bp],Vol %\n"
    "GBM,European,100,105,12,put,500,20\n",
    "units as suffixes": "model,product,spot,strike,expiry_days,kind,rate_pct,volPct\n"
    "GBM,European,100,105,365,put,5,20%\n",
    "row of units": f"{HEADER}\n,,,USD,USD,years,,% p.a.,%\na,GBM,European,100,105,1,put,5,20\n",
    "serial date": f"{HEADER}\n{ROW.replace(',1,', ',46389,')}\n",
    "other titles": "Trade ID,Model,Type,Spot Price,StrikePrice,DTE,C/P,Risk-free rate,Volatility\n"
    "a,GBM,European,100,105,365,P,0.05,0.2\n",
    "kind by its cells": f"{HEADER.replace('kind', 'Flavour')}\n{ROW}\n",
    "kind in letters": f"{HEADER.replace('kind', 'PutCallInd')}\n{ROW.replace('put', 'P')}\n",
    "kind as a Boolean": f"{HEADER.replace('kind', 'IsCall')}\n{ROW.replace('put', 'FALSE')}\n",
    "kind in a vendor's words": f"{HEADER.replace('kind', 'Type')}\n{ROW.replace('put', 'PE')}\n",
    "rate by its title's words": f"{HEADER.replace('rate', 'Int Rate')}\n{ROW}\n",
    "totals and footers": f"{HEADER}\n{ROW}\nDesk subtotal,,,100,105,,,,\n# hedges\n{ROW}\n"
    "Total,,,200,210,,,,\n\nPrices are indicative, and not an offer\n",
    "remarks": f"{HEADER},Trader,asset,Trade date\n{ROW},Ann,SPX,soon\n",
}  # fmt: skip


@pytest.mark.parametrize("layout", BOOKS)
def test_a_desks_book_gives_its_trade(layout, saved):
    trades = mc.read_book(saved(BOOKS[layout]), today="2026-01-02")
    assert {(trade.model, trade.product) for trade in trades} == {(MODEL, PUT)}


def test_an_old_workbook_has_its_dates_formats_and_merged_cells():
    trades = mc.read_book(STORED / "books" / "formats.xls", today="2026-01-02")
    assert [(trade.model, trade.product) for trade in trades] == [(MODEL, PUT)] * 2


def test_a_unit_holds_for_each_number_of_a_curve_or_a_list(saved):
    text = "product,strike,fixings (months),rate (%)\nAsian,1,3 6 1Y,6M:2 1:2.5\n"
    (trade,) = mc.read_book(
        saved(text), model=mc.GBM(spot=1, vol=1, rate=mc.Curve([0.5, 1], [0.02, 0.025]))
    )
    assert trade.product.fixings == (0.25, 0.5, 1)


def test_a_map_reads_any_column_as_any_field(noted):
    text = "product,strike,K2,expiry,kind,Sigma\nEuropean,1,105,1,put,20\n"
    keywords = {"model": MODEL, "map": {"strike": "k2", "vol": "Sigma (%)"}}
    (trade,), (warning,) = noted(mc.read_book, text, **keywords)
    assert (trade.model, trade.product, trade.extra) == (MODEL, PUT, {"strike": "1"})
    assert 'the column "strike" plays no part' in warning


def test_columns_that_could_matter_are_named_in_one_line(noted):
    text = f"{HEADER},Side,Notional,Delta,Rho,Date,Notes,barier\n{ROW},sell,1e6,0.5,-4,x,y,90\n"
    (trade,), (warning,) = noted(mc.read_book, text)
    assert (trade.model, trade.product, len(trade.extra)) == (MODEL, PUT, 7)
    assert '"side", "notional", "delta", "rho", "date", "barier" play no part' in warning


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rate", "rates", 'line 1: unknown column "rates". Did you mean "rate"? If so, give --map'),
        ("rate", "interest rte", 'Did you mean "rate"'),
        ("rate", "r", 'Did you mean "rate"'),
        ("product", "prodcut", 'Did you mean "product"'),
        ("vol", "vol (daily)", 'column "vol_(daily)": the unit "daily" is not one of'),
        ("strike", "strike (%)", "must be an amount and not a percentage"),
        ("id", "barrier", 'column "barrier": must be empty for a European'),
        ("European", "Europan", "Did you mean European?"),
    ],
)
def test_a_column_that_may_change_the_trade_is_never_dropped(old, new, words, saved):
    with pytest.raises(FileError, match=re.escape(words)):
        mc.read_book(saved(f"{HEADER}\n{ROW}\n".replace(old, new)))


CALL = "model,product,spot,strike,expiry,vol,{}\nGBM,European,100,105,1,0.2,{}\n"


@pytest.mark.parametrize(
    ("title", "cell"),
    [("Notional (MM)", "3"), ("Exercise", "European"), ("Type", "Vanilla"), ("Dir", "B"),
     ("Dir", "-1"), ("Settlement", "C"), ("FX Rate", "0.9"), ("Premium (USD)", "0.85"),
     ("Premium", "15000"), ("Moneyness", "ATM"), ("Level", "2"), ("Period", "Q1")],
)  # fmt: skip
def test_a_column_that_agrees_with_its_row_passes_through(title, cell, noted):
    (trade,), _ = noted(mc.read_book, CALL.format(title, cell))
    assert (trade.model, trade.product) == (
        mc.GBM(spot=100, vol=0.2),
        mc.European(strike=105, expiry=1),
    )
    assert trade.extra == {title: cell}


@pytest.mark.parametrize(
    ("title", "cell", "words"),
    [
        ("Flag", "P", 'Did you mean "kind"'),
        ("Call", "FALSE", 'Did you mean "kind"'),
        ("Type", "European Put", 'Did you mean "kind"'),
        ("Exercise", "American", "must be empty for a European"),
        ("Exercise Style", "American", '"American" contradicts the product'),
    ],
)
def test_a_column_that_may_contradict_its_row_is_refused(title, cell, words, saved):
    with pytest.raises(FileError, match=words):
        mc.read_book(saved(CALL.format(title, cell)))


@pytest.mark.parametrize("title", ["Note", "id"])
@pytest.mark.parametrize(
    "cell", ["SPX Put", "ZZ270105P00105000", "ZZ US 01/05/27 P105 Equity", "ZZ Jan27 105 P"]
)
def test_a_remark_about_a_put_in_a_row_with_no_kind_is_named(title, cell, noted):
    assert "this speaks of a put" in noted(mc.read_book, CALL.format(title, cell))[1][0]


@pytest.mark.parametrize("cell", ["ZZ270105C00105000", "P1", "S&P 500 call", "2027 P&L"])
def test_other_remarks_are_no_puts(cell, noted):
    assert not noted(mc.read_book, CALL.format("Note", cell))[1]


@pytest.mark.parametrize("cell", ["N/A", "-"])
def test_a_placeholder_in_a_field_that_the_row_does_not_use_is_empty(cell, saved):
    (trade,) = mc.read_book(saved(CALL.format("Barrier", cell)))
    assert trade.product == mc.European(strike=105, expiry=1)


@pytest.mark.parametrize(("title", "cell"), [("premium", "0.04"), ("Premium (%)", "4")])
def test_a_premium_that_is_a_rate_is_the_models(title, cell, saved):
    assert mc.read_book(saved(CALL.format(title, cell)))[0].model.premium == 0.04


def test_an_unknown_unit_of_a_notional_is_refused_where_the_product_has_one(saved):
    text = "product,dates,Notional (MM)\nCliquet,1 2,3\n"
    with pytest.raises(FileError, match='the unit "MM" is not one of'):
        mc.read_book(saved(text), model=MODEL)


def test_no_advice_leads_to_a_wrong_reading(saved):
    with pytest.raises(FileError, match=r"Convert the column to one of those\.$"):
        mc.read_book(saved(CALL.format("id", "a").replace("expiry", "expiry (business days)")))
    with pytest.raises(FileError, match=r"needs a value here$"):
        mc.read_book(saved("product,expiry,Trader\nEuropean,1,Ann\n"), model=MODEL)


def test_a_misspelt_trade_is_never_taken_for_a_total(saved):
    with pytest.raises(FileError, match="Did you mean Asian"):
        mc.read_book(
            saved("id,product,strike,expiry\naverage,Asain,100,1\nb,European,1,1"), model=MODEL
        )


def test_an_old_workbook_whose_sectors_loop_is_refused(saved):
    data = bytearray((STORED / "books" / "formats.xls").read_bytes())
    # Make the workbook a short stream, whose first sector is its own successor in the table.
    root, sectors = data.index("Root Entry".encode("utf-16-le")), struct.unpack_from("<i", data, 76)
    struct.pack_into("<3i", data, 56, 2**20, 0, 1)
    struct.pack_into("<2i", data, root + 116, 1, 512)
    struct.pack_into("<2i", data, 512 * (sectors[0] + 1), -2, -2)
    struct.pack_into("<i", data, 512, 0)
    with pytest.raises(FileError, match=r"not a readable \.xls workbook \(its sectors make a loop"):
        mc.read_book(saved(bytes(data)))


def test_no_hint_suggests_an_unrelated_name():
    fields = ["reset", "rate", "kind", "spot", "on", "rho", "cash", "lower", "level", "style"]
    titles = ["asset", "date", "find", "slot", "no", "row", "hash", "owner", "label", "state"]
    assert {x: nearest(x, fields) for x in titles if nearest(x, fields)} == {"slot": "spot"}


@settings(max_examples=40)
@given(st.sampled_from(["strike", "expiry", "monitoring", "barrier"]), st.integers(0, 4), st.data())
def test_any_one_slip_in_a_name_is_known(name, at, data):
    before, first, second, after = name[:at], name[at], name[at + 1], name[at + 2 :]
    slips = [second, second + first, first * 2 + second, "q" + second]
    typed = before + data.draw(st.sampled_from(slips)) + after
    assert nearest(typed, ["strike", "expiry", "monitoring", "barrier", "style"]) == name


def test_contracts_and_a_saved_model_may_be_given_as_objects_or_files(saved, tmp_path):
    bond = mc.Contract(terms=lambda c, lock_days: c.pay(1, lock_days), params={"lock_days": 1})
    mc.save_model(MODEL, path := tmp_path / "model.json")
    book = saved("product,lock_days\nbond,7\n")
    (trade,) = mc.read_book(book, model=path, contracts={"bond": bond})
    assert (trade.model, dict(trade.product.params)) == (MODEL, {"lock_days": 7})


@pytest.mark.parametrize(
    "keywords",
    [{"today": 3}, {"today": "soon"}, {"decimal": "dot"}, {"date_order": "md"}, {"sheet": 1},
     {"ignore": [None]}, {"map": ["a"]}, {"contracts": {"a": 1}}, {"model": 3}],
    ids=str,
)  # fmt: skip
def test_a_bad_keyword_is_named(keywords, saved):
    with pytest.raises((TypeError, ValueError), match=next(iter(keywords))):
        mc.read_book(saved(f"{HEADER}\n{ROW}\n"), **keywords)


@pytest.mark.parametrize("command", ["price", "check"])
def test_other_columns_pass_through_to_every_format(command, run, saved):
    book = saved(f"{HEADER},Quantity,Ref,Notes,Seed\n{ROW},-10.50,007,=1+1,x\n")
    titles, flags = ["Quantity", "Ref", "Notes", "book_Seed"], ("--paths=1000", "--seed=1")
    header, row, _ = map(str.split, run(command, book, *flags)[1].splitlines())
    assert (header[-4:], row[-4:]) == (titles, ["-10.50", "007", "=1+1", "x"])
    header, row = csv.reader(io.StringIO(run(command, book, "--format=csv", *flags)[1]))
    assert (header[-4:], row[-4:]) == (titles, ["-10.50", "007", "'=1+1", "x"])
    (record,) = json.loads(run(command, book, "--format=json", *flags)[1])
    assert [record[title] for title in ("seed", *titles)] == [1, -10.5, "007", "=1+1", "x"]
    run(command, book, "--out=a.xlsx", *flags)
    cells = [(x.value, x.data_type) for x in openpyxl.load_workbook("a.xlsx").active[2][-4:]]
    assert cells == [(-10.5, "n"), ("007", "s"), ("=1+1", "s"), ("x", "s")]
