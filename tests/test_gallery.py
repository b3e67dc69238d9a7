"""The manual's gallery, against values that are worked out here without a contract.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 20,000.
"""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from lattice import Lattice
from truth import LIMIT, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
PAGE = Path(__file__).parents[1] / "docs/gallery.md"
PATHS = 2**16


@pytest.fixture(scope="module")
def gallery():
    code, names = "".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)), {}
    exec(re.sub(r"(?m)^print.*", "", code), names)
    return lambda terms, model, **params: names["value"](names[terms], names[model], **params)


def prices(dates, vols, rate, corr=0):
    """Lognormal prices from 100, as assets x paths x dates."""
    rng, vols = np.random.default_rng(2), np.reshape(vols, (-1, 1, 1))
    shared, *own = rng.standard_normal((1 + len(vols), PATHS, len(dates))) * np.sqrt(dates[0])
    walks = np.cumsum(np.sqrt(corr) * shared + np.sqrt(1 - corr) * np.array(own), axis=2)
    return 100 * np.exp((rate - vols**2 / 2) * dates + vols * walks)


def assert_is_the_mean(found, totals):
    assert_within_error_bar(found, totals.mean(), LIMIT * totals.std() / np.sqrt(len(totals)))


def test_the_target_redemption_forward(gallery):
    months = np.arange(1, 13) / 12
    moves = prices(months, 0.2, 0.025)[0] - 90
    gained = np.minimum(moves.clip(0).cumsum(axis=1), 30)
    flows = np.diff(gained, prepend=0) + 2 * moves.clip(None, 0) * (gained < 30)
    found = gallery("target_redemption", "stock", strike=90, target=30)
    assert_is_the_mean(found, flows @ np.exp(-0.025 * months))


def test_the_accumulator(gallery):
    days = np.arange(1, 251) / 250
    spots = prices(days, 0.2, 0.025)[0]
    flows = (np.maximum.accumulate(spots, axis=1) < 105) * (spots - 85 + (spots - 85).clip(None, 0))
    found = gallery("accumulator", "stock", strike=85, knock_out=105)
    assert_is_the_mean(found, flows @ np.exp(-0.025 * (days + 0.008)))


def test_the_parisian_call(gallery):
    assert_within_error_bar(gallery("parisian", "stock", strike=100, barrier=90), 0.9203, 1e-4)


def test_the_himalaya(gallery):
    spots, total = prices(np.arange(1, 4), [0.2, 0.25, 0.3], 0.03, 0.5), 0
    for year in range(3):
        total += spots[:, :, year].max(axis=0)
        spots[spots[:, :, year].argmax(axis=0), np.arange(PATHS)] = 0
    assert_is_the_mean(gallery("himalaya", "three"), (total / 3 - 100).clip(0) * np.exp(-0.09))


def test_the_compound_option(gallery):
    spot = stats.lognorm(0.2 * np.sqrt(0.5), scale=100 * np.exp(0.0025))
    calls = black_scholes(spot.ppf(np.arange(0.5, 10**6) / 10**6), 100, 0.5, 0.02, 0.025)
    truth = (calls - 5).clip(0).mean() * np.exp(-0.0125)
    assert_within_error_bar(gallery("call_on_a_call", "stock", premium=5, strike=100), truth, 0.002)


def test_the_convertible_bond(gallery):
    grid = Lattice(mc.GBM(spot=100, vol=0.3, rate=0.04, div=0.02), [5], lambda _, x: x, 1601)
    values, parity = np.full(1601, 100.0), 0.8 * grid.spots(0)
    for quarter in range(20, 0, -1):
        values = np.maximum(parity, np.minimum(values, 105 if quarter >= 8 else np.inf)) + 0.75
        values = np.exp(-0.01) * grid.transition(0.25, 0) @ values
    found = gallery("convertible", "issuer", coupon=3, shares=0.8)
    assert_within_error_bar(found, values[800], 0.05)


def test_the_oil_field(gallery):
    oil = mc.Schwartz(spot=60, level=65, kappa=0.3, vol=0.3, rate=0.04)
    scores, weights = np.polynomial.hermite_e.hermegauss(24)

    def given(reserves):
        def developed(_, spot):
            mean, variance = Lattice.step(grid, np.log(spot), 2, 0)
            return reserves * np.exp(mean + variance / 2 - 0.08) - 600

        return Lattice(oil, [1, 2, 3], developed, 301).price

    grid = Lattice(oil, [1], lambda _, spot: spot)
    truth = weights @ [given(10 * np.exp(0.4 * score)) for score in scores] / weights.sum()
    assert_within_error_bar(gallery("oil_field", "oil", cost=600), truth, 0.002 * truth)
