"""Under OU, adding one amount to the spot, the level and every strike moves no price."""

from dataclasses import replace

import pytest

import mcpy as mc
from cases import ZOO

DATES = [0.25, 0.5, 0.75, 1]
SHIFT = 100


def model_at(shift):
    return mc.OU(spot=shift - 3, level=shift - 6, kappa=0.8, vol=4, rate=0.05)


def products_at(shift, kind):
    terms = {"strike": shift - 5, "kind": kind}
    monitored = terms | {"expiry": 1, "monitoring": DATES}
    return {
        "European": mc.European(**terms, expiry=1),
        "Digital": mc.Digital(**terms, expiry=1),
        "Asian": mc.Asian(**terms, fixings=DATES, past_fixings=[shift - 4]),
        "Barrier": mc.Barrier(**monitored, barrier=shift - 9, style="down-out"),
        "Continuous": mc.Barrier(
            **terms, expiry=1, monitoring="continuous", barrier=shift - 1, style="up-in"
        ),
        "Lookback": mc.Lookback(**monitored, extreme=shift - 3.5),
        "Bermudan": mc.Bermudan(**terms, exercise=DATES),
        "American": mc.American(**terms, expiry=1),
    }


NAMES = list(products_at(0, "call"))


def test_a_call_has_bacheliers_price():
    model, call = mc.OU(spot=-3, level=0, kappa=0, vol=10), mc.European(strike=-5, expiry=1)
    assert mc.analytic.price(call, model) == pytest.approx(5.068946, abs=5e-7)
    for price in mc.price, mc.reference.price:
        for reduction in "conditional", ():
            found = price(call, model, paths=2**14, seed=1, reduction=reduction)
            assert abs(found.value - 5.068946) < 4.5 * found.stderr + 5e-7


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("name", NAMES)
def test_every_product_is_worth_what_it_is_above_zero(name, kind):
    below, above = ((products_at(shift, kind)[name], model_at(shift)) for shift in (0, SHIFT))
    truth = mc.price(*above, paths=2**14, seed=1)
    for found in (
        mc.price(*below, paths=2**14, seed=2),
        mc.reference.price(*below, paths=4096, seed=3),
    ):
        error = (found.stderr**2 + truth.stderr**2) ** 0.5
        assert abs(found.value - truth.value) <= 4.5 * error + 3e-3 * truth.value * (
            not found.exact
        )
    if name in ("European", "Digital", "Asian"):
        assert mc.analytic.price(*below) == pytest.approx(mc.analytic.price(*above), rel=1e-10)


@pytest.mark.parametrize("name", ["European", "Lookback", "Bermudan"])
def test_the_greeks_are_those_above_zero(name):
    which = ["delta", "product.strike"]
    below, above = (
        mc.greeks(products_at(shift, "put")[name], model_at(shift), which, paths=2**13, seed=1)
        for shift in (0, SHIFT)
    )
    for greek in which:
        assert below[greek].value == pytest.approx(above[greek].value, abs=0.01)


@pytest.mark.parametrize("model", [each for each in ZOO.values() if len(each._spots) == 1])
def test_a_model_of_positive_prices_refuses_a_negative_strike(model):
    for product in products_at(SHIFT, "call").values() if not model._signed else ():
        for price in mc.price, mc.analytic.price, mc.reference.price, mc.greeks:
            with pytest.raises(ValueError, match=r"strike must be at least 0 under .* got -5"):
                price(replace(product, strike=-5), model)


@pytest.mark.parametrize("name", ["GBM", "Heston"])
def test_a_strike_of_zero_is_not_bumped_below_it(name):
    model = ZOO[name]
    found = mc.greeks(mc.European(strike=0, expiry=1), model, "product.strike", paths=1024, seed=1)
    assert found["product.strike"].value == pytest.approx(-model._discount(1), abs=1e-3)
