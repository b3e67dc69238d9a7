"""The Cython API, through a module that is compiled against it."""

import importlib.util
import math
import os
import pickle
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import mccore
from cases import ANDERSEN, SV1, SV2
from mccore.capi import HestonStep
from truth import assert_distribution, numpy_words

SETUP = """
import mccore, setuptools, Cython.Build
setuptools.setup(
    ext_modules=Cython.Build.cythonize("probe.pyx", include_path=[mccore.get_include()]),
    script_args=["build_ext", "--inplace"],
)
"""
STEP = {"kappa": 2, "theta": 0.09, "sigma": 1, "rho": -0.3, "dt": 0.25}


@pytest.fixture(scope="session")
def probe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    shutil.copy(Path(__file__).with_name("probe.pyx"), folder)
    quickly = os.environ | {"CFLAGS": "-O0"}
    subprocess.run([sys.executable, "-c", SETUP], cwd=folder, env=quickly, check=True)
    spec = importlib.machinery.PathFinder.find_spec("probe", [str(folder)])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_api_is_that_of_the_build_in_use():
    folder = "mccore" if mccore.isa() == "baseline" else f"_{mccore.isa()}"
    assert Path(mccore.capi.__file__).parent.name == folder


@pytest.mark.parametrize("seed", [0, 5489, 2**32 - 1, 2**32, 2**64 - 1])
def test_streams_have_numpys_words(probe, seed):
    halves = [seed % 2**32, seed >> 32]
    assert_array_equal(probe.words(seed), numpy_words(halves if halves[1] else seed, 700))
    assert_array_equal(probe.words(seed, 2**32 + 7), numpy_words([*halves, 7, 1, 1], 700))


@pytest.mark.parametrize("owner", [mccore.Stream, mccore.MT19937])
def test_samplers_carry_on_their_owners_stream_as_pythons_do(probe, owner):
    ours, theirs, n = owner(3), mccore.Stream(3), 1000
    for name, parameter in [("raw", None), ("uniform", None), ("normal", None), ("gamma", 0.4)]:
        expected = getattr(theirs, name)(*[parameter] * bool(parameter), n)
        given = np.full(n, parameter or 0.0)
        assert_array_equal(probe.draw(ours, name, given, np.empty_like(expected), n), expected)
    counts = probe.draw(ours, "poisson", np.full(n, 1e17), np.empty(n, np.int64), n)
    assert_array_equal(counts, theirs.poisson(1e17, n))
    both = np.full(n, 2.5)
    probe.draw(ours, "noncentral_chisquare", both, both, n, 0.7)
    assert_array_equal(both, theirs.noncentral_chisquare(0.7, 2.5, n))


def test_one_array_may_hold_gamma_shapes_from_tiny_to_huge(probe):
    shapes = np.tile([1e-15, 0.02, 1, 1 + 1e-15, 2.5, 2.6, 1e12], 30_000)
    gammas = probe.draw(mccore.Stream(4), "gamma", shapes, np.empty_like(shapes), len(shapes))
    tiny, *others = gammas.reshape(-1, 7).T
    assert not tiny.any()  # one draw in 1e12 is above the least double
    for sample, shape in zip(others, shapes[1:], strict=False):
        assert_distribution(
            sample, stats.gamma(shape).cdf if shape < 9 else stats.norm(shape, 1e6).cdf
        )


def test_each_draw_has_its_own_parameter(probe):
    n, rng = 200_001, mccore.Stream(4)
    given = np.exp(np.random.default_rng(4).uniform(-2, 6, n))
    gammas = probe.draw(rng, "gamma", given, np.empty(n), n)
    assert_distribution(stats.gamma.cdf(gammas, given), stats.uniform.cdf)
    squares = probe.draw(rng, "noncentral_chisquare", given, np.empty(n), n, 1.3)
    assert_distribution(stats.ncx2.cdf(squares, 1.3, given), stats.uniform.cdf)
    counts = probe.draw(rng, "poisson", given, np.empty(n, np.int64), n)
    spread = stats.poisson.cdf(counts, given) - rng.uniform(n) * stats.poisson.pmf(counts, given)
    assert_distribution(spread, stats.uniform.cdf)


@pytest.mark.parametrize("case", [SV1, SV2, ANDERSEN])
@pytest.mark.parametrize("steps", [1, 5])
def test_exact_steps_give_the_published_price_and_variance_distribution(probe, case, steps):
    """Each of the two means raises a false alarm 7 times in a million."""
    (model, call, price), n = case, 400_003
    kappa, theta, sigma, time = model.kappa, model.theta, model.sigma, call.expiry
    step = HestonStep(
        kappa=kappa, theta=theta, sigma=sigma, rho=model.rho, dt=time / steps, drift=model.rate
    )
    rng, state = mccore.Stream(1), (np.full(n, math.log(100)), np.full(n, model.v0), np.zeros(n))
    for _ in range(steps):
        probe.advance(step, rng, *state)
    log_spot, variance, integral = state
    discount, decay = math.exp(-model.rate * time), math.exp(-kappa * time)
    puts = discount * np.maximum(100 - np.exp(log_spot), 0)
    assert abs(puts.mean() + 100 - 100 * discount - price) < 4.5 * stats.sem(puts)
    mean = theta * time + (model.v0 - theta) * (1 - decay) / kappa
    assert abs(integral.mean() - mean) < 4.5 * stats.sem(integral)
    scale = sigma**2 * (1 - decay) / (4 * kappa)
    dist = stats.ncx2(4 * kappa * theta / sigma**2, model.v0 * decay / scale, scale=scale)
    assert_distribution(variance, dist.cdf)


def test_a_pickled_step_takes_the_same_steps_with_no_integral(probe):
    step, states = HestonStep(**STEP, drift=0.03), np.full((2, 3, 300), 0.04)
    probe.advance(step, mccore.Stream(1), *states[0])
    probe.advance(pickle.loads(pickle.dumps(step)), mccore.Stream(1), *states[1, :2], None)
    assert_array_equal(states[0, :2], states[1, :2])


@pytest.mark.parametrize(
    ("name", "bad", "words"),
    [
        ("gamma", -1, r"shape\[700\] must be at least 0, got -1"),
        ("poisson", 1e19, r"mean\[700\] must be at most 9e\+18"),
        ("noncentral_chisquare", math.nan, r"nc\[700\] must be a finite number, got nan"),
    ],
)
def test_a_bad_parameter_is_named_and_nothing_is_drawn(probe, name, bad, words):
    rng, given, out = mccore.Stream(1), np.ones(1000), np.zeros(1000)
    given[700] = bad
    with pytest.raises(ValueError, match=words):
        probe.draw(rng, name, given, out, 1000)
    assert not out.any()
    assert_array_equal(rng.raw(5), numpy_words(1, 5))


def test_other_mistakes_are_refused(probe):
    rng, step, ones = mccore.Stream(1), HestonStep(**STEP), np.ones(3)
    draw, advance = partial(probe.draw, rng), partial(probe.advance, step, rng)
    for error, words, (function, *arguments) in [
        (ValueError, "n must be at least 0, got -1", (draw, "normal", None, ones, -1)),
        (ValueError, "out must point to 3 values", (draw, "normal", None, None, 3)),
        (ValueError, "shape must point to 3", (draw, "gamma", None, ones, 3)),
        (ValueError, "df must be at least 0", (draw, "noncentral_chisquare", ones, ones, 3, -1)),
        (TypeError, "owner must be", (probe.draw, np.random.MT19937(), "raw", None, None, 0)),
        (ValueError, "stream must have been seeded", (probe.draw_unseeded, 0)),
        (ValueError, "stream must have been seeded", (probe.draw_unseeded, 255)),
        (ValueError, r"variance\[0\] must be at least 0", (advance, ones, -ones, None)),
        (ValueError, "log_spot must point", (advance, None, ones, None)),
        (TypeError, "step must be a HestonStep", (probe.advance, None, rng, ones, ones, None)),
    ]:
        with pytest.raises(error, match=words):
            function(*arguments)
    with pytest.raises(ValueError, match="rho must be between -1 and 1, got -70"):
        HestonStep(**STEP | {"rho": -70})


def sizes(most):
    return st.floats(0, most) | st.floats(-320, math.log10(most)).map(lambda power: 10**power)


@pytest.mark.one_build
@settings(max_examples=20)
@given(
    st.fixed_dictionaries(
        dict.fromkeys(["kappa", "theta", "sigma"], sizes(1e12))
        | {"rho": st.floats(-1, 1), "dt": sizes(1e6).filter(bool)}
    ),
    st.lists(sizes(1e50), max_size=40),
)
def test_a_step_from_any_variance_is_finite(probe, parameters, starts):
    state = np.array([np.zeros(len(starts)), starts, np.zeros(len(starts))])
    probe.advance(HestonStep(**parameters), mccore.Stream(1), *state)
    assert np.isfinite(state).all()
    assert (state[1:] >= 0).all()
