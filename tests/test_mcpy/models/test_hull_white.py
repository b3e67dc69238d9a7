from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import mcpy as mc
from cases import ZOO
from truth import LIMIT, assert_moments, assert_within_error_bar, black_scholes

MAYA = mc.HullWhiteSV(spot=1, v0=0.01, xi=1)
CALL = mc.European(strike=1, expiry=0.5)


def priced(call=CALL, **change):
    return mc.price(call, replace(MAYA, **change), paths=2**16, steps=90, seed=1)


@pytest.mark.filterwarnings("ignore:too few")
@pytest.mark.parametrize(
    ("spot", "row"),
    [(0.9, [0, 0.0004, 0.0022]), (1, [0.0114, 0.0197, 0.0277]), (1.1, [0.1, 0.1007, 0.1031])],
)
@pytest.mark.one_build
def test_mayas_table(spot, row):
    """Maya's table 2, whose figures carry up to 0.0002 of noise."""
    for months, value in zip((1, 3, 6), row, strict=True):
        call = replace(CALL, expiry=months / 12)
        assert priced(call, spot=spot).value == pytest.approx(value, abs=2e-4)
        assert mc.analytic.price(call, replace(MAYA, spot=spot)) == pytest.approx(value, abs=2.5e-4)


@pytest.mark.parametrize(
    ("rho", "row", "rounding"),
    [(0, [0.00221, 0.02763, 0.10322], 1e-5), (0.5, [0.0033, 0.0276, 0.1019], 5e-5)],
)
def test_six_month_prices_match_an_independent_calculation(rho, row, rounding):
    for spot, value in zip((0.9, 1, 1.1), row, strict=True):
        assert_within_error_bar(priced(spot=spot, rho=rho), value, rounding)


@pytest.mark.parametrize(("spot", "sign"), [(0.8, 1), (1, -1), (1.2, 1)])
@pytest.mark.one_build
def test_a_random_variance_lowers_the_price_at_the_money_and_raises_it_outside(spot, sign):
    """Maya's figures 1 to 5."""
    constant, mild, volatile = (
        black_scholes(spot, 1, 0.5, 0.005),
        priced(spot=spot),
        priced(spot=spot, xi=4),
    )
    assert sign * (mild.value - constant) > LIMIT * mild.stderr
    assert sign * (volatile.value - mild.value) > LIMIT * volatile.stderr
    assert priced(spot=spot, v0=0.0225).value > mild.value


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_the_reverting_volatility_has_the_right_moments(scheme):
    """Its reciprocal follows a linear equation: dy = (kappa / 2 + a y) dt - xi y dW / 2."""
    model = ZOO["HullWhiteSV"]
    a = 3 * 0.9**2 / 8 - (4 * 0.2 - 0.1) / 2
    slopes = [[0, 0, 0], [4 / 2, a, 0], [0, 4, 2 * a + 0.9**2 / 4]]
    _, mean, square = linalg.expm(slopes) @ [1, 0.06**-0.5, 1 / 0.06]
    variance = mc.simulate(model, [1], paths=2**17, seed=1, scheme=scheme).variance
    assert_moments(variance**-0.5, mean, square - mean**2)


def test_the_volatility_premium_is_risk_neutral_only():
    model = replace(MAYA, vol_premium=0.3)
    neutral, real = (
        mc.simulate(model, [1, 2], paths=100, seed=1, measure=measure).variance
        for measure in ("risk-neutral", "real")
    )
    assert_allclose(neutral, real * np.exp([-0.3, -0.6]), rtol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"xi": 2, "rho": -0.8},
        {"xi": 0.3, "kappa": 10, "long_run_vol": 0.3},
        {"xi": 0.01, "vol_premium": 1},
        {"xi": 0, "rho": 0.5, "kappa": 10, "long_run_vol": 0.3},
    ],
    ids=str,
)
@pytest.mark.parametrize("reduction", ["auto", ()])
@pytest.mark.one_build
@pytest.mark.costly
def test_the_default_steps_keep_the_bias_below_the_error(change, reduction):
    """The bias is of first order, so it is twice what doubling the steps takes away. That is
    measured to a tenth of the error, so one of 1.5 errors could not pass."""
    model, options = replace(MAYA, **change), {"seed": 1, "reduction": reduction}
    estimate = mc.price(CALL, model, paths=256, **options)
    steps = int(estimate.method.split()[2].replace(",", ""))
    options["reduction"] = "conditional" if "conditional" in estimate.method else ()
    coarse, fine = (
        mc.price(CALL, model, paths=256 * 800, steps=each, **options) for each in (steps, 2 * steps)
    )
    assert 2 * abs(coarse.value - fine.value) < estimate.stderr


def test_more_paths_get_more_steps():
    few, many = (mc.price(CALL, MAYA, paths=paths, seed=1).method for paths in (1000, 16_000))
    assert int(many.split()[2]) / int(few.split()[2]) == pytest.approx(4, rel=0.05)


def test_auto_does_not_condition_where_the_steps_would_cost_more_than_it_saves():
    for change, estimator in ({"xi": 4}, "conditional"), ({"rho": -0.9}, "plain"):
        assert priced(**change).method.endswith(estimator)


@pytest.mark.parametrize("change", [{"xi": 0.4}, {"xi": 0.4, "vol_premium": 0.5, "rate": 0.01}])
@pytest.mark.one_build
def test_the_series_is_right_for_a_small_volatility_of_variance(change):
    model = replace(MAYA, **change)
    products = [CALL, replace(CALL, strike=0.9, kind="put"), mc.Digital(strike=1.1, expiry=0.5)]
    estimates = mc.price(products, model, paths=2**16, seed=1, steps=1000)
    for product, estimate in zip(products, estimates, strict=True):
        assert_within_error_bar(estimate, mc.analytic.price(product, model))
        assert (
            abs(mc.analytic.price(product, replace(model, xi=0)) - estimate.value)
            > 10 * estimate.stderr
        )


@pytest.mark.parametrize("spot", [0.85, 1, 1.1])
def test_the_series_is_taylors_in_the_average_variance_to_its_third_moment(spot):
    def black(share):
        std_dev = mp.sqrt(0.005 * share)
        d1 = mp.log(spot) / std_dev + std_dev / 2
        return spot * mp.ncdf(d1) - mp.ncdf(d1 - std_dev)

    k = 0.5  # xi^2 times the expiry
    second = 2 * (mp.exp(k) - k - 1) / k**2
    third = (mp.exp(3 * k) - 9 * mp.exp(k) + 6 * k + 8) / (3 * k**3)
    a = mp.taylor(black, 1, 3)
    truth = a[0] + a[2] * (second - 1) + a[3] * (third - 3 * second + 2)
    assert mc.analytic.price(CALL, replace(MAYA, spot=spot)) == pytest.approx(float(truth), 1e-10)


def test_the_series_says_where_it_does_not_hold():
    assert mc.crosscheck(CALL, MAYA, paths=2**14, seed=1).ok
    with pytest.warns(RuntimeWarning, match="is rough at this expiry"):
        mc.analytic.price(replace(CALL, expiry=0.8), MAYA)
    for change, words in [({"xi": 4}, "above 1, got 8"), ({"rho": 0.5}, "unless rho and kappa")]:
        with pytest.raises(ValueError, match=f"no formula .*{words}.*: use mcpy.price"):
            mc.analytic.price(CALL, replace(MAYA, **change))
