"""A contract's Greeks, where the model's spread says nothing of how sharply its price is curved.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 10,000.
"""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import mcpy as mc
from contracts import contract
from truth import assert_within_error_bar, black_scholes

MODEL = mc.GBM(spot=100, vol=0.25)
PAIR = mc.MultiGBM(spots=[100, 100], vols=0.25, corr=0.99)
DAY, NARROW = 1 / 252, norm(100, 1)


def digital(moneyness, time=1, vol=0.25):
    return ndtr(-np.log(moneyness) / (vol * np.sqrt(time)) - vol * np.sqrt(time) / 2)


def slope(function, at):
    return (function(at * (1 + 1e-6) + 1e-6) - function(at * (1 - 1e-6) - 1e-6)) / (2e-6 * (at + 1))


def check(product, model, name, truth, precision=0.03):
    found = np.ravel(mc.greeks(product, model, name, paths=2**15, seed=1)[name])[0]
    assert found.stderr < precision * abs(truth)
    assert_within_error_bar(found, truth, 1e-4 * abs(truth))


@pytest.mark.parametrize(
    ("pays", "k", "price"),
    [
        (lambda c, k: c.spot(1) / 100 - 1 > k, 1e-6, lambda k: digital(1 + k)),
        (lambda c, k: c.spot(1) - 100 > k, 0.1, lambda k: digital(1 + k / 100)),
        (lambda c, k: c.spot(1) / c.spot(1 - DAY) > k, 0.97, lambda k: digital(k, DAY)),
        (lambda c, k: c.draw("x", 1, NARROW) > k, 100, NARROW.sf),
        (lambda c, k: k * (c.spot(1) - 100) > 1, 0.1, lambda k: digital(1 + 0.01 / k)),
    ],
)
def test_a_params_bump_suits_its_effect_and_not_its_size(pays, k, price):
    check(contract(lambda c, k: c.pay(1, pays(c, k)), k=k), MODEL, "product.k", slope(price, k))


def test_delta_follows_a_narrow_spread():
    product = contract(lambda c: c.pay(1, c.spot(1, 0) > c.spot(1, 1)))
    check(product, PAIR, "delta", norm.pdf(0) / (100 * 0.25 * np.sqrt(0.02)))


def test_gamma_follows_the_earliest_kink():
    dates = DAY + np.arange(9) / 4
    product = contract(lambda c: c.pay(3, np.maximum(c.spot(dates) - 100, 0).sum()))
    prices = [
        black_scholes(spot, 100, dates, 0.0625 * dates).sum() for spot in (99.99, 100, 100.01)
    ]
    check(product, MODEL, "gamma", np.diff(prices, 2)[0] / 0.01**2, precision=0.05)


@pytest.mark.parametrize(
    "ramp",
    [
        lambda x: np.clip(x / 1e-4, 0, 1),
        lambda x: 0.5 + 0.5 * x / abs(x),
        lambda x: np.interp(x + 100, [100, 100.0001], [0, 1]),
    ],
)
def test_a_steep_ramp_has_the_vega_of_a_digital(ramp):
    product = contract(lambda c: c.pay(1, ramp(c.spot(1) - 100)))
    check(product, MODEL, "vega", slope(lambda vol: digital(1, vol=vol), 0.25), precision=0.1)


def test_a_dividend_at_the_end_of_a_window_makes_a_jump():
    def survival(spot):
        barrier, last = np.log(85 / spot), np.log(90 / spot) + 0.25**2 / 2
        return ndtr(-last / 0.25) - np.exp(-barrier) * ndtr((2 * barrier - last) / 0.25)

    touch = mc.Touch(expiry=1, below=85, monitoring="continuous", style="no-touch")
    model = mc.GBM(spot=100, vol=0.25, dividends=[(1, 5)])
    found = mc.greeks(touch, model, "delta", paths=2**12, seed=1)["delta"]
    assert "pathwise" not in found.method
    assert_within_error_bar(found, slope(survival, 100))
