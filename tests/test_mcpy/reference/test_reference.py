from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import ANDERSEN, SV1
from mcpy.studies import crosscheck
from published import PUBLISHED
from truth import assert_within_error_bar

pytestmark = pytest.mark.one_build


@pytest.mark.filterwarnings("ignore:too few")
@pytest.mark.parametrize(("model", "product", "value", "tolerance"), PUBLISHED)
@pytest.mark.costly
def test_published_prices_are_within_the_references_error_bar(model, product, value, tolerance):
    estimate = mc.reference.price(product, model, paths=40_000, seed=1)
    assert_within_error_bar(estimate, value, tolerance)


@pytest.mark.parametrize(
    ("model", "product", "options"),
    [
        (mc.GBM(spot=100, vol=0.2, rate=0.05), mc.Digital(strike=90, expiry=2, cash=3), {}),
        (mc.GBM(spot=100, vol=0), mc.European(strike=90, expiry=2), {}),
        (*SV1[:2], {"reduction": (), "steps": 3}),
        (*SV1[:2], {"scheme": "broadie-kaya", "reduction": iter(["conditional"])}),
        (ANDERSEN[0], mc.Digital(strike=120, expiry=10), {}),
        (SV1[0], mc.European(strike=100, expiry=1e-8), {}),
        (SV1[0], mc.European(strike=100, expiry=50, kind="put"), {}),
        *[(replace(SV1[0], sigma=sigma), SV1[1], {}) for sigma in (0, 1e-10, 1e-6)],
        *[(replace(SV1[0], **{name: 0}), SV1[1], {}) for name in ("kappa", "theta", "v0")],
        (replace(SV1[0], sigma=5e-8, rho=0), SV1[1], {}),
    ],
)
def test_the_three_prices_agree(model, product, options):
    check = mc.crosscheck(product, model, paths=20_000, seed=1, **options)
    assert check.ok, check
    assert check.compiled.stderr <= check.reference.stderr + 1e-9


def test_crosscheck_notices_a_wrong_price(monkeypatch):
    def biased(*arguments, **options):
        estimate = mc.price(*arguments, **options)
        return replace(estimate, value=estimate.value * 1.03)

    monkeypatch.setattr(crosscheck, "price", biased)
    check = mc.crosscheck(SV1[1], SV1[0], paths=50_000, seed=1)
    assert not check.ok
    assert "NOT OK" in str(check)
    assert np.isclose(
        check.z_scores["compiled-analytic"], (check.compiled.value - SV1[2]) / check.compiled.stderr
    )
