import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import ndtr

from mccore.inversion.direct import cdf, invert, unit_moments
from truth import PartDistribution


@pytest.mark.parametrize("k", [0, 1e-9, 0.3, 0.999, 1, 1.7, 24.9, 25.1, 400, 1e9])
def test_the_unit_moments_are_the_sums_over_the_poles(k):
    def total(term):
        scale = mp.mpf(max(k, 1))  # the terms are nearly level until j reaches k
        if k < 100:
            return mp.nsum(term, [1, mp.inf], method="e")
        return mp.quad(term, [0, scale, mp.inf]) - term(0) / 2  # Euler-Maclaurin is then exact

    def pole(j):
        return mp.mpf(k) ** 2 + (mp.pi * j) ** 2

    terms = (
        lambda j: 2 * (mp.pi * j) ** 2 / pole(j) ** 2,
        lambda j: 4 * (mp.pi * j) ** 2 / pole(j) ** 3,
        lambda j: 1 / pole(j),
        lambda j: 1 / pole(j) ** 2,
    )
    with mp.workdps(50 if k > 100 else 20):
        assert_allclose(unit_moments(k), [float(total(each)) for each in terms], rtol=1e-11)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.one_build
@pytest.mark.costly
def test_random_lanes_inverted_together_match_mpmath(seed):
    """Lanes that need different numbers of nodes and of steps share each batch."""
    rng = np.random.default_rng(seed)
    k, s = float(np.exp(rng.uniform(-4, 3))), np.exp(rng.uniform(-8, 6, 300))
    n, scores = s * rng.choice([0, 0.3, 1, 10], 300), rng.normal(0, 1.5, 300)
    x_mean, _, y_mean, _ = unit_moments(k)
    draws = (s * x_mean + n * y_mean) * np.exp(invert(k, s, n, scores))
    for at in range(0, 300, 30):
        assert abs(PartDistribution(k, s[at], n[at]).cdf(draws[at]) - ndtr(scores[at])) < 2e-9


weights = st.floats(-50, 30).map(np.exp)
lanes = st.lists(st.tuples(weights, weights | st.just(0), st.floats(-9, 9)), min_size=1)


@given(st.just(0) | st.floats(-10, 10).map(np.exp), lanes)
def test_a_lane_is_finite_and_unaffected_by_the_others(k, rows):
    together = invert(k, *np.transpose(rows))
    assert np.isfinite(together).all()
    assert_allclose(together, [invert(k, s, n, [z])[0] for s, n, z in rows], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("s", [1e-6, 0.01, 1, 100])
def test_the_far_lower_tail_keeps_its_relative_precision(s):
    scores = np.array([-30, -12, -6.0])
    assert_allclose(cdf(0.5, s, s, invert(0.5, s, s, scores)), ndtr(scores), rtol=1e-6)
