from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import ANDERSEN, SV1, ZOO
from truth import assert_within_error_bar

RUIN = mc.Merton(spot=100, vol=0.2, jump_rate=0.3, jump_return=-1, jump_vol=0)


@pytest.mark.parametrize("name", ["GBM", "Merton", "Heston", "Bates", "SVCJ", "OU"])
def test_a_forward_start_that_resets_today_is_a_european(name):
    model = replace(ZOO[name], spot=100)
    value = mc.analytic.price(mc.European(strike=90, expiry=1, kind="put"), model)
    option = mc.ForwardStart(reset=0, expiry=1, moneyness=0.9, kind="put")
    assert mc.analytic.price(option, model) == pytest.approx(value, rel=1e-9)
    assert_within_error_bar(mc.price(option, model, paths=2**12, seed=1), value)


@pytest.mark.parametrize(
    "model",
    [
        ANDERSEN[0],
        *[
            replace(SV1[0], **change)
            for change in ({"rho": 0.9}, {"kappa": 1}, {"sigma": 1e-10}, {"v0": 0})
        ],
        replace(SV1[0], rate=mc.Curve([1, 2], [0.01, 0.1]), div=0.02),
        RUIN,
    ],
)
@pytest.mark.one_build
@pytest.mark.costly
def test_the_estimators_of_a_forward_start_match_its_formula(model):
    option = mc.ForwardStart(reset=1, expiry=1.5, moneyness=1.02, kind="put")
    for reduction in ("auto", ()):
        estimate = mc.price(option, model, paths=2**14, seed=1, reduction=reduction)
        assert_within_error_bar(estimate, mc.analytic.price(option, model), 1e-9)


def test_a_forward_start_that_resets_at_expiry_pays_its_moneyness():
    model = ZOO["Heston"]
    assert str(mc.price(mc.ForwardStart(reset=1, expiry=1), model, paths=100)) == "0 ± 0"
    option, value = mc.ForwardStart(reset=1, expiry=1, moneyness=0.9), 10 * np.exp(-0.02)
    assert_within_error_bar(mc.price(option, model, paths=2**12, seed=1), value)
    assert mc.analytic.price(option, model) == pytest.approx(value)


@pytest.mark.parametrize("price", [mc.price, mc.reference.price])
def test_a_variance_swap_counts_from_its_first_fixing_and_is_no_error_at_par(price):
    model, fixings = mc.GBM(spot=100, vol=0.3, rate=0.045), [0.5, 0.75, 0.75, 1.5]
    swap = mc.VarianceSwap(fixings=fixings, strike=0.09)  # the log return has no drift
    assert mc.analytic.price(swap, model) == pytest.approx(0, abs=1e-12)
    assert_within_error_bar(price(swap, model, paths=2**15, seed=1), 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mc.ForwardStart(reset=2, expiry=1), "reset must be at most the expiry, 1, got 2"),
        (lambda: mc.ForwardStart(reset=0, expiry=1, moneyness=-1), "moneyness must be at least 0"),
        (lambda: mc.VarianceSwap(fixings=[0.3, 0.1 + 0.2]), "at least two different dates"),
        (lambda: mc.price(mc.VarianceSwap(fixings=[0, 1]), RUIN), "with a jump_return of -1"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
