"""The default gamma samplers are GS* and GKM3, as plain Python shows on the same uniforms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mccore import Stream
from mccore.block import TILE_PATHS

SHAPES = [1e-15, 1e-3, 0.3, 0.999, 1, 1 + 1e-9, 1.5, 2.5, 2.5001, 5, 300, 1e6]


def gs(shape, first, second):
    """One trial of Fishman's GS*, which gives None if it is rejected."""
    b = 1 + shape / math.e
    y = b * first
    if y <= 1:
        x = y ** (1 / shape)
        return x if second <= math.exp(-x) else None
    x = -math.log((b - y) / shape)
    return x if second <= x ** (shape - 1) else None


def gkm3(shape, x, y):
    """One trial of Fishman's GKM3, with its quick test."""
    a = shape - 1
    b, m = (shape - 1 / (6 * shape)) / a, 2 / a
    if shape > 2.5:
        x = y + (1 - 1.857764 * x) / math.sqrt(shape)
        if not 0 < x < 1:
            return None
    v = b * y / x
    if m * x - m - 2 + v + 1 / v <= 0 or m * math.log(x) - math.log(v) + v - 1 <= 0:
        return a * v
    return None


def published(stream, shapes):
    """GS* goes first. Each round tries again for the draws that are left, on uniforms in fours."""
    draws = [None] * len(shapes)
    for trial, small in (gs, True), (gkm3, False):
        left = [at for at, shape in enumerate(shapes) if (shape <= 1) == small]
        while left := [at for at in left if draws[at] is None]:
            first, second = (stream.uniform(-(-len(left) // 4) * 4).tolist() for _ in range(2))
            for at, *uniforms in zip(left, first, second, strict=False):
                draws[at] = trial(shapes[at], *uniforms)
    return np.array(draws)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_is_the_published_algorithm(shape):
    stream, sizes = Stream(1), [TILE_PATHS] * 8 + [37]
    expected = np.concatenate([published(stream, [shape] * size) for size in sizes])
    for options in {}, {"method": "gs-gkm3"}:
        found = Stream(1).gamma(shape, sum(sizes), **options)
        assert_allclose(found, expected, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("shape", [1.01, 2.6, 300])
def test_single_precision_decides_no_trial_wrongly(shape):
    """Each run has trials too close for single precision. One wrong one would shift the rest."""
    stream = Stream(2)
    expected = np.concatenate([published(stream, [shape] * TILE_PATHS) for _ in range(1000)])
    assert_allclose(Stream(2).gamma(shape, expected.size), expected, rtol=1e-10)


@pytest.mark.parametrize("nc", [1, 6, 500])
def test_each_lane_may_have_a_shape_of_its_own(nc):
    stream = Stream(1)
    expected = 2 * published(stream, 0.25 + stream.poisson(nc / 2, TILE_PATHS))
    assert_allclose(Stream(1).noncentral_chisquare(0.5, nc, TILE_PATHS), expected, rtol=1e-10)


@pytest.mark.parametrize("df", [1.6, 4, 30])
def test_the_chisquare_is_a_squared_normal_plus_twice_such_a_gamma(df):
    stream = Stream(1)
    expected = (stream.normal(200) + 3) ** 2 + 2 * published(stream, [(df - 1) / 2] * 200)
    assert_allclose(Stream(1).noncentral_chisquare(df, 9, 200), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "call", [Stream.gamma, lambda s, *x, **y: s.noncentral_chisquare(2, *x, **y)]
)
def test_the_fast_method_gives_other_draws_and_an_unknown_method_is_refused(call):
    assert not np.allclose(call(Stream(1), 3, 9), call(Stream(1), 3, 9, method="fast"))
    with pytest.raises(ValueError, match="method must be one of 'gs-gkm3', 'fast', got 'gs'"):
        call(Stream(1), 3, 9, method="gs")
