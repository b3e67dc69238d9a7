"""Greeks from formulas, against the closed forms of Black and Scholes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import mcpy as mc
from cases import ZOO
from contracts import PHOENIX, THREE


@given(
    score=st.floats(-3, 3), expiry=st.floats(0.003, 20), vol=st.floats(0.02, 1),
    rate=st.floats(-0.02, 0.1),
)  # fmt: skip
def test_a_calls_greeks_are_black_and_scholes(score, expiry, vol, rate):
    std_dev = vol * np.sqrt(expiry)
    strike = 100 * np.exp(rate * expiry - score * std_dev + std_dev**2 / 2)
    cash, density = strike * np.exp(-rate * expiry) * norm.cdf(score - std_dev), norm.pdf(score)
    truth = {
        "delta": norm.cdf(score),
        "gamma": density / (100 * std_dev),
        "vega": 100 * density * np.sqrt(expiry),
        "theta": -50 * density * std_dev / expiry - rate * cash,
        "rho": expiry * cash,
    }
    call, model = mc.European(strike=strike, expiry=expiry), mc.GBM(spot=100, vol=vol, rate=rate)
    assert mc.analytic.greeks(call, model) == pytest.approx(truth, rel=1e-6, abs=1e-8)


def test_a_cross_gamma_keeps_an_exchange_option_homogeneous():
    swap = mc.Basket(strike=0, expiry=1, weights=[1, -1, 0])
    found = mc.analytic.greeks(swap, ZOO["MultiGBM"], ["gamma", "cross_gamma"])
    assert found["cross_gamma"] == pytest.approx([-found["gamma"][0] * 100 / 90, 0, 0], abs=1e-9)


def test_a_field_that_would_lose_the_formula_is_left_out_or_refused():
    swap = mc.Basket(strike=0, expiry=1, weights=[1, -1, 0])
    assert "product.strike" not in mc.analytic.greeks(swap, THREE, "all")
    with pytest.raises(ValueError, match=r"only what can be moved, got 'product\.strike'"):
        mc.analytic.greeks(swap, THREE, "product.strike")
    with pytest.raises(ValueError, match="there is no formula"):
        mc.analytic.greeks(PHOENIX, THREE)
