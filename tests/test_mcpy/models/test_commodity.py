"""Futures curves, and Schwartz and Smith's model.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 1,000.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from cases import ZOO
from contracts import contract
from markets import OIL
from truth import assert_mean, assert_moments, assert_within_error_bar

pytestmark = pytest.mark.one_build
RUN = {"paths": 2**15, "seed": 1}
REVERTING = {name: ZOO[name] for name in ("OU", "Dias", "Schwartz", "Marlim")} | {"two": OIL}
KNOTS, SEASONS = np.array([0.25, 0.5, 1, 2]), np.array([1.2, 0.9, 1.25, 1.05])
each_model = pytest.mark.parametrize("model", REVERTING.values(), ids=REVERTING)


def seasonal(model):
    return replace(model, futures=mc.Curve(KNOTS, model.spot * SEASONS))


def on_futures(strike, expiry, delivery, side=1):
    def terms(c):
        c.pay(expiry, np.maximum(side * (c.futures(expiry, delivery) - strike), 0))

    return contract(terms)


@pytest.mark.parametrize("model", [*ZOO.values(), OIL], ids=[*ZOO, "two"])
def test_a_forward_is_the_mean_price(model):
    spots = mc.simulate(model, [1, 2], **RUN).spot[:, -2:]
    forwards = model.forward([1, 2])
    assert forwards.shape == spots.shape[1:]
    for at, forward in np.ndenumerate(forwards):
        assert_mean(spots[:, *at], forward)
    assert np.array_equal(model.forward(0), np.squeeze(model._spots))


@each_model
def test_paths_match_the_futures_curve(model):
    matched = seasonal(model)
    np.testing.assert_allclose(matched.forward(KNOTS), model.spot * SEASONS, rtol=1e-12)
    times = [0.1, 0.25, 0.7, 2, 3]
    for spots, time in zip(mc.simulate(matched, times, **RUN).spot.T[-5:], times, strict=True):
        assert_mean(spots, matched.forward(time))


@each_model
def test_the_adjustment_is_linear_between_knots_and_constant_beyond(model):
    times = [0, 0.1, 0.25, 0.5, 0.6, 1, 2, 9]
    own, matched = model.forward(times), seasonal(model).forward(times)
    gaps = matched - own if isinstance(model, mc.OU) else np.log(matched / own)
    expected = [0, 0.4 * gaps[2], 0.8 * gaps[3] + 0.2 * gaps[5], gaps[6]]
    assert gaps[[0, 1, 4, 7]] == pytest.approx(expected, abs=1e-12)


@each_model
def test_delta_moves_the_futures_as_a_shock_to_the_spot_would(model):
    matched, forward = seasonal(model), contract(lambda c: c.pay(1, c.spot(1)))
    slope = np.diff([replace(model, spot=model.spot + x).forward(1) for x in (-1e-4, 1e-4)]) / 2e-4
    factor = 1 if isinstance(model, mc.OU) else matched.forward(1) / model.forward(1)
    found = mc.greeks(
        forward, matched, ["delta", "model.level" if model is not OIL else "vega"], **RUN
    )
    delta, other = found.values()
    assert_within_error_bar(delta, np.exp(-model.rate) * factor * slope[0], 1e-4)
    assert_within_error_bar(other, 0, 1e-4)  # any other field leaves the futures matched


def test_a_barrier_sees_the_seasons_between_its_dates():
    calm = mc.Schwartz(
        spot=100, level=100, kappa=1, vol=0.01, futures=mc.Curve([0.37, 1], [130, 100])
    )
    touch = mc.Touch(expiry=1, above=127, monitoring="continuous")
    assert mc.price(touch, calm, paths=2**10, seed=1).value == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("futures", "words"),
    [
        ([20, 21], "a Curve of delivery times and prices"),
        (mc.Curve([1], [-3]), "above 0 under SchwartzSmith, got -3. OU allows"),
        (mc.Curve([0, 1], [21, 22]), "the spot at time 0, got 21"),
    ],
)
def test_futures_that_cannot_be_matched_are_refused(futures, words):
    with pytest.raises((TypeError, ValueError), match=f"futures must.*{words}"):
        replace(OIL, futures=futures)


@pytest.mark.parametrize(
    ("expiry", "delivery", "price", "value"),
    [(0.5, 0.5, 19.42204, 1.27613), (1, 2, 19.32413, 0.89081), (5, 5, 20.54373, 2.63579)],
)
def test_options_on_oil_futures(expiry, delivery, price, value):
    assert OIL.forward(delivery) == pytest.approx(price, abs=5e-6)
    formula = mc.analytic.futures_option(OIL, strike=20, expiry=expiry, delivery=delivery)
    assert formula == pytest.approx(value, abs=5e-6)
    found = mc.price(on_futures(20, expiry, delivery), OIL, **RUN)
    assert (found.exact, found.stderr < 0.002) == (True, True)
    assert_within_error_bar(found, value, 5e-6)


@pytest.mark.parametrize("name", ["GBM", "OU", "Dias", "Schwartz"])
def test_the_formula_holds_under_one_factor(name):
    model = ZOO[name] if name == "GBM" else seasonal(ZOO[name])
    strike = model.forward(1.5)
    formula = mc.analytic.futures_option(model, strike=strike, expiry=1, delivery=1.5, kind="put")
    assert_within_error_bar(mc.price(on_futures(strike, 1, 1.5, -1), model, **RUN), formula, 1e-6)


def test_the_formula_is_refused_where_it_does_not_hold():
    with pytest.raises(ValueError, match=r"no formula.*Marlim"):
        mc.analytic.futures_option(ZOO["Marlim"], strike=20, expiry=1, delivery=2)
    with pytest.raises(ValueError, match=r"delivery must be.* 2.*got 1"):
        mc.analytic.futures_option(OIL, strike=20, expiry=2, delivery=1)


@given(
    kappa=st.floats(0.01, 20), vol=st.floats(0, 1), long_vol=st.floats(0.02, 0.4),
    rho=st.floats(-1, 1), deviation=st.floats(-0.5, 0.5), time=st.floats(0.05, 10),
    real=st.booleans(), dates=st.sampled_from([1, 5]),
)  # fmt: skip
@settings(max_examples=25)
def test_the_two_factors_have_the_papers_moments(time, real, dates, **fields):
    """Schwartz and Smith (2000), equations 3 and 8."""
    m, measure = replace(OIL, **fields), "real" if real else "risk-neutral"
    paths = mc.simulate(m, np.linspace(0, time, dates + 1), measure=measure, paths=2**14, seed=1)
    chi, kept = paths.deviation[:, -1], np.exp(-m.kappa * time)
    xi = np.log(paths.spot[:, -1]) - chi
    chi_mean = kept * m.deviation - (not real) * (1 - kept) * m.premium / m.kappa
    xi_mean = np.log(20) - m.deviation + (m.long_drift - (not real) * m.long_premium) * time
    assert_moments(xi, xi_mean, m.long_vol**2 * time)
    if m.vol < 1e-6:
        assert chi == pytest.approx(chi_mean, abs=1e-4)
        return
    assert_moments(chi, chi_mean, (1 - kept**2) * m.vol**2 / (2 * m.kappa))
    covariance = (1 - kept) * m.rho * m.vol * m.long_vol / m.kappa
    assert_mean((chi - chi_mean) * (xi - xi_mean), covariance)


def test_with_no_reversion_the_two_factors_are_one_gbm():
    model = mc.SchwartzSmith(
        spot=100, kappa=0, vol=0.3, long_vol=0.4, rho=0, long_drift=-0.075, rate=0.05
    )
    share, watched = mc.GBM(spot=100, vol=0.5, rate=0.05), {"monitoring": "continuous"}
    barrier = mc.Barrier(strike=100, expiry=1, barrier=80, style="down-out", **watched)
    assert_within_error_bar(mc.price(barrier, model, **RUN), mc.analytic.price(barrier, share))
    put = mc.Bermudan(strike=110, exercise=KNOTS, kind="put")
    assert_within_error_bar(mc.price(put, model, **RUN), mc.analytic.binomial(put, share), 0.02)
