"""A trade's figures do not depend on its neighbours. Each check allows 4.5 standard errors."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcpy as mc
from mcpy.portfolio.joint_paths import _thinned
from truth import assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
TODAY = datetime.date(2027, 1, 4)
GBM = mc.GBM(spot=100, vol=0.2, today=TODAY)


def day(count):
    return TODAY + datetime.timedelta(count)


def test_daily_fixings_stay_apart_in_a_long_exposure():
    days = [day(count) for count in range(91)]
    swap = mc.VarianceSwap(fixings=days, strike=0.04)
    long = mc.Asian(strike=100, fixings=mc.schedule(TODAY, day(3650), "1M"))
    book = mc.Portfolio([mc.Position(swap), mc.Position(long, 0)])
    crowded = mc.exposure(book, GBM, [days[-1], day(3650)], paths=8192, inner=1024, seed=1)
    alone = mc.exposure(swap, GBM, [days[-1]], paths=8192, seed=2).expected[0]
    assert abs(crowded.expected[0].value - alone.value) < 4.5 * np.hypot(
        crowded.expected[0].stderr, alone.stderr
    )
    # The realised variance is nearly normal, with a standard deviation of 0.04 sqrt(2 / 90).
    assert alone.value == pytest.approx(0.04 * np.sqrt(2 / 90 / (2 * np.pi)), rel=0.05)


def test_a_short_call_keeps_its_expiry_among_many_others():
    others = [mc.Position(mc.European(strike=100, expiry=day(x)), 0) for x in range(3, 360, 2)]
    book = mc.Portfolio([mc.Position(mc.European(strike=100, expiry=day(1)), -1), *others])
    variance = 0.04 / 365
    loss = 100 * np.expm1(2.326348 * np.sqrt(variance) - variance / 2)
    exact = loss - black_scholes(100, 100, 1 / 365, variance, 0)
    assert_within_error_bar(
        mc.risk(book, GBM, horizon=1, level=0.99, paths=2**14, seed=1).var, exact
    )


@given(st.lists(st.tuples(st.floats(0.01, 5), st.integers(1, 200)), min_size=1, max_size=8))
def test_each_date_is_read_within_a_quarter_of_its_period(schedules):
    dates = [np.linspace(0, last, count + 1)[1:].tolist() for last, count in schedules]
    kept = np.array(_thinned(dates, list(map(len, dates)), [0.5, 5.0]))
    assert {0.5, 5.0} <= set(kept)
    for own in dates:
        assert (kept[np.searchsorted(kept, own)] - own).max() <= 0.2501 * own[0]


def test_scenarios_tell_assets_with_equal_parameters_apart():
    model = mc.MultiGBM(spots=[100, 100], vols=[0.2, 0.2], corr=0.5)
    call = mc.European(strike=100, expiry=1)
    book = mc.Portfolio([mc.Position(call, 1, 0, "a"), mc.Position(call, 1, 1, "b")])
    parts = mc.scenarios(book, model, {"model.spots": [[100, 120], [120, 100]]}, seed=1).parts
    exact = [black_scholes(spot, 100, 1, 0.04, 0) for spot in (100, 120)]
    assert parts["a"].value == pytest.approx(exact, rel=1e-3)
    assert parts["b"].value == pytest.approx(exact[::-1], rel=1e-3)


def test_risk_warns_of_a_drift_beyond_its_regression_and_of_an_exercise_today():
    asian = mc.Position(mc.Asian(strike=90, fixings=[0.75, 1]), -1)
    with pytest.warns(RuntimeWarning, match="beyond the paths of its regression"):
        mc.risk(asian, mc.GBM(spot=100, vol=0.01, premium=0.1), horizon=0.5, paths=2048, seed=1)
    put = mc.Position(mc.American(strike=200, expiry=1, kind="put"))
    with pytest.warns(RuntimeWarning, match="best exercised today"):
        mc.risk(put, mc.GBM(spot=100, vol=0.2, rate=0.05), horizon=0.1, paths=2048, seed=1)


def test_an_assets_own_rate_curve_moves_beside_a_dividend():
    """With the market's curve fixed, a rise in the asset's rate is a fall in its yield."""
    curve, call = mc.Curve([0.3, 1.1], [0.03, 0.05]), mc.European(strike=100, expiry=1)
    share = mc.GBM(spot=100, vol=0.2, rate=curve, dividends=[(0.2, 2)])
    market = mc.Market(assets={"A": share, "B": mc.GBM(spot=50, vol=0.3, rate=curve)})
    found = mc.greeks(mc.Position(call, 1, "A"), market, "all", paths=2**14, seed=1)
    by_yield = mc.greeks(call, share, "model.div", paths=2**14, seed=1)["model.div"].value
    assert sum(x.value for x in found["model.A.rate.values"]) == pytest.approx(-by_yield, rel=0.01)
