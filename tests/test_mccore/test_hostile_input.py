"""Whatever a public function of the core is given, it answers or refuses.

`make sanitize` runs these where a stray read or write cannot pass unseen.
"""

import contextlib
import math
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal

import mccore

EDGES = [0.0, -0.0, 5e-324, 1e-308, 1e-300, 1e-30, 1, 1e6, 1e12, 2.0**53, 9e18, 1e290]
SIZES = st.sampled_from(EDGES) | st.floats(-324, 12).map(lambda power: 10**power)
FLOATS = st.floats() | SIZES | st.sampled_from([sys.float_info.max, -math.inf, math.nan])
JUNK = st.sampled_from([None, "1", b"1", True, 1j, [], [[1], []], {}, object(), 10**400, -1])
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4)


def read_only(array):
    array.flags.writeable = False
    return array


def unaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


LAYOUTS = {
    "plain": lambda array: array,
    "read-only": read_only,
    "strided": lambda array: np.stack([array, array], -1)[..., 0],
    "reversed": lambda array: np.flip(np.flip(array).copy())[...],
    "Fortran": lambda array: array.copy(order="F"),
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": unaligned,
}


def laid_out(values):
    return st.builds(lambda array, way: LAYOUTS[way](array), values, st.sampled_from(list(LAYOUTS)))


def anything(elements, dtype=float):
    return laid_out(arrays.arrays(dtype, SHAPES, elements=elements)) | elements | JUNK


def refusal():
    return contextlib.suppress(ValueError, TypeError)


SAMPLERS = {
    "raw": (0, np.uint32), "uniform": (0, float), "normal": (0, float), "gamma": (1, float),
    "poisson": (1, np.int64), "noncentral_chisquare": (2, float),
}  # fmt: skip


def test_every_public_function_is_tried_here():
    def methods(kind):
        return {name for name in vars(kind) if not name.startswith("_")}

    assert methods(mccore.Stream) == set(SAMPLERS)
    assert methods(mccore.IntegratedVariance) == {"mean", "var", "cf", "cdf", "ppf"}
    assert methods(mccore.MT19937) == {"state"}
    without_arguments = {"__version__", "get_include", "isa"}
    tried = {"Stream", "IntegratedVariance", "MT19937", "bessel_i"}
    assert set(mccore.__all__) == tried | without_arguments


@pytest.mark.parametrize("name", SAMPLERS)
@given(data=st.data(), n=st.integers(-1, 600) | JUNK | st.sampled_from([1e300, math.nan, 0.5]))
def test_samplers_give_finite_draws_or_refuse(name, data, n):
    parameters = [data.draw(SIZES | anything(FLOATS)) for _ in range(SAMPLERS[name][0])]
    with refusal():
        draws = getattr(mccore.Stream(1), name)(*parameters, n)
        assert draws.shape == (n,)
        assert np.isfinite(draws).all()
        assert name == "normal" or (draws >= 0).all()


@pytest.mark.parametrize("name", SAMPLERS)
@given(data=st.data())
def test_samplers_fill_an_array_whole_or_leave_it_alone(name, data):
    count, dtype = SAMPLERS[name]
    kinds = st.sampled_from([dtype, dtype, dtype, np.float32, np.uint64, complex])
    out = data.draw(laid_out(st.builds(np.zeros, SHAPES | st.integers(0, 600), kinds)))
    rng, parameters = mccore.Stream(1), [2.5] * count
    usable = out.dtype == dtype and out.flags.c_contiguous and out.flags.behaved
    if usable:
        assert getattr(rng, name)(*parameters, out=out) is out
        assert_array_equal(out.ravel(), getattr(mccore.Stream(1), name)(*parameters, out.size))
        return
    with pytest.raises((ValueError, TypeError), match="out must be"):
        getattr(rng, name)(*parameters, out=out)
    assert not out.any()
    assert rng.raw(1) == mccore.Stream(1).raw(1)


@pytest.mark.parametrize("kind", [mccore.Stream, mccore.MT19937])
@given(seed=st.integers() | anything(FLOATS))
def test_any_seed_is_taken_or_refused(kind, seed):
    with refusal():
        assert type(kind(seed)) is kind


WORDS = laid_out(arrays.arrays(np.uint32, st.sampled_from([0, 623, 624, (2, 312)])))


@given(WORDS | anything(FLOATS), st.integers(-1, 625) | FLOATS | JUNK, st.booleans())
def test_any_state_is_taken_or_refused(key, pos, whole):
    bits = mccore.MT19937(1)
    with refusal():
        bits.state = (
            {"bit_generator": "MT19937", "state": {"key": key, "pos": pos}} if whole else key
        )
    assert bits.random_raw(2000).any()


@settings(max_examples=200)
@given(
    anything(FLOATS | st.floats(-1e12, 1e12)),
    anything(st.builds(complex, FLOATS, FLOATS), complex) | anything(FLOATS),
    st.booleans(),
)
def test_bessel_is_never_nan(nu, z, scaled):
    with refusal():
        value = mccore.bessel_i(nu, z, scaled)
        assert np.shape(value) == np.broadcast_shapes(np.shape(nu), np.shape(z))
        assert not np.isnan(value).any()


FIELDS = "kappa", "theta", "sigma", "dt", "v_start", "v_end"


@given(st.sampled_from(FIELDS), anything(FLOATS))
def test_an_integrated_variance_is_made_or_refused(field, value):
    with refusal():
        dist = mccore.IntegratedVariance(**dict.fromkeys(FIELDS, 1) | {field: value})
        assert 0 <= dist.mean() < math.inf


@settings(max_examples=200)
@given(
    st.fixed_dictionaries(
        dict.fromkeys(FIELDS, SIZES.map(lambda size: min(size, 1e12)))
        | {"sigma": SIZES.filter(lambda size: 0 < size <= 1e12)}
        | {"dt": SIZES.filter(lambda size: 0 < size <= 1e6)}
    ),
    anything(FLOATS),
    anything(st.floats(0, 1)),
)
def test_an_integrated_variances_functions_keep_to_their_ranges(parameters, x, u):
    dist = mccore.IntegratedVariance(**parameters)
    assert 0 <= dist.mean() < math.inf
    assert 0 <= dist.var() < math.inf
    with refusal():
        assert (abs(dist.cf(x)) <= 1 + 1e-6).all()
    with refusal():
        assert (abs(dist.cdf(x) - 0.5) <= 0.5).all()
    with refusal():
        assert (dist.ppf(u) >= 0).all()
