from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcpy as mc
from cases import ZOO, option_on
from truth import assert_moments, assert_within_error_bar, black_scholes

RATES = mc.Curve([0.5, 1, 2], [0.02, -0.01, 0.04])
VOLS = mc.Curve([0.5, 1, 2], [0.4, 0.3, 0.25])
TIMES = [0.25, 0.5, 0.75, 1.5, 3]
# By hand, from the forward rates 0.02, -0.04 and 0.09, and the variances 0.16, 0.02 and 0.035.
ACCRUED = np.array([0.005, 0.01, 0, 0.035, 0.17])
VARIANCES = np.array([0.04, 0.08, 0.085, 0.1075, 0.16])


def test_forwards_are_flat_between_the_times_and_beyond():
    for field, sign in ("rate", 1), ("div", -1):
        spot = mc.simulate(mc.GBM(spot=1, vol=0, **{field: RATES}), TIMES, paths=1).spot
        assert_allclose(np.log(spot[0]), sign * ACCRUED, atol=1e-15)


@pytest.mark.parametrize("jumps", [None, {"jump_rate": 2, "jump_return": 0, "jump_vol": 0}])
def test_each_step_has_its_forward_variance(jumps):
    model = mc.Merton(spot=1, vol=VOLS, **jumps) if jumps else mc.GBM(spot=1, vol=VOLS)
    steps = np.diff(np.log(mc.simulate(model, TIMES, paths=10**5, seed=1).spot), prepend=0)
    for returns, variance in zip(steps.T, np.diff(VARIANCES, prepend=0), strict=True):
        assert_moments(returns, -variance / 2, variance)


@pytest.mark.parametrize("price", [mc.price, mc.reference.price])
def test_a_call_is_black_scholes_on_the_curves_at_its_expiry(price):
    model = mc.GBM(spot=100, vol=VOLS, rate=RATES)
    for time, accrued, variance in zip(TIMES, ACCRUED, VARIANCES, strict=True):
        call, truth = (
            option_on(model, time),
            black_scholes(100, 100, time, variance, accrued / time),
        )
        assert mc.analytic.price(call, model) == pytest.approx(truth, rel=1e-12)
        assert_within_error_bar(price(call, model, paths=2**16, seed=1, steps=3), truth)


@pytest.mark.parametrize("name", ZOO)
def test_every_model_sees_only_the_zero_rates_to_expiry(name):
    model = ZOO[name]
    fields = [field for field in ("rate", "div", "divs") if hasattr(model, field)]
    curved, flat = (
        replace(model, **dict.fromkeys(fields[:1], level), **dict.fromkeys(fields[1:], other))
        for level, other in [(RATES, VOLS), (0.04, 0.25)]
    )
    for price in mc.price, mc.reference.price:
        ours, truth = (
            price(option_on(model, 2, "put"), each, paths=2000, seed=1, steps=4).value
            for each in (curved, flat)
        )
        assert ours == pytest.approx(truth, rel=1e-10)


@pytest.mark.parametrize("name", ["GBM", "Merton"])
def test_negative_forward_variance_is_refused_with_its_dates(name):
    words = r"vol must not .* got 0.4 at time 0.5 and 0.2 at time 1\. .* at least 0.282842"
    with pytest.raises(ValueError, match=words):
        replace(ZOO[name], vol=mc.Curve([0.1, 0.5, 1], [0.4, 0.4, 0.2]))
    with pytest.raises(ValueError, match="at least") as caught:
        replace(ZOO[name], vol=mc.Curve([1, 2], [0.3, 0.212132]))
    advice = float(str(caught.value).split()[-1].rstrip("."))
    assert replace(ZOO[name], vol=mc.Curve([1, 2], [0.3, advice])).vol.values[1] < 0.212133


@given(st.lists(st.tuples(st.floats(1e-3, 5), st.floats(0, 1)), min_size=1, max_size=8))
def test_any_forward_variances_from_zero_up_are_accepted(pieces):
    lengths, forwards = np.transpose(pieces)
    times, totals = np.cumsum(lengths), np.cumsum(lengths * forwards.round(1))
    model = mc.GBM(spot=1, vol=mc.Curve(times, np.sqrt(totals / times)))
    assert np.isfinite(mc.simulate(model, [*times, 50], paths=3, seed=1).spot).all()
    assert model._total_variance(times[-1]) == pytest.approx(totals[-1])


def test_a_series_is_the_same_as_lists():
    series = pd.Series(RATES.values, RATES.times)
    assert mc.Curve(series.index, series) == RATES


@pytest.mark.parametrize(
    ("times", "values", "words"),
    [
        ([1, 0.5], [0, 0], "times must be strictly rising, got 0.5 after 1"),
        ([1, 1], [0, 0], "times must be strictly rising, got 1 after 1"),
        ([-1, 1], [0, 0], "times must be at least 0, got -1"),
        ([0], [0], "times must be above 0, got 0"),
        ([], [], "times must be a flat list"),
        ([1, 2], [0], "values must have one entry for each of the 2 times, got 1"),
        ([1], [np.nan], "values must be finite, got nan"),
    ],
)
def test_a_bad_curve_is_named(times, values, words):
    with pytest.raises(ValueError, match=words):
        mc.Curve(times, values)
