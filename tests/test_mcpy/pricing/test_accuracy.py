from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import ANDERSEN, SV1, SV2, SVCJ, SVJ
from published import ON_SEVERAL, PUBLISHED
from truth import assert_within_error_bar

no_bias_cases = pytest.mark.parametrize(
    "case", [SV1, SV2, ANDERSEN], ids=["SV1", "SV2", "Andersen"]
)


@pytest.mark.filterwarnings("ignore:too few")  # the furthest from the money
@pytest.mark.parametrize(
    "options",
    [
        {"paths": 2**19, "sampling": "pseudo", "reduction": ()},
        {"paths": 2**12, "scheme": "broadie-kaya"},
    ],
    ids=["plain", "broadie-kaya"],
)
@pytest.mark.parametrize(("model", "product", "value", "tolerance"), PUBLISHED)
@pytest.mark.costly
def test_published_prices_are_within_the_error_bar(model, product, value, tolerance, options):
    if "scheme" in options and "broadie-kaya" not in model._schemes:
        options = {"paths": 2**16, "steps": 7}
    assert_within_error_bar(mc.price(product, model, seed=1, **options), value, tolerance)


@pytest.mark.parametrize("price", [mc.price, mc.reference.price])
@pytest.mark.parametrize(("model", "product", "value", "tolerance"), ON_SEVERAL)
def test_published_prices_on_several_assets(model, product, value, tolerance, price):
    assert_within_error_bar(price(product, model, paths=2**19, seed=1), value, tolerance)


@no_bias_cases
@pytest.mark.parametrize(("steps", "paths"), [(1, 2**21), (12, 2**17)])
@pytest.mark.one_build
def test_exact_scheme_has_no_bias(case, steps, paths):
    assert_no_bias(case, "exact", steps, paths)


def assert_no_bias(case, scheme, steps, paths):
    model, call, value = case
    estimate = mc.price(call, model, paths=paths, scheme=scheme, steps=steps, seed=1)
    z = (estimate.value - value) / estimate.stderr
    print(f"\n{scheme}, {paths:,} paths, steps {steps}: {estimate} for {value}, z = {z:+.2f}")
    assert_within_error_bar(estimate, value)


@pytest.mark.long
@no_bias_cases
@pytest.mark.parametrize(
    ("scheme", "steps", "paths"),
    [("exact", 1, 2**26), ("exact", 12, 2**26), ("broadie-kaya", 1, 2**21)],
)
def test_no_bias_shows_in_a_long_run(case, scheme, steps, paths):
    assert_no_bias(case, scheme, steps, paths)


@pytest.mark.parametrize("case", [SVJ, SVCJ], ids=["SVJ", "SVCJ"])
@pytest.mark.parametrize(
    ("scheme", "steps", "paths"),
    [
        ("exact", 1, 2**18),
        pytest.param("exact", 1, 2**24, marks=pytest.mark.long),
        pytest.param("exact", 12, 2**24, marks=pytest.mark.long),
        pytest.param("broadie-kaya", 1, 2**21, marks=pytest.mark.long),
    ],
)
@pytest.mark.one_build
def test_the_jump_models_have_no_bias(case, scheme, steps, paths):
    assert_no_bias(case, scheme, steps, paths)


# Broadie and Kaya (2006), tables 1, 2 and 4 to 7. Their figures are one sample's too, and the plain
# payoff of the second case has no fourth moment, so its sample standard deviation varies by a few
# per cent.
@pytest.mark.parametrize(
    ("case", "reduction", "stderr", "leeway"),
    [
        (SV1, (), 0.0186, 0.02),
        (SV1, "conditional", 0.0099, 0.02),
        (SV2, (), 0.1464, 0.1),
        (SV2, "conditional", 0.0199, 0.02),
        (SVJ, (), 0.0560, 0.02),
        (SVCJ, (), 0.0184, 0.02),
    ],
)
@pytest.mark.parametrize("scheme", ["exact", pytest.param("broadie-kaya", marks=pytest.mark.long)])
@pytest.mark.one_build
def test_standard_errors_are_the_papers(case, reduction, stderr, leeway, scheme):
    model, call, value = case
    estimate = mc.price(
        call, model, paths=160_000, seed=1, scheme=scheme, sampling="pseudo", reduction=reduction
    )
    assert estimate.stderr == pytest.approx(stderr, rel=leeway)
    assert_within_error_bar(estimate, value)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("reduction", [(), "conditional"])
def test_heston_digitals_match_the_fourier_price(kind, reduction):
    digital = mc.Digital(strike=105, expiry=1, kind=kind, cash=7)
    estimate = mc.price(digital, SV1[0], paths=2**17, seed=1, reduction=reduction)
    assert_within_error_bar(estimate, mc.analytic.price(digital, SV1[0]))


LIMITS = [{"sigma": sigma} for sigma in (0, 1e-200, 1e-16, 1e-10, 1e-4)]
LIMITS += [{"kappa": 0}, {"theta": 0}, {"v0": 0}, {"rho": 1}, {"rho": -1}, {"rate": -0.03}]
LIMITS += [{"kappa": 1e6}, {"kappa": 0, "sigma": 0}, {"theta": 0, "kappa": 50, "sigma": 1e-10}]
LIMITS += [{"theta": 0, "sigma": 1e-10}, {"v0": 0, "sigma": 1e-10}, {"sigma": 1e-10, "rho": 0}]


@pytest.mark.parametrize("change", LIMITS, ids=str)
@pytest.mark.parametrize(("scheme", "paths"), [("exact", 2**17), ("broadie-kaya", 2**12)])
@pytest.mark.costly
def test_a_parameter_at_its_limit_gives_the_limits_price(change, scheme, paths):
    model, call = replace(SV1[0], **change), SV1[1]
    estimate = mc.price(call, model, paths=paths, seed=1, scheme=scheme, steps=2)
    assert_within_error_bar(estimate, mc.analytic.price(call, model), 1e-12)
    assert estimate.stderr < 15 / np.sqrt(paths)  # rounding noise would swell it


def test_fifty_steps_end_at_expiry():
    model, call = mc.GBM(spot=100, vol=0.2, rate=0.05), mc.European(strike=105, expiry=1)
    estimate = mc.price(call, model, paths=2**14, steps=50, seed=1)
    assert_within_error_bar(estimate, 8.021352)  # a step too many is over 100 errors away


def test_a_list_shares_its_paths_across_kinds_and_dates():
    products = [
        mc.European(strike=100, expiry=2),
        mc.Digital(strike=95, expiry=0.3),
        mc.Digital(strike=95, expiry=0.1 + 0.2, kind="put"),
        mc.European(strike=90, expiry=0),
    ]
    estimates = mc.price(products, SV1[0], paths=2**18, seed=1)
    for product, estimate in zip(products, estimates, strict=True):
        assert_within_error_bar(estimate, mc.analytic.price(product, SV1[0]))
    assert estimates[1].value + estimates[2].value == pytest.approx(
        np.exp(-0.0319 * 0.3), rel=1e-12
    )
