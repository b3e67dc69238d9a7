"""OU, Dias, Schwartz and Marlim."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mcpy as mc
from cases import OIL, ZOO
from truth import assert_distribution, assert_mean, assert_moments, assert_within_error_bar

REVERTING = ["OU", "Dias", "Schwartz", "Marlim"]
CALL = mc.European(strike=18, expiry=5)


@pytest.mark.parametrize("kappa", [0, 1e-300, 1e-12])
@pytest.mark.parametrize("price", [mc.price, mc.reference.price])
def test_ou_without_reversion_is_bacheliers_model(kappa, price):
    model = mc.OU(spot=-1, level=50, kappa=kappa, vol=2, premium=0.25, rate=0.04)
    normal = stats.norm(-1 - 0.25 * 4, 2 * 2)
    for product, truth in [
        (mc.European(strike=1, expiry=4), normal.expect(lambda x: x - 1, lb=1)),
        (mc.European(strike=0, expiry=4, kind="put"), normal.expect(lambda x: -x, ub=0)),
        (mc.Digital(strike=0, expiry=4), normal.sf(0)),
    ]:
        truth *= np.exp(-0.16)
        assert mc.analytic.price(product, model) == pytest.approx(truth, rel=1e-8)
        assert_within_error_bar(price(product, model, paths=2**16, seed=1), truth)
        estimate = price(product, model, paths=10, steps=3, reduction="conditional")
        assert (estimate.value, estimate.stderr) == (pytest.approx(truth, rel=1e-8), 0)


@pytest.mark.parametrize("name", REVERTING)
def test_prices_and_paths_are_continuous_as_reversion_vanishes(name):
    at, near = (replace(ZOO[name], kappa=kappa) for kappa in (0, 1e-12))
    call = replace(CALL, strike=abs(at.spot))
    assert mc.analytic.price(call, at) == pytest.approx(mc.analytic.price(call, near), rel=1e-9)
    assert_allclose(*(mc.simulate(each, [5], paths=99, seed=1).spot for each in (at, near)), 1e-7)
    assert (at.half_life, replace(at, kappa=np.log(2) / 2).half_life) == (np.inf, 2)


@pytest.mark.parametrize("name", REVERTING)
def test_from_half_life_sets_kappa_and_keeps_the_other_fields(name):
    model = ZOO[name]
    fields = {x: value for x, value in vars(model).items() if x != "kappa" and x[0] != "_"}
    assert type(model).from_half_life(half_life=2, **fields) == replace(model, kappa=np.log(2) / 2)
    assert type(model).from_half_life(half_life=np.inf, **fields) == replace(model, kappa=0)


def test_half_of_the_distance_to_the_level_is_left_after_a_half_life():
    model = mc.OU.from_half_life(half_life=3, spot=10, level=2, vol=0)
    assert_allclose(mc.simulate(model, [3, 6], paths=1).spot[0], [6, 4])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"half_life": 0}, ValueError, "half_life must be above 0, got 0"),
        ({"half_life": 1e-20}, ValueError, "half_life must be at least 1e-12, got 1e-20"),
        ({"half_life": np.nan}, ValueError, "half_life must be a finite number, got nan"),
        ({"half_life": "2"}, TypeError, "half_life must be a number of years, or a tenor .* '2'"),
        ({"half_life": 2, "kappa": 1}, TypeError, "kappa must be left out, as half_life sets it"),
    ],
)
def test_a_bad_half_life_is_named(given, error, words):
    with pytest.raises(error, match=words):
        mc.Dias.from_half_life(spot=18, level=20, vol=0.2, **given)


@pytest.mark.parametrize("name", REVERTING)
def test_the_real_world_has_a_higher_level_on_the_same_draws(name):
    model, times = ZOO[name], np.array([1, 10])
    neutral, real = (
        mc.simulate(model, times, paths=100, seed=1, measure=measure)
        for measure in ("risk-neutral", "real")
    )
    gap = real.spot - neutral.spot if name == "OU" else np.log(real.spot / neutral.spot)
    assert_allclose(gap / -np.expm1(-model.kappa * times), model.premium / model.kappa, rtol=1e-10)
    assert_array_equal(real.jumps, neutral.jumps)


@pytest.mark.parametrize("steps", [1, 2, 10])
def test_only_the_exact_step_is_right_at_any_length(steps):
    """Dias's comparison, ten years ahead."""
    model, decay = ZOO["Dias"], np.exp(-10 * OIL["kappa"])
    variance = 0.04 * (1 - decay**2) / (2 * model.kappa)
    normal = stats.norm(np.log(20) + np.log(18 / 20) * decay - variance / 2, np.sqrt(variance))
    exact, euler, milstein = (
        mc.simulate(model, [10], paths=10**5, seed=1, scheme=each, steps=steps, measure="real").spot
        for each in ("exact", "euler", "milstein")
    )
    assert_distribution(np.log(exact[:, 0]), normal.cdf)
    assert_array_equal(euler, milstein)
    assert np.log(euler).var() > 1.15 * variance


@pytest.mark.parametrize("time", [1e-8, 50, 2000])
def test_a_step_of_any_length_has_the_right_distribution(time):
    spot = mc.simulate(ZOO["OU"], [time], paths=10**5, seed=1, measure="real").spot[:, 0]
    normal = stats.norm(3 - 4 * np.exp(-0.8 * time), np.sqrt(-4 * np.expm1(-1.6 * time) / 1.6))
    assert_distribution(spot, normal.cdf)


def test_schwartz_from_its_long_run_mean_tends_to_it_and_prices_like_dias():
    fields = {name: value for name, value in OIL.items() if name != "level"}
    model = mc.Schwartz.from_long_run_mean(mean=20, **fields)
    assert_mean(mc.simulate(model, [100], paths=10**6, seed=1, measure="real").spot, 20)
    assert mc.analytic.price(CALL, model) == pytest.approx(
        mc.analytic.price(CALL, ZOO["Dias"]), 0.03
    )
    with pytest.raises(ValueError, match="kappa must be above 0, got 0"):
        mc.Schwartz.from_long_run_mean(mean=20, **{**fields, "kappa": 0})


def test_the_half_variance_misses_the_mean_price_by_the_known_amount():
    exact = mc.Marlim(**OIL, jump_rate=0.25)
    rough = replace(exact, compensation="half-variance")
    ours, source = (mc.simulate(each, [10], paths=10, seed=1).spot for each in (exact, rough))
    assert_allclose(source / ours - 1, 0.0018, atol=5e-5)
    lopsided = replace(ZOO["Marlim"], compensation="half-variance")
    assert mc.crosscheck(CALL, lopsided, paths=2**16, seed=1).ok


def test_each_jump_decays_from_its_own_time():
    model = mc.Marlim(spot=1, level=1, kappa=2, vol=0, jump_rate=1, jump_size=1, up_probability=1)
    paths = mc.simulate(model, [1], paths=10**5, seed=1)
    jump = np.log(paths.spot[paths.jumps == 1] / paths.spot[paths.jumps == 0][0])
    assert_distribution(-np.log(jump) / 2, stats.uniform.cdf)


def test_the_sources_scheme_has_at_most_one_jump_a_step_and_tends_to_the_exact_one():
    model = ZOO["Marlim"]
    jumps = mc.simulate(model, [0.5, 1], paths=10**5, seed=1, scheme="euler", steps=2).jumps
    assert np.diff(jumps, prepend=0).max() == 1
    assert_moments(jumps[:, 1], 2 * 0.55, 2 * 0.55 * 0.45)
    estimate = mc.price(CALL, model, paths=2**15, seed=1, scheme="euler")
    assert_within_error_bar(estimate, mc.analytic.price(CALL, model))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"jump_size": (1, 2, 3)}, r"jump_size must be a number or a pair \(up, down\)"),
        ({"jump_size": (0.7, -0.7)}, "jump_size must be at least 0, got -0.7. It is a distance"),
        ({"up_probability": 50}, "up_probability must be at most 1, got 50. Is it a percentage"),
        ({"compensation": "none"}, "compensation must be one of 'exact', 'half-variance'"),
        ({"level": 0}, "level must be above 0, got 0"),
    ],
)
def test_bad_fields_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        replace(ZOO["Marlim"], **change)
