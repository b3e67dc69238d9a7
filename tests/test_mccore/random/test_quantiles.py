import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from mccore.random.quantiles import quantiles

SCORES = np.linspace(-8.2, 8.2, 2001)


@pytest.mark.parametrize(
    "shape",
    [1e-15, 1e-6, 0.003, 0.04, 0.3, 0.63, 0.76, 1, 1.5, 2, 2.01, 4, 12, 24, 24.01, 100, 1e4],
)
def test_gamma_quantiles_invert_scipys_cdf(shape):
    x = quantiles("gamma", np.full(len(SCORES), shape), SCORES)
    # A quantile that underflows is right if the CDF has passed its level by the least float.
    found, level = special.gammainc(shape, np.maximum(x, 1e-300)), special.ndtr(SCORES)
    assert np.where(x > 1e-300, abs(found - level), level - found).max() < 1e-8


@pytest.mark.parametrize("mean", [1e-9, 0.8, 1.5, 1.51, 3, 9.9, 40, 40.01, 750, 604_800])
def test_poisson_quantiles_invert_scipys_cdf(mean):
    counts, level = quantiles("poisson", np.full(len(SCORES), mean), SCORES), special.ndtr(SCORES)
    assert (special.gammaincc(counts + 1, mean) > level - 1e-8).all()
    assert (special.gammaincc(counts, mean) < level + 1e-8).all()


def test_random_gamma_quantiles_are_right_in_the_cdf_and_in_the_tails():
    rng = np.random.default_rng(1)
    shapes, scores = np.exp(rng.uniform(-3, 8, 200_000)), rng.uniform(-6, 6, 200_000)
    x = quantiles("gamma", shapes, scores)
    tails = np.where(scores < 0, special.gammainc(shapes, x), special.gammaincc(shapes, x))
    assert abs(tails - special.ndtr(-abs(scores))).max() < 1e-8
    assert abs(special.ndtri(tails) + abs(scores)).max() < 1e-3


def test_a_count_rises_where_scipys_cdf_does():
    rng = np.random.default_rng(1)
    means = np.exp(rng.uniform(-1, 8, 200_000))
    counts = np.maximum(np.round(means + np.sqrt(means) * rng.uniform(-5, 5, len(means))), 0)
    levels = special.gammaincc(counts + 1, means)
    is_inside = abs(levels - 0.5) < 0.5 - 1e-7
    means, counts, levels = means[is_inside], counts[is_inside], levels[is_inside]
    assert (quantiles("poisson", means, special.ndtri(levels - 1e-8)) == counts).all()
    assert (quantiles("poisson", means, special.ndtri(levels + 1e-8)) == counts + 1).all()


@pytest.mark.parametrize("dist", ["gamma", "poisson"])
@pytest.mark.parametrize("mean", [1e12, 1e16])
def test_at_huge_means_both_are_normal(dist, mean):
    scores = np.linspace(-7, 7, 501)
    draws = quantiles(dist, np.full(len(scores), mean), scores)
    assert (draws - mean) / np.sqrt(mean) == pytest.approx(scores, abs=3e-5)


def test_mcdonalds_poisson_table():
    edges = special.ndtri([0.4493, 0.8088, 0.9526, 0.9909])
    assert quantiles("poisson", [0.8] * 4, edges - 2e-3).tolist() == [0, 1, 2, 3]
    assert quantiles("poisson", [0.8] * 4, edges + 2e-3).tolist() == [1, 2, 3, 4]


@given(
    st.sampled_from(["gamma", "poisson"]),
    st.lists(st.tuples(st.floats(0, 60) | st.floats(0, 1e70), st.floats(-40, 40)), min_size=1),
)
def test_each_lane_is_finite_and_unaffected_by_the_others(dist, pairs):
    together = quantiles(dist, *zip(*pairs, strict=True))
    alone = [quantiles(dist, [parameter], [score])[0] for parameter, score in pairs]
    assert np.isfinite(together).all()
    assert (together >= 0).all()
    assert together == pytest.approx(alone, rel=1e-2, abs=1e-12)


def test_a_parameter_of_zero_draws_zero():
    assert not quantiles("gamma", 0 * SCORES, SCORES).any()
    assert not quantiles("poisson", 0 * SCORES, SCORES).any()
