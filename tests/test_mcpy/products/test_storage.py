"""A store's levels and rates, against a linear programme and a grid."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import mcpy as mc
from decision_grids import value_of
from decisions import GAS, MONTHS, STORE
from truth import assert_within_error_bar

SEASONAL = replace(GAS, futures=mc.Curve(MONTHS, 3.2 + 0.5 * np.cos(2 * np.pi * np.array(MONTHS))))


def best_schedule(store, model):
    """Return the intrinsic value of a store with constant rates, or None if it has no schedule."""
    times, size = np.array(store.dates), len(store.dates)
    prices, discounts = model.forward(times), np.exp(-model.rate * times)
    costs = np.concatenate([prices + store.inject_cost, store.withdraw_cost - prices])
    held = np.hstack([np.tri(size), -np.tri(size)])
    found = linprog(
        costs * np.tile(discounts, 2), np.vstack([held, -held]),
        np.repeat([store.capacity - store.start, store.start], size), held[-1:],
        [store.end - store.start], [(0, store.inject)] * size + [(0, store.withdraw)] * size,
    )  # fmt: skip
    return -found.fun if found.success else None


def intrinsic(store, model=SEASONAL):
    return store._under(model)._intrinsic


@given(
    st.integers(1, 25), st.integers(1, 300), st.integers(0, 120), st.integers(0, 120),
    st.floats(0, 1), st.floats(0, 1), st.sampled_from([1, 0.1, 1e6]),
)  # fmt: skip
def test_round_numbers_are_exact(dates, capacity, inject, withdraw, start, end, unit):
    start, end = round(start * capacity), round(end * capacity)
    volumes = dict(capacity=capacity, inject=inject, withdraw=withdraw, start=start, end=end)  # noqa: C408
    terms = {name: unit * each for name, each in volumes.items()}
    terms |= {"dates": np.arange(dates) / dates, "inject_cost": 0.02}
    if not -dates * withdraw <= end - start <= dates * inject:
        with pytest.raises(ValueError, match="end must be a level that"):
            mc.Storage(**terms)
        return
    store = mc.Storage(**terms)
    assert intrinsic(store) == pytest.approx(best_schedule(store, SEASONAL), 1e-6, 1e-7 * unit)


@pytest.mark.parametrize("dates", [4, 12, 52, 365])
def test_any_constant_rates_come_close(dates):
    rng = np.random.default_rng(dates)
    for _ in range(2):
        capacity, level = rng.uniform(100, 200), rng.uniform(0, 100)
        inject, withdraw = capacity / dates * rng.uniform([1.5, 2], [6, 10])
        store = mc.Storage(
            dates=np.arange(dates + 1) / dates, capacity=capacity, inject=inject,
            withdraw=withdraw, start=level, end=level, inject_cost=0.02,
        )  # fmt: skip
        assert intrinsic(store) == pytest.approx(best_schedule(store, SEASONAL), rel=0.002)


def test_a_full_value_off_the_grid_is_near_that_of_a_grid_that_fits():
    fitting = replace(STORE, dates=[0, *MONTHS], capacity=10, inject=2.25, withdraw=3.5)
    found = mc.price(replace(fitting, inject=lambda x: 2.25 + x * 1e-6), GAS, paths=2**14, seed=1)
    assert "rates rounded to" in found.method
    assert_within_error_bar(found, value := value_of(fitting, GAS, 801, 0.25), 0.001 * value)


@pytest.mark.parametrize(
    "rate",
    [
        [(0, 25), (50, 10)],
        {0: 25, 50: 10},
        lambda x: 25 if x < 50 else 10,
        lambda x: 10 + 15 * (x <= 50),
    ],
)
def test_a_store_may_stop_just_short_of_a_ratchet_to_keep_its_rate(rate):
    """So its value is that of a ratchet which applies only above its level."""
    store = mc.Storage(dates=MONTHS, capacity=100, inject=rate, withdraw=50)
    value = value_of(replace(store, inject=lambda x: 25 if x <= 50 else 10), SEASONAL, 801, 5)
    found = mc.cashflows(store, SEASONAL, paths=2**10, seed=1)
    assert set(found.states) <= set(range(0, 101, 5))
    assert_within_error_bar(mc.price(store, SEASONAL, paths=2**15, seed=1), value, 5e-4 * value)


@pytest.mark.parametrize(
    ("dates", "inject", "withdraw", "start", "end"),
    [
        (52, 49.63, 65.89, 10.4, 100),
        (12, 20.893, 0.032, 0, 0),
        (4, 1.336, 18.377, 60.28, 60.28),
        (26, 54.45, 0.632, 1, 1),
    ],
)
def test_fast_or_unequal_rates_are_exact(dates, inject, withdraw, start, end):
    terms = {"inject": inject, "withdraw": withdraw, "start": start, "end": end}
    store = replace(STORE, dates=np.arange(1, dates + 1) / dates, capacity=100, **terms)
    assert intrinsic(store) == pytest.approx(best_schedule(store, SEASONAL), rel=1e-6)


def test_a_smooth_rate_agrees_with_a_programme_that_has_it_as_a_constraint():
    """A rate that is linear in the level keeps the programme linear."""
    store = replace(STORE, inject=lambda x: 2 - 0.07 * x, withdraw=lambda x: 0.5 + 0.11 * x)
    times, size = np.array(store.dates), len(store.dates)
    prices, discounts = SEASONAL.forward(times), np.exp(-0.04 * times)
    before = np.hstack([np.tri(size, k=-1), -np.tri(size, k=-1)])
    ins, outs = np.split(np.eye(2 * size), 2)
    held = before + ins - outs
    best = linprog(
        np.concatenate([prices + 0.02, 0.01 - prices]) * np.tile(discounts, 2),
        np.vstack([held, -held, ins + 0.07 * before, outs - 0.11 * before]),
        np.repeat([20, 0, 2, 0.5], size), held[-1:], [0],
    )  # fmt: skip
    assert intrinsic(store) == pytest.approx(-best.fun, rel=0.002)


def test_a_capacity_beyond_reach_costs_no_accuracy():
    assert intrinsic(replace(STORE, capacity=1e9)) == intrinsic(replace(STORE, capacity=53))


def test_a_store_that_must_fill_at_its_full_rate_can():
    store = replace(STORE, inject=20 / 53, withdraw=math.pi, end=20)
    assert intrinsic(store) == pytest.approx(best_schedule(store, SEASONAL), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inject": 0.1, "end": 20}, "53 dates can reach from a start of 0, .* 0 to 5.3, got 20"),
        ({"inject": [(0, 1), (5, 0)], "end": 9}, "which is from 0 to 5, got 9"),
        ({"start": 21}, "start must be at most the capacity, 20, got 21"),
        ({"capacity": 0}, "capacity must be above 0"),
        ({"inject": -1}, "inject must be at least 0"),
        ({"inject": lambda x: 1 - x}, r"inject at the level 1.0\d+ must be at least 0"),
        ({"inject": lambda x, t: 1}, "inject must be a function of one level"),
        ({"inject": [1, 2]}, r"inject must be a number, a list of \(level, rate\) pairs"),
        ({"withdraw": mc.Curve([1], [2])}, "withdraw must be a number, a list of"),
        ({"withdraw": [(1, 2)]}, "withdraw must have levels that rise from 0"),
        ({"dates": np.arange(9000) / 9000, "inject": 0.01 / math.e}, "dates must be at most 2,49."),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replace(STORE, **changes)


@pytest.mark.parametrize("rate", [1e-290, 21e-320])
@pytest.mark.filterwarnings("ignore:too few")
def test_a_store_that_can_hardly_be_emptied_is_worthless(rate):
    store = mc.Storage(dates=[0.1, 0.2], capacity=10, inject=2, withdraw=rate)
    found = mc.price(store, mc.GBM(spot=100, vol=0.2), paths=1000, seed=1)
    assert found.value == pytest.approx(0, abs=1e-280)
