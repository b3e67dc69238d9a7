"""With 500,000 draws, a Kolmogorov-Smirnov test sees a CDF that is wrong by 0.004."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mccore import Stream
from truth import FALSE_ALARM, LIMIT, assert_distribution, assert_mean

N = 500_000
by_each_method = pytest.mark.parametrize("method", ["gs-gkm3", "fast"])


def assert_standard_normal(scores):
    assert_distribution(scores, special.ndtr)
    assert_mean(scores, 0)
    assert_mean(scores**2, 1)


@pytest.mark.parametrize("shape", [0.04, 0.3, 0.999, 1, 1 + 1e-15, 1.5, 2.5, 2.5001, 5, 300])
@pytest.mark.costly
@by_each_method
def test_gamma_has_the_right_distribution(shape, method):
    sample = Stream(1).gamma(shape, N, method=method)
    assert_distribution(sample, stats.gamma(shape).cdf)
    assert_mean(sample, shape)
    assert_mean((sample - shape) ** 2, shape)


@pytest.mark.parametrize("shape", [1e12, 1e20])
@by_each_method
def test_gamma_of_huge_shape_is_normal(shape, method):
    assert_standard_normal((Stream(1).gamma(shape, N, method=method) - shape) / np.sqrt(shape))


@pytest.mark.parametrize("shape", [0, 1e-15, 1e-5, 1e-3])
@by_each_method
def test_gamma_of_tiny_shape_leaves_zero_as_often_as_it_should(shape, method):
    above = np.sum(Stream(1).gamma(shape, N, method=method) > 1e-200)
    assert stats.binomtest(above, N, special.gammaincc(shape, 1e-200)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("mean", [1e-3, 0.8, 5, 10, 10.001, 13.7, 50, 750, 604_800])
def test_poisson_has_the_right_distribution(mean):
    sample, dist = Stream(1).poisson(mean, 4 * N), stats.poisson(mean)
    edges = np.unique(dist.ppf(special.ndtr(np.linspace(-4, 4, 81))))
    edges = edges[dist.sf(edges) > 1e-5]
    expected = np.diff(dist.cdf(edges), prepend=0, append=1) * sample.size
    observed = np.bincount(np.searchsorted(edges, sample), minlength=expected.size)
    assert stats.chisquare(observed, expected).pvalue > FALSE_ALARM


@pytest.mark.parametrize("mean", [10**12, 10**16, 9 * 10**18])
def test_poisson_of_huge_mean_is_normal_and_reaches_odd_counts(mean):
    sample = Stream(1).poisson(mean, N)
    assert_standard_normal((sample - mean) / np.sqrt(float(mean)))
    assert abs(np.mean(sample % 2) - 0.5) < LIMIT * 0.5 / np.sqrt(N)


def test_poisson_of_mean_zero_is_zero():
    assert not Stream(1).poisson(0, 1000).any()


@pytest.mark.parametrize(
    ("df", "nc"), [(1, 0), (1, 3), (0.08, 0.5), (0.7, 20), (0.5, 400), (1.001, 2), (4, 0), (30, 90)]
)
@pytest.mark.costly
@by_each_method
def test_noncentral_chisquare_has_the_right_distribution(df, nc, method):
    sample = Stream(1).noncentral_chisquare(df, nc, N, method=method)
    assert_distribution(sample, stats.ncx2(df, nc).cdf)
    assert_mean((sample - df - nc) ** 2, 2 * df + 4 * nc)


def test_no_degrees_of_freedom_leave_an_atom_at_zero():
    assert_mean(Stream(1).noncentral_chisquare(0, 3, N) == 0, np.exp(-1.5))


@given(st.floats(0, 1e290), st.floats(0, 1e290), st.integers(0, 600))
def test_any_valid_parameter_gives_finite_draws(a, b, n):
    stream = Stream(1)
    for sample in (
        stream.gamma(a, n),
        stream.gamma(a, n, method="fast"),
        stream.poisson(min(a, 9e18), n),
        stream.noncentral_chisquare(a, b, n),
    ):
        assert sample.shape == (n,)
        assert np.all(np.isfinite(sample) & (sample >= 0))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1])
@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("seed", Stream),
        ("n", lambda x: Stream(1).normal(x)),
        ("shape", lambda x: Stream(1).gamma(x, 1)),
        ("mean", lambda x: Stream(1).poisson(x, 1)),
        ("df", lambda x: Stream(1).noncentral_chisquare(x, 1, 1)),
        ("nc", lambda x: Stream(1).noncentral_chisquare(1, x, 1)),
    ],
)
def test_bad_input_is_named(name, call, bad):
    with pytest.raises(ValueError, match=f"^{name} must be .*, got {bad}"):
        call(bad)
