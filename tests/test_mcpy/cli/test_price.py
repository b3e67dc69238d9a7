import csv
import dataclasses
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcpy as mc
from cases import SV1, SV2, ZOO, option_on
from decisions import GAS
from truth import LIMIT

pytestmark = pytest.mark.one_build
DATED = "model,spot,vol,product,strike,expiry,fixings,monitoring,past_fixings"
EARLY = "model,spot,vol,rate,strike,kind,product,expiry,exercise,dividends"
PUT = {"strike": 100, "kind": "put"}
EXAMPLE = Path(__file__).parents[3] / "examples/book.csv"
BOOK = """\
id,model,product,spot,strike,expiry,kind,vol,cash,v0,kappa,theta,sigma,rho,rate
digital,GBM,Digital,100,90,0.5,put,0.2,10,,,,,,
call,Heston,European,100,100,1,,,,0.010201,6.21,0.019,0.61,-0.7,0.0319
"""


@pytest.fixture
def command(run):
    def price(book, *flags):
        Path("book.csv").write_text(book, "utf-8")
        return run("price", "book.csv", "--paths", "2e3", "--seed", "1", *flags)

    return price


def test_the_example_book_shows_the_papers_prices():
    command = [sys.executable, "-m", "mcpy", "price", EXAMPLE, "--seed", "1"]
    header, *rows, _ = subprocess.check_output(command, text=True).splitlines()
    assert header.split()[:4] == ["id", "price", "stderr", "analytic"]
    for row, (_, _, value) in zip(rows, (SV1, SV2), strict=True):
        price, stderr, analytic = map(float, row.split()[1:4])
        assert analytic == pytest.approx(value, abs=1e-6)
        assert 1e-6 < stderr < 1e-4
        assert abs(price - value) < LIMIT * stderr


def test_the_example_of_every_model_agrees_with_the_formulas(command):
    book = EXAMPLE.with_name("models.csv").read_text()
    assert {row["model"] for row in csv.DictReader(io.StringIO(book))} == {*ZOO, "SchwartzSmith"}
    code, out, err = command(book, "--paths", "2e4")
    assert (code, err) == (0, "")
    for row in out.splitlines()[1:-1]:
        price, stderr, formula = row.split()[1:4]
        if formula[0] not in "-~":
            assert abs(float(price) - float(formula)) < LIMIT * float(stderr)


def test_the_example_of_every_product_agrees_with_the_formulas(command):
    book = EXAMPLE.with_name("products.csv").read_text()
    assert len({row["product"] for row in csv.DictReader(io.StringIO(book))}) == 17
    code, out, err = command(book, "--paths", "8192")
    assert (code, err) == (0, "")
    rows = [row.split()[1:4] for row in out.splitlines()[1:-1] if row.split()[3] != "-"]
    assert len(rows) == 8
    assert all(
        abs(float(price) - float(true)) < LIMIT * float(error) for price, error, true in rows
    )


@pytest.mark.parametrize(
    ("cells", "product"),
    [
        ("Asian,90,0.6,Quarterly,,", mc.Asian(strike=90, fixings=[0.25, 0.5, 0.6])),
        ("Asian,,0.1667,monthly,,", mc.Asian(strike=None, fixings=[1 / 12, 0.1667])),
        ("Asian,90,,0.5,,95", mc.Asian(strike=90, fixings=[0.5], past_fixings=[95])),
        ("Asian,90,1,,,95 99", mc.Asian(strike=90, fixings=[], past_fixings=[95, 99], expiry=1)),
        ("VarianceSwap,,0.5,quarterly,,", mc.VarianceSwap(fixings=[0, 0.25, 0.5])),
        ("Lookback,,1,,daily,", mc.Lookback(expiry=1, monitoring=[n / 252 for n in range(1, 253)])),
        ("Lookback,,1,,Continuous,", mc.Lookback(expiry=1, monitoring="continuous")),
    ],
)
def test_a_list_of_dates_may_be_a_schedule(command, cells, product):
    book = f"{DATED}\nGBM,100,0.2,{cells}\n"
    _, out, _ = command(book, "--format", "json", "--tol", "0.5", "--sampling", "lhs")
    model = mc.GBM(spot=100, vol=0.2)
    estimate = mc.price(product, model, paths=2000, tol=0.5, seed=1, sampling="lhs")
    assert json.loads(out)[0]["value"] == estimate.value


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("Asian,90,,monthly,,", 'column "fixings": "monthly" needs an expiry above 0'),
        ("Asian,90,1e9,daily,,", 'column "expiry": "1e9" is beyond the limit of 1,000 years'),
        ("Asian,90,1,yearly,,", "or one of daily, weekly, monthly, quarterly"),
        ("Lookback,,1,,,", 'column "monitoring": Lookback needs a value here'),
        ("VarianceSwap,,1,0 1,,", 'column "expiry": must be empty for a VarianceSwap'),
        ("Custom,,1,,,", 'column "product": must be one of European, '),
    ],
)
def test_bad_dates_are_named(command, cells, message):
    code, _, err = command(f"{DATED}\nGBM,100,0.2,{cells}\n")
    assert (code, message in err) == (2, True), err


@pytest.mark.parametrize(
    ("cells", "product", "dividends"),
    [
        ("Bermudan,0.6,Quarterly,", mc.Bermudan(**PUT, exercise=[0.25, 0.5, 0.6]), []),
        ("Bermudan,,0 0.5 1,0.5:2", mc.Bermudan(**PUT, exercise=[0, 0.5, 1]), [(0.5, 2)]),
        ("Bermudan,,1,", mc.Bermudan(**PUT, exercise=[1]), []),
        ("American,1,,0.2:1  0.7:1.5", mc.American(**PUT, expiry=1), [(0.2, 1), (0.7, 1.5)]),
        ("European,1,,0.5:2", mc.European(**PUT, expiry=1), [(0.5, 2)]),
    ],
)
@pytest.mark.parametrize("basis", ["auto", "cells", 3])
def test_early_exercise_and_dividends_are_as_in_python(command, cells, product, dividends, basis):
    book = f"{EARLY}\nGBM,100,0.2,0.05,100,put,{cells}\n"
    _, out, _ = command(book, "--format", "json", "--basis", str(basis))
    model = mc.GBM(spot=100, vol=0.2, rate=0.05, dividends=dividends)
    estimate = mc.price(product, model, paths=2000, seed=1, basis=basis)
    assert json.loads(out)[0]["value"] == estimate.value


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("Bermudan,,monthly,", 'column "exercise": "monthly" needs an expiry above 0'),
        ("Bermudan,1,,", 'column "exercise": Bermudan needs a value here'),
        ("Bermudan,1,0.5 1,", 'under GBM, got "1". It goes only with a schedule'),
        ("Bermudan,,1 0.5,", "rising order"),
        ("American,1,monthly,", 'column "exercise": must be empty for an American'),
        ("American,1,,0.02", 'column "dividends": "0.02" is not a list of pairs'),
        ("American,1,,0.5:-2", "cash from 0 to 1e+50, got -2"),
        ("Exercisable,,1,", 'column "product": must be one of European, '),
    ],
)
def test_bad_exercise_dates_and_dividends_are_named(command, cells, message):
    code, _, err = command(f"{EARLY}\nGBM,100,0.2,0.05,100,put,{cells}\n")
    assert (code, message in err) == (2, True), err


def test_json_holds_what_python_returns(command):
    code, out, err = command(BOOK, "--format", "json", "--reduction", "none", "--steps", "2")
    digital = mc.Digital(strike=90, expiry=0.5, kind="put", cash=10), mc.GBM(spot=100, vol=0.2)
    assert (code, err) == (0, "")
    for record, name, trade in zip(
        json.loads(out), ("digital", "call"), (digital, SV1[1::-1]), strict=True
    ):
        estimate = mc.price(*trade, paths=2000, seed=1, reduction=(), steps=2)
        assert record == {"id": name, **dataclasses.asdict(estimate), "seconds": record["seconds"]}


def as_cell(value):
    if isinstance(value, mc.Curve):
        return " ".join(map("{}:{}".format, value.times, value.values))
    if isinstance(value, tuple):
        return (" " if all(isinstance(each, float) for each in value) else "; ").join(
            map(as_cell, value)
        )
    return "" if value is None else str(value)


def as_book(trades):
    rows = [
        {"model": type(model).__name__, "product": type(product).__name__}
        | {
            field.name: as_cell(getattr(terms, field.name))
            for terms in (model, product)
            for field in dataclasses.fields(terms)
        }
        for product, model in trades
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list({name: 0 for row in rows for name in row}))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


CURVE = mc.Curve([0.5, 2], [0.2, 0.25])
MODELS = [*ZOO.values(), dataclasses.replace(ZOO["Merton"], vol=CURVE, compensated=False)]
MODELS += [
    dataclasses.replace(ZOO["MultiGBM"], divs=[0, mc.Curve([1], [0.1]), 0], premium=[0, 0.1, 0.2]),
    dataclasses.replace(ZOO["Empirical"], returns=np.sin(np.arange(9000)) / 100, period=1 / 252),
]
EVERY_MODEL = as_book([(option_on(model), model) for model in MODELS])
EVERY_MODEL = EVERY_MODEL.replace(str(1 / 252), "1/252")


def test_every_model_gets_the_price_that_python_gives(command):
    code, out, err = command(EVERY_MODEL, "--format", "json")
    assert (code, err) == (0, "")
    for record, model in zip(json.loads(out), MODELS, strict=True):
        estimate = mc.price(option_on(model), model, paths=2000, seed=1)
        assert (record["value"], record["exact"]) == (estimate.value, estimate.exact)


def test_the_table_marks_a_formula_that_is_approximate_or_missing(command):
    models = [*(mc.HullWhiteSV(spot=100, v0=0.04, xi=xi) for xi in (0.5, 1)), ZOO["HullWhiteSV"]]
    series, *others = command(as_book((SV1[1], model) for model in models))[1].splitlines()[1:4]
    price, stderr, formula = series.split()[2:5]
    assert [formula[0], *(row.split()[4] for row in others)] == ["~", "-", "-"]
    assert abs(float(formula[1:]) - float(price)) < LIMIT * float(stderr)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.5:0.2 2.0:0.25", "0.5:0.2 2:0.05", 'line 14, column "vol": vol must not imply a neg'),
        ("0.5:0.2 2.0:0.25", "2:0.2 1:0.25", 'line 14, column "vol": times must be strictly ris'),
        ("0.5:0.2 2.0:0.25", "0.2 0.25", "may hold a number, or time:value pairs"),
        ("False", "maybe", 'column "compensated": "maybe" is neither true nor false'),
        (
            "1.2 0.3",
            "1.2 x",
            'line 6, column "jump_rate": "x" is not a number',
        ),
        ("1/252", "1/0", "may hold a fraction such as 1/252."),
        ("1/252", "0.003968", "If the period is rounded, give it as a fraction"),
        ("1.0 0.5 -0.3;", "1.0 0.5;", "may hold a matrix, row by row"),
        ("1.0 0.5 -0.3;", "1.0 0.4 -0.3;", 'line 7, column "corr": corr must be symmetric'),
        ("0.5 0.3 0.2", "0.5 0.5", 'line 7, column "weights": weights must have one entry'),
        ("0.125", "0.3", 'line 9, column "period": period is 0.3, and every date must be'),
    ],
)
def test_a_fault_in_a_list_a_curve_or_a_matrix_is_named(command, old, new, words):
    code, out, err = command(EVERY_MODEL.replace(old, new))
    assert (code, out) == (2, "")
    assert words in err


def test_out_takes_its_format_from_its_name_and_leaves_nothing_else(command):
    assert command(BOOK, "--out", "prices.csv") == (0, "", "")
    rows = list(csv.DictReader(Path("prices.csv").read_text().splitlines()))
    assert float(rows[1]["value"]) == mc.price(SV1[1], SV1[0], paths=2000, seed=1).value
    assert sorted(path.name for path in Path().iterdir()) == ["book.csv", "prices.csv"]


@pytest.mark.parametrize("out", ["book.csv", "./book.csv", "missing/prices.csv", "."])
def test_out_is_never_the_book_nor_a_place_that_cannot_be_written(command, out):
    code, _, err = command(BOOK, "--out", out)
    assert (code, err[:10]) == (2, "--out must")
    assert Path("book.csv").read_text() == BOOK


@pytest.mark.parametrize(
    ("book", "words"),
    [
        ("", "book.csv: the file is empty"),
        (BOOK.splitlines()[0], "no trades"),
        (BOOK.replace("digital", '"digital'), "line 2: the quotation marks do not pair"),
        (BOOK.replace("strike", "strke"), 'line 1: unknown column "strke". Did you mean "strike"?'),
        (BOOK.partition("\n")[2], "line 1: a row must name the columns"),
        (BOOK.replace("cash", "vol"), '"vol" appears more than once'),
        (BOOK.replace("model,", ""), 'the column "model" is missing'),
        (BOOK.replace("cash", ""), 'line 2: "10" is in a column with no name'),
        (BOOK.replace("Heston", "SABR"), 'line 3, column "model": must be one of GBM, Heston'),
        (BOOK.replace("-0.7", "-70"), 'line 3, column "rho": rho must be between -1 and 1'),
        (BOOK.replace("6.21", "nan"), 'line 3, column "kappa": "nan" is not a number'),
        (BOOK.replace("6.21", ""), 'line 3, column "kappa": Heston needs a value'),
        (BOOK.replace("6.21", "6,21"), "line 3: there are 16 cells, and the header has 15"),
        (BOOK.replace("0.5", "0,5"), "line 2: there are 16 cells, and the header has 15"),
        (BOOK.replace(",0.0319", ""), "line 3: there are 14 cells"),
        (BOOK.replace("1,,,,", "1,,0.2,,"), 'line 3, column "vol": must be empty'),
        (BOOK.replace("0.0319", "319"), 'line 3, column "rate": rate must be within 100'),
    ],
)
def test_a_fault_is_named_by_line_and_column(command, book, words):
    code, out, err = command(book)
    assert (code, out) == (2, "")
    assert words in err


def test_all_bad_rows_are_reported_together(command):
    err = command(BOOK.replace("100,", "x,"))[2]
    assert [line[:16] for line in err.splitlines()] == ["book.csv, line 2"] + [
        "book.csv, line 3"
    ] * 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--paths", "0"], "paths must be at least 2, got 0"),
        (["--scheme", "broadie-kaya"], "line 2: scheme for GBM must be one of"),
        (["--out", "prices.xls"], "--out must end in"),
        (["--format", "xlsx"], "must go together"),
        (["--paths", "1e13"], "paths must be at most 1,000,000,000,000"),
        (["--paths", "many"], "must be a number such as 1000"),
        (["--basis", "13"], 'auto, cells or a whole number from 0 to 12, got "13"'),
        (["--basis", "2.5"], "--basis must be"),
        (["--reduction", "magic"], "auto, none or any of conditional, control, importance, got"),
        (["--today", "soon"], "--today: must be a date"),
        (["--which", "delta,vanna"], "--which must"),
        (["--plot", "a.gif"], "--plot must end in"),
        (["--pahts", "5"], "--paths"),
    ],
)
def test_a_bad_flag_is_named(command, flags, words):
    code, _, err = command(BOOK, *flags)
    assert code == 2
    assert words in err


def test_an_id_that_the_terminal_cannot_show_loses_no_result(command, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert command(BOOK.replace("digital", "Zoë"))[0] == 0
    assert b"Zo\\xeb" in sys.stdout.buffer.getvalue()


def test_a_warning_goes_to_standard_error_with_its_line(command):
    code, out, err = command(BOOK.replace(",90,", ",9,"), "--reduction", "none")
    assert code == 0
    assert err.startswith("book.csv, line 2: warning: too few")
    assert "warning" not in out


def test_a_swing_and_a_store_report_their_intrinsic_values(command):
    book = (
        "model,spot,level,kappa,vol,rate,product,strike,exercise,dates,expiry,rights,capacity,"
        "inject,withdraw\n"
        "Schwartz,3,3.5,4,0.9,0.04,Swing,3,monthly,,1,4,,,\n"
        "Schwartz,3,3.5,4,0.9,0.04,Storage,,,weekly,1,,20,0:2 10:1,2\n"
        "Schwartz,3,3.5,4,0.9,0.04,European,3,,,1,,,,\n"
    )
    code, out, err = command(book, "--paths", "4096", "--format", "json")
    swing, store, call = json.loads(out)
    ratchets = {"capacity": 20, "inject": [(0, 2), (10, 1)], "withdraw": 2}
    own = mc.Storage(dates=np.arange(1, 53) / 52, **ratchets)
    found = mc.price(own, GAS, paths=4096, seed=store["seed"])
    assert (code, err, store["value"], store["intrinsic"]) == (0, "", found.value, found.intrinsic)
    assert 0 < swing["intrinsic"] < swing["value"]
    assert "intrinsic" not in call
    assert "intrinsic" in command(book, "--paths", "4096")[1].splitlines()[0]


def test_a_volume_that_only_some_rows_read_is_warned_of_as_such(command):
    book = "model,spot,vol,product,strike,exercise,expiry,rights,volume\n"
    book += "GBM,3,0.2,Swing,3,0.5 1,,1,1000\nGBM,3,0.2,European,3,,1,,500\n"
    code, _, err = command(book, "--paths", "256")
    assert (code, "prices of the rows that have no such field" in err) == (0, True)


def test_a_book_with_no_swing_or_store_keeps_their_titles_for_itself(command):
    book = (
        "model,spot,vol,product,strike,expiry,Volume,Volume,Start,Inject,Capacity\n"
        'GBM,100,0.2,European,100,1,"1,5",2,13/01/2026,all,big\n'
    )
    code, out, _ = command(book, "--paths", "256", "--format", "json")
    assert (code, json.loads(out)[0]["Volume"], json.loads(out)[0]["Inject"]) == (0, "1,5", "all")
