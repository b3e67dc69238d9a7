"""Weights, starts, fixed fields, whole chains and the models that hold a surface."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import market
import mcpy as mc

TRUTH = mc.Heston(spot=100, v0=0.04, kappa=2, theta=0.05, sigma=0.6, rho=-0.6, rate=0.02)
NAMES = "v0", "kappa", "theta", "sigma", "rho"


@cache
def sheet():
    return market.quotes_of(TRUTH, [80, 90, 100, 110, 120], [0.25, 1, 2])


def assert_is_the_truth(model):
    assert_allclose(
        [getattr(model, x) for x in NAMES], [getattr(TRUTH, x) for x in NAMES], rtol=1e-3
    )


def test_a_weight_of_0_leaves_a_quote_out_and_a_weight_of_2_counts_it_twice():
    vols, is_wrong = sheet()["implied_vol"].copy(), np.arange(15) == 7
    vols[7] += 0.02
    flawed = sheet() | {"implied_vol": vols}
    found = mc.calibrate(mc.Heston, **flawed, weights=1.0 * ~is_wrong)
    assert_is_the_truth(found.model)
    assert found.errors[7] == pytest.approx(-0.02, abs=1e-6)
    twice = {x: np.append(flawed[x], flawed[x][7]) for x in ("strike", "expiry", "implied_vol")}
    weighted = mc.calibrate(mc.Heston, **flawed, weights=1 + is_wrong)
    assert_allclose(
        weighted.errors, mc.calibrate(mc.Heston, **flawed | twice).errors[:15], atol=1e-6
    )


@pytest.mark.parametrize("start", [{"kappa": 5}, replace(TRUTH, sigma=1.0, rho=0.0)])
def test_a_search_from_a_start_finds_the_truth(start):
    assert_is_the_truth(mc.calibrate(mc.Heston, **sheet(), start=start).model)


def test_fixed_fields_are_held_and_the_rest_are_fitted():
    assert_is_the_truth(mc.calibrate(mc.Heston, **sheet(), fixed={"kappa": 2, "rho": -0.6}).model)
    held = mc.calibrate(mc.Heston, **sheet(), fixed={"kappa": 0.5})
    unfitted = mc.calibrate(
        mc.Heston, **sheet(), fixed={x: getattr(TRUTH, x) for x in NAMES} | {"kappa": 0.5}
    )
    assert held.model.kappa == unfitted.model.kappa == 0.5
    assert 1e-4 < np.std(held.errors) < np.std(unfitted.errors) / 2
    assert_is_the_truth(mc.calibrate(mc.Bates, **sheet(), fixed={"jump_rate": 0}).model)


def test_many_short_quotes_do_not_ruin_the_long_end():
    """The market has jumps, which rule the short wings, and which Heston's model cannot make."""
    fields = {name: getattr(TRUTH, name) for name in ("spot", *NAMES)}
    jumpy = mc.Bates(**fields, jump_rate=1, jump_return=-0.06, jump_vol=0.08)
    short = market.quotes_of(jumpy, np.linspace(75, 110, 30), [0.01, 0.02, 0.04, 0.06])
    long = market.quotes_of(jumpy, [70, 85, 100, 115, 130], [1, 3])
    arrays = {x: np.append(short[x], long[x]) for x in ("strike", "expiry", "implied_vol")}
    balanced = mc.calibrate(mc.Heston, quotes=mc.Quotes(spot=100, **arrays)).errors_by_expiry
    with pytest.warns(RuntimeWarning, match="with kappa = 200"):
        equal = mc.calibrate(mc.Heston, spot=100, **arrays).errors_by_expiry
    assert list(balanced) == [0.01, 0.02, 0.04, 0.06, 1, 3]
    assert max(balanced[1], balanced[3]) < min(0.004, equal[3] / 3)


def test_a_small_sheet_has_equal_weights_either_way():
    noisy = sheet() | {"implied_vol": sheet()["implied_vol"] + 0.003 * np.sin(np.arange(15))}
    assert (
        mc.calibrate(mc.Heston, quotes=mc.Quotes(**noisy)).model
        == mc.calibrate(mc.Heston, **noisy).model
    )


def test_the_local_models_hold_a_surface_and_hestons_variance():
    local = mc.calibrate(mc.LocalVol, **sheet())
    assert local.model == mc.LocalVol(surface=mc.VolSurface(**sheet()))
    assert max(local.errors_by_expiry.values()) < 1e-4
    assert repr(local).splitlines()[-1].split()[:4] == ["2.0000", "730.0", "104.081", "5"]
    mixed = mc.calibrate(mc.StochasticLocalVol, **sheet()).model
    assert mixed.surface == local.model.surface
    assert_is_the_truth(mixed)


@pytest.mark.parametrize(
    ("kind", "options", "error", "message"),
    [
        (mc.Heston, {"fixed": {"vol": 1}}, ValueError, "fixed must hold only the fitted fields of"),
        (
            mc.Heston,
            {"fixed": {"rho": -60}},
            ValueError,
            r"fixed\['rho'\] must be between -1 and 1",
        ),
        (mc.Heston, {"start": [1, 2]}, TypeError, "start must be a dict of fields of Heston"),
        (mc.Merton, {"start": TRUTH}, ValueError, "with fields of Merton, got a Heston"),
        (mc.Heston, {"weights": [1, 2]}, ValueError, "weights must have one entry for each of the"),
        (mc.Heston, {"quotes": "a.csv"}, TypeError, "spot must be left out, as the quotes have"),
        (mc.Heston, {"strike": None}, TypeError, "calibrate needs quotes, or else strike"),
        (mc.LocalVol, {"fixed": {"v0": 1}}, ValueError, "LocalVol has only its surface to fit"),
    ],
)
def test_mistakes_are_named(kind, options, error, message):
    with pytest.raises(error, match=message):
        mc.calibrate(kind, **sheet() | options)
