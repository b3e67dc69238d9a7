import importlib.util

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mcpy as mc
from cases import SV2, ZOO
from market import quotes_of
from markets import LOCAL, MARKETS

pytestmark = pytest.mark.one_build
STOCK = mc.GBM(spot=100, vol=0.2)


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_paths_are_drawn_for_the_asset_asked_for():
    paths = mc.simulate(ZOO["MultiGBM"], [0, 0.5, 1], paths=9, seed=1)
    (ax,) = mc.plot.paths(paths, count=4, asset=2).axes
    assert_array_equal([line.get_ydata() for line in ax.lines], paths.spot[:4, :, 2])


def test_a_markets_asset_is_picked_and_labelled_by_name():
    paths = mc.simulate(MARKETS["everything"], [0, 0.5, 1], paths=99, seed=1, steps=4)
    (ax,) = mc.plot.paths(paths, count=4, asset="C").axes
    assert_array_equal([line.get_ydata() for line in ax.lines], paths.spot[:4, :, 2])
    assert ax.get_ylabel() == mc.plot.fan(paths, asset=2).axes[0].get_ylabel() == "Price of C"
    with pytest.raises(ValueError, match=r"asset must be.*'C'.*got 'D'"):
        mc.plot.distribution(paths, asset="D")


def test_a_fans_bands_are_the_lognormals_quantiles():
    paths = mc.simulate(STOCK, [0, 1], paths=2**14, seed=1, sampling="stratified")
    figure, ax = pyplot.subplots()
    assert mc.plot.fan(paths, levels=[0.9], ax=ax) is figure
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    lognormal = stats.lognorm(0.2, scale=98.02)
    assert_allclose([heights.min(), heights.max()], lognormal.interval(0.9), rtol=1e-3)
    assert lines(ax)["Median"][1, 1] == pytest.approx(lognormal.median(), rel=1e-3)


def test_lognormal_prices_lie_on_the_probability_plots_line():
    paths = mc.simulate(STOCK, [0, 1], paths=2**14, seed=1, sampling="stratified")
    histogram, probability = mc.plot.distribution(paths, time=1).axes
    prices, density = lines(histogram)["Lognormal"]
    assert_allclose(density, stats.lognorm(0.2, scale=98.02).pdf(prices), rtol=0.02)
    scores, logs = lines(probability)["Sample"]
    assert_allclose(logs[9:-9], np.log(98.02) + 0.2 * scores[9:-9], atol=0.01)
    assert "Normal" in lines(mc.plot.distribution([-1, 0, 2, 3]).axes[0])


def test_the_smile_passes_through_a_models_own_quotes():
    quotes = quotes_of(SV2[0], [80, 100, 120], [0.2, 2])
    (ax,) = mc.plot.smile(mc.calibrate(mc.Heston, **quotes)).axes
    curves = lines(ax)
    ends = [curves[label][1, [0, -1]] for label in ("73 days", "2 years")]
    assert_allclose(ends, 100 * quotes["implied_vol"].reshape(2, 3)[:, ::2], atol=1e-3)


def test_a_calls_largest_mark_is_on_its_own_quote():
    call = mc.European(strike=115, expiry=0.9)
    found = mc.greeks(call, LOCAL, "model.surface", paths=2**14, seed=1)
    marks = mc.plot.vega(found).axes[0].collections[-1]
    assert marks.get_offsets()[marks.get_sizes().argmax()].tolist() == [115, 1]
    with pytest.raises(ValueError, match=r"greeks must hold 'model\.surface', got \['rho'\]"):
        mc.plot.vega(mc.greeks(call, LOCAL, "rho", paths=2**10, seed=1))
    with pytest.raises(ValueError, match="asset must be any of"):
        mc.plot.vega(found, asset="SPX")


def test_errors_are_drawn_against_time():
    study = mc.convergence(SV2[1], STOCK, schemes="exact", paths=[1000, 10_000], seed=1)
    (ax,) = mc.plot.convergence(study).axes
    assert_array_equal(ax.lines[0].get_xydata(), [(run.seconds, run.rms) for run in study.runs])
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_a_puts_boundary_rises_to_its_strike():
    put = mc.Bermudan(strike=100, exercise=[0.5, 1], kind="put")
    found = mc.timing(put, mc.GBM(spot=100, vol=0.2, rate=0.06), paths=500, seed=1)
    (ax,) = mc.plot.boundary(found).axes
    early, last = ax.lines[0].get_ydata()
    assert [bar[0, 0] for bar in ax.collections[0].get_segments()] == [0.5, 1]  # and none between
    assert 80 < early < last == pytest.approx(100, abs=0.5)


def test_a_wrong_argument_or_a_missing_matplotlib_is_named(monkeypatch):
    with pytest.raises(TypeError, match=r"what mcpy\.timing returns, got GBM"):
        mc.plot.boundary(STOCK)
    with pytest.raises(ValueError, match="must differ"):
        mc.plot.distribution([3, 3, 3])
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        mc.plot.distribution([1, 2, 3])
