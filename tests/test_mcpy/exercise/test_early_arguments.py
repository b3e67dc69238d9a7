"""The choice of a basis, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from cases import ZOO, early_on
from mcpy.parallel import machine
from published_exercise import TEN_DATES, best_of, evenly
from truth import LIMIT, assert_within_error_bar

MODEL, PUT, VALUE = TEN_DATES


def price(product=PUT, model=MODEL, **options):
    return mc.price(product, model, **{"paths": 2**14, "seed": 1, **options})


def test_a_richer_polynomial_gives_a_better_policy():
    poor, good = price(basis=0), price(basis=5)
    assert poor.value < VALUE - 0.1
    assert_within_error_bar(good, VALUE, 0.002 * VALUE)


def test_a_function_that_spans_a_polynomial_gives_its_price():
    estimate = price(basis=lambda state: np.hstack([state, state**2, state**3]))
    assert_within_error_bar(estimate, VALUE, 0.003 * VALUE)


def test_useless_columns_do_no_harm():
    def columns(state):
        return np.hstack([state, 2 * state, 0 * state, 1e40 * state**2, state**3, state**0])

    assert_within_error_bar(price(basis=columns), VALUE, 0.003 * VALUE)


def test_the_regression_sees_the_variance():
    model = mc.Heston(spot=100, v0=0.09, kappa=0.5, theta=0.09, sigma=1, rho=0, rate=0.1)
    widths = set()

    def blind(state):
        widths.add(state.shape[1])
        return state[:, :1] ** [1, 2, 3]

    whole, part = (
        price(model=model, basis=each, scheme="qe", steps=10) for each in ("auto", blind)
    )
    assert widths == {2}
    assert whole.value - part.value > LIMIT * (whole.stderr + part.stderr)


@pytest.mark.parametrize(
    ("basis", "error", "words"),
    [
        (
            13,
            ValueError,
            "basis must be 'auto', 'cells', a polynomial degree from 0 to 12, .* got 13",
        ),
        (2.5, ValueError, "basis must be .* got 2.5"),
        ("laguerre", ValueError, "basis must be .* got 'laguerre'"),
        (None, TypeError, "basis must be .* got None"),
        (lambda state: state[:3], ValueError, r"basis <lambda> must return the shape \(paths, c"),
        (lambda state: state * np.nan, ValueError, "basis <lambda> must return finite amounts"),
        (lambda state: state[:, 4], ValueError, "basis <lambda> raised IndexError"),
        (lambda state: np.tile(state, 999), ValueError, r"basis must give 1 to \d+ columns, got 9"),
    ],
)
def test_a_bad_basis_is_named(basis, error, words):
    with pytest.raises(error, match=words):
        price(basis=basis)


def test_a_polynomial_with_too_many_terms_is_refused():
    with pytest.raises(ValueError, match=r"basis must give at most .* which gives 18,564"):
        price(*best_of(5, 100)[::-1], basis=12)


@pytest.mark.parametrize(
    ("payoff", "error", "words"),
    [
        (lambda _, spot: max(spot - 100, 0), ValueError, "so use np.maximum"),
        (lambda spot: spot, ValueError, r"raised TypeError.* as payoff\(time, spot\)"),
        (lambda _, spot: np.max(spot - 100, 0), ValueError, "Is np.max there for np.maximum"),
        (lambda _, spot: spot[:-1], ValueError, r"must return the shape \(paths,\) or one number"),
        (lambda _, spot: np.where(spot > 110, np.inf, 1), ValueError, "got inf for a path whose"),
        (lambda *_: None, TypeError, "must return an array of real numbers, got None"),
    ],
)
def test_a_bad_payoff_is_named(payoff, error, words):
    with pytest.raises(error, match=words):
        price(mc.Exercisable(exercise=[0.5, 1], payoff=payoff))


@pytest.mark.filterwarnings("ignore:.* a year. Is it a percentage")
def test_a_volatility_in_per_cent_is_no_reason_to_exercise_today():
    """Every path falls to nothing, although the call is worth all but the spot."""
    model = mc.GBM(spot=100, vol=25, rate=0.05, dividends=[(0.4, 4)])
    with pytest.warns(RuntimeWarning, match="so heavy a tail.*Is a volatility a percentage"):
        estimate = price(mc.American(strike=95, expiry=1), model)
    assert estimate.value == pytest.approx(100, rel=0.02)


def test_a_payoff_may_overwrite_its_prices():
    def payoff(_, spot):
        return np.subtract(110, spot, out=spot)

    estimate = price(mc.Exercisable(exercise=PUT.exercise, payoff=payoff))
    assert_within_error_bar(estimate, VALUE, 0.001 * VALUE)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: replace(PUT, exercise=[1, 0.5]), "exercise must be in rising order"),
        (lambda: replace(PUT, exercise=[-1, 1]), "exercise must"),
        (lambda: replace(PUT, exercise=[]), "exercise must"),
        (lambda: replace(PUT, on="best"), "on must be"),
        (lambda: price(replace(PUT, on="max")), "on must be left out unless"),
        (lambda: price(model=ZOO["MultiGBM"]), "on must be 'max' or 'min' for a model of 3"),
        (lambda: price(reduction="conditional"), "reduction for Bermudan under GBM must be"),
        (lambda: mc.analytic.price(PUT, MODEL), "no formula"),
        (lambda: mc.timing(mc.European(strike=1, expiry=1), MODEL), "has no early exercise"),
        (lambda: mc.bounds(mc.European(strike=1, expiry=1), MODEL), "has no early exercise"),
    ],
)
def test_bad_terms_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_dates_that_differ_by_rounding_are_one():
    tidy, untidy = ([0.3, 1], [0.3, 0.3, 0.1 + 0.2, 1])
    assert price(replace(PUT, exercise=untidy)).value == pytest.approx(
        price(replace(PUT, exercise=tidy)).value, rel=1e-9
    )


@pytest.mark.parametrize("study", [mc.price, mc.greeks, mc.timing])
def test_a_fit_beyond_memory_is_refused_with_its_size(study, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 8e9)
    with pytest.raises(ValueError, match=r"got 100,000: the fit would keep 8,192 paths in 6.6 GB"):
        study(replace(PUT, exercise=evenly(100_000, 1)), MODEL)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:.*test_early_arguments")
@settings(max_examples=20)
@given(data=st.data())
def test_extreme_terms_give_a_finite_price_or_an_error_that_names_one(data):
    model = ZOO[data.draw(st.sampled_from(["GBM", "Merton", "OU", "Dias", "Marlim"]))]
    put = early_on(model)["Bermudan"]
    sizes = st.just(0) | st.floats(-14, 1.5).map(lambda power: 10**power)
    changes = data.draw(st.dictionaries(st.sampled_from(["spot", "vol", "rate"]), sizes))
    try:
        estimate = price(replace(put, strike=data.draw(sizes)), replace(model, **changes), paths=64)
    except ValueError as error:
        named = str(error).split()[0]
    else:
        assert np.isfinite(estimate.value + estimate.stderr)
        assert estimate.value > -LIMIT * estimate.stderr - 1e-12
        return
    assert named in changes
