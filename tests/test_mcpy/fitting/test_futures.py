"""Schwartz and Smith's model fitted to futures. All together give one false alarm in 5,000."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcpy as mc
from market import FOLDER, needs_data
from markets import OIL
from mcpy.fitting.futures import Panel
from truth import LIMIT

pytestmark = pytest.mark.one_build
MATURITIES, NOISES = np.array([1, 6, 18]) / 12, np.array([0.02, 0.005, 0.008])
MONTHLY = {"period": 1 / 12, "maturities": MATURITIES}


def log_futures(chi, xi):
    """Schwartz and Smith (2000), equation 9."""
    m, t = OIL, MATURITIES
    kept = np.exp(-m.kappa * t)
    variance = (1 - kept**2) * m.vol**2 / (2 * m.kappa) + m.long_vol**2 * t
    variance += 2 * (1 - kept) * m.rho * m.vol * m.long_vol / m.kappa
    drift = (m.long_drift - m.long_premium) * t - (1 - kept) * m.premium / m.kappa
    return kept * chi[..., None] + xi[..., None] + drift + variance / 2


def histories(count, paths=1):
    found = mc.simulate(OIL, np.arange(count) / 12, paths=paths, seed=1, measure="real")
    logs = log_futures(found.deviation, np.log(found.spot) - found.deviation)
    return np.exp(logs + NOISES * np.random.default_rng(1).standard_normal(logs.shape))


def test_the_filter_gives_the_joint_normal_likelihood():
    """The truth is one multivariate normal over every price, given those of the first date."""
    m, logs, times = OIL, np.log(histories(12)[0] / 20), np.arange(12) / 12
    logs[[3, 3, 7], [0, 2, 1]] = np.nan
    point = np.array([*np.log([m.kappa, m.vol, m.long_vol]), math.atanh(m.rho), *100 * NOISES])
    found = Panel(logs, 0, np.diff(times), MATURITIES).filtered(point)
    premium, drift, long_premium = found.drifts
    t, due = (x.ravel() for x in np.meshgrid(times, MATURITIES, indexing="ij"))
    mean = log_futures(0 * times, drift * times).ravel()
    mean += (drift - long_premium - m.long_drift + m.long_premium) * due
    mean += (m.premium - premium) * -np.expm1(-m.kappa * due) / m.kappa
    both, kept = np.minimum.outer(t, t), np.exp(-m.kappa * (t + due))
    cross = m.rho * m.vol * m.long_vol * kept * np.expm1(m.kappa * both) / m.kappa
    chi = np.outer(kept, kept) * (1e3 + m.vol**2 * np.expm1(2 * m.kappa * both) / (2 * m.kappa))
    covariances = chi + cross + cross.T + 1e3 + m.long_vol**2 * both
    covariances += np.diag(np.tile(NOISES**2 + 1e-10, 12))

    def density(rows):
        factor = np.linalg.cholesky(covariances[np.ix_(rows, rows)])
        scores = np.linalg.solve(factor, (logs.ravel() - mean)[rows])
        return stats.norm.logpdf(scores).sum() - np.log(factor.diagonal()).sum()

    truth = density(np.flatnonzero(np.isfinite(logs))) - density([0, 1, 2])
    assert found.log_likelihood == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("count", [12, pytest.param(200, marks=pytest.mark.long)])
def test_fields_are_found_and_their_errors_are_the_right_size(count):
    fits = [mc.fit(mc.SchwartzSmith, each, **MONTHLY) for each in histories(240, count)]
    z = [[(getattr(x.model, n) - getattr(OIL, n)) / e for n, e in x.stderr.items()] for x in fits]
    assert np.shape(z) == (count, 7)
    assert (abs(np.mean(z, axis=0)) < LIMIT / math.sqrt(count) + 0.1).all()
    assert (abs(np.std(z, axis=0) - 1) < LIMIT / math.sqrt(2 * count)).all()
    assert np.mean([x.measurement_errors[0] for x in fits]) == pytest.approx(0.02, rel=0.1)


def test_the_model_starts_from_the_last_futures_curve():
    prices = histories(100)[0]
    found = mc.fit(mc.SchwartzSmith, prices, rate=0.05, **MONTHLY).model
    assert (abs(np.log(found.forward(MATURITIES) / prices[-1])) < LIMIT * NOISES).all()
    assert found.rate == 0.05


def test_a_table_may_be_newest_first_and_have_gaps():
    table = pd.DataFrame(histories(100)[0], pd.date_range("2000", periods=100, freq="MS"))
    table.iloc[40], table.iloc[50:60, 2] = np.nan, np.nan
    truth = mc.fit(mc.SchwartzSmith, table.to_numpy(), **MONTHLY)
    found = mc.fit(mc.SchwartzSmith, table.dropna(how="all")[::-1], maturities=MATURITIES)
    assert found.log_likelihood == pytest.approx(truth.log_likelihood, abs=1e-3)
    assert found.model.spot == pytest.approx(truth.model.spot, rel=1e-4)


@needs_data
def test_the_oil_futures_give_the_published_peak():
    table = pd.read_csv(FOLDER / "oil-futures-weekly.csv", index_col=0, parse_dates=True)
    due = np.array([1, 5, 9, 13, 17]) / 12
    found = mc.fit(mc.SchwartzSmith, table.drop(columns="spot"), maturities=due)
    for name, value in {"kappa": 1.5, "vol": 0.32, "long_vol": 0.162, "rho": 0.43}.items():
        assert getattr(found.model, name) == pytest.approx(value, rel=0.01)
        assert found.stderr[name] < 0.2 * value
    model, week = replace(found.model, rate=0), 1 / 52
    far = model.forward(17 / 12)
    value = mc.analytic.futures_option(model, strike=far, expiry=week, delivery=17 / 12)
    assert value / far * math.sqrt(2 * math.pi / week) == pytest.approx(0.18, abs=0.005)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"maturities": None}, "maturities must be given"),
        ({"maturities": [0.5]}, "maturities must be a list of 2"),
        ({"maturities": [0.5, 1]}, r"each of the 2 maturities, got shape \(30, 3\)"),
        ({"prices": -np.ones((30, 3))}, "above 0.*row 0 and column 0"),
        ({"prices": np.ones((9, 3))}, "at least 20 for each maturity"),
        ({"prices": [["a"] * 3] * 30}, "a table of numbers"),
        ({"model_class": mc.Schwartz}, "maturities must be left out"),
    ],
)
def test_a_bad_history_is_named(change, words):
    given = {"model_class": mc.SchwartzSmith, "prices": histories(30)[0]} | MONTHLY
    with pytest.raises((ValueError, TypeError), match=words):
        mc.fit(**given | change)


def test_the_columns_that_read_history_returns_are_a_table():
    file, months = Path(__file__).parents[3] / "examples/oil-futures.csv", [1, 5, 9, 13, 17]
    histories = mc.read_history(file, column=[f"{each}M" for each in months])
    table = pd.read_csv(file, index_col=0, parse_dates=True)
    found, same = (
        mc.fit(mc.SchwartzSmith, x, maturities=np.divide(months, 12)) for x in (histories, table)
    )
    assert found.model == same.model
    assert found.model.kappa == pytest.approx(1.4, abs=LIMIT * found.stderr["kappa"])
