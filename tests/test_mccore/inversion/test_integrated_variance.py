import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from mccore import IntegratedVariance
from truth import BridgeDistribution, PartDistribution

FIELDS = "kappa", "theta", "sigma", "dt", "v_start", "v_end"
CASES = {
    name: dict(zip(FIELDS, values, strict=True))
    for name, values in {
        "paper 1": (6.21, 0.019, 0.61, 1, 0.010201, 0.02),
        "paper 2": (2, 0.09, 1, 5, 0.09, 0.001),
        "a month": (6.21, 0.019, 0.61, 1 / 12, 0.03, 0.02),
        "a day": (2, 0.04, 0.3, 1 / 252, 0.04, 0.043),
        "1e-8 years": (2, 0.04, 1, 1e-8, 0.04, 0.04001),
        "1e-6 years": (2, 0.04, 1, 9e-6, 0.04, 0.0401),
        "50 years": (6.21, 0.019, 0.61, 50, 0.01, 0.3),
        "Feller fails": (0.5, 0.04, 1, 10, 0.04, 1e-9),
        "Feller fails badly": (0.1, 0.01, 2, 2, 0.0225, 1e-4),
        "ends at 0": (1, 0.04, 0.5, 1, 0.04, 0),
        "0 at both ends": (1, 0.04, 0.5, 1, 0, 0),
        "no reversion": (0, 0.04, 0.5, 1, 0.04, 0.05),
        "no long-run variance": (1, 0, 0.5, 1, 0.04, 0.01),
        "absorbed": (1, 0, 0.5, 1, 0.04, 0),
        "high order": (3, 0.09, 0.05, 0.5, 0.04, 0.08),
        "small sigma": (3, 0.09, 0.005, 2, 0.04, 0.09),
    }.items()
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def assert_cdf_is_right(dist, truth):
    u = np.array([1e-7, 3e-5, 0.3, 0.9, 1 - 1e-7])
    x = dist.ppf(u)
    reached = [truth.cdf(each) for each in x]
    assert_allclose(reached, u, rtol=0, atol=5e-8)
    assert_allclose(dist.cdf(x), reached, rtol=0, atol=5e-8)


@each_case
def test_moments_and_cf_match_mpmath(case):
    dist, truth = IntegratedVariance(**case), BridgeDistribution(**case)
    assert_allclose([dist.mean(), dist.var()], truth.moments(dist.mean()), rtol=1e-9)
    a = np.array([1e-9, 1e-4, 0.1, 1, -2, 4, 30]) / np.sqrt(dist.var())
    assert_allclose(dist.cf(a), [truth.cf(each) for each in a], rtol=0, atol=1e-8)
    assert dist.cf(0) == 1


@pytest.mark.parametrize("order", [-0.9, 0, 15, 70, 99, 400])
@pytest.mark.parametrize("z", [30, 72, 101, 3000])
def test_the_cf_and_the_cdf_are_right_on_both_sides_of_where_debyes_expansion_starts(order, z):
    kappa, sigma, dt = 2, 0.2, 0.1
    v = z * sigma**2 * np.sinh(kappa * dt / 2) / (2 * kappa)
    case = dict(zip(FIELDS, (kappa, (order + 1) * sigma**2 / 4, sigma, dt, v, v), strict=True))
    dist, truth = IntegratedVariance(**case), BridgeDistribution(**case)
    a = np.array([0.3, -1, 3, 6]) / np.sqrt(dist.var())
    assert_allclose(dist.cf(a), [truth.cf(each) for each in a], rtol=1e-10)
    # The CDF sums the same function across a vector, by its power series if that is short.
    x = dist.mean() + np.linspace(-9, 14, 400) * np.sqrt(dist.var())
    by_parts = (
        np.exp(1j * a[:, None] * x)
        * -1j
        * a[:, None]
        * (dist.cdf(x) - special.ndtr((x - dist.mean()) / np.sqrt(dist.var())))
    )
    normal = np.exp(1j * a * dist.mean() - a * a * dist.var() / 2)
    assert_allclose(normal + by_parts.sum(axis=1) * (x[1] - x[0]), dist.cf(a), rtol=0, atol=1e-6)


@each_case
@pytest.mark.one_build
@pytest.mark.costly
def test_cdf_and_ppf_match_mpmath(case):
    assert_cdf_is_right(IntegratedVariance(**case), BridgeDistribution(**case))


@pytest.mark.parametrize("name", ["paper 1", "paper 2", "a month"])
@pytest.mark.costly
def test_the_cdf_check_fails_when_branch_tracking_is_switched_off(name):
    wrong = IntegratedVariance(**CASES[name])._without_branch_tracking()
    with pytest.raises(AssertionError):
        assert_cdf_is_right(wrong, BridgeDistribution(**CASES[name]))


def test_averaging_the_tabulated_distributions_over_the_count_gives_the_published_cf():
    kappa, theta, sigma, dt, start, end = CASES["a month"].values()
    k, s, delta = kappa * dt / 2, 2 * (start + end) / (sigma**2 * dt), 2 * kappa * theta / sigma**2
    z, counts = 2 * np.sqrt(start * end) * kappa / np.sinh(k) / sigma**2, np.arange(25)
    masses = (z / 2) ** (2 * counts + delta - 1) / special.iv(delta - 1, z)
    masses /= special.factorial(counts) * special.gamma(counts + delta)
    for a in (300, 3000, 30_000):
        parts = [
            PartDistribution(k, s, delta + 2 * n).cf(a * (sigma * dt) ** 2 / 2) for n in counts
        ]
        assert IntegratedVariance(**CASES["a month"]).cf(a) == pytest.approx(
            masses @ parts, rel=1e-11
        )


def test_a_tiny_sigma_gives_the_integral_of_the_mean_path():
    end = 0.09 - 0.05 * np.exp(-6)
    dist = IntegratedVariance(kappa=3, theta=0.09, sigma=1e-10, dt=2, v_start=0.04, v_end=end)
    assert_allclose(dist.ppf([0.001, 0.999]), 0.18 + 0.05 * np.expm1(-6) / 3, rtol=1e-8)


def test_a_variance_stuck_at_zero_integrates_to_zero():
    dist = IntegratedVariance(kappa=1, theta=0, sigma=1, dt=1, v_start=0, v_end=0)
    assert (dist.mean(), dist.var(), dist.ppf(0.5), dist.cdf(0), dist.cf(3)) == (0, 0, 0, 1, 1)


def test_ends_of_the_range_and_shapes_of_arrays():
    dist = IntegratedVariance(**CASES["paper 1"])
    assert dist.cdf([[-np.inf, -1], [0, np.inf]]).tolist() == [[0, 0], [0, 1]]
    assert dist.ppf([0, 1]).tolist() == [0, np.inf]
    assert isinstance(dist.ppf(0.5), float)
    assert dist.cf([]).shape == (0,)
    assert pickle.loads(pickle.dumps(dist)).ppf(0.3) == dist.ppf(0.3)


sizes = st.just(0.0) | st.floats(-12, 4).map(lambda power: 10**power)


@given(sizes, sizes, sizes.filter(bool), sizes.filter(bool), sizes, sizes)
def test_ppf_rises_and_inverts_the_cdf_for_any_parameters(kappa, theta, sigma, dt, start, end):
    dist = IntegratedVariance(
        kappa=kappa, theta=theta, sigma=sigma, dt=dt, v_start=start, v_end=end
    )
    u = np.array([1e-300, 1e-9, 0.01, 0.5, 0.99, 1 - 1e-9])
    x = dist.ppf(u)
    assert np.isfinite(x).all()
    assert (np.diff(x, prepend=0) >= 0).all()
    if x[4] > x[2] * (1 + 1e-6):  # else the spacing of doubles is what limits the CDF
        assert_allclose(dist.cdf(x), u, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -0.1])
def test_a_bad_parameter_is_named(name, bad):
    with pytest.raises(ValueError, match=f"^{name} must be .*, got {bad}"):
        IntegratedVariance(**CASES["paper 1"] | {name: bad})


@pytest.mark.parametrize(
    ("method", "bad", "words"),
    [
        ("ppf", 1.5, "u must be at most 1"),
        ("cdf", np.nan, "x must be"),
        ("cf", np.inf, "a must be"),
    ],
)
def test_a_bad_argument_is_named(method, bad, words):
    with pytest.raises(ValueError, match=words):
        getattr(IntegratedVariance(**CASES["paper 1"]), method)([0.5, bad])
