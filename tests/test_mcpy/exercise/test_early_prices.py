"""Early exercise prices, against published figures, a lattice, a tree and the NumPy reference."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import finite_differences
import mcpy as mc
from cases import SAMPLINGS, ZOO, early_on
from lattice import Lattice, bermudan
from published_exercise import AMERICANS, AT_THE_MONEY, BERMUDANS, TEN_DATES, best_of, evenly
from truth import LIMIT, assert_within_error_bar, black_scholes

GBM, PUT, PUTS_PRICE = AT_THE_MONEY
QUARTERS = [0.25, 0.5, 0.75, 1]


def price(product, model, **options):
    return mc.price(product, model, **{"paths": 2**14, "seed": 1, **options})


def assert_just_below(estimate, value, loss=0.003, tolerance=0.0):
    """A policy that is not optimal loses a little, and can gain nothing."""
    assert_within_error_bar(estimate, value * (1 - loss / 2), value * loss / 2 + tolerance)


def shown(estimate, value):
    """Print the estimate for docs/accuracy.md, and return it."""
    miss, error = 100 * (estimate.value / value - 1), 100 * estimate.stderr / value
    print(f"\n{estimate} against {value}: {miss:+.2f} ± {error:.2f}% in {estimate.seconds:.1f} s")
    return estimate


@pytest.mark.parametrize(("model", "product", "value", "tolerance"), BERMUDANS)
@pytest.mark.costly
def test_published_bermudans_are_within_three_thousandths(model, product, value, tolerance):
    estimate = shown(mc.price(product, model, seed=1), value)
    assert_just_below(estimate, value, tolerance=tolerance)
    assert abs(estimate.value - value) < 0.003 * value + tolerance
    assert estimate.stderr < 0.003 * value
    assert not estimate.exact


@pytest.mark.parametrize("paths", [2**15, pytest.param(None, marks=pytest.mark.long)])
@pytest.mark.parametrize(("model", "product", "value", "tolerance"), AMERICANS)
@pytest.mark.costly
def test_american_puts_agree_with_finite_differences(model, product, value, tolerance, paths):
    estimate = shown(price(product, model, paths=paths), value)
    assert_within_error_bar(estimate, value, 0.002 * value + tolerance)
    assert estimate.stderr < 0.02 * value


def test_extrapolation_removes_the_bias_of_the_dates():
    """The Bermudan on the same 32 dates would fail this test."""
    estimate, value = price(PUT, GBM, paths=2**18), PUTS_PRICE
    assert "extrapolated from 32 and 16 dates" in estimate.method
    assert_within_error_bar(estimate, value, 0.002)
    dated = bermudan(mc.Bermudan(strike=100, exercise=evenly(32, 1), kind="put"), GBM)
    assert value - dated.price > LIMIT * estimate.stderr + 0.002


def test_rare_large_jumps_do_not_blur_the_policy():
    """Cells as small as a diffusion's lose 1.5% here."""
    model = mc.Merton(spot=100, vol=0.15, rate=0.06, jump_rate=0.2, jump_return=0.6, jump_vol=0.2)
    put = mc.Bermudan(strike=110, exercise=evenly(60, 3), kind="put")
    estimate = price(put, model, paths=2**17)
    assert_just_below(estimate, bermudan(put, model).price)
    assert estimate.stderr < 0.0015 * estimate.value


@pytest.mark.long
def test_a_variance_that_comes_in_rare_bursts_does_not_blur_the_policy():
    """The default must match a run of 32 times the paths. Small cells lose 2% here."""
    model = mc.Heston(spot=100, v0=0.06, kappa=1, theta=0.05, sigma=3, rho=-0.2, rate=0.05)
    put = mc.American(strike=100, expiry=2, kind="put")
    estimate, better = price(put, model, paths=2**17), price(put, model, paths=2**22)
    assert_just_below(estimate, better.value)
    assert estimate.stderr < 0.003 * better.value


def test_hedges_stay_small_on_perfectly_anticorrelated_assets():
    """With a correlation of -1, the second price is a function of the first."""
    corr = [[1, -1], [-1, 1]]
    model = mc.MultiGBM(spots=[100, 90], vols=[0.2, 0.35], corr=corr, rate=0.05)

    def payoff(time, first):
        motion = (np.log(first / 100) - 0.03 * time) / 0.2
        return 102 - np.maximum(first, 90 * np.exp((0.05 - 0.35**2 / 2) * time - 0.35 * motion))

    put = mc.Bermudan(strike=102, exercise=evenly(64, 1), kind="put", on="max")
    value, estimate = Lattice(GBM, put.exercise, payoff, 1201).price, price(put, model)
    assert_just_below(estimate, value, 0.01)
    assert estimate.stderr < 0.01 * value


def test_hedges_stay_small_where_the_price_has_no_second_moment():
    model = mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=0, rate=0.05)
    put = mc.Bermudan(strike=100, exercise=evenly(20, 5), kind="put")
    hedged, plain = price(put, model), price(put, model, reduction=())
    assert hedged.stderr < plain.stderr
    assert_within_error_bar(plain, hedged.value, LIMIT * hedged.stderr)


def test_a_staircase_payoff_agrees_with_the_lattice():
    def stairs(_, spot):
        return np.floor(spot / 20) - 4

    model, dates = replace(GBM, vol=0.3, div=0.04), evenly(36, 3)
    estimate = price(mc.Exercisable(exercise=dates, payoff=stairs), model)
    assert_just_below(estimate, Lattice(model, dates, stairs, 2001).price, tolerance=0.002)
    assert estimate.stderr < 0.002


@pytest.mark.parametrize("knots", [0, pytest.param(200, marks=pytest.mark.long)])
def test_an_american_can_be_exercised_where_the_forward_rate_turns(knots):
    """Deep in the money, it waits while the rate is negative and no longer."""
    flat = mc.Curve(evenly(knots, 2.01), [0] * knots) if knots else 0
    model = mc.GBM(spot=100, vol=0.1, rate=mc.Curve([0.7, 2], [-0.01, 0.03]), div=flat)
    estimate = price(mc.American(strike=140, expiry=2, kind="put"), model)
    until_then = mc.analytic.price(mc.European(strike=140, expiry=0.7, kind="put"), model)
    assert_within_error_bar(estimate, until_then, 0.001)
    assert estimate.stderr < 0.001


def test_an_american_call_is_exercised_just_before_a_dividend():
    model = mc.GBM(spot=100, vol=0.25, rate=0.05, dividends=[(0.4, 4), (329 / 365, 4)])
    estimate = mc.price(mc.American(strike=95, expiry=1), model, seed=1)
    assert estimate.value == pytest.approx(12.166, abs=0.03)
    assert_within_error_bar(estimate, 12.166, 0.002)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("moneyness", [0.9, 1.15])
@pytest.mark.parametrize(
    "model",
    [
        replace(ZOO["GBM"], dividends=[(0.3, 5), (0.5, 3), (1, 2)]),
        replace(ZOO["OU"], spot=4),
        ZOO["Dias"],
        ZOO["Schwartz"],
    ],
    ids=lambda model: type(model).__name__,
)
def test_bermudans_agree_with_a_lattice(model, moneyness, kind):
    option = mc.Bermudan(strike=moneyness * model.spot, exercise=QUARTERS, kind=kind)
    value = bermudan(option, model).price
    assert_just_below(price(option, model), value, tolerance=2e-4 * value)


@pytest.mark.parametrize(
    ("model", "strike"),
    [(GBM, 45), (mc.Schwartz(spot=20, level=20, kappa=4, vol=0.3, rate=0.05), 13)],
    ids=["GBM", "Schwartz"],
)
def test_a_put_that_hardly_any_path_reaches_still_has_a_policy(model, strike):
    option = mc.Bermudan(strike=strike, exercise=evenly(8, 1), kind="put")
    estimate, value = price(option, model, paths=2**16), bermudan(option, model).price
    assert value < 1e-3
    assert_within_error_bar(estimate, value, 0.01 * value)
    assert estimate.stderr < 0.05 * value


@pytest.mark.parametrize(
    ("kind", "vol", "expiry", "div"),
    [("put", 1, 30, 0), ("call", 1.5, 10, 0.001), ("call", 0.6, 20, 0.05)],
)
def test_long_expiries_with_high_volatility_agree_with_a_tree(kind, vol, expiry, div):
    model = replace(GBM, vol=vol, div=div)
    option = mc.Bermudan(strike=100, exercise=evenly(20, expiry), kind=kind)
    assert_just_below(price(option, model), mc.analytic.binomial(option, model, 4000), 0.004, 0.02)


@pytest.mark.parametrize("scale", [1e-5, 1e4])
def test_the_size_of_the_prices_does_not_matter(scale):
    model, put, _ = TEN_DATES
    scaled = price(replace(put, strike=110 * scale), replace(model, spot=100 * scale))
    assert scaled.value / scale == pytest.approx(price(put, model).value, rel=1e-6)


@pytest.mark.parametrize("name", ["GBM", "Heston", "Merton"])
def test_with_no_dividends_an_american_call_is_the_european(name):
    model, terms = replace(ZOO[name], div=0), {"strike": 100, "expiry": 1}
    estimate = price(mc.American(**terms), model)
    assert_within_error_bar(estimate, mc.analytic.price(mc.European(**terms), model))
    assert "never exercised early" in estimate.method


def test_with_a_negative_rate_it_is_the_call_that_is_exercised_early():
    model, call = replace(GBM, rate=-0.05), replace(PUT, kind="call", strike=90)
    value = mc.analytic.binomial(call, model, 2000)
    assert value > black_scholes(100, 90, 1, 0.04, -0.05) + 0.5
    assert_within_error_bar(price(call, model), value, 0.002 * value)
    assert "never exercised early" in price(PUT, model).method


def test_curves_agree_with_a_tree():
    rate, div = mc.Curve([0.5, 1], [0.01, 0.06]), mc.Curve([0.25, 1], [0.08, 0.02])
    model = replace(GBM, rate=rate, div=div)
    value = mc.analytic.binomial(PUT, model, 2000)
    assert_within_error_bar(price(PUT, model), value, 0.002 * value)


@pytest.mark.parametrize(
    ("product", "model", "value"),
    [
        (replace(PUT, strike=150), GBM, 50),
        (replace(PUT, strike=105, expiry=0), GBM, 5),
        (mc.Bermudan(strike=150, exercise=[0, 1], kind="put"), GBM, 50),
        (replace(PUT, strike=0), GBM, 0),
        (
            mc.Bermudan(strike=110, exercise=QUARTERS, kind="put"),
            replace(GBM, vol=0),
            110 * math.exp(-0.05 / 4) - 100,
        ),
        (mc.Exercisable(exercise=[1, 2, 3], payoff=lambda time, _: 5 - abs(time - 2)), GBM,
         5 * math.exp(-0.1)),
    ],
)  # fmt: skip
def test_deterministic_amounts_come_out_exactly(product, model, value):
    estimate = price(product, model, paths=1000)
    assert (estimate.value, estimate.stderr) == pytest.approx((value, 0), abs=1e-7)


@pytest.mark.parametrize("kind", ["Bermudan", "American", "Exercisable"])
@pytest.mark.parametrize("name", ZOO)
@pytest.mark.costly
def test_every_model_agrees_with_the_numpy_reference(name, kind):
    model = ZOO[name]
    options = {"scheme": "qe", "steps": 8} if "qe" in model._schemes else {}
    options = {"steps": 8} if name == "HullWhiteSV" else options
    check = mc.crosscheck(early_on(model)[kind], model, paths=2**14, seed=1, **options)
    assert check.ok, check
    assert check.compiled.stderr < 0.02 * check.compiled.value


@pytest.mark.parametrize("name", ZOO)
def test_hedges_leave_the_mean_of_a_policy_as_it_is_under_every_model(name):
    """Both runs follow one policy, so any gap is a hedge whose mean is not 0."""
    model, options = ZOO[name], {"steps": 8} if name == "HullWhiteSV" else {}
    put = early_on(model)["Bermudan"]
    hedged, plain = (
        price(put, model, paths=2**15, sampling="sobol", reduction=each, **options)
        for each in ("control", ())
    )
    assert abs(hedged.value - plain.value) < LIMIT * math.hypot(hedged.stderr, plain.stderr)
    assert plain.stderr < 0.01 * plain.value


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("reduction", [(), "control", "importance"])
def test_every_method_gives_the_published_price(sampling, reduction):
    model, put, value = TEN_DATES
    assert_just_below(price(put, model, sampling=sampling, reduction=reduction), value, 0.001)


def test_intervals_cover():
    """At a true 94%, 85 or fewer of 100 has a probability of 1 in 500."""
    model, put, value = TEN_DATES
    intervals = [price(put, model, paths=2**11, seed=seed).interval() for seed in range(100)]
    assert sum(low < value < high for low, high in intervals) > 85


def test_a_real_option_on_two_prices_agrees_with_the_lattice_of_their_ratio():
    """With the second asset as the unit of money, an exchange is a call struck at 1."""
    model = mc.MultiGBM(
        spots=[100, 95], vols=[0.3, 0.2], corr=[[1, 0.4], [0.4, 1]], divs=[0.1, 0.02], rate=0.05
    )
    swap = mc.Exercisable(exercise=evenly(6, 3), payoff=lambda _, spot: spot[:, 0] - spot[:, 1])
    ratio = mc.GBM(spot=100 / 95, vol=math.sqrt(0.13 - 0.048), rate=0.02, div=0.1)
    value = 95 * Lattice(ratio, swap.exercise, lambda _, spot: spot - 1).price
    assert_just_below(price(swap, model), value, 0.005)


def test_a_real_option_with_two_regions_of_exercise_agrees_with_a_lattice():
    def payoff(time, spot):
        return abs(spot - 100) - 5 * time

    model = replace(GBM, div=0.05)
    value = Lattice(model, QUARTERS, payoff).price
    assert_just_below(price(mc.Exercisable(exercise=QUARTERS, payoff=payoff), model), value)


@pytest.mark.parametrize("on", ["max", "min"])
def test_assets_that_move_as_one_are_one_asset(on):
    model, put, value = TEN_DATES
    identical = mc.MultiGBM(spots=[100] * 3, vols=[0.2] * 3, corr=np.ones((3, 3)), rate=model.rate)
    assert_just_below(price(replace(put, on=on), identical), value)


def test_a_list_may_mix_early_exercise_with_other_products():
    model, put, value = TEN_DATES
    call = mc.European(strike=100, expiry=0.33)
    first, second = price([put, call], model)
    assert_just_below(first, value)
    assert_within_error_bar(second, mc.analytic.price(call, model))


def test_a_tolerance_is_met_and_its_paths_repeat_it():
    model, put, _ = TEN_DATES
    estimate = mc.price(put, model, tol=0.004, seed=1)
    assert estimate.stderr <= 0.004
    assert price(put, model, paths=estimate.paths).value == estimate.value


@pytest.mark.parametrize(
    ("model", "product"), [best_of(2, 100), *((GBM, each) for each in early_on(GBM).values())]
)
def test_threads_change_no_bit(model, product):
    assert price(product, model, threads=1) == price(product, model, threads=3)


def test_too_few_dates_for_an_american_are_warned_of():
    """Most of this price is intrinsic value, which does not hide the bias."""
    model = mc.Schwartz(spot=100, level=100, kappa=100, vol=1, rate=0.05)
    with pytest.warns(RuntimeWarning, match=r"dates are too few .* may still be \d\.\d% too low"):
        price(mc.American(strike=50, expiry=10), model, paths=2**10, basis="cells")


def test_the_dates_of_an_all_but_worthless_american_widen_its_error_bar_instead():
    model = mc.OU(spot=100, level=58, kappa=80, vol=88, rate=0.08)
    call = mc.American(strike=116.5, expiry=3)
    value = finite_differences.solve(call, model, greeks=False)["price"].value
    estimate = price(call, model, paths=2**13)
    assert abs(estimate.value - value) < 2 * estimate.stderr < value < 1e-7


@pytest.mark.filterwarnings("ignore:too few")
@settings(max_examples=25)
@given(
    vol=st.floats(0.05, 0.8),
    rate=st.floats(-0.03, 0.15),
    div=st.floats(-0.03, 0.15),
    strike=st.floats(70, 140),
    kind=st.sampled_from(["call", "put"]),
    twelfths=st.sets(st.integers(0, 24), min_size=2, max_size=6),
)
def test_any_bermudan_agrees_with_the_lattice(vol, rate, div, strike, kind, twelfths):
    model = mc.GBM(spot=100, vol=vol, rate=rate, div=div)
    option = mc.Bermudan(strike=strike, exercise=np.array(sorted(twelfths)) / 12, kind=kind)
    value = bermudan(option, model).price
    assert_just_below(price(option, model, paths=2**12), value, 0.005, 1e-3 * value + 1e-3)
