"""The extremes within one long step have the right joint distribution.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 3,000.
"""

import numpy as np
import pytest

import mcpy as mc
from contracts import contract, corridor_survival
from truth import assert_within_error_bar

RUN = {"paths": 2**16, "seed": 1}


def random_corridors(count):
    rng = np.random.default_rng(5)
    for _ in range(count):
        vol, time = rng.uniform(0.05, 0.6), rng.uniform(0.05, 5)
        model = mc.GBM(spot=100, vol=vol, rate=rng.uniform(-0.01, 0.1), div=rng.uniform(0, 0.08))
        down, up = vol * np.sqrt(time) * rng.uniform([0.05, 0.9], [1.5, 2])[rng.permutation(2)]
        yield model, 100 * np.exp(-down), 100 * np.exp(up), time


@pytest.mark.parametrize(("model", "lower", "upper", "time"), list(random_corridors(8)))
def test_every_way_of_watching_a_corridor_is_exact(model, lower, upper, time):
    """Extremes that were drawn independently would be out by up to a tenth."""
    ways = {
        "probability": lambda c: ~c.touched(0, time, lower, upper),
        "flag": lambda c: np.sqrt(1 - c.touched(0, time, lower, upper)),
        "extremes": lambda c: (c.low(0, time) > lower) & (c.high(0, time) < upper),
        "sides": lambda c: ~c.touched(0, time, below=lower) & ~c.touched(0, time, above=upper),
        "halves": lambda c: (
            ~c.touched(0, time / 2, lower, upper) & ~c.touched(time / 2, time, lower, upper)
        ),
        "overlapping": lambda c: (
            ~c.touched(0, time / 2, lower, upper) & ~c.touched(0, time, lower, upper)
        ),
    }
    truth = corridor_survival(model, lower, upper, time) * np.exp(-model.rate * time)
    for way in ways.values():
        found = mc.price(contract(lambda c, way=way: c.pay(time, way(c))), model, **RUN)
        assert found.exact
        assert found.stderr < 0.002
        assert_within_error_bar(found, truth)


def test_the_range_has_fellers_moments():
    """Feller (1951): a Brownian motion's range has the mean sqrt(8 / pi) and mean square 4 ln 2."""

    def terms(c):
        width = c.high(0, 1) - c.low(0, 1)
        c.report("first", width)
        c.report("second", width**2)

    found = mc.cashflows(contract(terms), mc.OU(spot=0, level=0, kappa=0, vol=1), steps=64, **RUN)
    assert_within_error_bar(found.reports["first"], np.sqrt(8 / np.pi))

    def in_logs(c):
        c.pay(1, np.log(c.high(0, 1) / c.low(0, 1)) ** 2)

    exact = mc.price(contract(in_logs), mc.GBM(spot=1, vol=1, div=-0.5), paths=2**18, seed=1)
    assert exact.stderr < 1e-3
    assert_within_error_bar(exact, 4 * np.log(2))
    assert_within_error_bar(found.reports["second"], 4 * np.log(2))


@pytest.mark.parametrize("vol", [0, 1e-9, 1e-4])
def test_with_no_volatility_the_extremes_are_the_ends(vol):
    product = contract(lambda c: c.pay(2, c.high(0, 2) - c.low(1, 2) + c.touched(0, 2, 90, 105)))
    found = mc.price(product, mc.GBM(spot=100, vol=vol, div=-0.05), paths=2**10, seed=1)
    assert found.value == pytest.approx(100 * (np.exp(0.1) - np.exp(0.05)) + 1, abs=1e-3)
