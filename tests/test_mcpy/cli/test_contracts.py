import json
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import mcpy as mc

pytestmark = pytest.mark.one_build
EXAMPLES = Path(__file__).parents[3] / "examples"
FILE = """\
import mcpy as mc

def terms(c, strike, weights, dates, count, long, label):
    for t in dates[:count]:
        c.pay(t, (1 if long else -1) * (c.spot(t) * weights.sum() - strike), name=label)

print("loading")
my_strip = mc.Contract(
    terms=terms, params={"strike": 100, "weights": [1]},
    fixed={"dates": [1, 2], "count": 2, "long": True, "label": "x"},
)
"""
HEADER = "model,spot,vol,product,strike,weights,dates,count,long,label,expiry"


@pytest.fixture
def command(run):
    def price(cells, source=FILE, header=HEADER):
        Path("book.csv").write_text(f"{header}\nGBM,100,0,{cells}\n", "utf-8")
        Path("mine.py").write_text(source, "utf-8")
        return run("price", "book.csv", "--contracts", "mine.py", "--format", "json")

    return price


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        ("my_strip,,,,,,,", 0),
        ("My Strip,90,,,,,,", 20),
        ("my_strip,,1 0.5,3M 6M 1Y,3,false,legs,", -150),
        ("my_strip,99,,monthly,20,,,1Y", 12),
        ("my_strip,99,,0.5,,,,", 1),
    ],
)
def test_a_rows_cells_replace_the_files_keywords(command, cells, value):
    code, out, err = command(cells)
    assert (code, err) == (0, "loading\n")
    assert json.loads(out)[0]["value"] == pytest.approx(value, abs=1e-10)


@pytest.mark.parametrize(
    ("cells", "source", "message"),
    [
        ("my_strip,cheap,,,,,,", FILE, 'line 2, column "strike": "cheap" is not a number'),
        ("my_strap,,,,,,,", FILE, "Did you mean my_strip?"),
        ("my_strip,,,,,maybe,,", FILE, 'column "long"'),
        ("my_strip,,,,1.5,,,", FILE, "book.csv, line 2: mine.py, line 4: slice indices"),
        ("my_strip,,,,,,,", FILE.replace("spot(t)", "spot(t + 1)"), "mine.py, line 5: the payment"),
        ("my_strip,,,,,,,", FILE.replace("weights.sum()", "1 / 0"), "mine.py, line 5: the payment"),
        ("my_strip,,,,,,,", "def f(:", "mine.py, line 1: this is not valid Python"),
        ("my_strip,,,,,,,", "import nowhere", "mine.py, line 1: ModuleNotFoundError"),
        ("my_strip,,,,,,,", "x = 1", "mine.py: the file must give a Contract a name"),
    ],
)
def test_a_fault_is_named_in_the_book_or_in_the_file(command, cells, source, message):
    code, out, err = command(cells, source)
    assert (code, out, message in err) == (2, "", True), err


def test_a_keyword_may_not_share_a_column_with_the_model(command):
    code, _, err = command("my_strip", FILE.replace("strike", "vol"), "model,spot,vol,product")
    assert (code, "Give the contract's keyword another name" in err) == (2, True), err


def test_a_greek_may_name_a_param_with_a_capital(run, command):
    command("my_strip,,,,,,,", FILE.replace("strike", "K"), HEADER.replace("strike", "K"))
    flags = "--contracts", "mine.py", "--which", "product.K", "--format", "json"
    greeks = json.loads(run("price", "book.csv", *flags)[1])[0]["greeks"]
    assert greeks["product.K"]["value"] == pytest.approx(-2)


@pytest.mark.parametrize(("levels", "value"), [("none", 1), ("None none 90% 90%", 1.3), ("", 1.1)])
def test_a_note_may_have_no_call_on_some_dates(run, levels, value):
    header = "model,spot,vol,product,dates,expiry,initial,coupon,call_level"
    Path("book.csv").write_text(f"{header}\nGBM,100,0,Autocallable,semiannual,2Y,100,10%,{levels}")
    (row,) = json.loads(run("price", "book.csv", "--format", "json")[1])
    assert row["value"] == pytest.approx(value)


def test_the_example_book_prices_as_python_does(run):
    flags = "--contracts", EXAMPLES / "contracts.py", "--paths", "2e4", "--seed", 1
    code, out, err = run("price", EXAMPLES / "notes.csv", *flags, "--format", "json")
    assert (code, err) == (0, "")
    rows, model = {row["id"]: row for row in json.loads(out)}, mc.GBM(spot=100, vol=0.2, rate=0.025)
    assert abs(rows["parisian"]["value"] - 0.9203) < 4.5 * rows["parisian"]["stderr"]
    tarf = runpy.run_path(str(EXAMPLES / "contracts.py"))["tarf"]
    months = [month / 12 for month in range(1, 25)]
    tarf = replace(tarf, params={"strike": 92, "target": 40}, fixed={"fixings": months})
    truth, row = mc.price(tarf, model, paths=2**18, seed=2), rows["tarf-monthly"]
    assert abs(row["value"] - truth.value) < 4.5 * (row["stderr"] + truth.stderr)
    assert run("check", EXAMPLES / "notes.csv", *flags)[0] == 0
