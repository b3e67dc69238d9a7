import cmath

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from mccore import bessel_i

ORDERS = [0, 1e-9, 0.5, 1, 2.3, 7, 15.2, 29.9, 64, 250.5, -1e-9, -0.366, -0.999999, -1, -2.5]
ORDERS += [-3 + 1e-9, -11.3, -39.8, -120.25]
SIZES = [1e-30, 0.01, 1.9, 2.1, 7.9, 8.1, 16, 29, 31, 59, 61, 130, 700, 5e4]
ANGLES = [0, 0.4, 1.2, 1.55, np.pi / 2, 1.6, 2.7, np.pi, -0.9, -np.pi / 2, -3.1]


def assert_matches_mpmath(nu, z):
    # At a negative order mpmath's series stops too soon unless it has many digits.
    with mp.workdps(30 + 2 * int(max(-nu, 0))):
        order = abs(nu) if nu == int(nu) else nu
        truth = mp.besseli(order, z, maxterms=10**6, maxprec=10**5) * mp.exp(-abs(z.real))
        value = bessel_i(nu, z, scaled=True)
        if abs(truth) > 1e308:
            assert cmath.isinf(value), z
        else:
            assert abs(value - truth) <= 1e-10 * abs(truth) + 1e-305, z


@pytest.mark.parametrize("nu", ORDERS)
@pytest.mark.costly
def test_matches_mpmath_in_every_regime(nu):
    for size in SIZES:
        for angle in ANGLES:
            z = cmath.rect(size, angle)
            assert_matches_mpmath(
                nu, complex(*(x if abs(x) > 1e-15 * size else 0 for x in (z.real, z.imag)))
            )


@pytest.mark.parametrize("nu", [12.5, 40, 300.3, 2000, -45.7])
def test_matches_mpmath_around_the_turning_point(nu):
    for offset in [0, 0.3, -0.3j, 1j, 2 + 2j, -4j, 4j, 7, 9j]:
        assert_matches_mpmath(nu, 1j * abs(nu) + offset * abs(nu) ** (1 / 3))


@pytest.mark.parametrize("z", [1e9 + 0j, 1e15j, 3 + 1e18j, 1e200 + 1e200j, -1e300 + 0j, 1e308j])
def test_huge_arguments_keep_their_phase(z):
    assert_matches_mpmath(1.3, z)


def test_huge_orders_match_scipy():
    nu = np.array([1e4, 3e4])
    assert_allclose(bessel_i(nu, nu**2 / 50, scaled=True), special.ive(nu, nu**2 / 50), rtol=1e-10)


@given(st.floats(-60, 60), st.complex_numbers(min_magnitude=0.1, max_magnitude=150))
def test_matches_mpmath_anywhere(nu, z):
    assert_matches_mpmath(nu, z)


def test_does_not_overflow_early():
    assert bessel_i(0, 713) == pytest.approx(6.70512826367e307, rel=1e-11)
    assert bessel_i(0, 715) == np.inf


def test_values_at_zero():
    assert bessel_i([0, 0.5, -2, -0.5], 0).tolist() == [1, 0, 0, np.inf]


@given(st.floats(-1e12, 1e12), st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_is_never_nan(nu, z):
    assert not np.isnan([bessel_i(nu, z), bessel_i(nu, z, scaled=True)]).any()


def test_broadcasts_and_leaves_its_input_alone():
    z = np.array([[1 + 1j, 2], [3, 4j]]).T
    assert_allclose(bessel_i([0.5, 2], z), special.iv([0.5, 2], z), rtol=1e-13)
    assert z[0, 0] == 1 + 1j
    assert bessel_i(1, []).shape == (0,)


@pytest.mark.parametrize(
    ("nu", "z", "error", "words"),
    [
        (np.nan, 1, ValueError, "nu must be finite, got nan"),
        (1, [1, np.inf], ValueError, "z must be finite"),
        (1j, 1, TypeError, "nu must be a number"),
        (1, "2", TypeError, "z must be a number"),
        ([1, 2], [1, 2, 3], ValueError, "must broadcast"),
    ],
)
def test_bad_input_is_named(nu, z, error, words):
    with pytest.raises(error, match=words):
        bessel_i(nu, z)


def continued(nu, z, branch):
    """The power series, with ln z taken on that branch: it does not use equation 22."""
    log_half = mp.log(mp.mpc(z) / 2) + 2j * mp.pi * branch
    return mp.exp(nu * log_half) * mp.hyp0f1(mp.mpf(nu) + 1, mp.mpc(z) ** 2 / 4) / mp.gamma(nu + 1)


@pytest.mark.parametrize("nu", [0, 0.5, -0.366, 2.3, -11.3, 64, 250.25])
@pytest.mark.parametrize("branch", [1, -1, 2, -7, 10**12])
def test_another_branch_matches_mpmaths_series(nu, branch):
    for z in 1.5, -3, 9j, 40 + 3j, -20 + 70j, -20 - 70j, 30 - 1j:
        with mp.workdps(60):
            truth = continued(mp.mpf(nu), z, branch)
            for scaled in False, True:
                found = bessel_i(nu, z, scaled, branch=branch) * mp.exp(abs(z.real) * scaled)
                assert abs(found - truth) <= 1e-10 * abs(truth) + 1e-305, z


def test_the_function_is_continuous_as_z_winds_round_the_origin():
    angles = np.linspace(-20, 20, 4001)
    values = bessel_i(-0.36, 2 * np.exp(1j * angles), branch=np.round(angles / (2 * np.pi)))
    assert abs(np.diff(values)).max() < 0.1  # on the principal branch it jumps by 4


def test_another_branch_overflows_to_infinity_and_keeps_exact_zeros():
    assert bessel_i(0.25, 800, branch=1) == complex(0, np.inf)
    assert bessel_i(3, 2 + 1j, branch=5) == bessel_i(3, 2 + 1j)


@pytest.mark.parametrize("branch", [0.5, [0, 1.5], np.nan, 1e13, "1", [0, 1, 2]])
def test_a_bad_branch_is_named(branch):
    with pytest.raises((ValueError, TypeError), match="branch"):
        bessel_i(0.5, [1, 2], branch=branch)
