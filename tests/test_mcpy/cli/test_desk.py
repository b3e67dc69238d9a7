"""A book of positions on calendar dates, from its files to its reports."""

import csv
import datetime
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import mcpy as mc
from truth import black_scholes

pytestmark = pytest.mark.one_build
EXAMPLES = Path(__file__).parents[3] / "examples"
FILES = {name: EXAMPLES / x for name, x in [("model", "market.json"), ("fixings", "fixings.csv")]}
FLAGS = [*(f"--{name}={path}" for name, path in FILES.items()), "--seed=1", "--paths=2048"]
DESK, QUICK = [EXAMPLES / "desk.csv", *FLAGS], {"seed": 1, "paths": 2048}
OWN_MODELS = "model,spot,vol,product,strike,expiry,Qty,Underlying"


@pytest.fixture(scope="module")
def desk():
    """The example's portfolio and market, written out in Python."""
    closes = mc.read_history(FILES["fixings"], column=["ACME", "BOLT"])
    rolled = {"2026-11-15": "2026-11-16"}  # a past Sunday
    fixings = [rolled.get(str(x), x) for x in mc.schedule("2026-09-15", "2027-09-15", "1M")]
    barrier = mc.Barrier(
        strike=52, barrier=40, style="down-out", monitoring="continuous", expiry="2027-12-01",
        start_date="2026-12-01",
    )  # fmt: skip
    note = mc.Autocallable(
        dates=mc.schedule("2026-09-15", "2028-03-15", "3M"), initial=[110, 55], coupon=0.02,
        coupon_level=0.8, knock_in=0.6, notional=100,
    )  # fmt: skip
    positions = [
        mc.Position(mc.European(strike=105, expiry="2027-10-15"), 10000, "ACME", "call"),
        mc.Position(
            mc.European(strike=45, expiry="2027-06-18", kind="put"), -8000, "BOLT", "hedge"
        ),
        mc.Position(mc.Asian(strike=98, fixings=fixings), 5000, "ACME", "average"),
        mc.Position(barrier, 12000, "BOLT", "knock-out"),
        mc.Position(
            mc.American(strike=100, expiry="2027-12-15", kind="put"), -3000, "ACME", "american"
        ),
        mc.Position(note, 2000, ["ACME", "BOLT"], "note"),
    ]
    return mc.Portfolio(positions), replace(mc.load_model(FILES["model"]), history=closes)


def records(run, *arguments):
    code, out, err = run(*arguments, "--format=json")
    assert (code, err) == (0, "")
    return json.loads(out)


def written(text, name="book.csv"):
    Path(name).write_text(text)
    return name


def test_values_are_per_unit_and_positions_and_totals_are_the_portfolios(run, desk):
    value, greeks = mc.price(*desk, **QUICK), mc.greeks(*desk, "delta", **QUICK)
    rows = records(run, "price", *DESK, "--which=delta")
    assert [(x["position_value"], x["position_stderr"]) for x in rows] == [
        (each.value, each.stderr) for each in value.parts.values()
    ]
    assert [x["value"] * x["quantity"] for x in rows] == [x["position_value"] for x in rows]
    assert [list(x["greeks"]) for x in rows[-2:]] == [["delta_ACME"], ["delta_ACME", "delta_BOLT"]]
    table = run("price", *DESK, "--which=delta")[1]
    for name, total in ("value", value), ("delta_BOLT", greeks["delta"][1]):
        assert re.search(f"^{name} +{total}$", table, re.MULTILINE)
    assert len(list(csv.reader(io.StringIO(run("price", *DESK, "--format=csv")[1])))) == 7


def test_read_book_gives_positions_and_trades_that_price_alone(desk):
    trades = mc.read_book(DESK[0], **FILES)
    value = mc.price(*desk, **QUICK)
    assert mc.price(mc.Portfolio(each.position for each in trades), desk[1], **QUICK) == value
    for trade in trades:
        alone, part = (
            trade.quantity * mc.price(trade.product, trade.model, **QUICK),
            value.parts[trade.id],
        )
        assert alone.value == pytest.approx(part.value, abs=9 * part.stderr + 1e-6)


def test_risk_and_exposure_are_the_portfolios(run, desk):
    found = mc.risk(*desk, horizon="2W", level=0.975, **QUICK)
    rows = records(run, "risk", *DESK, "--horizon=2W", "--level=97.5%")
    assert [(x["id"], x["var"]) for x in rows] == [
        *((key, each.value) for key, each in found.var.parts.items()), ("total", found.var.value)
    ]  # fmt: skip
    found = mc.exposure(*desk, ["3M", "2027-10-15"], **QUICK)
    rows = records(run, "exposure", *DESK, "--times=3M 2027-10-15", "--hazard=2%")
    assert [x["pfe"] for x in rows] == [each.value for each in found.pfe]
    assert (rows[-1]["date"], rows[-1]["cva"]) == ("2027-10-15", found.cva(0.02, 0.4).value)


def test_ladders_and_stress_tests_move_the_fields_of_every_rows_model(run):
    book = written(
        f"{OWN_MODELS}\nGBM,100,0.2,European,100,1,10,A\nGBM,50,0.3,European,45,2,-5,B\n"
    )
    flags = "--ladder=spot=-10%,+5", "--stress=crash: spot=-20% vol=+10%, rate=1%"

    def value(share=1, shift=0, vol=0, rate=0):
        terms = (10, 100, 100, 1, 0.2), (-5, 50, 45, 2, 0.3)
        return sum(
            q * black_scholes(s * share + shift, k, t, (v + vol) ** 2 * t, rate)
            for q, s, k, t, v in terms
        )

    rows = records(run, "scenarios", book, *flags)
    truth = np.array([value(), value(0.9), value(shift=5), value(0.8, 0, 0.1, 0.01)])
    assert [x["scenario"] for x in rows] == ["as it is", "spot -10%", "spot +5", "crash"]
    np.testing.assert_allclose(
        [[x["value"], x["profit"]] for x in rows],
        np.c_[truth, truth - truth[0]],
        atol=4.5 * max(x["stderr"] for x in rows),
    )
    totals = run("price", book, "--which=delta,theta")[1].partition("Totals")[2]
    assert re.findall(r"^\w+(?= +-?\d)", totals, re.MULTILINE) == [
        "value",
        "delta_A",
        "delta_B",
        "theta",
        "seed",
    ]


def test_one_asset_of_a_market_moves_alone(run, desk):
    rows = records(run, "scenarios", *DESK, "--ladder", "bolt.spot=-10% +10%")
    found = mc.scenarios(*desk, {"model.BOLT.spot": [45, 55]}, **QUICK)
    assert [x["value"] for x in rows[1:]] == pytest.approx(found.value)


def test_a_schedule_stays_on_its_dates_only_with_a_start_date(run):
    header, row = (
        "model,spot,vol,product,strike,expiry,fixings",
        "GBM,100,0.2,Asian,100,2027-06-30,monthly",
    )
    book = written(f"{header},Start Date\n{row},2027-01-29\n")
    days = ["2027-02-28", "2027-03-29", "2027-04-29", "2027-05-29", "2027-06-30"]
    for today in "2027-01-29", "2027-02-10":
        (trade,) = mc.read_book(book, today=today)
        assert [str(each.day) for each in trade.product.fixings] == days
    (trade,) = mc.read_book(book, today=today, calendar="XNYS")
    assert [str(each.day) for each in trade.product.fixings][::3] == ["2027-03-01", "2027-06-01"]
    with pytest.warns(RuntimeWarning, match='line 2.* no start_date, "monthly" .* false profit'):
        mc.read_book(written(f"{header}\n{row}\n"), today=today)


@pytest.mark.parametrize(
    "fixings",
    [
        "Date,Close,Adj Close\n2026-12-15,90,80\n2026-12-16,1,1\n", "Tag;XYZ\n15.12.2026;90,0\n",
        "date,ticker,close\n2026-12-15,ABC,5\n2026-12-15,xyz,90\n2026-12-16,ABC,5\n",
    ],
)  # fmt: skip
def test_a_row_with_its_own_model_finds_its_closes_as_traded(run, fixings):
    book = written(
        "model,spot,vol,product,strike,fixings,asset\nGBM,100,0,Asian,80,2026-12-15 1Y,XYZ\n"
    )
    flags = "--today=2027-01-04", f"--fixings={written(fixings, 'closes.csv')}"
    assert records(run, "price", book, *flags)[0]["value"] == 15


def test_a_contract_takes_dates_from_its_cells(tmp_path):
    def terms(c, dates, end):
        c.pay(end, c.spot(dates).sum())

    day = datetime.date(2030, 1, 1)
    contracts = {"sum": mc.Contract(terms=terms, fixed={"dates": [day], "end": day})}
    header, row = (
        "product,asset,start_date,expiry,dates,end",
        "sum,BOLT,2026-09-15,2026-12-15,monthly",
    )
    book = written(f"{header}\n{row},2027-01-04\n", tmp_path / "book.csv")
    (trade,) = mc.read_book(book, contracts=contracts, **FILES)
    closes = mc.read_history(FILES["fixings"], column="BOLT").to_pandas().price
    truth = closes[["2026-10-15", "2026-11-16", "2026-12-15"]].sum()
    assert mc.price(trade.product, trade.model).value == pytest.approx(truth)


def test_a_side_signs_a_quantity_and_an_ended_trade_is_worth_nothing(run):
    rows = ['2026-12-18,"1,000",Sell', "2027-12-17,-2,S", "2027-12-17,1,buy"]
    text = "".join(f"GBM,100,0.2,European,90,{each}\n" for each in rows)
    book = written(f"model,spot,vol,product,strike,expiry,Quantity,Buy/Sell\n{text}")
    assert [each.quantity for each in mc.read_book(book, today="2027-01-04")] == [-1000, -2, 1]
    code, out, err = run("price", book, "--today=2027-01-04", "--format=json")
    assert (code, json.loads(out)[0]["position_value"]) == (0, 0)
    assert err == "book.csv, line 2: warning: this trade has ended and is worth 0\n"


@pytest.fixture
def hostile():
    text = (
        DESK[0]
        .read_text()
        .replace("\n", ",<img src=x onerror=alert(1)>\n")
        .replace("hedge", "=1+1")
    )
    return written(text.replace("average", "</table><script>$x$"), "a&b.csv")


def test_the_workbook_has_inputs_values_greeks_totals_and_settings(run, desk, hostile):
    assert run("report", hostile, *FLAGS, "--which=delta", "--times=1Y", "--out=a.xlsx")[0] == 0
    book = openpyxl.load_workbook("a.xlsx")
    assert book.sheetnames == ["mcpy", "Totals", "Scenarios", "Risk", "Exposure", "Settings"]
    row = {title.value: cell for title, cell in zip(book.active[1], book.active[3], strict=True)}
    assert [row[x].value for x in ("id", "asset", "quantity", "strike", "kind")] == [
        "=1+1",
        "BOLT",
        -8000,
        45,
        "put",
    ]
    assert row["position_value"].number_format.startswith("#,##0")
    assert (row["delta_ACME"].value, row["delta_BOLT"].value < 0) == (None, True)
    assert (book.active.freeze_panes, book.active["A1"].font.bold) == ("B2", True)
    assert book["Totals"]["B2"].value == pytest.approx(mc.price(*desk, **QUICK).value, rel=1e-14)
    assert {("seed", "1"), ("today", "2027-01-04"), ("book", "a&b.csv")} <= set(
        book["Settings"].values
    )
    assert all(cell.data_type != "f" for sheet in book for cells in sheet for cell in cells)


@pytest.mark.parametrize(("command", "pictures"), [("price", 1), ("report", 7)])
def test_the_page_needs_no_other_file_and_keeps_text_as_text(run, hostile, command, pictures):
    assert run(command, hostile, *FLAGS, "--out=a.html")[0] == 0
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(Path("a.html").read_text(encoding="utf-8"))
    links = [x for _, attributes in tags for name, x in attributes if name in ("src", "href")]
    assert sum(x.startswith("data:image/png;base64,iVBOR") for x in links) == pictures
    assert all(x.startswith(("data:", "#")) for x in links)
    assert "script" not in dict(tags)
    assert {"</table><script>$x$", "<img src=x onerror=alert(1)>", "Totals"} <= set(texts)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (",10000,", ",N/A,", 'line 2, column "quantity": "N/A" is not a number'),
        (",10000,", ",ten,", 'line 2, column "quantity": "ten" is not a number'),
        (
            "call,ACME",
            "call,ACNE",
            'line 2, column "asset": asset must name .*"ACME", "BOLT", got "ACNE"',
        ),
        ("call,ACME", "call,", 'line 2.* name it in a column "asset"'),
        ("Asian,2026-09-15", "Asian,2026-07-15", "line 4: .*--fixings .* 'ACME' on 2026-08-17"),
        ("Asian,2026-09-15", "Asian,soon", 'line 4.* "soon"'),
        ("Barrier,2026-12-01", "Barrier,2028-01-01", "line 5.* must be at most the last date"),
    ],
)
def test_a_bad_row_is_named(run, old, new, words):
    code, out, err = run("price", written(DESK[0].read_text().replace(old, new)), *FLAGS)
    assert (code, out) == (2, "")
    assert re.search(words, err), err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["scenarios", "--ladder=spto=1"], '--ladder: the field must be one of "spot", .*"spto"'),
        (["scenarios", "--ladder=spot"], "--ladder: must be a field and its moves"),
        (["scenarios", "--stress=crash: spot"], "--stress: must be a name and its moves"),
        (["scenarios", "--ladder=vol=-50%"], 'in the scenario "vol -50%": .*vol must be'),
        (["risk", "--level=99"], "--level: level must be .* percentage"),
        (["risk", "--horizon=2026-01-01"], "--horizon: .* before"),
        (["exposure", "--recovery=40"], "recovery must be"),
        (["exposure", "--times=1Y 3M"], "--times: .* rising order"),
        (["report", "--out=a.csv"], "--out must end in .xlsx or .html"),
        (["price", "--calendar=Paris"], "calendar must be a market's code"),
        (
            ["price", f"--out={FILES['fixings']}"],
            "--out must not be one of the command's other files",
        ),
    ],
)
def test_a_bad_flag_is_named_before_any_work(run, arguments, words):
    code, out, err = run(arguments[0], *DESK, *arguments[1:])
    assert (code, out) == (2, "")
    assert re.search(words, err), err


def test_an_empty_quantity_is_one_unit_with_a_warning(run):
    book = written(DESK[0].read_text().replace(",10000,", ",,"))
    with pytest.warns(RuntimeWarning, match="line 2.* an empty cell counts as one unit"):
        assert mc.read_book(book, **FILES)[0].quantity == 1


def test_risk_needs_one_model(run):
    book = written(f"{OWN_MODELS}\nGBM,100,0.2,European,100,1,1,A\nGBM,50,0.3,European,45,2,1,B\n")
    assert "needs one model for the whole book, got 2" in run("risk", book)[2]
