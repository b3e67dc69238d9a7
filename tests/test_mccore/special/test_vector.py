import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from mccore.special import vector


def test_exp_matches_numpy():
    x = np.linspace(-708, 709, 200_001)
    assert_allclose(vector.exp(x), np.exp(x), rtol=1e-15)


def test_exp_saturates():
    far = np.concatenate([np.linspace(710, 4000, 10_001), np.geomspace(710, 1e308), [np.inf]])
    assert (vector.exp(far) == np.inf).all()
    assert (vector.exp(-far) == 0).all()


def test_expm1_matches_numpy_however_near_zero():
    small = np.geomspace(1e-300, 1, 10_001)
    x = np.concatenate([np.linspace(-2000, 709, 200_001), small, -small, [0, -1e308, -np.inf]])
    assert_allclose(vector.expm1(x), np.expm1(x), rtol=2e-15)


def test_log_matches_numpy():
    x = np.concatenate([np.geomspace(3e-308, 1e308, 100_001), np.linspace(0.5, 2, 100_001)])
    assert_allclose(vector.log(x), np.log(x), rtol=1e-15)


def test_the_single_precision_logarithms_keep_their_bounds():
    x = np.concatenate([np.geomspace(1e-37, 1e38, 20_001), np.linspace(0.5, 2, 20_001)])
    x = x.astype(np.float32).astype(float)
    assert_allclose([vector.rough_log(each) for each in x], np.log(x), rtol=1e-5)

    small = np.geomspace(1e-15, 0.1, 200)
    d = np.concatenate([x[x > 1e-15] - 1, small, -small])
    gaps = np.where(abs(d) < 1e-4, d * d * (1 / 2 - d / 3), d - np.log1p(d))
    assert_allclose([vector.rough_log_gap(each) for each in d], gaps, rtol=3e-5)


@given(st.floats(allow_nan=False, allow_infinity=False) | st.floats(2.0**50, 2.0**53))
def test_floor_is_exact(x):
    assert vector.floor(x) == math.floor(x)


@given(st.floats(-1e6, 1e6))
def test_sincos_matches_the_c_library(x):
    assert vector.sincos(x) == pytest.approx((math.sin(x), math.cos(x)), rel=0, abs=1e-15)


@given(st.floats(-math.pi, math.pi), st.floats(1e-100, 1e100))
def test_atan2_matches_the_c_library(angle, radius):
    y, x = radius * math.sin(angle), radius * math.cos(angle)
    assert vector.atan2(y, x) == pytest.approx(math.atan2(y, x), rel=0, abs=1e-15)


def test_normal_cdf_keeps_its_relative_precision_in_the_tail():
    x = np.linspace(-37, 9, 461)
    assert_allclose(vector.normal_cdf(x), [float(mp.ncdf(each)) for each in x], rtol=2e-13)
    assert vector.normal_cdf([-np.inf, np.inf]).tolist() == [0, 1]


@pytest.mark.parametrize("inverse", [vector.normal_ppf, vector.normal_scores])
def test_normal_inverse_is_within_1e_12_over_every_uniform_we_draw(inverse):
    tail = 2.0 ** -np.linspace(1.001, 53, 50_000)
    u = np.concatenate([tail, 1 - tail, 0.5 + tail / 2])
    assert_allclose(inverse(u), special.ndtri(u), rtol=1e-12)


@given(st.floats(2.0**-53, 1e-3), st.integers(0, 8), st.booleans())
def test_a_single_far_tail_uniform_is_inverted_accurately_in_any_lane(tail, lane, upper):
    u = np.full(9, 0.3)
    u[lane] = 1 - tail if upper else tail
    assert_allclose(vector.normal_scores(u), special.ndtri(u), rtol=1e-12)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_the_complex_functions_match_mpmath_however_near_zero(name):
    rng = np.random.default_rng(1)
    z = np.exp(rng.uniform(-40, 4, 500) + 1j * rng.uniform(-np.pi, np.pi, 500))
    with mp.workdps(60):
        truth = [complex(getattr(mp, name)(mp.mpc(each))) for each in z]
    ours = getattr(vector, f"complex_{name}")
    assert_allclose(ours(z), truth, rtol=2e-14)
    assert np.isnan(ours([complex(np.nan, 1), complex(1, np.nan)])).all()
