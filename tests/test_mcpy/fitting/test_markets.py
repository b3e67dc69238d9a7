"""Markets fitted to several histories. All together give about one false alarm in 10,000."""

import math

import numpy as np
import pandas as pd
import pytest

import mcpy as mc
from truth import LIMIT

pytestmark = pytest.mark.one_build
ASSETS = {
    "share": mc.GBM(spot=100, vol=0.3),
    "power": mc.Schwartz(spot=40, level=45, kappa=25, vol=1.2),
    "spread": mc.OU(spot=1, level=0, kappa=3, vol=2),
}
KINDS = {name: type(model) for name, model in ASSETS.items()}
CORR = np.array([[1, 0.8, -0.3], [0.8, 1, -0.2], [-0.3, -0.2, 1]])


def histories(count, period, paths=1, assets=ASSETS, corr=CORR):
    model, times = mc.Market(assets=assets, corr=corr), np.arange(count) * period
    spots = mc.simulate(model, times, paths=paths, seed=1, measure="real").spot
    return [dict(zip(assets, each.T, strict=True)) for each in spots]


@pytest.mark.filterwarnings("ignore:these prices fit very different", "ignore:the correlations of")
def test_correlations_are_found_and_their_errors_are_the_right_size():
    """The monthly changes of the share and of power are correlated by only 0.69."""
    fits = [mc.fit(KINDS, each, period=1 / 12) for each in histories(600, 1 / 12, 100)]
    for name, at in {"corr.share.power": (0, 1), "corr.share.spread": (0, 2)}.items():
        z = [(np.array(x.model.corr)[at] - CORR[at]) / x.stderr[name] for x in fits]
        assert abs(np.mean(z)) < LIMIT / 10
        assert abs(np.std(z) - 1) < LIMIT / math.sqrt(200)


def test_each_asset_is_fitted_as_it_is_alone():
    (prices,) = histories(400, 1 / 12)
    found = mc.fit(KINDS, prices, period=1 / 12, rate=0.03, div={"share": 0.02})
    alone = mc.fit(mc.GBM, prices["share"], period=1 / 12, rate=0.03, div=0.02)
    assert found.model.assets["share"] == alone.model
    assert found.stderr["share.vol"] == alone.stderr["vol"]
    assert list(found.model.assets) == list(prices)
    assert "corr.share.power" in str(found)


def test_the_likelihood_of_shares_is_the_multivariate_normal():
    shares = dict.fromkeys("abc", ASSETS["share"])
    table = pd.DataFrame(histories(200, 1 / 52, assets=shares)[0])
    found, logs = mc.fit(mc.GBM, table, period=1 / 52), np.log(table.to_numpy())
    covariances = np.cov(np.diff(logs, axis=0).T, ddof=0)
    truth = -199 / 2 * (np.linalg.slogdet(2 * np.pi * covariances)[1] + 3) - logs[1:].sum()
    assert found.log_likelihood == pytest.approx(truth)
    np.testing.assert_allclose(found.model.corr, np.corrcoef(np.diff(logs, axis=0).T), atol=1e-9)


def test_histories_with_different_holidays_are_paired_by_date():
    shares, days = dict.fromkeys("ab", ASSETS["share"]), pd.bdate_range("2015", periods=2000)
    (prices,) = histories(2000, 1 / 252, assets=shares, corr=0.8)
    series = {name: pd.Series(x, days) for name, x in prices.items()}
    series = {"a": series["a"].drop(days[5::37]), "b": series["b"].drop(days[9::29])[300:][::-1]}
    found = mc.fit(mc.GBM, series)
    assert found.stderr["corr.a.b"] < 0.012
    assert abs(found.model.corr[0][1] - 0.8) < LIMIT * found.stderr["corr.a.b"]


def test_jumps_do_not_dilute_a_correlation():
    """The returns themselves are correlated by 0.52."""
    jumper = mc.Merton(spot=100, vol=0.2, jump_rate=8, jump_return=-0.04, jump_vol=0.07)
    assets = {"share": ASSETS["share"], "jumper": jumper}
    (prices,) = histories(3000, 1 / 252, assets=assets, corr=0.8)
    found = mc.fit({"share": mc.GBM, "jumper": mc.Merton}, prices, period=1 / 252)
    assert abs(found.model.corr[0][1] - 0.8) < LIMIT * found.stderr["corr.share.jumper"] < 0.15


@pytest.mark.parametrize(
    ("kinds", "change", "words"),
    [
        (mc.GBM, {}, "above 0.*in the asset 'spread'"),
        ({"share": mc.GBM}, {}, "model_class must have an entry for each history.*'power'"),
        (KINDS | {"gas": mc.GBM}, {}, "each name in model_class.*got 'gas'"),
        (KINDS, {"share": np.arange(1, 50)}, "49 prices with no dates for 'share'"),
    ],
)
def test_a_mismatch_is_named(kinds, change, words):
    with pytest.raises(ValueError, match=words):
        mc.fit(kinds, histories(400, 1 / 12)[0] | change, period=1 / 12)
