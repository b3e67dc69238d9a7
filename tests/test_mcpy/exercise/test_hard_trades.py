"""Early exercise far from the textbook: long tails, fast reversion, no volatility, rare payment.

A value that is written out is from finite differences.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

import finite_differences
import mcpy as mc
from lattice import Lattice
from mcpy.products.exercise_dates import schedule_of
from published_exercise import evenly
from truth import assert_within_error_bar

LONG_TAILS = [
    (mc.American(strike=300, expiry=20), {"vol": 0.5, "rate": 0.05, "div": 0.1}, 15.697),
    (mc.American(strike=400, expiry=15), {"vol": 0.75, "rate": 0.08, "div": 0.09}, 34.92),
    (mc.American(strike=400, expiry=30), {"vol": 1.5, "rate": 0.08, "div": 0.01}, 94.21),
]


def assert_reaches(estimate, value, error=0.003):
    assert_within_error_bar(estimate, value, 0.002 * value)
    assert estimate.stderr < error * value


@pytest.mark.parametrize(("call", "terms", "value"), LONG_TAILS)
def test_a_call_whose_value_lies_in_a_long_tail_reaches_it(call, terms, value):
    assert_reaches(mc.price(call, mc.GBM(spot=100, **terms), paths=2**15, seed=1), value, 0.002)


@pytest.mark.parametrize("name", ["Merton", "Heston", "GBM", "MultiGBM"])
@pytest.mark.parametrize(("call", "terms", "value"), LONG_TAILS[:2])
@pytest.mark.costly
def test_least_squares_also_follows_a_long_tail(call, terms, value, name):
    """Each model is all but the GBM. Cells that are cut by count alone lose 1.5% to 2%."""
    vol, rate, div = terms.values()
    both = {"spot": 100, "rate": rate, "div": div}
    model = {
        "Merton": mc.Merton(**both, vol=vol, jump_rate=0.1, jump_return=0, jump_vol=1e-3),
        "Heston": mc.Heston(**both, v0=vol**2, theta=vol**2, kappa=1, sigma=0.01, rho=0),
        "GBM": mc.GBM(**both, vol=vol),
        "MultiGBM": mc.MultiGBM(
            spots=[100, 1e-4], vols=[vol, 0.01], corr=np.eye(2), rate=rate, divs=[div, 0.1]
        ),
    }[name]
    call = replace(call, on="max") if name == "MultiGBM" else call
    estimate = mc.price(call, model, paths=2**15, seed=1, basis="cells")
    assert_reaches(estimate, value, 0.002 if name != "MultiGBM" else 0.01)


@pytest.mark.parametrize(
    ("strike", "expiry", "kappa", "vol", "value"),
    [(60, 20, 10, 0.4, 56.78), (50, 10, 100, 1, 69.99)],
)
def test_fast_reversion_gets_the_dates_that_it_needs(strike, expiry, kappa, vol, value):
    model = mc.Schwartz(spot=100, level=100, kappa=kappa, vol=vol, rate=0.05)
    assert_reaches(mc.price(mc.American(strike=strike, expiry=expiry), model, seed=1), value)


@pytest.mark.costly
def test_the_error_bar_counts_the_bias_of_the_dates_and_tol_stops_there():
    model = mc.Schwartz(spot=100, level=100, kappa=100, vol=1, rate=0.05)
    with pytest.warns(RuntimeWarning, match="more paths would not reduce it"):
        estimate = mc.price(mc.American(strike=50, expiry=10), model, tol=0.01, seed=1)
    assert abs(estimate.value - 69.99) < 2 * estimate.stderr < 0.5


@pytest.mark.parametrize("basis", ["auto", "cells"])
def test_with_hardly_any_volatility_the_error_bar_holds_the_price_with_none(basis):
    model = mc.GBM(spot=100, vol=1e-4, rate=0.02, div=0.4)
    put = mc.American(strike=120, expiry=30, kind="put")
    estimate = mc.price(put, model, paths=256, seed=1, basis=basis)
    assert_within_error_bar(estimate, 98.309847)
    assert estimate.stderr < 0.003


@pytest.mark.parametrize(
    ("vol", "expiry", "other_vol"), [(0.001, 0.5, 0), (0.05, 0.5, 0.3), (0.1, 10, 0.4)]
)
@pytest.mark.costly
def test_least_squares_follows_a_drift_that_outweighs_one_assets_volatility(vol, expiry, other_vol):
    """The other asset is too dear to matter. Starts and dates that suit it lose 2% to 9%."""
    put = mc.American(strike=100, expiry=expiry, kind="put")
    alone = mc.GBM(spot=100, vol=vol, rate=0.1)
    value = finite_differences.solve(put, alone, greeks=False)["price"].value
    both = mc.MultiGBM(spots=[100, 1e5], vols=[vol, other_vol], corr=np.eye(2), rate=0.1)
    estimate = mc.price(replace(put, on="min"), both, paths=2**15, seed=1)
    assert_within_error_bar(estimate, value, 0.004 * value)
    assert estimate.stderr < 0.003 * value


def test_a_payoff_need_not_be_defined_where_the_grid_goes_and_no_path_does():
    def from_a_table(_, spot):
        if spot.max() > 280:
            raise LookupError("beyond the table")
        return 40 - spot

    model, dates = mc.GBM(spot=41, vol=0.3, rate=0.08), [0.5, 1]
    value = Lattice(model, dates, lambda _, spot: 40 - spot, 2401).price
    tabled = mc.Exercisable(exercise=dates, payoff=from_a_table)
    estimate = mc.price(tabled, model, paths=2**14, seed=1)
    assert "least squares" in estimate.method
    assert_within_error_bar(estimate, value, 0.002 * value)


@pytest.mark.parametrize("basis", ["auto", "cells"])
def test_with_no_volatility_exercise_is_at_the_best_instant(basis):
    """It is when the yield that is forgone comes down to the interest on the strike."""
    model = mc.GBM(spot=100, vol=0, rate=0.02, div=0.4)
    best = math.log(0.4 * 100 / (0.02 * 120)) / 0.38
    value = 120 * math.exp(-0.02 * best) - 100 * math.exp(-0.4 * best)
    put, options = mc.American(strike=120, expiry=30, kind="put"), {"paths": 256, "basis": basis}
    estimate = mc.price(put, model, seed=1, **options)
    assert (estimate.value, estimate.stderr) == (pytest.approx(value, rel=1e-12), 0)
    assert value == pytest.approx(98.309847, abs=1e-6)
    delta = mc.greeks(put, model, "delta", seed=1, **options)["delta"]
    assert delta.value == pytest.approx(-math.exp(-0.4 * best), rel=1e-5)


@pytest.mark.parametrize("vol", [1e-2, 1e-3, 1e-5])
def test_with_next_to_no_volatility_the_put_is_the_perpetual_one(vol):
    """All is decided within hours. At a volatility of 0.1% it is worth 0.000184."""
    linear = 0.05 / vol**2 - 0.5
    power = linear + math.sqrt(linear**2 + 2 * 0.06 / vol**2)
    value = 50 / (1 + power) * math.exp(-power * math.log1p(1 / power))
    model = mc.GBM(spot=50, vol=vol, rate=0.06, div=0.01)
    put = mc.American(strike=50, expiry=0.5, kind="put")
    assert_reaches(mc.price(put, model, paths=2**14, seed=1), value, 0.01)


@pytest.mark.parametrize(
    ("option", "model"),
    [
        (
            mc.American(strike=93, expiry=5, kind="put"),
            mc.Schwartz(spot=100, level=145, kappa=4.7, vol=0.22, rate=0.08),
        ),
        (
            mc.Bermudan(strike=200, exercise=evenly(40, 20)),
            mc.Schwartz(spot=100, level=80, kappa=6, vol=0.7, rate=0.05),
        ),
        (mc.American(strike=104, expiry=25), mc.GBM(spot=100, vol=0.03, rate=-0.015, div=0.055)),
        (mc.American(strike=300, expiry=1), mc.OU(spot=100, level=60, kappa=0.5, vol=70, rate=0.1)),
    ],
    ids=["early", "on any date", "drifting away", "normal price"],
)
def test_an_option_that_seldom_pays_is_priced_by_importance_sampling(option, model):
    """Under one path in a hundred pays, so plain paths would have errors of 15% or more."""
    value, uncertainty = finite_differences.solve(option, model, greeks=False)["price"]
    estimate = mc.price(option, model, paths=2**13, seed=1)
    assert "importance sampling by date" in estimate.method
    assert_within_error_bar(estimate, value, uncertainty + 0.003 * value)
    assert estimate.stderr < 0.04 * value


def test_importance_sampling_by_date_finds_a_price_far_beyond_all_paths():
    """So far out of the money, a second date half a year earlier adds nothing."""
    model = mc.GBM(spot=100, vol=0.1, rate=0.05)
    value = mc.analytic.price(mc.European(strike=30, expiry=1, kind="put"), model)
    option = mc.Bermudan(strike=30, exercise=[0.5, 1], kind="put")
    assert value < 1e-30
    assert_reaches(mc.price(option, model, paths=2**14, seed=1), value, 0.01)


def test_only_the_shifted_option_of_a_list_sees_its_shift():
    model, call = mc.GBM(spot=100, vol=0.2, rate=0.05), mc.European(strike=100, expiry=1)
    rare = mc.Bermudan(strike=40, exercise=[0.5, 1], kind="put")
    far, plain = mc.price([rare, call], model, paths=2**14, seed=1)
    assert "importance sampling by date" in far.method
    assert_reaches(plain, mc.analytic.price(call, model))


def test_an_option_that_cannot_pay_in_double_precision_is_worth_nothing():
    model = mc.Schwartz(spot=100, level=100, kappa=50, vol=0.1, rate=0.05)
    estimate = mc.price(mc.American(strike=500, expiry=0.5), model, paths=256, seed=1)
    assert (estimate.value, estimate.stderr) == (0, 0)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("vol", "cash"), [(0.03, 4), (0.4, 4), (0.4, 30)])
def test_the_grid_follows_the_price_down_through_cash_dividends(vol, cash, kind):
    model = mc.GBM(spot=100, vol=vol, rate=0.08, dividends=[(0.3, cash), (1.3, cash), (2.3, cash)])
    option = mc.Bermudan(strike=95, exercise=evenly(12, 3), kind=kind)
    side = 1 if kind == "call" else -1
    value = Lattice(model, option.exercise, lambda _, spot: side * (spot - 95), 2401).price
    assert_within_error_bar(mc.price(option, model, paths=2**14, seed=1), value, 0.002 * value)


@pytest.mark.parametrize(("variance", "most"), [(0.04, 1), (0.0025, 8)])
def test_an_americans_steps_have_few_lengths_as_each_needs_tables_under_heston(variance, most):
    model = mc.Heston(spot=110, rate=0.06, v0=variance, theta=variance, kappa=2, sigma=0.1, rho=0)
    times = schedule_of(mc.American(strike=100, expiry=2, kind="put"), model).times
    assert len(set(np.diff(times).round(12))) <= most


RNG = np.random.default_rng(1)


@pytest.mark.parametrize("study", [mc.price, mc.bounds, mc.greeks, mc.timing, mc.crosscheck])
@pytest.mark.parametrize(
    "reserves",
    [
        lambda count: RNG.lognormal(size=count),
        lambda count: RNG.lognormal(),
        lambda count: np.random.default_rng(1).lognormal(size=count),
        lambda count: 1.0 + (RNG.random(count) < 0.05),
    ],
    ids=["each path", "each call", "seeded", "seldom"],
)
def test_a_payoff_that_draws_random_numbers_is_refused(reserves, study):
    field = mc.Exercisable(
        exercise=evenly(10, 5), payoff=lambda _, oil: reserves(len(oil)) * oil - 20
    )
    with pytest.raises(ValueError, match="Does it draw random numbers"):
        study(field, mc.GBM(spot=20, vol=0.25, rate=0.05, div=0.05), paths=2**12, seed=1)
