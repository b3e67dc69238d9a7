"""Merton, Bates and SVCJ."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mcpy as mc
from cases import JUMPS, ZOO
from truth import (
    FALSE_ALARM,
    assert_distribution,
    assert_mean,
    assert_moments,
    assert_within_error_bar,
    black_scholes,
    heston_moment,
)

CALL = mc.European(strike=105, expiry=1)
PRICERS = [mc.price, mc.reference.price]


@pytest.mark.parametrize("rate", [0.4, 0.8, 50, 1e7])
def test_counts_are_poisson_and_n_jumps_have_n_times_the_variance_of_one(rate):
    vol = 0.3 / np.sqrt(rate)
    model = mc.Merton(spot=1, vol=0, jump_rate=rate, jump_return=0, jump_vol=vol)
    paths = mc.simulate(model, [1], paths=200_000, seed=1)
    counts, log_return = paths.jumps[:, 0], np.log(paths.spot[:, 0])
    for count in stats.poisson.ppf([0.1, 0.7, 0.95, 0.999], rate):
        assert_mean(counts <= count, stats.poisson.cdf(count, rate))
    assert not log_return[counts == 0].any()
    variance = counts[counts > 0] * vol**2
    assert_distribution((log_return[counts > 0] + variance / 2) / np.sqrt(variance), stats.norm.cdf)


@pytest.mark.one_build
def test_daily_returns_have_mcdonalds_kurtosis():
    model = mc.Merton(
        spot=100, vol=0.3, rate=0.08, jump_rate=3, jump_return=np.expm1(-0.02), jump_vol=0.05
    )
    returns = np.log(mc.simulate(model, [1 / 365], paths=2**22, seed=1).spot / 100)
    assert_mean(np.reshape(stats.kurtosis(returns.reshape(32, -1), 1, fisher=False), -1), 5.88)


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize("reduction", [(), "conditional"])
def test_with_a_jump_to_ruin_a_call_is_black_scholes_at_a_higher_rate(price, reduction):
    model = mc.Merton(spot=100, vol=0.2, rate=0.03, jump_rate=0.3, jump_return=-1, jump_vol=0.1)
    call = black_scholes(100, 105, 1, 0.04, 0.33)
    for product, truth in [
        (CALL, call),
        (replace(CALL, kind="put"), call - 100 + 105 * np.exp(-0.03)),
        (mc.Digital(strike=0, expiry=1), np.exp(-0.33)),
    ]:
        assert mc.analytic.price(product, model) == pytest.approx(truth, rel=1e-12)
        estimate = price(product, model, paths=2**16, seed=1, reduction=reduction)
        assert_within_error_bar(estimate, truth)


@pytest.mark.parametrize("name", ["Bates", "SVCJ"])
@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_ruin_is_permanent_and_otherwise_raises_the_rate(name, scheme):
    model = replace(ZOO[name], jump_return=-1, jump_rate=0.3)
    paths = mc.simulate(model, [0.5, 1], paths=2000, seed=1, scheme=scheme)
    assert np.array_equal(paths.spot == 0, paths.jumps > 0)
    truth = mc.analytic.price(CALL, replace(ZOO["Heston"], rate=0.35))
    assert mc.analytic.price(CALL, model) == pytest.approx(truth, rel=1e-10)
    assert_within_error_bar(mc.price(CALL, model, paths=2**15, seed=1, scheme=scheme), truth)


def test_two_like_processes_are_one_at_twice_the_rate():
    one = mc.Merton(spot=100, vol=0.2, **JUMPS)
    two = replace(one, jump_rate=[0.6, 0.6])
    assert mc.analytic.price(CALL, two) == pytest.approx(mc.analytic.price(CALL, one), rel=1e-12)


def test_too_many_processes_for_the_series_go_to_the_fourier_integral():
    one = mc.Merton(spot=100, vol=0.2, **JUMPS)
    many = replace(one, jump_rate=[0.1] * 12)
    assert mc.analytic.price(CALL, many) == pytest.approx(mc.analytic.price(CALL, one), rel=1e-11)


def test_uncompensated_jumps_move_the_forward():
    fair = mc.Merton(spot=100, vol=0.2, **JUMPS)
    model = replace(fair, compensated=False)
    ours, theirs = (mc.simulate(each, [2], paths=100, seed=1).spot for each in (model, fair))
    assert_allclose(ours, theirs * np.exp(-0.12 * 2), rtol=1e-13)
    truth = mc.analytic.price(CALL, replace(fair, div=0.12))
    assert mc.analytic.price(CALL, model) == pytest.approx(truth, rel=1e-12)
    assert mc.crosscheck(CALL, model, paths=2**16, seed=1).ok


def test_mayas_scheme_has_at_most_one_jump_a_step():
    model = mc.Merton(spot=100, vol=0.2, **JUMPS, compensated=False)
    paths = mc.simulate(model, [0.5, 1], paths=200_000, seed=1, scheme="euler", steps=2)
    assert np.diff(paths.jumps, prepend=0).max() == 1
    assert_moments(paths.jumps[:, 1], 2 * 0.6, 2 * 0.6 * 0.4)
    assert_mean(paths.spot[:, 1], 100 * (1 - 0.6 * 0.1) ** 2)


@pytest.mark.parametrize(("spot", "sign"), [(0.8, 1), (1, -1), (1.2, 1)])
def test_black_scholes_on_the_total_variance_is_high_at_the_money_and_low_outside(spot, sign):
    """Maya (2004), figures 9 to 11."""
    model = mc.Merton(spot=spot, vol=0.1, jump_rate=1, jump_return=0, jump_vol=0.1)
    estimate = mc.price(mc.European(strike=1, expiry=0.5), model, paths=2**18, seed=1)
    assert sign * (estimate.value - black_scholes(spot, 1, 0.5, 0.01)) > 10 * estimate.stderr


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"jump_rate": 3e4, "jump_return": 0, "jump_vol": 0.01, "time": 1e-4},
        {"v0": 0, "theta": 0},
        {"kappa": 0, "sigma": 1},
        {"sigma": 0},
        {"rho": -1, "sigma": 1e-10},
        {"jump_rate": 0.05, "time": 50},
    ],
    ids=str,
)
@pytest.mark.parametrize(("scheme", "paths"), [("exact", 60_000), ("broadie-kaya", 3000)])
@pytest.mark.costly
def test_svcj_has_the_right_distribution_however_close_or_far_its_jumps(change, scheme, paths):
    fields = {"var_jump_mean": 0.2, "jump_rate": 2, **change}
    time = fields.pop("time", 1)
    model = replace(ZOO["SVCJ"], **fields)
    result = mc.simulate(model, [time], paths=paths, seed=1, scheme=scheme)
    log_return = np.log(result.spot[:, 0] / 100) - 0.03 * time
    for frequency in np.array([0.5, 2]) / log_return.std():
        truth = heston_moment(model, 1j * frequency, time)
        assert_mean(np.cos(frequency * log_return), truth.real)
        assert_mean(np.sin(frequency * log_return), truth.imag)


@pytest.mark.one_build
def test_svcjs_superposed_jumps_match_the_papers_path_from_jump_to_jump():
    model = replace(ZOO["SVCJ"], var_jump_mean=0.2)
    ours = mc.simulate(model, [1], paths=200_000, seed=1)
    papers = mc.simulate(model, [1], paths=15_000, seed=2, scheme="broadie-kaya")
    for mix in (
        lambda paths: paths.spot,
        lambda paths: paths.variance / paths.integrated_variance,
        lambda paths: np.log(paths.spot) + paths.variance + 0.1 * paths.jumps,
    ):
        assert stats.ks_2samp(mix(ours)[:, 0], mix(papers)[:, 0]).pvalue > FALSE_ALARM


@pytest.mark.parametrize("order", [0.5 + 3j, 1.2 + 20j, -0.1 + 9j, 1.001 + 1e-3j, -3 + 8j, 5 + 12j])
@pytest.mark.parametrize("change", [{}, {"rho": 1}, {"kappa": 0}, {"sigma": 0}, {"jump_slope": 4}])
def test_svcjs_moments_solve_the_riccati_equations(order, change):
    model = replace(ZOO["SVCJ"], **change)
    ours = np.exp(model._log_moment(np.array([order]), 3))[0]
    assert ours == pytest.approx(heston_moment(model, order, 3), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("Merton", {"jump_return": -12}, r"jump_return must be at least -1, got -12\. A fall of"),
        ("Merton", {"jump_rate": [1, -1]}, "jump_rate must be at least 0, got -1"),
        ("Merton", {"jump_rate": [1, 2, 3]}, "jump_return must be one number, or one for each of"),
        ("Merton", {"jump_vol": []}, "jump_vol must be a flat list"),
        ("SVCJ", {"jump_slope": 20}, "jump_slope must be under 1 / var_jump_mean = 20"),
        ("SVCJ", {"jump_rate": 1e9}, "jump_rate must be at most 100000 for a horizon of 1 years"),
    ],
)
def test_bad_jumps_are_named(name, change, words):
    with pytest.raises(ValueError, match=words):
        mc.price(CALL, replace(ZOO[name], **change))
