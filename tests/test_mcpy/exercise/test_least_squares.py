import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcpy as mc

# Longstaff and Schwartz (2001), section 1
EIGHT = [
    [1.09, 1.08, 1.34], [1.16, 1.26, 1.54], [1.22, 1.07, 1.03], [0.93, 0.97, 0.92],
    [1.11, 1.56, 1.52], [0.76, 0.77, 0.90], [0.92, 0.84, 1.01], [0.88, 1.22, 1.34],
]  # fmt: skip
PUT = mc.Bermudan(strike=1.1, exercise=[1, 2, 3], kind="put")


def by_numpy(spots, payoff, columns, rate):
    """Return Longstaff and Schwartz's value and coefficients, on the dates 1, 2, 3 and so on."""
    cash, fits = payoff(spots[:, -1]), []
    for at in reversed(range(spots.shape[1] - 1)):
        cash, values = cash * math.exp(-rate), payoff(spots[:, at])
        x = columns(spots[:, at])
        fits.append(np.linalg.lstsq(x[values > 0], cash[values > 0], rcond=None)[0])
        cash = np.where((values > 0) & (values > x @ fits[-1]), values, cash)
    return cash.mean() * math.exp(-rate), fits[::-1]


def walks(seed, *shape):
    return np.exp(np.random.default_rng(seed).normal(0, 0.2, shape).cumsum(axis=1))


@pytest.mark.parametrize("product", [PUT, mc.American(strike=1.1, expiry=3, kind="put")])
def test_the_papers_eight_paths(product):
    found = mc.least_squares(EIGHT, [1, 2, 3], product, rate=0.06, degree=2)
    assert round(found.value, 4) == 0.1144
    assert_allclose(found.coefficients, [[2.038, -3.335, 1.356], [-1.07, 2.983, -1.813]], atol=1e-3)
    assert_array_equal(found.exercise_times, [np.inf, np.inf, 3, 1, np.inf, 1, 1, 1])


def test_continuation_values_are_those_of_mcdonalds_table_4():
    found = mc.least_squares(EIGHT, [1, 2, 3], PUT, rate=0.06).continuation_values
    assert_allclose(found[[0, 2, 3, 5, 6], 1], [0.037, 0.046, 0.118, 0.152, 0.156], atol=5e-4)
    assert_array_equal(np.isnan(found), np.array(EIGHT)[:, :2] >= 1.1)


@given(seed=st.integers(0, 2**32), degree=st.integers(0, 3), rate=st.floats(-0.05, 0.2))
def test_it_is_ordinary_least_squares(seed, degree, rate):
    spots = walks(seed, 300, 3)
    found = mc.least_squares(spots, [1, 2, 3], PUT, rate=rate, degree=degree)
    value, fits = by_numpy(
        spots, lambda s: (1.1 - s).clip(0), lambda s: np.vander(s, degree + 1, True), rate
    )
    assert found.value == pytest.approx(value, rel=1e-9)
    assert_allclose(found.coefficients, fits, rtol=1e-5, atol=1e-7)
    fitted = np.transpose([np.polyval(fit[::-1], spots[:, at]) for at, fit in enumerate(fits)])
    expected = np.where(spots[:, :2] < 1.1, fitted, np.nan)
    assert_allclose(found.continuation_values, expected, atol=1e-7)


def test_two_assets_have_their_terms_in_the_documented_order():
    def columns(spots):
        a, b = spots.T
        return np.column_stack([a**0, a, b, a * a, a * b, b * b])

    spots = walks(1, 500, 3, 2)
    found = mc.least_squares(spots, [1, 2, 3], replace(PUT, on="min"), rate=0.06)
    value, fits = by_numpy(spots, lambda s: (1.1 - s.min(axis=1)).clip(0), columns, 0.06)
    assert found.value == pytest.approx(value, rel=1e-9)
    assert_allclose(found.coefficients, fits, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_the_size_of_the_prices_does_not_matter(scale):
    spots, scaled = walks(1, 2000, 3), replace(PUT, strike=1.1 * scale)
    found = mc.least_squares(scale * spots, [1, 2, 3], scaled, rate=0.06, degree=6)
    usual = mc.least_squares(spots, [1, 2, 3], PUT, rate=0.06, degree=6)
    assert found.value == pytest.approx(scale * usual.value, rel=1e-9)


def test_dates_with_one_path_or_none_in_the_money_are_sound():
    found = mc.least_squares([[2, 0.5, 1], [2, 2, 0.1]], [1, 2, 3], PUT, rate=0)
    assert found.value == pytest.approx(0.8)
    assert_allclose(found.coefficients, [[0, 0, 0], [0.1, 0, 0]], atol=1e-9)


def test_only_the_products_dates_count():
    spots, sale = walks(1, 100, 3), mc.Exercisable(exercise=[1, 3], payoff=lambda _, s: 1.1 - s)
    whole = mc.least_squares(spots, [1, 2, 3], sale, rate=0.06)
    part = mc.least_squares(spots[:, ::2], [1, 3], replace(PUT, exercise=[1, 3]), rate=0.06)
    assert whole.value == part.value


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"spots": np.ones((8, 4))}, r"got shape \(8, 4\). A column for today needs a time"),
        ({"spots": np.full((8, 3), np.nan)}, "spots must"),
        ({"spots": np.ones((0, 3))}, "spots must"),
        ({"times": [1, 1, 3]}, "times must be strictly rising, got 1 twice"),
        ({"times": [1, 2.5, 3]}, "exercise must be among the times, got 2"),
        ({"degree": -1}, "degree must be"),
        ({"rate": np.nan}, "rate must be"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        mc.least_squares(**{"spots": EIGHT, "times": [1, 2, 3], "rate": 0, **change}, product=PUT)


def test_a_column_for_today_allows_exercise_today():
    model, put = mc.GBM(spot=60, vol=0.2, rate=0.05), mc.American(strike=100, expiry=1, kind="put")
    paths = mc.simulate(model, [0, 0.5, 1], paths=1000, seed=1)
    found = mc.least_squares(paths.spot, paths.times, put, rate=0.05)
    assert (found.value, found.stderr) == pytest.approx((40, 0))
    with pytest.raises(TypeError, match="pass its `spot` and its `times`"):
        mc.least_squares(paths, paths.times, put, rate=0.05)


def test_the_error_is_that_of_the_discounted_cash_flows():
    found = mc.least_squares([[1], [3]], [2], mc.Bermudan(strike=0, exercise=[2]), rate=0.1)
    assert (found.value, found.stderr) == pytest.approx(np.exp(-0.2) * np.array([2, 1]))
