"""Greeks of prices that curve more sharply than the spread suggests, or whose adjoint is noise.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 1,000.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import mcpy as mc
from contracts import THREE, contract
from markets import as_process
from truth import assert_within_error_bar

GBM, CALL = mc.GBM(spot=100, vol=0.2, rate=0.03), mc.European(strike=100, expiry=1)
RUN = {"paths": 2**15, "seed": 1}


@pytest.mark.parametrize(("vol", "expiry"), [(0.8, 10), (1, 5), (3, 1)])
@pytest.mark.parametrize("paths", [2**13, 2**15])
def test_a_ramp_suits_a_very_volatile_price(vol, expiry, paths):
    digital, model = mc.Digital(strike=100, expiry=expiry), replace(GBM, vol=vol)
    found = mc.greeks(digital, model, paths=paths, seed=1)
    for name, value in mc.analytic.greeks(digital, model).items():
        assert_within_error_bar(found[name], value)


@pytest.mark.parametrize("method", ["adjoint", "difference"])
def test_gamma_narrows_its_step_where_two_kinks_all_but_meet(method):
    best = mc.Rainbow(strike=100, expiry=1, on="max")
    model = mc.MultiGBM(spots=[100, 100], vols=[0.2, 0.3], corr=1, rate=0.03)
    found = mc.greeks(best, model, "gamma", method=method, **RUN)["gamma"][0]
    assert found.stderr < 0.001
    assert_within_error_bar(found, 0.059178)  # by quadrature over the one normal


def test_a_threshold_in_a_users_step_shortens_the_bump():
    def absorbed(state, t, dt, z, vol):
        spot = state["spot"] * np.exp(vol * np.sqrt(dt) * z[0] - vol**2 * dt / 2)
        return {"spot": np.where(spot < 80, 0, spot)}

    def on_grid(spot):
        gap, std_dev = 0.001, 0.2 / np.sqrt(12)
        x = np.log(80) + gap * (np.arange(1300) + 0.5)
        gains = np.minimum(np.exp(x), 100)
        for starts in [x] * 11 + [np.log([spot])]:
            gains = norm.pdf(x - starts[:, None], -(std_dev**2) / 2, std_dev) @ gains * gap
        return 100 - gains[0]

    model = mc.Process(start={"spot": 100}, step=absorbed, params={"vol": 0.2})
    found = mc.greeks(replace(CALL, kind="put"), model, "delta", steps=12, **RUN)["delta"]
    assert found.stderr < 0.06
    assert_within_error_bar(found, (on_grid(100.01) - on_grid(99.99)) / 0.02)


def test_an_expiry_on_an_ex_date_moves_only_later():
    model = replace(GBM, dividends=[(1, 3)])
    found = mc.greeks(CALL, model, "product.expiry", **RUN)["product.expiry"]
    now, later = (mc.price(replace(CALL, expiry=x), model, seed=1).value for x in (1, 1.02))
    assert_within_error_bar(found, (later - now) / 0.02, 0.1)


def test_a_root_that_reaches_0_sends_its_greeks_to_differences():
    heston = mc.Heston(spot=100, v0=0.04, kappa=1, theta=0.04, sigma=1, rho=-0.7)
    found = mc.greeks(CALL, as_process(heston), ["vega", "delta"], steps=100, **RUN)
    assert ("differences" in found["vega"].method, "adjoint" in found["delta"].method) == (
        True,
        True,
    )
    assert found["vega"].stderr < 2
    assert_within_error_bar(found["vega"], mc.analytic.greeks(CALL, heston, "vega")["vega"], 1)
    with pytest.warns(RuntimeWarning, match="a few paths carry much of the adjoint of 'vega'"):
        mc.greeks(CALL, as_process(heston), "vega", steps=100, method="adjoint", **RUN)


def test_a_himalayas_deltas_add_up_to_its_price():
    def himalaya(c):
        alive = np.ones(3)
        for t in 1, 2, 3:
            spots = c.spot(t) * alive
            c.pay(t, spots.max() / 3)
            alive = np.where(spots >= spots.max(), 0, alive)

    deltas = mc.greeks(contract(himalaya), THREE, "delta", **RUN)["delta"]
    error = sum(each.stderr for each in deltas)
    assert error < 0.05
    truth = mc.price(contract(himalaya), THREE, **RUN).value / 100
    assert abs(sum(each.value for each in deltas) - truth) < 4.5 * error


def test_a_tolerance_narrows_the_ramps_before_it_adds_paths():
    found = mc.greeks(mc.Digital(strike=100, expiry=1), GBM, tol=1e-4, paths=2**23, seed=1)
    assert max(each.stderr for each in found.values()) <= 1e-4


@pytest.mark.parametrize("method", ["adjoint", "difference"])
def test_a_kink_gets_both_sides_even_if_another_is_near(method):
    model = replace(GBM, rate=mc.Curve([0.9, 1, 2], [0.02, 0.02, 0.06]))
    digital = mc.Digital(strike=100, expiry=1)
    low, high = (mc.analytic.price(replace(digital, expiry=1 + x), model) for x in (-1e-5, 1e-5))
    found = mc.greeks(digital, model, "product.expiry", method=method, paths=2**12, seed=1)
    assert_within_error_bar(found["product.expiry"], (high - low) / 2e-5)
