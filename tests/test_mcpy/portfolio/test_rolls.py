"""The closes that a trade sees, as they are given and as the day rolls."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcpy as mc
from truth import assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
TODAY = datetime.date(2027, 1, 4)
GBM = mc.GBM(spot=100, vol=0.2, today=TODAY)


def day(count):
    return TODAY + datetime.timedelta(count)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("listed", [{}, {TODAY: 130}, {TODAY: np.nan}])
def test_the_day_that_a_roll_leaves_closes_at_the_unmoved_spot(order, listed):
    asian = mc.Asian(strike=95, fixings=[day(-10), TODAY, day(30)])
    model = replace(GBM, history={day(-10): 95, **listed})
    moves = [("model.today", np.array([day(1)], "datetime64[ns]")), ("model.spot", [120])]
    found = mc.scenarios(asian, model, dict(moves[::order]), seed=1).value
    assert found.item() == pytest.approx(black_scholes(120, 90, 1, 0.04 * 29 / 365, 0) / 3, 1e-3)


CLOSES = pd.DataFrame({"B": [50, 51.0], "A": [100, 101.0]}, index=[day(-4), day(-3)])


@pytest.mark.parametrize(
    "history",
    [pd.concat({"Close": CLOSES}, axis=1), dict(CLOSES.iterrows()), CLOSES.to_dict("index"),
     CLOSES.reindex([day(-5), *CLOSES.index]).astype("Float64")],
)  # fmt: skip
def test_the_labels_of_a_history_are_matched_or_refused(history):
    market = mc.Market(assets={"A": GBM, "B": replace(GBM, spot=50)}, history=history)
    average = mc.Position(mc.Asian(strike=1, fixings=[day(-4), day(-3), TODAY]), asset="A")
    assert mc.price(average, market, seed=1).value == pytest.approx(301 / 3 - 1)
    with pytest.raises(ValueError, match="history must list the assets in the order of spots"):
        mc.MultiGBM(spots=pd.Series({"A": 100, "B": 50}), vols=0.2, corr=0, history=history)


def test_continuous_monitoring_warns_of_weeks_with_no_close():
    barrier = mc.Barrier(
        strike=100, barrier=80, style="down-out", monitoring="continuous", start_date=day(-60),
        expiry=day(90),
    )  # fmt: skip
    stale = {day(-count): 100 for count in range(30, 61)}
    with pytest.warns(RuntimeWarning, match="no close of the asset from 2026-12-06 to 2027-01-03"):
        mc.price(barrier, replace(GBM, history=stale), seed=1)


@pytest.mark.parametrize("in_a_market", [False, True])
def test_theta_keeps_dated_knots_on_their_days(in_a_market):
    """The total variance to the expiry is 0.4^2 times the time that is left."""
    model = replace(GBM, vol=mc.Curve([day(30), day(60)], [0.2, 0.4]))
    model = mc.Market(assets={"A": model, "B": GBM}) if in_a_market else model
    call = mc.Position(mc.European(strike=100, expiry=day(60)), asset=0)
    before, after = (black_scholes(100, 100, 1, 0.16 * (60 + x) / 365, 0) for x in (0.01, -0.01))
    theta = mc.greeks(call, model, "theta", seed=1)["theta"]
    assert theta.value == pytest.approx((after - before) * 365 / 0.02, rel=0.01)


def test_a_forward_on_a_dated_futures_curve_has_no_theta():
    futures = mc.Curve([day(20), day(70), day(120)], [104, 98, 103])
    model = mc.Schwartz(spot=100, level=100, kappa=2, vol=0.3, today=TODAY, futures=futures)
    forward = mc.Contract(terms=lambda c: c.pay(day(90), c.spot(day(90))))
    assert abs(mc.greeks(forward, model, "theta", seed=1)["theta"].value) < 0.5


def test_a_tree_takes_dates():
    dated, plain = (mc.American(strike=100, expiry=x, kind="put") for x in (day(73), 0.2))
    model = replace(GBM, rate=0.05)
    assert mc.analytic.binomial(dated, model) == mc.analytic.binomial(plain, model)
    assert mc.analytic.binomial_paths(dated, model, 3) == mc.analytic.binomial_paths(
        plain, model, 3
    )


def test_a_payoff_in_python_may_read_only_prices_on_a_past_date():
    model = mc.Merton(
        spot=100, vol=0.2, jump_rate=20, jump_return=0, jump_vol=0.01, today=TODAY,
        history={day(-5): 90},
    )  # fmt: skip
    dates = [day(-5), day(30)]
    jumped = mc.Custom(dates=dates, payoff=lambda p: 1.0 * (p.jumps[:, 1] > p.jumps[:, 0]))
    with pytest.raises(ValueError, match="must not read jumps on a past date"):
        mc.price(jumped, model, seed=1)
    counted = mc.Custom(dates=dates, payoff=lambda p: p.jumps[:, 1] + p.spot[:, 0])
    assert_within_error_bar(mc.price(counted, model, seed=1), 90 + 20 * 30 / 365)
