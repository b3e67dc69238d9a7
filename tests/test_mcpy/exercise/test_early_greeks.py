"""Greeks with early exercise, against a lattice, a quadrature and QuantLib."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import finite_differences
import mcpy as mc
from lattice import Lattice
from published_exercise import AT_THE_MONEY, TEN_DATES, evenly
from truth import LIMIT, assert_mean, assert_within_error_bar

GBM, PUT, PUTS_PRICE = AT_THE_MONEY
VOLATILE = replace(GBM, vol=0.25)


def test_greeks_agree_with_the_lattice():
    model, put, _ = TEN_DATES

    def value(spot=0, vol=0, rate=0, time=0):
        moved = replace(model, spot=100 + spot, vol=0.2 + vol, rate=0.1 + rate)
        option = replace(put, exercise=np.subtract(put.exercise, time))
        return Lattice(moved, option.exercise, lambda _, spot: 110 - spot, 1201).price

    steps = {"delta": ("spot", 0.5), "vega": ("vol", 0.005), "rho": ("rate", 0.005)}
    steps["theta"] = "time", 0.01
    truth = {
        name: (value(**{field: step}) - value(**{field: -step})) / (2 * step)
        for name, (field, step) in steps.items()
    }
    truth["gamma"] = value(spot=1) - 2 * value() + value(spot=-1)
    for name, estimate in mc.greeks(put, model, paths=2**16, seed=1).items():
        assert_within_error_bar(estimate, truth[name], 0.005 * abs(truth[name]))
        # Theta is what is left of terms of about 7, in Black and Scholes's equation.
        assert estimate.stderr < 0.03 * (7 if name == "theta" else abs(truth[name]))


def test_an_americans_greeks_obey_black_and_scholes_equation():
    """It holds wherever the holder continues, and no Greek here is worked out from the others."""
    found = mc.greeks(PUT, GBM, ["delta", "gamma", "theta"], paths=2**17, seed=1)
    terms = [(1, found["theta"]), (5, found["delta"]), (200, found["gamma"])]
    error = sum(weight * each.stderr for weight, each in terms)
    total = sum(weight * each.value for weight, each in terms)
    assert abs(total - 0.05 * PUTS_PRICE) < LIMIT * error
    assert LIMIT * error < abs(found["theta"].value) / 4


def test_an_option_that_is_exercised_today_has_the_greeks_of_its_exercise_value():
    found = mc.greeks(replace(PUT, strike=150), GBM, paths=1000, seed=1)
    assert [each.value for each in found.values()] == pytest.approx([-1, 0, 0, 0, 0], abs=1e-6)


def test_a_real_options_theta_keeps_its_calendar():
    """Were the payoff's dates to come nearer too, the amount would change."""
    certain = mc.Exercisable(exercise=[1, 2], payoff=lambda time, _: {1: 1, 2: 10}[time])
    theta = mc.greeks(certain, GBM, "theta", paths=1000, seed=1)["theta"]
    assert theta.value == pytest.approx(0.05 * 10 * math.exp(-0.1), rel=1e-6)


# From bumps of QuantLib 1.44's QdFpAmericanEngine, at its high precision
@pytest.mark.parametrize(
    ("strike", "rate", "name", "value", "error"),
    [
        (125, 0.05, "delta", -0.8592, 0.003),
        (130, 0.05, "delta", -0.9428, 0.008),
        (130, 0.05, "vega", 8.397, 2),
        (110, 0.002, "rho", -63.43, 2),
    ],
)
@pytest.mark.costly
def test_an_americans_greeks_hold_near_its_boundary_and_near_no_rate(
    strike, rate, name, value, error
):
    put, model = replace(PUT, strike=strike), replace(VOLATILE, rate=rate)
    found = mc.greeks(put, model, name, paths=2**16, seed=1)[name]
    assert_within_error_bar(found, value)
    assert found.stderr < error


@pytest.mark.parametrize(
    ("kind", "strike", "cash"), [("put", 115, 0), ("put", 120, 0), ("call", 85, 10)]
)
def test_delta_sees_the_kink_from_an_exercise_date_tomorrow(kind, strike, cash):
    day, side = 1 / 365, 1 if kind == "call" else -1
    draws = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)

    def value(spot):
        spots = spot * np.exp((0.05 - 0.25**2 / 2) * day + 0.25 * math.sqrt(day) * draws)
        std_dev, owed = 0.25 * math.sqrt(1 - day), strike * math.exp(-0.05 * (1 - day))
        high = np.log((spots - cash) / owed) / std_dev + std_dev / 2
        probabilities = stats.norm.cdf(side * np.array([high, high - std_dev]))
        held = side * ((spots - cash) * probabilities[0] - owed * probabilities[1])
        return math.exp(-0.05 * day) * np.maximum(side * (spots - strike), held).mean()

    option = mc.Bermudan(strike=strike, exercise=[day, 1], kind=kind)
    model = replace(VOLATILE, dividends=[(day, cash)])
    delta = mc.greeks(option, model, "delta", paths=2**17, seed=1)["delta"]
    assert_within_error_bar(delta, (value(100.01) - value(99.99)) / 0.02)
    assert delta.stderr < 0.008


@pytest.mark.long
def test_the_error_of_a_greek_counts_the_error_of_the_policy():
    """Otherwise the spread is over twice the error. A right error fails once in 300 or less."""
    put, options = replace(PUT, strike=130), {"paths": 2**16, "basis": "cells"}
    found = [mc.greeks(put, VOLATILE, "vega", seed=seed, **options)["vega"] for seed in range(30)]
    assert np.std([each.value for each in found]) < 1.5 * np.mean([each.stderr for each in found])


def test_vega_at_no_volatility_is_the_limit_from_above():
    """The put is then worth about strike vol^2 / (2 e rate), whose slope at 0 is 0."""
    vega = mc.greeks(PUT, replace(GBM, vol=0), "vega", paths=2**10, seed=1)["vega"]
    assert_within_error_bar(vega, 0)
    assert vega.stderr < 1


@pytest.mark.parametrize("basis", ["auto", "cells"])
@pytest.mark.parametrize(
    ("option", "model", "name"),
    [
        (mc.American(strike=90, expiry=0.5), replace(GBM, rate=0.01, div=0.01), "rho"),
        (mc.American(strike=90, expiry=1), replace(GBM, vol=0.08, rate=-0.005), "rho"),
        (replace(PUT, strike=110, expiry=0.5), replace(GBM, rate=0.01, div=0.01), "model.div"),
        (
            mc.Bermudan(strike=90, exercise=evenly(12, 1)),
            replace(GBM, vol=0.08, rate=-0.005),
            "rho",
        ),
    ],
    ids=["equal rates", "negative rate", "put", "Bermudan"],
)
@pytest.mark.costly
def test_a_greek_holds_where_early_exercise_fades_out(option, model, name, basis):
    """One difference across that point is 6% to 20% out. The first two are 27.18 and 29.70."""
    value, uncertainty = finite_differences.solve(option, model)[name]
    found = mc.greeks(option, model, name, paths=2**17, seed=1, basis=basis)[name]
    assert_within_error_bar(found, value, uncertainty)
    assert found.stderr < (0.015 if basis == "auto" else 0.05) * abs(value)


@pytest.mark.parametrize(
    ("option", "terms", "field", "warned"),
    [
        (mc.American(strike=100, expiry=20), {"vol": 1}, "div", True),
        (mc.American(strike=100, expiry=20, kind="put"), {"vol": 1, "rate": 0}, "rate", True),
        (mc.American(strike=140, expiry=0.5, kind="put"), {"rate": 0}, "rate", True),
        (mc.American(strike=60, expiry=5), {}, "div", False),
        (mc.American(strike=140, expiry=1, kind="put"), {"rate": 0, "div": 0.02}, "rate", False),
    ],
)
def test_a_greek_that_one_basis_point_would_upset_is_warned_of(option, terms, field, warned):
    model = replace(GBM, **terms)
    moved, still = (
        finite_differences.solve(option, each, greeks=False)["price"].value
        for each in (replace(model, **{field: 1e-4}), model)
    )
    with pytest.warns(match="holds only for tiny moves") if warned else nullcontext():
        (found,) = mc.greeks(option, model, f"model.{field}", paths=2**12, seed=1).values()
    miss = abs(found.value * 1e-4 / (moved - still) - 1)
    assert miss > 0.1 if warned else miss < 0.01


@pytest.mark.long
def test_error_bars_cover_a_kink_at_a_yield_of_zero():
    """Within ten basis points, the slope is about -860 on one side and -620 on the other.

    Honest error bars fail this once in 1,000 times, and those that expect no kink here do fail.
    """
    option, model = mc.American(strike=76, expiry=9.6), replace(GBM, vol=1, rate=-0.019)
    value = finite_differences.solve(option, model)["model.div"].value
    found = [mc.greeks(option, model, "model.div", seed=seed)["model.div"] for seed in range(10)]
    misses = [(each.value - value) / each.stderr for each in found]
    assert np.square(misses).sum() < stats.chi2.isf(1e-3, len(misses))


def test_rho_has_no_bias_on_few_paths_where_early_exercise_fades_out():
    """A first step that spans the point is 3% out, and so few paths cannot tell it to shorten."""
    call, model = mc.American(strike=90, expiry=0.5), mc.GBM(spot=100, vol=0.2, rate=0.01, div=0.01)
    found = [mc.greeks(call, model, "rho", paths=2**12, seed=seed)["rho"] for seed in range(16)]
    assert_mean(np.array([each.value for each in found]), 27.18)


@pytest.mark.parametrize("option", [mc.American, mc.European])
def test_theta_looks_forward_from_a_dividend_on_a_knot(option):
    """So deep in the money, the call is the spot less what it pays or forgoes, discounted."""
    rate, cash = mc.Curve([0.5, 2], [0.02, 0.1]), 20
    model = mc.GBM(spot=100, vol=0.02, rate=rate, dividends=[(0.5, cash)])
    theta = mc.greeks(option(strike=30, expiry=1), model, "theta", paths=2**12, seed=1)["theta"]
    forward = (0.2 - 0.01) / 1.5
    at_expiry = forward * 30 * math.exp(-0.01 - forward / 2)
    exact = 0.02 * 30 * math.exp(-0.01)
    if option is mc.European:
        exact = 0.02 * cash * math.exp(-0.01) + at_expiry
    assert_within_error_bar(theta, -exact, 1e-4)
    assert theta.stderr < 0.02
