import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import mcpy as mc
from mcpy.base.tables import Table

pytestmark = pytest.mark.one_build
CALL, MODEL = mc.European(strike=100, expiry=1), mc.GBM(spot=100, vol=0.2, rate=0.05)
PUT, QUICK = mc.Bermudan(strike=100, exercise=[0.5, 1], kind="put"), {"paths": 2048, "seed": 1}
MARKUP = "<script>alert(1)</script> & co"
QUOTES = mc.Quotes(spot=100, strike=[90, 100, 110], expiry=[[0.5], [1]], implied_vol=0.2)
PRICES = mc.simulate(MODEL, np.arange(1, 300) / 252, paths=1, seed=1).spot[0]
PATHS = mc.simulate(MODEL, [0, 0.5, 1], **QUICK)
RESULTS = {
    "Estimate": (lambda: mc.price(CALL, MODEL, **QUICK), 1),
    "list": (lambda: mc.price([CALL] * 30, MODEL, **QUICK), 30),
    "Greeks": (lambda: mc.greeks(CALL, MODEL, **QUICK), 5),
    "list of Greeks": (lambda: mc.greeks([CALL] * 2, MODEL, **QUICK), 10),
    "Bounds": (lambda: mc.bounds(PUT, MODEL, **QUICK), 2),
    "Cashflows": (lambda: mc.cashflows(PUT, MODEL, **QUICK), 2),
    "Risk": (lambda: mc.risk(CALL, MODEL, horizon=0.1, **QUICK), 6),
    "Scenarios": (lambda: mc.scenarios(CALL, MODEL, {"model.spot": [9, 99]}, **QUICK), 2),
    "Timing": (lambda: mc.timing(PUT, MODEL, **QUICK), 2),
    "Crosscheck": (lambda: mc.crosscheck(CALL, MODEL, **QUICK), 3),
    "Convergence": (lambda: mc.convergence(CALL, MODEL, schemes=["exact"], paths=[99, 999]), 2),
    "Fit": (lambda: mc.fit(mc.GBM, PRICES, period=1 / 252), 2),
    "Calibration": (lambda: mc.calibrate(mc.LocalVol, quotes=QUOTES), 6),
    "LeastSquares": (lambda: mc.least_squares(PATHS.spot, PATHS.times, PUT, rate=0.05), 2048),
    "Paths": (lambda: PATHS, 3 * 2048),
    "Quotes": (lambda: QUOTES, 6),
    "History": (lambda: mc.History(name=MARKUP, prices=PRICES, times=None), 299),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_a_table_and_a_short_html_form(name):
    make, rows = RESULTS[name]
    result = make()
    assert len(result.to_pandas()) == rows
    table = ElementTree.parse(io.StringIO(result._repr_html_())).getroot()
    assert 2 <= len(table.findall(".//tr")) <= 22
    assert not table.findall(".//script")


def test_a_table_has_every_digit_and_its_html_form_those_that_count():
    estimate = replace(mc.price(CALL, MODEL, **QUICK), value=6.80572, stderr=0.00137, method=MARKUP)
    assert estimate.to_pandas().loc[0, ["value", "stderr"]].tolist() == [6.80572, 0.00137]
    cells = [each.text for each in ElementTree.fromstring(estimate._repr_html_()).iter("td")]
    assert cells == ["6.8057", "0.0014", "2048", "1", MARKUP, "True"]


def test_the_html_form_needs_no_pandas():
    code = "mc.price(mc.European(strike=1, expiry=1), mc.GBM(spot=1, vol=1))._repr_html_()"
    script = f"import sys, mcpy as mc; {code}; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_formula_prices_a_list():
    calls = [replace(CALL, strike=strike) for strike in (90, 110)]
    assert mc.analytic.price(calls, MODEL) == [mc.analytic.price(each, MODEL) for each in calls]


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("value", "stderr"),
        ("position_value", "position_stderr"),
        ("face_value", "face_value_stderr"),
    ],
)
def test_a_figure_is_rounded_by_its_own_error(name, error):
    assert Table({name: [1.23456], error: [0.012]}).texts(name) == ["1.235"]
