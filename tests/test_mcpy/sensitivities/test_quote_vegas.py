"""The vega of each quote, through a surface's fit and a leverage.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 1,000.
"""

from dataclasses import replace

import numpy as np
import pytest

import market as data
import mcpy as mc
from markets import LOCAL, MIXED, SHARE, SMILE, market
from surfaces import cev_surface, dax_surface, on_a_grid
from truth import assert_within_error_bar

RUN = {"paths": 2**17, "seed": 1}


def blacks(surface, product):
    vol = float(surface.vol(product.strike, product.expiry))
    model = mc.GBM(spot=surface.spot, vol=vol, rate=surface.rate, div=surface.div)
    return mc.analytic.greeks(product, model, ["delta", "vega", "rho"])


def quoted(surface, place):
    strike, expiry = surface.strike.flat[place], surface.expiry.flat[place]
    return mc.European(strike=strike, expiry=expiry, kind="put" if strike < 100 else "call")


def assert_on_its_own_quote(model, place):
    product = quoted(model.surface, place)
    truth = blacks(model.surface, product)
    found = mc.greeks(product, model, [*truth, "model.surface"], method="adjoint", **RUN)
    vegas = [each.value for each in found["model.surface"]]
    assert len(vegas) == model.surface.strike.size
    assert vegas[place] >= 0.9 * truth["vega"]
    assert sum(vegas) == pytest.approx(truth["vega"], rel=0.02)
    assert sum(vegas) == pytest.approx(found["vega"].value, rel=1e-6)
    for name, value in truth.items():
        assert_within_error_bar(found[name], value, 0.003 * abs(value))


@pytest.mark.parametrize(
    ("surface", "place"), [(SMILE, 2), (SMILE, 6), *((cev_surface(), x) for x in (4, 19, 34, 45))]
)
def test_a_european_has_blacks_vega_on_its_own_quote(surface, place):
    assert_on_its_own_quote(mc.LocalVol(surface=surface), place)


@pytest.mark.parametrize("place", [2, pytest.param(6, marks=pytest.mark.long)])
def test_the_leverage_moves_with_each_quote(place):
    assert_on_its_own_quote(MIXED, place)


def test_the_vegas_are_in_the_order_of_the_quotes():
    order = np.random.default_rng(0).permutation(10)
    arrays = {x: getattr(SMILE, x).ravel()[order] for x in ("strike", "expiry", "implied_vol")}
    models = LOCAL, mc.LocalVol(surface=replace(SMILE, **arrays))
    first, second = (
        mc.greeks(quoted(SMILE, 6), each, "model.surface", paths=2**10, seed=1).to_pandas()
        for each in models
    )
    assert list(second["entry"]) == list(first["entry"][order])
    assert list(second["value"]) == pytest.approx(list(first["value"][order]), abs=1e-6)


@pytest.mark.parametrize(("strike", "expiry"), [(93, 0.65), (108, 1.4), (100, 0.2)])
def test_between_and_beyond_the_quotes_they_are_those_of_a_new_fit(strike, expiry):
    """The truth is Black's vega times the move of the fitted volatility, to within 3% of it."""
    product = mc.European(strike=strike, expiry=expiry)
    vega = blacks(SMILE, product)["vega"]
    found = mc.greeks(product, LOCAL, "model.surface", **RUN)["model.surface"]
    for estimate, change in zip(found, 1e-3 * np.eye(10).reshape(10, 2, 5), strict=True):
        up, down = (replace(SMILE, implied_vol=SMILE.implied_vol + x) for x in (change, -change))
        slope = (up.vol(strike, expiry) - down.vol(strike, expiry)) / 2e-3
        assert_within_error_bar(estimate, vega * slope, 0.03 * vega)


def test_a_barriers_vegas_are_those_of_a_grid():
    def on_grid(change):
        surface = replace(flat, implied_vol=flat.implied_vol + change)
        return on_a_grid(surface.local_vol, lambda x: np.maximum(x - 100, 0), 0.9, 80, 400)

    flat = replace(SMILE, rate=0, div=0)
    call = mc.Barrier(strike=100, expiry=0.9, barrier=80, style="down-out", monitoring="continuous")
    found = mc.greeks(call, mc.LocalVol(surface=flat), "model.surface", **RUN)["model.surface"]
    for place in 1, 6, 7:
        change = 2e-3 * np.eye(10)[place].reshape(2, 5)
        assert_within_error_bar(found[place], (on_grid(change) - on_grid(-change)) / 4e-3, 1)


def test_a_dense_smile_with_an_outlier_and_an_unused_quote():
    strike, expiry = np.linspace(70, 135, 66), np.array([[0.5], [1]])
    vols = 0.2 - 0.2 * np.log(strike / 100) + 0.3 * np.log(strike / 100) ** 2 + 0 * expiry
    vols[1, 31] += 0.1
    weights = 1 - np.eye(132)[95].reshape(2, 66)
    with pytest.warns(RuntimeWarning, match="misses"):
        surface = mc.VolSurface(
            spot=100, strike=strike, expiry=expiry, implied_vol=vols, weights=weights
        )
    product = mc.European(strike=100, expiry=1)
    found = mc.greeks(product, mc.LocalVol(surface=surface), ["model.surface", "delta"], **RUN)
    vegas, truth = np.array([x.value for x in found["model.surface"]]), blacks(surface, product)
    for place in 85, 96:
        change = 1e-4 * np.eye(132)[place].reshape(2, 66)
        up, down = (surface._shifted(x).vol(100, 1) for x in (change, -change))
        assert_within_error_bar(
            found["model.surface"][place], truth["vega"] * (up - down) / 2e-4, 0.1
        )
    assert vegas.sum() == pytest.approx(truth["vega"], rel=0.02)
    assert (vegas[95], vegas[97]) == (0, 0)
    assert_within_error_bar(found["delta"], truth["delta"], 0.002)


def test_each_asset_of_a_market_has_its_own_quotes():
    model = market(LOCAL, SHARE, LOCAL, corr=0.5)
    basket = mc.Basket(strike=85, expiry=0.9, weights=[1e-6, 1e-6, 1], kind="put")
    found = mc.greeks(basket, model, ["model.A.surface", "model.C.surface"], **RUN)
    assert max(abs(each.value) for each in found["model.A.surface"]) < 1e-3
    assert found["model.C.surface"][6].value > 0.9 * blacks(SMILE, quoted(SMILE, 6))["vega"]


@data.needs_data
def test_a_rough_surface_keeps_differences_and_warns_of_its_quotes():
    surface = dax_surface()
    model, put = mc.LocalVol(surface=surface), mc.European(strike=4400, expiry=0.04, kind="put")
    with pytest.warns(RuntimeWarning, match="so rough in the spot"):
        found = mc.greeks(put, model, ["delta", "model.surface"], paths=2**12, seed=1)
    assert "differences" in found["delta"].method
    assert "adjoint" in found["model.surface"][0].method
