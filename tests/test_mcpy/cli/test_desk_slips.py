"""The slips in a desk's files that would otherwise change its figures without a word."""

import json
from pathlib import Path

import openpyxl
import pytest

import mcpy as mc

pytestmark = pytest.mark.one_build
EXAMPLES = Path(__file__).parents[3] / "examples"
MARKET, FIXINGS = f"--model={EXAMPLES / 'market.json'}", f"--fixings={EXAMPLES / 'fixings.csv'}"
QUICK = "--seed=1", "--paths=2048"
CALL = "European,2027-09-15,100"
ASIAN = "asset,product,start_date,expiry,strike,fixings\nACME,Asian,2026-09-15,2027-09-15,98,"


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="book.csv"):
    Path(name).write_text(text)
    return name


def calls(titles, *rows):
    return written(f"product,expiry,strike,{titles}\n" + "".join(f"{CALL},{x}\n" for x in rows))


@pytest.mark.parametrize(
    ("titles", "rows", "fault"),
    [
        ("asset,Qty,Side", ["ACME,1,Buy", "ACME,1,Sel"], 'line 3, column "side": the side must'),
        ("asset,Qty,Side", ["ACME,1,Kauf", "ACME,1,Verkauf"], 'sell, got "Kauf", "Verkauf"'),
        ("asset,Qty,B/S", ["ACME,1,1", "ACME,1,2"], 'column "b/s": the side must be buy or sell'),
        ("asset,Qty", ["ACME,5", "ACME,#REF!"], 'line 3, column "qty"'),
        ("asset,Qty (000s)", ["ACME,5"], "must count single units"),
        ("Underlying", ["ACME US Equity"], 'must name one or more of "ACME", "BOLT"'),
    ],
)
def test_a_faulty_position_is_refused(run, titles, rows, fault):
    code, _, err = run("price", calls(titles, *rows), MARKET)
    assert code
    assert fault in err


@pytest.mark.parametrize(
    ("title", "buy", "sell"),
    [("Side", "BOT", "SLD"), ("Side", "1", "-1"), ("Action", "Buy", "Sell Short"),
     ("Position", "Long", "Short"), ("L/S", "L", "S")],
)  # fmt: skip
def test_the_sides_of_other_systems_are_read(title, buy, sell):
    book = calls(f"Qty,{title}", f"5,{buy}", f"7,{sell}")
    model = mc.GBM(spot=100, vol=0.2, today="2027-01-04")
    assert [each.quantity for each in mc.read_book(book, model=model)] == [5, -7]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [("Side", "Kauf"), ("Qty,Action", "1,New"), ("Qty,Side,B/S", "1,Bid,B"), ("Qty,Side", "1,C")],
)
def test_a_column_that_cannot_be_a_missed_sign_passes_through(titles, cells):
    model = mc.GBM(spot=100, vol=0.2, today="2027-01-04")
    with pytest.warns(RuntimeWarning, match="no part in the prices"):
        (trade,) = mc.read_book(calls(titles, cells), model=model)
    assert trade.quantity == 1


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (ASIAN + "1M", '"fixings": this counts from today'),
        ("asset,product,start_date,expiry,strike\nACME,American,2027-08-15,2027-09-15,90",
         "has no later start"),
        ("Underlying,product,dates,initial,coupon\nACME.N,Autocallable,6M 1Y,110,2%",
         "names no asset of the market"),
        (f"asset,Qty,Side,product,expiry,strike\nACME,1,Sell,{CALL}\nACME,1,,{CALL}",
         "counts as a purchase"),
    ],
)  # fmt: skip
def test_a_doubtful_row_draws_a_warning(run, text, warning):
    code, _, err = run("price", written(text), MARKET, FIXINGS, *QUICK)
    assert not code
    assert warning in err


def test_one_saved_asset_is_not_silently_taken_for_another(run):
    mc.save_model(mc.GBM(spot=100, vol=0.2, today="2027-01-04"), "one.json")
    err = run("price", calls("Underlying", "ACME", "BOLT"), "--model=one.json")[2]
    assert '"BOLT" and "ACME" are both taken' in err
    rows = (f"2026-{month}-{day},BOLT,53" for month in (10, 11, 12) for day in (15, 16))
    written("\n".join(["date,Ticker,Close", *rows]), "bolt.csv")
    code, _, err = run(
        "price", written(ASIAN + "monthly"), "--model=one.json", "--fixings=bolt.csv"
    )
    assert code
    assert 'It has the closes of "bolt"' in err


def test_a_workbook_may_hold_the_trades_and_their_fixings(run):
    book, workbook = written(ASIAN + "monthly"), openpyxl.Workbook()
    for name, path in [("Trades", Path(book)), ("Fixings", EXAMPLES / "fixings.csv")]:
        sheet = workbook.create_sheet(name)
        for number, line in enumerate(path.read_text().splitlines()):
            sheet.append(line.split(",") + ["ZED"] * (name == "Fixings" and not number))
    workbook.save("both.xlsx")
    both, apart = (
        json.loads(run("price", *files, MARKET, *QUICK, "--format=json")[1])[0]["value"]
        for files in [("both.xlsx", "--sheet=Trades", "--fixings=both.xlsx"), (book, FIXINGS)]
    )
    assert both == apart


def test_a_later_today_takes_the_files_close_for_the_saved_day(run):
    closes = (EXAMPLES / "fixings.csv").read_text() + "2027-01-04,130,50\n"
    book = written("asset,product,strike,fixings\nACME,Asian,10,2027-01-04 2027-01-05")
    flags = f"--fixings={written(closes, 'closes.csv')}", "--today=2027-01-05", "--format=json"
    assert json.loads(run("price", book, MARKET, *flags)[1])[0]["value"] == pytest.approx(105)


def test_rows_with_their_own_models_add_up_by_asset(run):
    rows = "ACME,1,GBM,100,0.2,,,,European,1,,", "acme,1,GBM,100,0.2,,,,European,1,,"
    basket = "BOLT ACME,1,MultiGBM,,,50 100,0.2 0.2,0.5,Basket,1,1 1,"
    header = "asset,quantity,model,spot,vol,spots,vols,corr,product,expiry,weights,strike"
    book = written("\n".join([header, *(f"{row}1" for row in (*rows, basket))]))
    out = run("price", book, "--which=delta,product.strike", *QUICK)[1]
    totals = {x.split()[0]: x.split()[1:] for x in out.partition("Totals")[2].splitlines() if x}
    assert float(totals["delta_ACME"][0]) == pytest.approx(3, rel=0.01)
    assert float(totals["delta_BOLT"][0]) == pytest.approx(1, rel=0.01)
    assert "product.strike" not in totals


@pytest.mark.parametrize("command", [("scenarios", "--ladder=vol=+1"), ("exposure", "--hazard=2")])
def test_a_bare_percentage_in_a_flag_draws_a_warning(run, command):
    assert "Did you mean" in run(*command, calls("asset", "ACME"), MARKET, *QUICK)[2]


@pytest.mark.parametrize(
    ("flags", "ending"),
    [
        ([], "without it. If a schedule falls on a holiday, give --calendar."),
        (["--calendar=XNYS"], "without it"),
    ],
)
def test_a_missing_close_is_named_in_the_words_of_the_command(run, flags, ending):
    fixings = written("date,ACME\n2026-10-15,95\n2026-12-15,97\n", "fixings.csv")
    err = run("price", written(ASIAN + "monthly"), MARKET, f"--fixings={fixings}", *flags)[2]
    assert "the file of --fixings must hold the close of 'ACME' on 2026-11-16" in err
    assert err.rstrip().endswith(ending)


def test_a_trade_on_no_asset_of_a_market_is_told_of_the_column(run):
    assert 'name it in a column "asset"' in run("price", calls("kind", "call"), MARKET)[2]
