import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcpy as mc
from truth import black_scholes

OPTION = {"spot": 100, "strike": 105, "expiry": 1, "rate": 0.05}


@given(vol=st.floats(1e-4, 4), score=st.floats(0, 25), kind=st.sampled_from(["call", "put"]))
def test_it_inverts_blacks_formula_however_small_the_price(vol, score, kind):
    side = 1 if kind == "call" else -1
    strike = float(np.exp(side * score * vol))
    with mp.workdps(60):
        d1 = -mp.log(strike) / vol + mp.mpf(vol) / 2
        price = float(side * (mp.ncdf(side * d1) - strike * mp.ncdf(side * (d1 - vol))))
    found = mc.analytic.implied_vol(price, spot=1, strike=strike, expiry=1, kind=kind)
    assert found == pytest.approx(vol, rel=1e-8)


def test_it_takes_arrays_curves_and_estimates():
    strikes, vols = np.array([60, 100, 150]), np.array([[0.2], [0.5]])
    prices = black_scholes(100, strikes, 2, 2 * vols**2, rate=0.04)
    rate = mc.Curve([1, 2], [0.01, 0.04])
    found = mc.analytic.implied_vol(prices, spot=100, strike=strikes, expiry=2, rate=rate)
    assert_allclose(found, vols + 0 * strikes, rtol=1e-10)
    model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    estimate = mc.price(mc.European(strike=105, expiry=1), model, paths=2**14, seed=1)
    assert mc.analytic.implied_vol(estimate, **OPTION) == pytest.approx(0.2, abs=1e-3)


def test_the_payoff_of_the_forward_has_no_volatility():
    assert mc.analytic.implied_vol(100 - 105 * np.exp(-0.05) + 1e-14, **OPTION) == 0
    assert mc.analytic.implied_vol(0, spot=100, strike=105, expiry=1) == 0


@pytest.mark.parametrize(
    ("price", "change", "words"),
    [
        (100, {}, "price must be from 0.1209"),
        (0.1, {}, "got 0.1"),
        (np.nan, {}, "price must be finite"),
        (5, {"expiry": 0}, "expiry must be above 0"),
        (5, {"rate": 500}, "Is it a percentage"),
        ([5, 6], {"strike": [1, 2, 3]}, r"price \(2,\), strike \(3,\)"),
    ],
)
def test_an_impossible_price_or_option_is_named(price, change, words):
    with pytest.raises(ValueError, match=words):
        mc.analytic.implied_vol(price, **OPTION | change)


STRIKES = np.array([80.0, 90, 100, 110, 120])
KINDS = ["put", "put", "call", "call", "put"]
CALLS = black_scholes(100, STRIKES, 1, 0.04)
CHAIN = {"spot": 100, "strike": STRIKES, "expiry": 1, "kind": KINDS}
PRICES = np.where(np.equal(KINDS, "call"), CALLS, CALLS - 100 + STRIKES)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.Categorical])
def test_each_option_may_have_its_own_kind(form):
    assert_allclose(mc.analytic.implied_vol(PRICES, **CHAIN | {"kind": form(KINDS)}), 0.2)


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        *(("price", each) for each in (-1, 150, np.nan, np.inf, None, pd.NA)),
        *(("strike", each) for each in (0, -5, 1e60, np.nan)),
        *(("expiry", each) for each in (0, -1, np.nan)),
        *(("rate", each) for each in (np.nan, 1e300)),
    ],
)
@pytest.mark.filterwarnings("ignore:rate.*percentage")
def test_one_bad_item_is_named_or_becomes_nan(name, bad):
    given = {"price": PRICES, "rate": 0} | CHAIN
    given[name] = np.broadcast_to(given[name], 5).tolist()
    given[name][3] = bad
    with pytest.raises(ValueError, match=f"^{name} must .* at index 3"):
        mc.analytic.implied_vol(**given)
    assert_allclose(mc.analytic.implied_vol(**given, errors="nan"), [0.2, 0.2, 0.2, np.nan, 0.2])


def test_a_price_under_intrinsic_value_is_found_in_a_table():
    table = np.array([PRICES, PRICES])
    table[1, 4] = 19.99
    with pytest.raises(ValueError, match=r'put .* 19.99 at index \(1, 4\)\. 1 of .*errors="nan"'):
        mc.analytic.implied_vol(table, **CHAIN)
    assert np.isnan(mc.analytic.implied_vol(table, **CHAIN, errors="nan")).sum() == 1
    assert np.isnan(mc.analytic.implied_vol(200, **OPTION, errors="nan"))


def test_a_masked_price_is_missing_and_a_curve_takes_a_missing_expiry():
    prices, flat = np.ma.array(PRICES, mask=[0, 1, 0, 0, 0]), mc.Curve([1, 2], [0, 0])
    given = CHAIN | {"expiry": [0, 1, 1, 1, 1], "rate": flat, "errors": "nan"}
    assert_allclose(mc.analytic.implied_vol(prices, **given), [np.nan, np.nan, 0.2, 0.2, 0.2])


def test_a_mistake_that_is_no_quote_is_never_turned_into_nan():
    with pytest.raises(ValueError, match=r"kind must be one of .* got 'C' at index 1"):
        mc.analytic.implied_vol([5, 5], **OPTION, kind=["call", "C"], errors="nan")
    with pytest.raises(TypeError, match="price must be a number, got '5' at index 1"):
        mc.analytic.implied_vol([5, "5"], **OPTION, errors="nan")


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: mc.Curve([1, 2, -3], [0, 0, 0]),
        lambda: mc.Asian(strike=1, fixings=[1, 2, None]),
        lambda: mc.Bermudan(strike=1, exercise=[1, 2, 1.5]),
        lambda: mc.Empirical(spot=1, returns=[0, 0, np.nan], period=1),
        lambda: mc.calibrate(mc.Heston, spot=1, strike=[1, 2, 0], expiry=1, implied_vol=0.2),
    ],
)
def test_other_arrays_name_their_bad_item_too(mistake):
    with pytest.raises((TypeError, ValueError), match="at index 2"):
        mistake()
