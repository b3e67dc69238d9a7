"""Markets and commodity curves from the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcpy as mc
from markets import MARKETS, OIL

pytestmark = pytest.mark.one_build
QUICK = {"paths": 4096, "seed": 1}
FLAGS = "--paths=4096", "--seed=1"


def saved(name):
    mc.save_model(MARKETS[name], "market.json")
    return MARKETS[name]


def test_a_book_is_priced_under_a_saved_market(run):
    model = saved("everything")
    Path("book.csv").write_text("product,strike,expiry,kind,on\nRainbow,100,1,put,min\n")
    code, out, _ = run("price", "book.csv", "--model=market.json", "--format=json", *FLAGS)
    truth = mc.price(mc.Rainbow(strike=100, expiry=1, kind="put", on="min"), model, **QUICK)
    assert (code, json.loads(out)[0]["value"]) == (0, pytest.approx(truth.value))


def test_a_row_gives_a_commodity_its_futures(run):
    Path("book.csv").write_text(
        "model,spot,kappa,vol,long_vol,rho,futures,product,strike,expiry\n"
        "SchwartzSmith,20,1.5,30%,15%,0.3,6M:22 1Y:19,European,0,6M\n"
    )
    code, out, _ = run("price", "book.csv", "--format=json", *FLAGS)
    assert (code, json.loads(out)[0]["value"]) == (0, pytest.approx(22, rel=1e-3))


def test_a_markets_paths_have_a_column_for_each_row_of_the_state(run):
    model = saved("everything")
    assert run("simulate", "market.json", "--times=6M 1Y", "--out=paths.csv", *FLAGS)[0] == 0
    found = pd.read_csv("paths.csv", index_col=["path", "time"])
    truth = mc.simulate(model, [0, 0.5, 1], **QUICK).to_pandas()
    assert {"discount", "short_rate"} < set(found.columns) == set(truth.columns)
    np.testing.assert_allclose(found, truth, rtol=1e-9)


def test_futures_are_fitted_and_drawn(run):
    due, paths = [0.25, 1, 2], mc.simulate(OIL, np.arange(60) / 12, paths=1, seed=1)
    rows = [
        mc.SchwartzSmith(spot=spot, deviation=chi, kappa=1.49, vol=0.286, long_vol=0.145, rho=0.3)
        for spot, chi in zip(paths.spot[0], paths.deviation[0], strict=True)
    ]
    noise = np.exp(0.005 * np.random.default_rng(1).standard_normal((60, 3)))
    dates = pd.date_range("2000", periods=60, freq="MS", name="Date")
    table = pd.DataFrame([x.forward(due) for x in rows] * noise, dates, ["near", "mid", "far"])
    table.to_csv("futures.csv")
    command = "fit", "SchwartzSmith", "futures.csv"
    assert run(*command, "--maturities=3M,1Y,2Y", "--out=m.json", "--plot=m.png")[0] == 0
    truth = mc.fit(mc.SchwartzSmith, table, maturities=due).model
    assert mc.load_model("m.json").forward(due) == pytest.approx(truth.forward(due), rel=1e-5)
    assert Path("m.png").stat().st_size
    for flags, words in ([], "--maturities must give"), (["--maturities=3M 1Y"], '"far", got 2'):
        code, _, err = run(*command, *flags)
        assert (code, words in err) == (2, True)
    table.assign(far=np.nan).to_csv("futures.csv")
    assert '"far": there is no price here or below' in run(*command, "--maturities=3M 1Y 2Y")[2]


def test_several_columns_are_fitted_as_a_market(run):
    spots = mc.simulate(MARKETS["shares"], np.arange(99) / 52, paths=1, seed=1).spot[0]
    table = pd.DataFrame(spots, pd.date_range("2000", periods=99, freq="W"), ["a", "b", "c"])
    table.rename_axis("Date").to_csv("h.csv")
    code, out, _ = run("fit", "GBM", "h.csv", "--column=c", "--column=a", "--out=m.json")
    found, truth = mc.load_model("m.json"), mc.fit(mc.GBM, table[["c", "a"]]).model
    assert (code, "corr.c.a" in out, list(found.assets)) == (0, True, ["c", "a"])
    np.testing.assert_allclose(found.corr, truth.corr, rtol=1e-9)
