"""Double barriers, touches and rebates at the hit, on random terms.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 2,000.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import mcpy as mc
from contracts import ONE, corridor_survival
from truth import assert_within_error_bar

RUN = {"paths": 2**15, "seed": 1}
CORRIDOR = {"strike": 100, "expiry": 1, "lower": 80, "upper": 125, "monitoring": "continuous"}


def value_at_the_hit(model, barrier, time):
    """Reiner and Rubinstein's (1991) value of one unit that is paid when the barrier is hit."""
    drift = (model.rate - model.div) / model.vol**2 - 0.5
    power, std_dev = np.sqrt(drift**2 + 2 * model.rate / model.vol**2), model.vol * np.sqrt(time)
    distance = np.log(barrier / model.spot)
    roots = np.array([power, -power])
    scores = -np.sign(distance) * (distance / std_dev + roots * std_dev)
    return np.exp(distance * (drift + roots)) @ ndtr(scores)


def random_touches(count):
    rng = np.random.default_rng(3)
    for _ in range(count):
        vol, time = rng.uniform(0.05, 0.7), np.exp(rng.uniform(np.log(0.05), np.log(20)))
        model = mc.GBM(spot=100, vol=vol, rate=rng.uniform(0, 0.15), div=rng.uniform(0, 0.08))
        distance = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.01), np.log(1.5)))
        yield model, 100 * np.exp(distance * vol * np.sqrt(time)), time


@pytest.mark.parametrize(("model", "level", "time"), list(random_touches(20)))
def test_a_payment_at_the_hit_is_timed_well(model, level, time):
    side = {"below" if level < 100 else "above": level}
    touch = mc.Touch(expiry=time, monitoring="continuous", pay_at="hit", **side)
    found, truth = mc.price(touch, model, **RUN), value_at_the_hit(model, level, time)
    assert not found.exact
    assert_within_error_bar(found, truth, 5e-5 * truth)


def test_a_rebate_at_the_hit_is_the_option_and_a_touch():
    dates = [0.5, 1, 2, 4]
    barrier = mc.Barrier(strike=100, expiry=4, barrier=90, style="down-out", monitoring=dates)
    touch = mc.Touch(expiry=4, below=90, monitoring=dates, pay_at="hit", cash=5)
    products = [replace(barrier, rebate=5, rebate_at="hit"), barrier, touch]
    whole, option, rebate = mc.price(products, ONE, reduction=(), **RUN)
    assert whole.exact
    assert whole.value == pytest.approx(option.value + rebate.value, rel=1e-12)
    first = np.less_equal(mc.simulate(ONE, dates, paths=2**18, seed=2).spot, 90).cumsum(axis=1)
    truth = 5 * np.diff(first > 0, prepend=False) @ np.exp(-0.03 * np.array(dates))
    assert_within_error_bar(rebate, truth.mean(), 4.5 * truth.std() / 2**9)


def test_a_double_no_touch_agrees_with_the_series():
    touch = mc.Touch(expiry=1, below=80, above=125, monitoring="continuous", style="no-touch")
    truth = corridor_survival(ONE, 80, 125, 1) * np.exp(-0.03)
    assert_within_error_bar(mc.price(touch, ONE, **RUN), truth)


@pytest.mark.parametrize("monitoring", ["continuous", [0.25, 0.5], [0.5, 1]])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_in_and_out_make_the_european_and_the_rebate(monitoring, kind):
    terms = CORRIDOR | {"monitoring": monitoring, "kind": kind, "rebate": 2}
    products = [mc.DoubleBarrier(style=style, **terms) for style in ("in", "out")]
    products.append(mc.European(strike=100, expiry=1, kind=kind))
    knock_in, knock_out, european = mc.price(products, ONE, reduction=(), **RUN)
    total = european.value + 2 * np.exp(-0.03)
    assert knock_in.value + knock_out.value == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("monitoring", ["continuous", [0, 0.5]])
@pytest.mark.parametrize("spot", [70, 80, 125])
def test_a_barrier_that_is_hit_today_settles_the_trade(monitoring, spot):
    model, terms = replace(ONE, spot=spot), CORRIDOR | {"monitoring": monitoring}
    touch = mc.Touch(expiry=1, below=80, above=125, monitoring=monitoring)
    for product, value in [
        (mc.DoubleBarrier(style="out", **terms), 0),
        (mc.DoubleBarrier(style="out", rebate=3, **terms), 3 * np.exp(-0.03)),
        (replace(touch, pay_at="hit"), 1),
        (replace(touch, style="no-touch"), 0),
    ]:
        found = mc.price(product, model, **RUN)
        assert (found.value, found.stderr) == (pytest.approx(value), 0)
    european = mc.analytic.price(mc.European(strike=100, expiry=1), model)
    assert_within_error_bar(mc.price(mc.DoubleBarrier(style="in", **terms), model, **RUN), european)


def test_a_knock_out_whose_strike_is_beyond_its_barrier_is_worth_nothing():
    found = mc.price(mc.DoubleBarrier(**CORRIDOR | {"strike": 130}, style="out"), ONE, **RUN)
    assert (found.value, found.stderr) == (0, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mc.DoubleBarrier(**CORRIDOR | {"lower": 125}, style="in"), "lower must be under"),
        (lambda: mc.Touch(expiry=1, monitoring=[1]), "below or above must be a barrier"),
        (
            lambda: mc.Touch(expiry=1, monitoring=[1], below=1, style="no-touch", pay_at="hit"),
            "pay_at must be 'expiry' for a no-touch",
        ),
        (lambda: mc.price(mc.Touch(expiry=1, monitoring=[1], below=0), ONE), "below must be above"),
        (
            lambda: mc.Barrier(
                strike=1, expiry=1, barrier=2, style="up-in", monitoring=[1], rebate_at="hit"
            ),
            "rebate_at must be 'expiry' for a knock-in",
        ),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
