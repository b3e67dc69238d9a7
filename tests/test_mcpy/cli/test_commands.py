import csv
import dataclasses
import io
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mcpy as mc
from market import FOLDER, needs_data
from mcpy.cli import check
from mcpy.cli.commands import mcpy
from truth import LIMIT, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples"
QUICK = "--paths", "4096", "--seed", "1"
STOCK = mc.GBM(spot=100, vol=0.2)


def write_book(*rows, header="id,model,spot,vol,product,strike,expiry"):
    with open("book.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return "book.csv"


def call(name="a", strike=100, expiry=1, vol=0.2):
    return name, "GBM", 100, vol, "European", strike, expiry


def examples():
    texts = [command.epilog for command in mcpy.commands.values()]
    texts += [(ROOT / page).read_text("utf-8") for page in ("README.md", "docs/command.md")]
    for name, value in re.findall(r'^([A-Z]+)="(.*)"$', texts[-1], re.M):  # as the shell would
        texts[-1] = texts[-1].replace(f"${name}", value)
    return sorted({line for text in texts for line in re.findall(r"^ *mcpy ([^#\n]*)", text, re.M)})


@pytest.mark.long
@pytest.mark.parametrize("line", examples())
def test_the_examples_in_the_help_and_the_manual_run(run, line):
    shutil.copytree(EXAMPLES, "examples")
    shutil.copy(EXAMPLES / "heston.json", ".")
    assert run(*shlex.split(line))[0] == 0


@pytest.mark.parametrize("name", mcpy.commands)
def test_each_subcommand_has_help_with_an_example(run, name):
    code, out, err = run(name, "--help")
    assert (code, err) == (0, "")
    assert f"  mcpy {name} " in out.partition("Examples:")[2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "Commands:"),
        ("prise", "No such command"),
        ("fit Heston h.csv", "see `mcpy calibrate`"),
        ("fit GBM nowhere.csv", "nowhere.csv: No such file"),
        ("fit GBM h.csv --rate 4", "Write 3% or 0.03"),
        ("fit GBM h.csv --period 0", "period must be above 0"),
        ("fit GBM h.csv --out h.csv", "must not be one of the command's other files"),
        ("calibrate Heston h.csv", 'the column "expiry" is missing'),
        ("fit GBM h.csv --map price", "--map must be given as FIELD=COLUMN"),
        ("fit GBM h.csv --map prise=Price", 'Did you mean "price"?'),
        ("fit GBM h.csv --map price=Close", 'one of the columns "date", "price", got "Close"'),
        ("price .", "directory"),
        ("price h.csv --model h.csv", "this is not JSON"),
        ("simulate GBM spot=100", "vol=: GBM needs a value"),
        ("simulate GBM spot=100 vl=0.2", "Did you mean vol?"),
        ("simulate GBM spot=100 vol=0.2 --paths 1e9", "at most 100,000,000 numbers"),
        ("simulate GBM spot=100 vol=0.2 --paths nan", "paths must be a whole number"),
        ("simulate GBM spot=100 vol=0.2 --paths 1e6 --out a.xlsx", "a workbook holds"),
        ("simulate GBM spot=100 vol=0.2 --times 2030-01-01", "--today"),
        ("simulate GBM spot=100 vol=0.2 --times 1,2", "separated by spaces"),
        ("simulate OU spot=5 level=5 kappa=1 vol=30%", "an amount and not a percentage"),
        ("price h.csv --model Heston", "the file of a saved model"),
        ("reproduce maya --plot a.gif", "--plot must end in .png"),
    ],
)
def test_bad_input_gets_a_message_and_exit_code_2(run, line, words):
    shutil.copy(EXAMPLES / "history.csv", "h.csv")
    code, out, err = run(*line.split())
    assert (code, out, os.listdir()) == (2, "", ["h.csv"])
    assert words in err


def test_fit_saves_what_python_finds(run):
    code, out, _ = run("fit", "schwartz", EXAMPLES / "history.csv", "--rate=3%", "--out=m.json")
    found = mc.fit(
        mc.Schwartz, pd.read_csv(EXAMPLES / "history.csv").Price, period=1 / 12, rate=0.03
    )
    assert (code, mc.load_model("m.json")) == (0, found.model)
    assert json.loads(Path("m.json").read_text())["notes"]["stderr"] == found.stderr
    assert f"{found.model.vol:.3f}" in out


@needs_data
def test_oils_negative_price_is_named_and_ou_takes_it(run):
    code, _, err = run("fit", "Schwartz", FOLDER / "wti-daily.csv")
    line = (FOLDER / "wti-daily.csv").read_text().splitlines().index("2020-04-20,-36.98") + 1
    assert code == 2
    assert re.search(f"line {line}, .*-36.98.* OU ", err)
    assert run("fit", "OU", FOLDER / "wti-daily.csv")[0] == 0


def test_from_quotes_to_a_saved_model_to_prices(run):
    assert run("calibrate", "Heston", EXAMPLES / "quotes.csv", "--out", "m.json")[0] == 0
    last = (EXAMPLES / "quotes.csv").read_text().splitlines()[-1]
    _, strike, expiry, _, _, vol = last.split(",")
    write_book(
        ("European", strike, expiry, ""),
        ("European", 90, 1, 100),
        header="product,strike,expiry,spot",
    )
    code, out, err = run("price", "book.csv", "--model", "m.json", "--format", "json", *QUICK)
    terms = {"spot": 4200, "strike": float(strike), "expiry": 2, "rate": 0.03, "div": 0.015}
    first, second = (row["value"] for row in json.loads(out))
    assert 100 * mc.analytic.implied_vol(first, **terms) == pytest.approx(float(vol[:-1]), abs=0.3)
    assert (code, 10 < second < 20) == (0, True)
    assert 'line 3, column "spot": this replaces the saved model' in err


def test_greeks_match_black_scholes(run):
    out = run("price", write_book(call()), "--which=delta,vega", "--format=csv", *QUICK)[1]
    (row,) = pd.read_csv(io.StringIO(out)).itertuples()
    assert abs(row.delta - 0.539828) < LIMIT * row.delta_stderr < 0.02
    assert abs(row.vega - 39.6953) < LIMIT * row.vega_stderr < 2
    found = json.loads(run("price", "book.csv", "--greeks", "--format=json", *QUICK)[1])[0][
        "greeks"
    ]
    assert list(found) == ["delta", "gamma", "vega", "theta", "rho"]


def test_all_gives_a_column_for_each_field(run):
    out = run("price", write_book(call()), "--which=all", "--format=csv", *QUICK)[1]
    row = pd.read_csv(io.StringIO(out)).iloc[0]
    assert abs(row["model.vol"] - 39.6953) < LIMIT * row["model.vol_stderr"] < 2


def test_a_table_says_what_hestons_vega_moves(run):
    fields = {"v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0.5, "rho": -0.7}
    mc.save_model(mc.Heston(spot=100, **fields), "heston.json")
    Path("trades.csv").write_text("product,strike,expiry\nEuropean,100,1\n")
    for name, is_noted in ("vega", True), ("parallel_vega", False):
        out = run("price", "trades.csv", "--model=heston.json", f"--which={name}", *QUICK)[1]
        assert ("vega moves only today's variance" in out) is is_noted


def test_rows_of_one_model_share_their_paths(run):
    rows = [call("a", 90), call("b", 100, vol=0.3), call("c", 110, 0.5)]
    found = json.loads(run("price", write_book(*rows), "--format=json", *QUICK)[1])
    calls = [mc.European(strike=90, expiry=1), mc.European(strike=110, expiry=0.5)]
    shared = mc.price(calls, STOCK, paths=4096, seed=1)
    assert [row["id"] for row in found] == ["a", "b", "c"]
    assert [row["value"] for row in found[::2]] == [each.value for each in shared]


def test_a_long_book_is_right_in_every_row_however_far_out(run):
    """Its 42 expiries need two runs, and its last row needs importance sampling of its own."""
    terms = [(90 + at % 20, 0.5 + at / 40) for at in range(41)] + [(300, 1)]
    rows = [call(at, *each) for at, each in enumerate(terms)]
    code, out, err = run("price", write_book(*rows), "--format=json", *QUICK)
    assert (code, err) == (0, "")
    for (strike, expiry), row in zip(terms, json.loads(out), strict=True):
        row.pop("id")
        assert_within_error_bar(
            mc.Estimate(**row), black_scholes(100, strike, expiry, 0.04 * expiry)
        )
        assert row["stderr"] < 0.05 * row["value"]


def test_steps_count_to_each_rows_own_expiry(run):
    flags = "--scheme=euler", "--steps=4", "--format=json", *QUICK
    rows = json.loads(run("price", write_book(call(), call(expiry=0.3)), *flags)[1])
    assert all(" 4 steps" in row["method"] for row in rows)


def test_a_likely_percentage_is_warned_of(run):
    book = write_book((*call(), 4), header="id,model,spot,vol,product,strike,expiry,rate")
    assert 'column "rate": 4 means 400% a year' in run("price", book, *QUICK)[2]
    assert "For days, write 90D" in run("price", write_book(call(expiry=90)), *QUICK)[2]


IDS = ["=1+1", "+A1", "-2", "@SUM(1)", "a;=2", "[red]x[/red] :smile:", "\x1b[2J\x9b\u202e", "a\nb"]


def test_an_id_stays_text_everywhere(run):
    book = write_book(*map(call, IDS))
    table = run("price", book, *QUICK)[1]
    assert table.replace("\n", "").isprintable()
    assert table.count("\n") == len(IDS) + 2
    assert IDS[5] in table
    assert [row["id"] for row in json.loads(run("price", book, "--format=json", *QUICK)[1])] == IDS
    cells = [
        row[0] for row in csv.reader(io.StringIO(run("price", book, "--format=csv", *QUICK)[1]))
    ]
    assert cells[1:6] == ["'=1+1", "'+A1", "'-2", "'@SUM(1)", "a;'=2"]
    run("price", book, "--out=prices.xlsx", *QUICK)
    sheet = openpyxl.load_workbook("prices.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:7]] == [(x, "s") for x in IDS[:6]]
    assert sheet["B2"].value == pytest.approx(black_scholes(100, 100, 1, 0.04), rel=0.01)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_to_the_input_is_not_written(run, link):
    link(write_book(call()), "other.csv")
    assert run("price", "book.csv", "--out", "other.csv")[0] == 2


@pytest.mark.parametrize(("fault", "code"), [(OSError(28, "Full"), 2), (KeyboardInterrupt(), 130)])
def test_a_write_that_fails_leaves_the_old_file(run, monkeypatch, fault, code):
    def fail(descriptor):
        raise fault

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    assert run("price", write_book(call()), "--out=out.csv", *QUICK)[0] == code
    assert (Path("out.csv").read_text(), sorted(os.listdir())) == ("old", ["book.csv", "out.csv"])


def test_simulate_writes_pythons_paths(run):
    flags = "spot=100", "premium=5%", "--times=3M 1Y", "--measure=real", "--format=csv", *QUICK
    out = run("simulate", EXAMPLES / "heston.json", *flags)[1]
    model = dataclasses.replace(mc.load_model(EXAMPLES / "heston.json"), spot=100, premium=0.05)
    paths = mc.simulate(model, [0, 0.25, 1], paths=4096, seed=1, measure="real")
    found = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    assert_array_equal(found, paths.to_pandas().reset_index())
    last = run("simulate", "gbm", "spot=100", "vol=20%", *QUICK)[1].splitlines()[-2].split()
    assert float(last[5]) == pytest.approx(100 * np.exp(-0.02), rel=0.02)


def test_check_fails_where_the_prices_differ(run, monkeypatch):
    code, out, _ = run("check", *QUICK)
    assert (code, out.count(" ok\n")) == (0, 4)

    def biased(*trade, **options):
        found = mc.crosscheck(*trade, **options)
        return dataclasses.replace(found, z_scores=found.z_scores | {"compiled-analytic": -5})

    monkeypatch.setattr(check, "crosscheck", biased)
    code, out, _ = run("check", write_book(call()), "--format=json", *QUICK)
    assert (code, json.loads(out)[0]["z"], json.loads(out)[0]["ok"]) == (1, -5, False)


@pytest.mark.parametrize(
    "line",
    [
        "fit OU history.csv",
        "price book.csv --paths 1000",
        "calibrate Merton quotes.csv",
        "simulate heston.json",
    ],
)
def test_plot_writes_a_picture(run, line):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    write_book(call(r"$\oops$ 日本"))
    assert run(*line.split(), "--plot", "a.svg")[::2] == (0, "")
    assert b"<svg" in Path("a.svg").read_bytes()
