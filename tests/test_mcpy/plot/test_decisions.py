"""The pictures of decisions show their results' own numbers."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mcpy as mc
from decisions import FIELD, GAS, OIL, SHARE, STORE

ROOT = Path(__file__).parents[3]
CALL = mc.European(strike=30, expiry=1)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def field():
    return mc.cashflows(FIELD, OIL, paths=2**12, seed=1)


def labels(ax):
    ax.figure.draw_without_rendering()
    return [each.get_text() for each in ax.get_legend().get_texts()]


def test_each_state_has_a_band(field, ax):
    mc.plot.states(field, ax=ax)
    assert labels(ax) == list(field.states)
    mc.plot.states(field, lambda x: x in ("open", "expanded"), ax=(other := Figure().subplots()))
    assert labels(other) == ["False", "True"]


def test_a_stores_levels_are_drawn_as_percentiles(ax):
    found = mc.cashflows(STORE, GAS, paths=2**12, seed=1)
    mc.plot.states(found, ax=ax)
    median = ax.lines[0].get_ydata()[26]
    below = [
        sum(x[26] for level, x in found.states.items() if level <= y) for y in (median - 1, median)
    ]
    assert below[0] < 0.5 <= below[1]
    mc.plot.switch_prices(found, ax=(other := Figure().subplots()))
    assert labels(other)[:2] == ["5 to less, above", "5 to more, below"]


def test_many_named_states_are_grouped_and_their_text_stays_text(ax):
    def moves(c, t, state):
        return {f"_$x^^{n}$": -abs(c.spot(t) - 2 * n) for n in range(30)}

    product = mc.Switching(dates=[1], start="", moves=moves)
    mc.plot.states(mc.cashflows(product, SHARE, paths=2**12, seed=1), ax=ax)
    assert (len(labels(ax)), labels(ax)[-1]) == (10, "Other states")


def test_each_move_has_a_line(field, ax):
    mc.plot.switch_prices(field, ["undeveloped"], ax=ax)
    assert labels(ax) == ["undeveloped to open, above"]
    prices = field.switch_prices()["undeveloped", "open", "above"]
    assert np.array_equal(ax.lines[0].get_ydata(), prices, equal_nan=True)


def test_the_percentiles_and_the_mean_are_marked(field, ax):
    mc.plot.npv(field, ax=ax)
    marks = [*field.quantile([0.1, 0.5, 0.9]), field.value.value]
    assert [line.get_xdata()[0] for line in ax.lines] == marks


@pytest.mark.parametrize("together", [True, False])
def test_a_tornados_bars_move_one_field_each_with_the_widest_on_top(ax, together):
    moves = {"model.spot": [20, 40], "model.vol": [0.35, 0.45]}
    mc.plot.tornado(mc.scenarios(CALL, SHARE, moves, together=together, paths=2**14, seed=1), ax=ax)
    assert [each.get_text() for each in ax.get_yticklabels()] == ["model.vol", "model.spot"]
    low = mc.analytic.price(CALL, mc.GBM(spot=20, vol=0.4, rate=0.14, div=0.02))
    assert ax.patches[2].get_x() + ax.patches[2].get_width() == pytest.approx(low, abs=0.01)


def test_other_results_are_refused(ax):
    with pytest.raises(ValueError, match="those of a Switching"):
        mc.plot.states(mc.cashflows(CALL, SHARE, paths=256), ax=ax)
    with pytest.raises(TypeError, match=r"what mcpy\.scenarios returns"):
        mc.plot.tornado([], ax=ax)


@pytest.mark.long
def test_the_examples_print_what_the_guide_says(tmp_path, capsys):
    runpy.run_path(ROOT / "examples/oil_field.py")["main"](tmp_path / "field.png")
    runpy.run_path(ROOT / "examples/gas_storage.py", run_name="__main__")
    printed = capsys.readouterr().out
    assert "all together     +57" in printed
    assert "worth 12.6, of which 9.6 is intrinsic" in printed
    assert (tmp_path / "field.png").stat().st_size > 10_000
