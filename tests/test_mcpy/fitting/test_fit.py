import contextlib
import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mcpy as mc
from market import FOLDER, needs_data
from truth import LIMIT

pytestmark = pytest.mark.one_build
OIL = {"spot": 20, "level": 24, "kappa": 2, "vol": 0.4}
STOCK = mc.GBM(spot=100, vol=0.3, rate=0.03, div=0.01, premium=0.05)
JUMPING = mc.Merton(spot=100, vol=0.2, jump_rate=8, jump_return=-0.04, jump_vol=0.06, premium=0.05)
MARLIM = mc.Marlim(**OIL, jump_rate=2, jump_size=0.4, jump_sd=0.1, up_probability=0.7)
WALK = "cannot tell mean reversion from a random walk"


def histories(model, count, period, paths=1):
    times = np.arange(count) * period
    return mc.simulate(model, times, paths=paths, seed=1, measure="real").spot


def scores(found, model):
    return [(getattr(found.model, n) - getattr(model, n)) / e for n, e in found.stderr.items()]


@pytest.mark.parametrize("model", [STOCK, mc.OU(**OIL), mc.Dias(**OIL), mc.Schwartz(**OIL)])
def test_fields_are_found_and_their_errors_are_the_right_size(model):
    """Over 100 histories, errors out by two fifths would fail."""
    carry = {"rate": 0.03, "div": 0.01} if model is STOCK else {}
    fits = [
        mc.fit(type(model), prices, period=1 / 12, **carry)
        for prices in histories(model, 1500, 1 / 12, paths=100)
    ]
    z = np.array([scores(found, model) for found in fits])
    assert (abs(z.mean(axis=0)) < LIMIT / 10 + 0.2).all()  # kappa is biased up, by 4 / years
    assert (abs(z.std(axis=0) - 1) < LIMIT / math.sqrt(200)).all()


@pytest.mark.parametrize(("model", "period"), [(JUMPING, 1 / 252), (MARLIM, 1 / 52)])
def test_jumps_are_found(model, period):
    prices = histories(model, 6000, period)[0]
    found = mc.fit(type(model), prices, period=period)
    assert max(map(abs, scores(found, model))) < LIMIT
    assert found.stderr["jump_rate"] < 0.15 * model.jump_rate
    assert found.model.spot == prices[-1]


def test_the_schwartz_fit_is_the_regression_of_dias():
    prices = histories(mc.Schwartz(**OIL), 400, 1 / 12)[0]
    x = np.log(prices)
    line = stats.linregress(x[:-1], np.diff(x))
    shocks = np.diff(x) - line.intercept - line.slope * x[:-1]
    kappa = -12 * math.log1p(line.slope)
    vol = shocks.std() * math.sqrt(2 * kappa / (1 - (1 + line.slope) ** 2))
    level = math.exp(-line.intercept / line.slope + vol**2 / (2 * kappa))
    found = mc.fit(mc.Schwartz, prices, period=1 / 12)
    assert [found.model.kappa, found.model.vol, found.model.level] == pytest.approx(
        [kappa, vol, level]
    )
    assert found.stderr["kappa"] == pytest.approx(12 * line.stderr / (1 + line.slope), rel=0.01)
    density = stats.norm.logpdf(shocks, scale=shocks.std()).sum() - x[1:].sum()
    assert found.log_likelihood == pytest.approx(density)
    dias = mc.fit(mc.Dias, prices, period=1 / 12).model
    assert dias.level == pytest.approx(level * math.exp(-(vol**2) / (4 * kappa)))


def mean_price(model, time):
    return mc.analytic.price(mc.European(strike=0, expiry=time), model)


@pytest.mark.parametrize("kind", [mc.Dias, mc.Schwartz, mc.Marlim])
@pytest.mark.parametrize("count", [24, 400])
@pytest.mark.filterwarnings("ignore:these prices")
def test_a_fitted_model_forecasts_what_the_regression_does(kind, count):
    x = np.log(prices := histories(mc.Schwartz(**OIL), count, 1 / 12)[0])
    model, line = mc.fit(kind, prices, period=1 / 12).model, stats.linregress(x[:-1], x[1:])
    mean, variance, noise = x[-1], 0, np.var(x[1:] - line.slope * x[:-1])
    for month in range(1, 61):
        mean, variance = line.intercept + line.slope * mean, noise + line.slope**2 * variance
        assert mean_price(model, month / 12) == pytest.approx(math.exp(mean + variance / 2), 1e-9)


def test_a_fitted_marlim_takes_the_same_step_on_every_date():
    """The likelihood assumes that, between jumps, ln price follows one autoregression."""
    found = mc.fit(mc.Marlim, histories(MARLIM, 1500, 1 / 52)[0], period=1 / 52)
    assert found.model.jump_rate > 1
    assert f"age            {found.model.age:g}" in repr(found)
    paths = mc.simulate(found.model, np.arange(4) / 4, paths=2**18, seed=1)
    x, quiet = np.log(paths.spot), np.diff(paths.jumps) == 0
    drifts = x[:, 1:] - math.exp(-found.model.kappa / 4) * x[:, :-1]
    first, last = drifts[quiet[:, 0], 0], drifts[quiet[:, -1], -1]
    assert abs(first.mean() - last.mean()) < LIMIT * first.std() * math.sqrt(2 / len(first))


def test_mertons_likelihood_is_the_poisson_mixture_even_at_a_crash():
    prices = histories(replace(JUMPING, jump_rate=40, jump_vol=0.02), 6000, 1 / 252)[0]
    prices[3000:] *= 0.5
    found = mc.fit(mc.Merton, prices, period=1 / 252)

    def likelihood(m):
        counts = np.arange(40)[:, None]
        drift = (m.premium - m.vol**2 / 2 - m.jump_rate * m.jump_return) / 252
        means = drift + counts * (math.log1p(m.jump_return) - m.jump_vol**2 / 2)
        spreads = np.sqrt(m.vol**2 / 252 + counts * m.jump_vol**2)
        logs = stats.norm.logpdf(np.diff(np.log(prices)), means, spreads)
        logs += stats.poisson.logpmf(counts, m.jump_rate / 252)
        return special.logsumexp(logs, axis=0).sum() - np.log(prices[1:]).sum()

    assert found.log_likelihood == pytest.approx(likelihood(found.model), abs=1e-3)
    for name, error in found.stderr.items():
        for side in -0.3, 0.3:
            moved = replace(found.model, **{name: getattr(found.model, name) + side * error})
            assert likelihood(moved) < found.log_likelihood


def test_empirical_draws_the_returns_as_they_were():
    prices = [100, 110, 99, 104, 120]
    found = mc.fit(mc.Empirical, prices, period=0.25, rate=0.05)
    drawn = mc.simulate(found.model, [0.25], paths=200, seed=1, measure="real").spot
    assert np.unique(drawn.round(9)) == pytest.approx(
        np.sort(120 * np.exp(np.diff(np.log(prices))))
    )


def test_random_walks_are_warned_of_nineteen_times_in_twenty():
    walks = histories(mc.OU(spot=0, level=0, kappa=0, vol=1), 120, 1 / 12, paths=400)
    with pytest.warns(RuntimeWarning, match=WALK) as caught:
        [mc.fit(mc.OU, prices, period=1 / 12) for prices in walks]
    assert abs(len(caught) - 380) < LIMIT * math.sqrt(400 * 0.05 * 0.95)


@pytest.mark.parametrize("kind", [mc.OU, mc.Dias, mc.Schwartz])
def test_prices_that_run_away_get_no_reversion(kind):
    prices = 1.02 ** (np.arange(100) ** 2 / 50) * histories(STOCK, 100, 1e-4)[0]
    with pytest.warns(RuntimeWarning, match="kappa is set to 0"):
        found = mc.fit(kind, prices, period=1 / 12)
    assert (found.model.kappa, found.stderr["level"]) == (0, math.inf)


@pytest.mark.parametrize(("kind", "plain"), [(mc.Merton, mc.GBM), (mc.Marlim, mc.Dias)])
def test_with_no_jumps_to_see_none_are_fitted(kind, plain):
    prices = histories(mc.Dias(**OIL), 300, 1 / 12)[0]
    with pytest.warns(RuntimeWarning, match="no clear jumps"):
        found = mc.fit(kind, prices, period=1 / 12)
    assert found.model.jump_rate == 0
    assert found.model.vol == pytest.approx(mc.fit(plain, prices, period=1 / 12).model.vol)


@pytest.mark.parametrize(
    ("frequency", "period"), [("B", 1 / 252), ("D", 1 / 365), ("W", 1 / 52), ("ME", 1 / 12)]
)
def test_lists_series_and_dates_in_any_order_give_one_fit(frequency, period):
    prices = histories(STOCK, 60, period)[0]
    dates = pd.date_range("2020-01-01", periods=60, freq=frequency)
    dated, model = pd.Series(prices, dates), mc.fit(mc.GBM, prices, period=period).model
    for same in prices.tolist(), pd.Series(prices), dated, dated[::-1]:
        assert mc.fit(mc.GBM, same, period=period).model == model
    for same in dated.tz_localize("Asia/Tokyo"), pd.Series(prices, dates.strftime("%Y-%m-%d")):
        assert mc.fit(mc.GBM, same).model == model
    assert mc.fit(mc.GBM, prices[::-1], times=list(dates.date[::-1])).model == model


@pytest.mark.parametrize("model", [STOCK, mc.Schwartz(**OIL)])
def test_a_gap_counts_as_several_periods(model):
    """Ignoring the gaps would raise the volatility by a fifth, which is over ten errors."""
    dates = pd.date_range("1800-01-01", periods=3000, freq="MS")
    prices = pd.Series(histories(model, 3000, 1 / 12)[0], dates)
    prices[np.random.default_rng(1).random(3000) < 0.35] = np.nan
    found = mc.fit(type(model), prices)
    assert abs(found.model.vol - model.vol) < LIMIT * found.stderr["vol"] < 0.1 * model.vol
    assert mc.fit(type(model), prices.dropna()).model == found.model


def test_hours_count_round_the_clock_and_summer_time_moves_no_day():
    prices = histories(STOCK, 3000, 1 / 8760)[0]
    hourly = pd.Series(prices, pd.date_range("2024-01-01", periods=3000, freq="h"))
    found = mc.fit(mc.GBM, hourly[np.random.default_rng(1).random(3000) < 0.5])
    assert abs(found.model.vol - 0.3) < LIMIT * found.stderr["vol"] < 0.03
    london = pd.bdate_range("2024-01-01", periods=3000, tz="Europe/London").tz_convert("UTC")
    assert mc.fit(mc.GBM, prices, times=london) == mc.fit(mc.GBM, prices, period=1 / 252)


def test_an_index_that_is_not_read_as_dates_is_warned_of():
    prices = pd.Series([5, 4, 6], ["03/01/2020", "02/01/2020", "01/01/2020"])
    with pytest.warns(RuntimeWarning, match="the first price is taken as the oldest"):
        assert mc.fit(mc.GBM, prices, period=1 / 12).model.spot == 6


def test_errors_that_rest_on_one_jump_are_warned_of():
    prices = histories(STOCK, 400, 1 / 252)[0]
    prices[200:] *= 0.7
    with pytest.warns(RuntimeWarning, match="only about 1 of Merton's jumps"):
        assert mc.fit(mc.Merton, prices, period=1 / 252).model.jump_return < -0.25


def test_a_holiday_is_no_gap():
    dates = pd.bdate_range("2024-01-01", periods=105).delete([14, 34, 64, 65, 90])
    prices = histories(STOCK, 100, 1 / 252)[0]
    assert mc.fit(mc.GBM, prices, times=dates) == mc.fit(mc.GBM, prices, period=1 / 252)


@pytest.mark.parametrize(
    ("kind", "prices", "change", "words"),
    [
        (mc.Schwartz, [5, 4, -3, 4, 5], {}, "got -3. OU allows prices of any sign.* index 2"),
        (mc.GBM, [5, np.nan, 4, 5], {}, "prices must be finite"),
        (mc.GBM, [5, 4], {}, "3 to 1,000,000 numbers"),
        (mc.GBM, [5, 5, 5], {}, "must vary"),
        (mc.OU, [5] * 9, {}, "must vary"),
        (mc.OU, [1, 9, 2, 8, 1, 7, 3], {}, "revert fully"),
        (mc.OU, [1, 2, 4, 3, 5], {"div": 0.1}, "div must be 0"),
        (mc.GBM, [5, 4, 6], {"period": 252}, "such as 1/252"),
        (mc.GBM, [5, 4, 6], {"period": None}, "period must be given"),
        (mc.GBM, [5, 4, 6], {"times": [1, 2, 2]}, "got 2.0 twice"),
        (mc.GBM, [5, 4, 6], {"times": ["20200101", "20200102", "20200103"]}, "dates such as"),
        (mc.GBM, [5, 4, 6], {"times": pd.to_timedelta([1, 2, 3], "D")}, "dates such as"),
        (mc.GBM, np.ma.masked_less([5, 4, 6], 5), {}, "no masked entry"),
        (mc.Heston, [5, 4, 6], {}, "see calibrate"),
    ],
)
def test_a_bad_history_is_named(kind, prices, change, words):
    with pytest.raises(ValueError, match=words):
        mc.fit(kind, prices, **{"period": 1} | change)


@given(
    st.sampled_from([mc.GBM, mc.OU, mc.Dias, mc.Schwartz, mc.Empirical]),
    st.lists(st.floats(-1, 1e30) | st.integers(1, 3), min_size=3, max_size=12),
    st.floats(1e-9, 100),
)
def test_any_history_gives_finite_fields_or_a_value_error(kind, prices, period):
    with warnings.catch_warnings(), contextlib.suppress(ValueError):
        warnings.filterwarnings("ignore", "these prices")
        found = mc.fit(kind, prices, period=period)
        assert math.isfinite(found.log_likelihood)
        assert all(error >= 0 for error in found.stderr.values())


@needs_data
def test_monthly_oil_reverts_too_slowly_to_reject_a_random_walk():
    prices = pd.read_csv(FOLDER / "wti-monthly.csv").Price
    with pytest.warns(RuntimeWarning, match=WALK):
        model = mc.fit(mc.Schwartz, prices, period=1 / 12).model
    assert [model.kappa, model.vol] == pytest.approx([0.126, 0.337], abs=5e-4)
    with pytest.warns(RuntimeWarning, match=WALK):
        dias = mc.fit(mc.Dias, prices, period=1 / 12).model
    assert [round(mean_price(each, 5), 2) for each in (model, dias)] == [76.23, 76.23]
