"""95% intervals of adjoint Greeks cover the truth for at least 91% of 400 seeds.

An honest interval fails that once in 3,000 sets of seeds, so these give one false alarm in 100.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import mcpy as mc
from cases import ZOO
from contracts import ONE, contract

pytestmark = pytest.mark.filterwarnings("ignore:too few")
DIGITAL = mc.Digital(strike=100, expiry=1)
FORMULAS = {
    "digital": (DIGITAL, ONE),
    "barrier": (
        mc.Barrier(strike=100, expiry=1, barrier=130, style="up-out", monitoring="continuous"), ONE,
    ),
    "far digital": (mc.Digital(strike=150, expiry=0.5), ONE),
    "call": (mc.European(strike=110, expiry=1), ONE),
    "Heston's digital": (DIGITAL, ZOO["Heston"]),
    "Heston's far call": (mc.European(strike=125, expiry=0.5), ZOO["Heston"]),
}  # fmt: skip


def assert_covers(product, model, truth):
    runs = [mc.greeks(product, model, truth, paths=2**12, seed=x, threads=1) for x in range(400)]
    for name, value in truth.items():
        low, high = np.transpose([each[name].interval() for each in runs])
        assert np.mean((low <= value) & (value <= high)) >= 0.91, name
        # An interval that counts a bias is cautious, but it must still be of use.
        spread = np.std([each[name].value for each in runs])
        assert np.median(high - low) < max(10 * spread, 0.1 * abs(value)), name


@pytest.mark.costly
@pytest.mark.parametrize("case", FORMULAS)
def test_intervals_cover_a_formula(case):
    assert_covers(*FORMULAS[case], mc.analytic.greeks(*FORMULAS[case]))


def test_intervals_cover_a_barrier_on_two_dates():
    def survival(spot=100, vol=0.25):
        times = np.array([0.5, 1])
        scores = (np.log(spot / 90) + (0.02 - vol**2 / 2) * times) / (vol * np.sqrt(times))
        return np.exp(-0.03) * multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf(scores)

    truth = {
        "delta": (survival(100.01) - survival(99.99)) / 0.02,
        "vega": (survival(vol=0.2501) - survival(vol=0.2499)) / 0.0002,
    }
    assert_covers(mc.Touch(expiry=1, below=90, monitoring=[0.5, 1], style="no-touch"), ONE, truth)


@pytest.mark.long
def test_intervals_cover_a_condition_that_is_asked_twice():
    def twice(c):
        c.end(1, when=c.spot(1) > 100, pay=1)
        c.pay(1, 3 * (c.spot(1) / 100 <= 1))

    above, below = (mc.analytic.greeks(replace(DIGITAL, kind=x), ONE) for x in ("call", "put"))
    assert_covers(contract(twice), ONE, {name: above[name] + 3 * below[name] for name in above})
