"""What a policy with states does, and its Greeks, against a grid and closed forms.

Each comparison allows 4.5 standard errors, so all of them give under one false alarm in 1,000.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from decision_grids import solve, storage_problem, value_of
from decisions import (
    FIELD,
    GAS,
    MONTHS,
    OIL,
    PLANT,
    POWER_AND_GAS,
    SHARE,
    STORE,
    TWO_FACTOR_OIL,
    field,
    monthly_puts,
)
from truth import LIMIT, assert_within_error_bar

PATHS = 2**16


@pytest.fixture(scope="module")
def found():
    return mc.cashflows(FIELD, OIL, paths=PATHS, seed=1)


def test_the_states_and_the_endings_add_up(found):
    assert_within_error_bar(found.value, 503.18, 1)
    assert list(found.states) == ["undeveloped", "open", "expanded", "shut", "closed"]
    assert sum(found.states.values()) == pytest.approx(np.ones(61))
    assert np.cumsum(found.end_probability) == pytest.approx(found.states["closed"])
    assert found.life.value == pytest.approx(found.times @ found.end_probability)
    assert found.to_pandas()["shut"].tolist() == found.states["shut"].tolist()
    assert "P90" in repr(found)


@pytest.mark.parametrize(("measure", "drift"), [("risk-neutral", 0.12), ("real", 0.22)])
def test_a_single_right_has_the_lognormal_share_and_quantiles(measure, drift):
    swing, model = mc.Swing(strike=30, exercise=[1], rights=1), replace(SHARE, premium=0.1)
    found = mc.cashflows(swing, model, measure=measure, paths=PATHS, seed=1)
    price, room = stats.lognorm(0.4, scale=30 * np.exp(drift - 0.08)), LIMIT / 2 / PATHS**0.5
    assert found.states[0][0] == pytest.approx(price.sf(30), abs=room)
    assert price.cdf(30 + found.quantile(0.9) * np.exp(0.14)) == pytest.approx(0.9, abs=room)
    assert found.reports["intrinsic"].value == pytest.approx(30 * (np.exp(-0.02) - np.exp(-0.14)))


@pytest.mark.parametrize("measure", ["risk-neutral", "real"])
def test_one_right_is_used_when_the_bermudan_is(measure):
    model, options = replace(SHARE, premium=0.3), {"measure": measure, "paths": PATHS, "seed": 1}
    bermudan = mc.timing(mc.Bermudan(strike=30, exercise=MONTHS, kind="put"), model, **options)
    swing = mc.cashflows(monthly_puts(1), model, **options)
    assert swing.states[0] == pytest.approx(np.cumsum(bermudan.by_date), abs=0.015)
    assert swing.switch_prices()[1, 0, "below"] == pytest.approx(bermudan.boundary, rel=0.025)


def test_the_switching_prices_are_the_grids(found):
    prices, truth = found.switch_prices(), solve(FIELD.dates, "undeveloped", field, OIL).triggers
    assert ("undeveloped", "open", "below") not in prices
    for (source, target, side), own in prices.items():
        for at in (0, 8, 24, 36) if source == "undeveloped" else (8, 24):
            edges = truth[at, source, target]
            if not np.isnan(own[at]):
                assert own[at] == pytest.approx(edges[int(side == "below")], rel=0.04)
    assert not np.isnan(prices["undeveloped", "open", "above"][:37]).any()
    assert np.isnan(prices["open", "shut", "below"][[0, -1]]).all()


def test_a_move_at_both_ends_has_two_triggers():
    def moves(c, t, state):
        return {"held": 0, "used": abs(c.spot(t) - 30) - 5} if state == "held" else {}

    straddle = mc.Switching(dates=[1], start="held", moves=moves)
    prices = mc.cashflows(straddle, SHARE, paths=2**10, seed=1).switch_prices()
    assert {key[2]: x[0] for key, x in prices.items()} == pytest.approx(
        {"below": 25, "above": 35}, abs=0.05
    )


def test_a_move_at_any_price_has_an_infinite_trigger():
    swing = mc.Swing(strike=0, exercise=[1], rights=1)
    prices = mc.cashflows(swing, SHARE, paths=2**10, seed=1).switch_prices()
    assert {key: each.tolist() for key, each in prices.items()} == {(1, 0, "above"): [-np.inf]}


def test_a_store_with_no_costs_injects_below_and_withdraws_above():
    """Hardly any path stays put, so nothing else shows where one side ends."""
    store = replace(STORE, withdraw=1, inject_cost=0, withdraw_cost=0)
    prices = mc.cashflows(store, GAS, paths=2**14, seed=1).switch_prices([10])
    truth = solve(*storage_problem(store, 1), GAS, 801).triggers
    assert prices[10, 11, "below"][20] == pytest.approx(truth[20, 10, 11][1], rel=0.02)
    assert prices[10, 9, "above"][20] == pytest.approx(truth[20, 10, 9][0], rel=0.02)
    assert all(np.isnan(x[20]) for key, x in prices.items() if (key[1] > 10) == (key[2] == "above"))


def test_a_second_factor_gives_no_trigger_on_the_wrong_side():
    prices = mc.cashflows(FIELD, TWO_FACTOR_OIL, paths=2**14, seed=1).switch_prices(["open"])
    assert {key[1:] for key in prices} == {
        ("expanded", "above"), ("shut", "below"), ("closed", "below"),
    }  # fmt: skip


def test_a_trigger_may_be_in_any_asset_that_is_read():
    assets = {"unused": replace(GAS, rate=0.03), **POWER_AND_GAS.assets}
    found = mc.cashflows(PLANT, mc.Market(assets=assets, corr=0, rate=0.03), paths=2**12, seed=1)
    assert 20 < found.switch_prices(["off"])["off", "warming", "above"][5] < 60
    assert 1 < found.switch_prices(["off"], "gas")["off", "warming", "below"][5] < 6
    with pytest.raises(ValueError, match="asset must be one that the product reads"):
        found.switch_prices(asset="unused")


def test_bad_requests_for_switching_prices_are_named(found):
    with pytest.raises(ValueError, match=r"states must be among .* got 'opne'"):
        found.switch_prices(["opne"])
    with pytest.raises(TypeError, match="states must be a list"):
        found.switch_prices("open")
    with pytest.raises(ValueError, match="only a Switching"):
        mc.cashflows(mc.European(strike=60, expiry=1), OIL, paths=256).switch_prices()
    copied = pickle.loads(pickle.dumps(found))
    assert copied.states["open"].tolist() == found.states["open"].tolist()
    with pytest.raises(ValueError, match="does not keep its policy"):
        copied.switch_prices()


def slope(value, step):
    return (value(step) - value(-step)) / (2 * step)


@pytest.mark.parametrize(
    ("product", "model"),
    [(FIELD, OIL), (monthly_puts(6, min_rights=4), SHARE)],
    ids=["oil", "swing"],
)
def test_the_greeks_are_the_grids(product, model):
    """The field's trigger today is at 61.5, within the reach of a bump from 60."""
    found = mc.greeks(product, model, ["delta", "vega", "rho"], paths=2**17, seed=1)
    for name, own, step in ("delta", "spot", 0.1), ("vega", "vol", 3e-3), ("rho", "rate", 1e-4):
        moved = lambda by: replace(model, **{own: getattr(model, own) + by})  # noqa: B023, E731
        truth = slope(lambda by: value_of(product, moved(by), 4001), step)  # noqa: B023
        assert_within_error_bar(found[name], truth, 0.002 * abs(truth))
        assert found[name].stderr < 0.01 * abs(truth)


def test_theta_and_a_params_greek_are_the_grids():
    swing = monthly_puts(6)
    theta = slope(
        lambda by: value_of(replace(swing, exercise=np.subtract(MONTHS, by)), SHARE), 1e-3
    )
    assert_within_error_bar(mc.greeks(swing, SHARE, "theta", seed=1)["theta"], theta, 0.005)
    truth = slope(lambda by: value_of(replace(FIELD, params={"capex": 315 + by}), OIL), 2)
    (found,) = mc.greeks(FIELD, OIL, "product.capex", paths=2**15, seed=1).values()
    assert_within_error_bar(found, truth, 0.002)


def test_each_point_of_the_futures_curve_has_its_delta():
    store, times = replace(STORE, dates=[0, *MONTHS], capacity=4), MONTHS[2::3]
    prices = np.array([3.0, 3.1, 4.0, 3.4])

    def model(changes):
        return replace(GAS, futures=mc.Curve(times, prices + changes))

    (deltas,) = mc.greeks(store, model(0), "model.futures.values", paths=2**15, seed=1).values()
    for delta, unit in zip(deltas, np.eye(4), strict=True):
        truth = slope(lambda by: value_of(store, model(by * unit)), 0.005)  # noqa: B023
        assert_within_error_bar(delta, truth, 0.003)
        assert delta.stderr < 0.02
