import mpmath as mp
import numpy as np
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
