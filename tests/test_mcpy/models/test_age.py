"""The `age` of the variance correction in Dias and Marlim."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import mcpy as mc
from cases import OIL, ZOO, early_on, products_on
from truth import assert_mean, assert_within_error_bar

VOLATILE = {**OIL, "vol": 0.5}  # so that the age moves the forward by up to 4.6%
SETTLED = mc.Dias(**VOLATILE, age=200)
SCHWARTZ = mc.Schwartz(**{**VOLATILE, "level": 20 * math.exp(0.5**2 / (4 * OIL["kappa"]))})
JUMPING = mc.Marlim(**OIL, jump_rate=1, jump_size=(0.6, 0.3), up_probability=0.7)
MODELS = [mc.Dias(**VOLATILE), JUMPING, replace(JUMPING, compensation="half-variance")]
PRODUCTS = products_on(SETTLED) | early_on(SETTLED)
CALL = mc.European(strike=18, expiry=2)


def forward(model, time):
    return mc.analytic.price(mc.European(strike=0, expiry=time), model) * math.exp(0.04 * time)


def cumulant(model, time, compensation):
    """The logarithm of E[exp(the shocks to x over `time` years)], by quadrature."""

    def shocks(lag):
        weight = math.exp(-model.kappa * lag)
        jumps = weight * np.array([0.6, -0.3])
        gains = np.expm1(jumps) if compensation == "exact" else jumps + jumps**2 / 2
        return (weight * model.vol) ** 2 / 2 + getattr(model, "jump_rate", 0) * gains @ [0.7, 0.3]

    return integrate.quad(shocks, 0, time, epsabs=1e-13)[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("age", [0, 0.7, 60])
def test_the_mean_price_is_that_of_a_correction_that_began_earlier(model, age):
    model, compensation = replace(model, age=age), getattr(model, "compensation", "exact")
    start = math.log(18) + cumulant(model, age, compensation)
    level = math.log(20) - model.premium / model.kappa
    times, means = [0.1, 2, 30], []
    for time in times:
        x = level + (start - level) * math.exp(-model.kappa * time)
        means.append(
            math.exp(x + cumulant(model, time, "exact") - cumulant(model, age + time, compensation))
        )
    assert_allclose([forward(model, time) for time in times], means, rtol=1e-9)
    spots = mc.simulate(model, times, paths=2**16, seed=1).spot
    for column, mean in zip(spots.T, means, strict=True):
        assert_mean(column, mean)


@pytest.mark.parametrize("model", MODELS)
def test_an_aged_model_continues_the_paths_of_a_new_one(model):
    """The tower property: the mean of the later forward is today's forward."""
    later = replace(model, age=1.5)
    spots = mc.simulate(model, [1.5], paths=2**18, seed=1).spot[:, 0]
    forwards = forward(later, 2) * (spots / 18) ** math.exp(-2 * model.kappa)
    assert_mean(forwards, forward(model, 3.5))


@pytest.mark.parametrize("name", PRODUCTS)
def test_once_the_correction_has_settled_dias_prices_as_schwartz(name):
    ours, truth = (
        mc.price(PRODUCTS[name], each, paths=2**12, seed=1) for each in (SETTLED, SCHWARTZ)
    )
    assert abs(ours.value - truth.value) < 0.1 * truth.stderr + 1e-9


def test_an_old_dias_model_has_schwartzs_formulas_greeks_and_risk():
    for product in CALL, *map(PRODUCTS.get, ["geometric Asian", "ForwardStart", "VarianceSwap"]):
        truth = mc.analytic.price(product, SCHWARTZ)
        assert mc.analytic.price(product, SETTLED) == pytest.approx(truth, rel=1e-9)

    def measures(model):
        found = mc.greeks(CALL, model, ["delta", "gamma", "theta"], paths=2**12, seed=1)
        loss = mc.risk(CALL, model, horizon=0.5, paths=2**11, seed=1).var
        return [each.value for each in (*found.values(), loss)]

    assert_allclose(measures(SETTLED), measures(SCHWARTZ), rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_the_numpy_reference_and_the_derivatives_agree_with_the_formula(model):
    model = replace(model, age=1)
    truth = mc.analytic.price(CALL, model)
    assert_within_error_bar(mc.reference.price(CALL, model, paths=2**17, seed=1), truth)
    found = mc.greeks(CALL, model, ["theta", "model.age"], paths=2**14, seed=1)
    moved = {
        "theta": lambda step: (replace(CALL, expiry=2 - step), model),
        "model.age": lambda step: (CALL, replace(model, age=1 + step)),
    }
    for name, move in moved.items():
        slope = (mc.analytic.price(*move(1e-3)) - mc.analytic.price(*move(-1e-3))) / 2e-3
        assert_within_error_bar(found[name], slope, 1e-5)


@pytest.mark.parametrize("name", ["Dias", "Marlim"])
def test_without_reversion_the_age_changes_nothing(name):
    model = replace(ZOO[name], kappa=0)
    assert forward(replace(model, age=1e12), 5) == pytest.approx(forward(model, 5), rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*percentage")
def test_a_bad_age_is_named():
    with pytest.raises(ValueError, match="age must be at least 0, got -1"):
        mc.Dias(**OIL, age=-1)
    with pytest.raises(ValueError, match="age must be lower for shocks so large, got 50"):
        mc.price(CALL, replace(JUMPING, jump_size=10, age=50))
