from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import mcpy as mc
from cases import ZOO
from mcpy.products.extremes import STYLES
from truth import assert_within_error_bar

GBM = mc.GBM(spot=50, vol=0.3, rate=0.01)
UP_OUT = mc.Barrier(strike=50, expiry=1, barrier=65, style="up-out", monitoring="continuous")
PRICERS = [mc.price, mc.reference.price]


def test_continuous_and_discrete_monitoring_differ():
    for steps in (None, 7):
        estimate = mc.price(UP_OUT, GBM, paths=2**16, seed=1, steps=steps)
        assert estimate.exact
        assert_within_error_bar(estimate, 0.731529, 1e-6)
    discrete = replace(UP_OUT, monitoring=np.arange(1, 501) / 500)
    assert_within_error_bar(mc.price(discrete, GBM, paths=2**15, seed=1), 0.80, 0.005)


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize("name", ["GBM", "Heston"])
@pytest.mark.parametrize("monitoring", ["continuous", [0, 0.5]])
@pytest.mark.parametrize(("side", "barrier"), [("up", 100), ("up", 90), ("down", 100)])
def test_a_barrier_already_hit_is_its_rebate_or_the_european(
    price, name, monitoring, side, barrier
):
    model, terms = ZOO[name], {"strike": 95, "expiry": 1}
    out = mc.Barrier(**terms, barrier=barrier, style=f"{side}-out", monitoring=monitoring, rebate=2)
    estimate = price(out, model, paths=100)
    assert (estimate.value, estimate.stderr) == (pytest.approx(2 * np.exp(-0.05)), 0)
    knocked_in, european = replace(out, style=f"{side}-in"), mc.European(**terms)
    assert price(knocked_in, model, paths=256, seed=1) == price(european, model, paths=256, seed=1)
    assert mc.analytic.price(knocked_in, model) == mc.analytic.price(european, model)


@pytest.mark.parametrize("price", PRICERS)
def test_today_and_the_expiry_count_only_if_listed(price):
    option = mc.Barrier(strike=0, expiry=2, barrier=45, style="up-out", monitoring=[1])
    value = 50 * stats.norm.cdf((np.log(45 / 50) - 0.01 - 0.045) / 0.3)
    assert_within_error_bar(price(option, GBM, paths=2**16, seed=1), value)
    floating = mc.Lookback(expiry=1, monitoring=[0])
    value = mc.analytic.price(mc.European(strike=50, expiry=1), GBM)
    assert_within_error_bar(price(floating, GBM, paths=2**16, seed=1), value)


@pytest.mark.filterwarnings("ignore:too few")  # for a strike out of all reach
@settings(max_examples=40)
@given(
    st.sampled_from(STYLES), st.sampled_from(["call", "put"]), st.floats(0, 90),
    st.floats(0.01, 0.4), st.floats(0.1, 0.5), st.floats(-0.1, 0.1),
)  # fmt: skip
def test_any_barrier_or_lookback_matches_its_formula(style, kind, strike, distance, vol, rate):
    model, terms = (
        replace(GBM, vol=vol, rate=rate),
        {"expiry": 1, "kind": kind, "monitoring": "continuous"},
    )
    level = 50 * np.exp(distance if style.startswith("up") else -distance)
    for product in (
        mc.Barrier(**terms, strike=strike, barrier=level, style=style, rebate=1),
        mc.Lookback(**terms, strike=strike if style.endswith("in") else None, extreme=level),
    ):
        estimate = mc.price(product, model, paths=2**12, seed=1)
        assert_within_error_bar(estimate, mc.analytic.price(product, model), 1e-9)


def test_a_strike_beyond_all_reach_is_not_blamed_on_a_heavy_tail():
    put = mc.Lookback(expiry=1, monitoring="continuous", kind="put", strike=1e-5, extreme=38.94)
    with pytest.warns(RuntimeWarning, match="too few of the 4,096 paths pay"):
        assert mc.price(put, replace(GBM, vol=0.5, rate=0), paths=2**12, seed=1).value < 1e-100


@pytest.mark.parametrize("rate", [0, 1e-12, 1e-4, 0.011, 0.2])
def test_the_lookback_formula_is_smooth_where_the_carry_vanishes(rate):
    def above(x):
        drift = rate - 0.045
        reflected = np.exp(2 * drift * x / 0.09) * stats.norm.sf((x + drift) / 0.3)
        return 50 * np.exp(x) * (stats.norm.sf((x - drift) / 0.3) + reflected)

    value = np.exp(-rate) * integrate.quad(above, np.log(55 / 50), 5, epsabs=1e-12)[0]
    option = mc.Lookback(strike=55, expiry=1, monitoring="continuous")
    assert mc.analytic.price(option, replace(GBM, rate=rate)) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("vol", [0, 1e-9, 1e-5])
def test_with_no_volatility_the_path_is_the_forward(vol):
    model = mc.GBM(spot=50, vol=vol, rate=0.1)
    for product, payment in [
        (UP_OUT, 50 * np.expm1(0.1)),
        (replace(UP_OUT, barrier=52, rebate=1), 1),
        (mc.Lookback(expiry=1, monitoring="continuous"), 50 * np.expm1(0.1)),
    ]:
        value = pytest.approx(payment * np.exp(-0.1), abs=1e-4)
        assert mc.analytic.price(product, model) == value
        assert mc.price(product, model, paths=2**12, seed=1).value == value


def test_a_bridge_does_not_cross_the_knot_of_a_curve():
    """All the variance comes after a rise that hits the barrier, though the forward ends below."""
    model = mc.GBM(spot=50, vol=mc.Curve([0.5, 1], [0, 0.1]), rate=mc.Curve([0.5, 1], [0.6, 0]))
    estimate = mc.price(replace(UP_OUT, rebate=1), model, paths=2**12, seed=1)
    assert (estimate.value, estimate.exact) == (pytest.approx(1), True)


@pytest.mark.one_build
def test_with_no_drift_or_correlation_heston_is_a_time_changed_gbm():
    model = replace(ZOO["Heston"], spot=50, rho=0, rate=0, div=0)
    clocks = mc.simulate(model, [1], paths=2048, seed=1, sampling="sobol").integrated_variance
    for product in UP_OUT, mc.Lookback(expiry=1, monitoring="continuous", kind="put"):
        value = np.mean(
            [mc.analytic.price(product, mc.GBM(spot=50, vol=each**0.5)) for each in clocks[:, 0]]
        )
        estimate = mc.price(product, model, paths=2**15, seed=1)
        assert not estimate.exact
        assert_within_error_bar(estimate, value, 0.003 * value)


@pytest.mark.one_build
def test_a_jump_to_ruin_hits_every_lower_barrier():
    model = mc.Merton(spot=50, vol=0.3, jump_rate=0.3, jump_return=-1, jump_vol=0, rate=0.01)
    option = replace(UP_OUT, barrier=45, style="down-out")
    value = mc.analytic.price(option, replace(GBM, rate=0.31))
    assert_within_error_bar(mc.price(option, model, paths=2**15, seed=1), value)


def test_under_ou_the_highest_price_of_a_brownian_motion_is_half_normal():
    model = mc.OU(spot=-1, level=0, kappa=0, vol=2)
    option = mc.Lookback(expiry=1, monitoring="continuous", kind="put")
    assert_within_error_bar(mc.price(option, model, paths=2**14, seed=1), 2 * np.sqrt(2 / np.pi))


def test_under_empirical_continuous_means_every_period():
    model, option = ZOO["Empirical"], mc.Lookback(expiry=1, monitoring="continuous", strike=100)
    every = replace(option, monitoring=np.arange(1, 9) / 8)
    options = {"paths": 2**14, "seed": 1, "reduction": ()}
    estimate = mc.price(option, model, **options)
    assert estimate.exact
    assert_within_error_bar(estimate, mc.price(every, model, **options | {"paths": 2**18}).value)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"monitoring": "daily"}, ValueError, "monitoring must be 'continuous' or a list of dates"),
        ({"monitoring": []}, ValueError, "monitoring must be a flat list of 1 to"),
        ({"monitoring": None}, TypeError, "monitoring must be"),
        ({"monitoring": [0.5, 2]}, ValueError, "monitoring must end by the expiry, 1, got 2"),
        ({"style": "up-and-out"}, ValueError, "style must be one of 'down-out', 'down-in'"),
        ({"barrier": 0}, ValueError, "barrier must be above 0 under GBM, got 0"),
        ({"rebate": -1}, ValueError, "rebate must be at least 0, got -1"),
    ],
)
def test_bad_terms_are_named(terms, error, message):
    with pytest.raises(error, match=message):
        mc.price(replace(UP_OUT, **terms), GBM)
