"""Each comparison is at 4.5 standard errors, and together they give one false alarm in 10,000."""

from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import SV1
from contracts import ONE, PHOENIX, THREE, contract
from truth import assert_within_error_bar

RUN = {"paths": 2**15, "seed": 1}
CALL = mc.European(strike=100, expiry=1)
BARRIER = mc.Barrier(strike=100, expiry=1, barrier=130, style="up-out", monitoring="continuous")


def test_the_phoenix_has_its_published_fair_coupon():
    found = mc.solve(PHOENIX, THREE, "product.coupon", target=100, tol=0.005, seed=1)
    assert found.stderr <= 0.005
    assert_within_error_bar(found, 3.708, 0.001)


@pytest.mark.parametrize(
    ("product", "model", "field", "value"),
    [
        (CALL, ONE, "product.strike", 160),
        (CALL, ONE, "product.expiry", 0.1),
        (CALL, ONE, "model.vol", 0.9),
        (CALL, ONE, "model.rate", -0.01),
        (BARRIER, ONE, "product.barrier", 110),
        (replace(CALL, strike=110), SV1[0], "model.rho", 0.5),
    ],
)
def test_a_formulas_price_leads_back_to_its_terms(product, model, field, value):
    owner, name = field.split(".")
    terms = {"product": product, "model": model}
    target = mc.analytic.price(**terms | {owner: replace(terms[owner], **{name: value})})
    found = mc.solve(product, model, field, target=target, **RUN)
    assert found.stderr < 0.005 * abs(value)
    assert_within_error_bar(found, value, 1e-8 * abs(value))


def test_equal_entries_of_a_list_or_a_matrix_move_as_one():
    model = mc.MultiGBM(spots=[100, 100], vols=0.2, corr=0)
    exchange = mc.Basket(strike=0, expiry=1, weights=[1, -1])
    for name, value in ("corr", 0.6), ("vols", 0.3):
        target = mc.analytic.price(exchange, replace(model, **{name: value}))
        assert_within_error_bar(
            mc.solve(exchange, model, f"model.{name}", target=target, **RUN), value
        )
    with pytest.raises(ValueError, match="which holds several"):
        mc.solve(exchange, model, "product.weights", target=1)


def test_a_search_may_start_from_0():
    forward = contract(lambda c, strike: c.pay(2, c.spot(2) - strike), strike=0)
    found = mc.solve(forward, ONE, "product.strike", target=0, **RUN)
    assert_within_error_bar(found, 100 * np.exp(0.04), 1e-8)


@pytest.mark.one_build
def test_a_solutions_interval_covers():
    """Over 200 seeds, a true rate of 95% leaves the band 2 times in 10,000."""
    digital, options = mc.Digital(strike=105, expiry=1), {"sampling": "pseudo", "reduction": ()}
    target = mc.analytic.price(replace(digital, strike=110), ONE)
    found = [
        mc.solve(digital, ONE, "product.strike", target=target, paths=4096, seed=seed, **options)
        for seed in range(200)
    ]
    assert (
        0.885 <= np.mean([low <= 110 <= high for low, high in map(mc.Estimate.interval, found)]) < 1
    )


@pytest.mark.parametrize(
    ("field", "target", "message"),
    [
        ("product.strike", 150, "target must be a price that product.strike can give, got 150"),
        ("strike", 5, "Did you mean 'product.strike'"),
        ("product.kind", 5, "field must be one that holds a number"),
        ("model.premium", 5, "target must be a price that model.premium can give"),
        ("product.strike", np.nan, "target must be a finite"),
    ],
)
def test_what_cannot_be_solved_is_refused(field, target, message):
    with pytest.raises(ValueError, match=message):
        mc.solve(CALL, ONE, field, target=target, paths=2**10, seed=1)
