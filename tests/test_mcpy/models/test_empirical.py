from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mcpy as mc
from truth import FALSE_ALARM, assert_within_error_bar

RETURNS = np.random.default_rng(1).standard_t(4, 1000) / 100
DAILY = mc.Empirical(spot=100, returns=RETURNS, period=1 / 252, rate=0.03)


def test_the_real_world_draws_each_return_as_given_and_equally_often():
    spot = mc.simulate(DAILY, np.arange(3) / 252, paths=200_000, seed=1, measure="real").spot
    draws, known = np.diff(np.log(spot)).ravel(), np.sort(RETURNS)
    indices = np.searchsorted(known, draws - 1e-12)
    assert_allclose(known[indices], draws, atol=1e-14)
    assert stats.chisquare(np.bincount(indices, minlength=1000)).pvalue > FALSE_ALARM


def test_two_returns_make_a_binomial_tree():
    model = mc.Empirical(spot=100, returns=[0.05, -0.03], period=1 / 12, rate=0.04)
    ups = np.arange(25)
    factors = np.exp(0.08 * ups) / ((np.exp(0.08) + 1) / 2) ** 24
    truth = stats.binom.pmf(ups, 24, 0.5) @ np.maximum(100 * factors - 105 * np.exp(-0.08), 0)
    call = mc.European(strike=105, expiry=2)
    assert mc.analytic.price(call, model) == pytest.approx(truth, rel=1e-12)
    assert_within_error_bar(mc.price(call, model, paths=2**20, seed=1), truth)


def test_a_long_history_has_no_formula_and_is_still_cross_checked():
    call = mc.European(strike=100, expiry=0.25)
    with pytest.raises(ValueError, match="no formula for 63 periods of 1,000 different returns"):
        mc.analytic.price(call, DAILY)
    check = mc.crosscheck(call, DAILY, paths=2**15, seed=1)
    assert check.ok
    assert "analytic   none" in str(check)


def test_one_return_leaves_nothing_random():
    estimate = mc.price(mc.European(strike=90, expiry=1), replace(DAILY, returns=[0.01]), paths=99)
    assert (estimate.value, estimate.stderr) == (pytest.approx(100 - 90 * np.exp(-0.03)), 0)


def test_a_date_between_two_periods_is_refused_with_its_neighbours():
    with pytest.raises(ValueError, match=r"got 0.6\. The nearest are 0.5 and 0.75\."):
        mc.simulate(replace(DAILY, period=0.25), [0.25, 0.6], paths=1)


def test_a_series_is_the_same_as_an_array_and_its_gaps_are_refused():
    assert replace(DAILY, returns=pd.Series(RETURNS, index=range(5, 1005))) == DAILY
    assert "returns=<1,000 returns>, period=0.0039" in repr(DAILY)
    with pytest.raises(ValueError, match="returns must be finite, got nan"):
        replace(DAILY, returns=pd.Series([100, 101, 99]).pct_change())
