"""The values and bounds of problems with states, against grids, identities and other solvers.

Each comparison allows 4.5 standard errors, so all of them give under one false alarm in 500. A
price may also be low by its policy's loss.
"""

import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from cases import ZOO
from decision_grids import value_of
from decisions import (
    FIELD,
    GAS,
    MONTHS,
    OIL,
    PLANT,
    POWER_AND_GAS,
    RESERVES,
    SHARE,
    STORE,
    TWO_FACTOR_OIL,
    VALUES,
    monthly_puts,
    quarters,
    random_problem,
)
from markets import MARKETS
from mcpy.exercise import switching_cells, switching_paths
from truth import LIMIT, assert_within_error_bar

EIGHTHS = [step / 8 for step in range(9)]
MODELS = ZOO | MARKETS


def assert_just_below(estimate, value, loss, uncertainty=0.0):
    room = LIMIT * estimate.stderr + uncertainty
    assert value - loss * abs(value) - room <= estimate.value <= value + room, (estimate, value)


def assert_agree(first, second, loss=0.002):
    allowed = LIMIT * math.hypot(first.stderr, second.stderr) + loss * abs(second.value)
    assert abs(first.value - second.value) <= allowed, (first, second)


def assert_between(bounds, value, uncertainty=0.0):
    lower, upper = bounds
    assert lower.value - LIMIT * lower.stderr - uncertainty <= value, (bounds, value)
    assert value <= upper.value + LIMIT * upper.stderr + uncertainty, (bounds, value)


def stopping(exercise_value, dates=MONTHS):
    def moves(c, t, is_used):
        return {} if is_used else {False: 0, True: exercise_value(c, t)}

    return mc.Switching(dates=dates, start=False, moves=moves)


@pytest.mark.parametrize("name", VALUES)
def test_the_default_price_is_the_grids(name):
    product, model, value, rounding = VALUES[name]
    found = mc.price(product, model, seed=1)
    assert_just_below(found, value, 0.002, rounding + 2e-4 * value)
    assert found.stderr < 0.001 * value
    assert not found.exact


@pytest.mark.parametrize("name", ["oil field", "6 rights", "storage"])
def test_our_own_grid_gives_the_reference_values(name):
    product, model, value, _ = VALUES[name]
    assert value_of(product, model) == pytest.approx(value, rel=3e-5)


@pytest.mark.parametrize("name", ["oil field", "known reserves", "4 to 6 rights", "storage"])
def test_the_bounds_hold_the_value_and_are_close(name):
    product, model, value, rounding = VALUES[name]
    lower, upper = found = mc.bounds(product, model, paths=2**16, outer=1024, seed=2)
    assert_between(found, value, rounding + 2e-4 * value)
    assert 0 <= upper.value - lower.value < 0.005 * value


@pytest.mark.parametrize("inner", [1, 256])
def test_the_upper_bound_holds_under_a_poor_policy(monkeypatch, inner):
    monkeypatch.setattr(switching_cells, "_bins", lambda *_: [])
    lower, _ = found = mc.bounds(FIELD, OIL, paths=2**16, outer=2048, inner=inner, seed=1)
    assert lower.value + LIMIT * lower.stderr < 503.18
    assert_between(found, 503.18)


@pytest.mark.parametrize(
    ("product", "model"),
    [
        (replace(FIELD, dates=np.arange(31) / 2), TWO_FACTOR_OIL),
        (replace(STORE, dates=np.arange(25) / 12, capacity=6), TWO_FACTOR_OIL),
        (mc.Swing(strike=60, exercise=MONTHS, rights=5, min_rights=2), TWO_FACTOR_OIL),
        (PLANT, POWER_AND_GAS),
    ],
    ids=["field", "storage", "swing", "plant"],
)
def test_two_factors_agree_with_a_grid_of_two_dimensions(product, model):
    value, found = value_of(product, model, 151), mc.bounds(product, model, outer=512, seed=1)
    assert_just_below(found.lower, value, 0.002, 2e-4 * value)
    assert_between(found, value, 2e-4 * value)
    assert found.upper.value < 1.01 * found.lower.value


def check_random_problems(seed, count, **options):
    rng, losses = np.random.default_rng(seed), []
    while len(losses) < count:
        product, model = random_problem(rng)
        if abs(value := value_of(product, model)) > 0.01 * model.spot:
            found = mc.price(product, model, seed=len(losses), **options)
            assert_just_below(found, value, 0.003, 2e-4 * abs(value))
            losses.append((value - found.value) / abs(value))
    return np.array(losses)


def test_random_problems_agree_with_the_grid():
    check_random_problems(1, 20, paths=2**15)


@pytest.mark.long
def test_many_random_problems_agree_with_the_grid():
    losses = check_random_problems(2, 300)
    print(f"\nmedian, 95% and worst loss: {np.quantile(losses, [0.5, 0.95, 1]).round(5)}")
    assert np.median(losses) < 2e-4


@pytest.mark.long
def test_intervals_cover_the_value():
    """At a true coverage of 95%, fewer than 360 of 400 has a probability of 2e-5."""
    prices = [mc.price(monthly_puts(6), SHARE, paths=2**13, seed=seed) for seed in range(400)]
    assert sum(low < 17.7472 < high for low, high in (x.interval() for x in prices)) >= 360


def cycling(c, t, state, level):
    margin = c.spot(t).mean() - level
    if state == "on":
        return {"on": margin, "off": -0.1 * abs(level)}
    return {"off": 0, "on": margin - 0.2 * abs(level)}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_agrees_with_the_reference_and_has_close_bounds(name):
    model, options = MODELS[name], {"paths": 2**13, "seed": 1}
    level = {"level": float(np.mean(model._spots))}
    product = mc.Switching(dates=EIGHTHS[::2], start="on", moves=cycling, params=level)
    options |= {} if "exact" in model._schemes else {"steps": 16}
    lower, upper = mc.bounds(product, model, outer=64, inner=63, **options)
    assert_agree(lower, mc.reference.price(product, model, **options))
    assert upper.value - lower.value < 0.03 * abs(lower.value)


@pytest.mark.parametrize("name", [name for name, x in ZOO.items() if len(x._spots) == 1])
def test_one_right_is_the_bermudan_and_every_right_is_the_strip(name):
    model, dates, options = ZOO[name], EIGHTHS[1:], {"paths": 2**15, "seed": 1}
    terms = {"strike": model.spot, "kind": "put"}
    one, every = (mc.Swing(exercise=dates, rights=x, **terms) for x in (1, len(dates)))
    bermudan = mc.price(mc.Bermudan(exercise=dates, **terms), model, paths=2**15, seed=2)
    assert_agree(mc.price(one, model, **options), bermudan)
    strip = mc.price([mc.European(expiry=x, **terms) for x in dates], model, paths=2**15, seed=2)
    allowed = LIMIT * sum(each.stderr for each in strip)
    assert_within_error_bar(mc.price(every, model, **options), sum(map(float, strip)), allowed)


def test_rights_that_must_all_be_used_are_forwards():
    forwards = np.exp(-0.14 * np.array(MONTHS)) @ (30 - SHARE.forward(MONTHS))
    found = mc.price(monthly_puts(12, min_rights=12), SHARE, paths=2**12, seed=1)
    assert_within_error_bar(found, forwards)
    assert found.intrinsic == pytest.approx(forwards)


def test_a_far_swing_is_found_by_importance_sampling():
    swing = mc.Swing(strike=100, exercise=MONTHS, rights=3)
    found = mc.price(swing, SHARE, seed=1)
    assert "importance" in found.method
    assert_just_below(found, value_of(swing, SHARE), 0.003)


@pytest.mark.parametrize(("strike", "vol"), [(400, 0.2), (100, 0.35)])
def test_a_long_option_to_invest_is_the_bermudan(strike, vol):
    """The first is exercised only far in the tail, and the second has a long tail."""
    dates, model = np.arange(61) / 2, mc.GBM(spot=100, vol=vol, rate=0.04, div=0.05)
    found = mc.price(stopping(lambda c, t: c.spot(t) - strike, dates), model, seed=1)
    assert_agree(found, mc.price(mc.Bermudan(strike=strike, exercise=dates), model, seed=2))


PAST_VALUES = {
    "average": lambda c, t: c.spot([each for each in MONTHS if each <= t]).mean() - 30,
    "knock-out": lambda c, t: np.where(c.touched(0, t, below=22), 0, 30 - c.spot(t)),
    "lookback": lambda c, t: c.high(0, t) - c.spot(t),
    "futures": lambda c, t: c.bond(t, 2) * (36 - c.futures(t, 2)),
}


@pytest.mark.parametrize("name", PAST_VALUES)
def test_a_stopping_problem_agrees_with_the_contracts_own_solver(name):
    def terms(c):
        for t in MONTHS:
            c.option(t, PAST_VALUES[name](c, t))

    options = {"paths": 2**16, "seed": 1}
    lower, upper = mc.bounds(stopping(PAST_VALUES[name]), SHARE, outer=512, **options)
    contract = mc.price(mc.Contract(terms=terms), SHARE, **options)
    assert_agree(lower, contract)
    assert_agree(upper, contract, 0.004)


def test_the_best_of_five_has_its_published_value():
    """The value and its uncertainty are as in `published_exercise.py`."""
    model = mc.MultiGBM(spots=[100] * 5, vols=[0.2] * 5, corr=0, divs=0.1, rate=0.05)
    best = stopping(lambda c, t: c.spot(t).max() - 100, [n / 3 for n in range(1, 10)])
    assert_just_below(mc.price(best, model, seed=1), 26.1395, 0.003, 0.0245)


def test_many_functions_of_one_input_make_one_variable():
    """Each date's decline is another function of the reserves, and is nearly like the price."""

    def moves(c, t, state):
        margin = 3.5 * np.exp(-15 * t / c.draw("reserves", 0, RESERVES)) * (c.spot(t) - 45)
        offers = {"idle": {"idle": 0, "open": margin - 315}, "open": {"open": margin - 15, 0: -50}}
        return offers.get(state, {})

    field = mc.Switching(dates=quarters(15), start="idle", moves=moves)
    lower, upper = mc.bounds(field, OIL, paths=2**16, outer=1024, seed=1)
    assert upper.value < 1.006 * lower.value


def test_a_decision_sees_a_draw_only_from_its_date():
    def bet(known):
        def moves(c, t, state):
            if t == 1:
                return {"in": 0, "out": 0}
            return {state: (c.draw("win", known, stats.bernoulli(0.4)) - 0.5) * (state == "in")}

        return mc.Switching(dates=[1, 2], start="out", moves=moves)

    still = mc.GBM(spot=1, vol=0)
    assert_within_error_bar(mc.price(bet(1), still, paths=2**14, seed=1), 0.2, 1e-9)
    with pytest.warns(RuntimeWarning, match="too few"):
        assert mc.price(bet(1.5), still, paths=2**14, seed=1).value == 0


def test_an_input_with_a_heavy_tail_is_warned_of():
    size = stats.pareto(1.3)
    product = stopping(lambda c, t: c.draw("size", 1, size) * c.spot(t), [1])
    with pytest.warns(RuntimeWarning, match="heavy a tail"):
        mc.price(product, SHARE, paths=2**14, seed=1)


def test_a_move_may_be_closed_on_some_paths():
    closed = stopping(lambda c, t: np.where(c.spot(t) > 36, c.spot(t) - 25, -np.inf))
    assert_just_below(
        mc.price(closed, SHARE, paths=2**16, seed=1), value_of(closed, SHARE, 8001), 0.004
    )


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_money_does_not_matter(unit):
    options = {"paths": 2**12, "seed": 1}
    store = replace(STORE, inject_cost=0.02 * unit, withdraw_cost=0.01 * unit)
    scaled = mc.price(store, replace(GAS, spot=3 * unit, level=3.5 * unit), **options)
    assert scaled.value / unit == pytest.approx(mc.price(STORE, GAS, **options).value, rel=1e-4)


@pytest.mark.parametrize("vol", [0, 1e-9])
def test_with_nothing_random_the_value_is_intrinsic(vol):
    lower, upper = mc.bounds(STORE, replace(GAS, vol=vol), paths=256, outer=8, seed=1)
    assert [lower.value, upper.value] == pytest.approx([lower.intrinsic] * 2, rel=1e-7)


def test_a_problem_that_ends_today_or_reads_no_price_is_certain():
    options = {"paths": 256, "seed": 1}
    sold = mc.Switching(dates=[0, 1], start=0, moves=lambda c, t, s: {} if s else {0: 0, 1: 9 - t})
    assert str(mc.price(sold, GAS, **options)) == "9 ± 0"
    with pytest.warns(RuntimeWarning, match="offers none from the start, 1"):
        assert str(mc.price(replace(sold, start=1), GAS, **options)) == "0 ± 0"


def test_recording_the_paths_in_parts_changes_no_bit(monkeypatch):
    whole = mc.price(FIELD, TWO_FACTOR_OIL, paths=2**10, seed=1)
    monkeypatch.setattr(switching_paths, "MOST_RECORDED", 2**19)
    assert mc.price(FIELD, TWO_FACTOR_OIL, paths=2**10, seed=1) == whole


def test_workers_give_the_same_bits():
    options = {"paths": 2**14, "seed": 1, "outer": 64}
    with ProcessPoolExecutor(2) as pool:
        assert mc.bounds(FIELD, OIL, executor=pool, **options) == mc.bounds(
            FIELD, OIL, threads=1, **options
        )


def test_a_list_shares_its_paths_with_other_products():
    call = mc.European(strike=3, expiry=0.37)
    store, option = mc.price([STORE, call], GAS, paths=2**14, seed=1)
    assert_just_below(store, 16.483, 0.002)
    assert_within_error_bar(option, mc.analytic.price(call, GAS))
    assert option.intrinsic is None


def test_risk_revalues_under_the_policy():
    """With no premium and no rate, the value is a martingale."""
    model = replace(SHARE, rate=0, div=0)
    assert_within_error_bar(mc.risk(monthly_puts(6), model, horizon=0.3, seed=1).mean, 0)


def test_solve_finds_a_param():
    capex = mc.solve(FIELD, OIL, "product.capex", target=450, paths=2**15, seed=1)
    value = value_of(replace(FIELD, params={"capex": capex.value}), OIL)
    assert value == pytest.approx(450, abs=LIMIT * capex.stderr + 0.5)
    assert capex.intrinsic is None
