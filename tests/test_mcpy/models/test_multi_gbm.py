from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import mcpy as mc
from cases import ZOO
from truth import assert_mean, assert_within_error_bar, black_scholes

THREE = ZOO["MultiGBM"]


def test_a_block_of_ones_moves_its_assets_together():
    corr = np.full((10, 10), 0.3)
    corr[:7, :7] = 1
    np.fill_diagonal(corr, 1)
    model = mc.MultiGBM(spots=[100] * 10, vols=0.2, corr=corr)
    spot = mc.simulate(model, [0.5, 1], paths=50_000, seed=1).spot
    assert_allclose(spot[..., :7] / spot[..., :1], 1, rtol=1e-12)
    scores = (np.log(spot[:, 1] / 100) + 0.02) / 0.2
    for i, j in (0, 0), (6, 7), (8, 9), (9, 9):
        assert_mean(scores[:, i] * scores[:, j], corr[i, j])
    call = mc.Basket(strike=100, expiry=1, weights=[1 / 7] * 7 + [0] * 3)
    for price in mc.price, mc.reference.price:
        assert_within_error_bar(
            price(call, model, paths=2**16, seed=1), black_scholes(100, 100, 1, 0.04)
        )


@given(arrays(float, st.tuples(st.integers(1, 12), st.integers(1, 12)), elements=st.floats(-1, 1)))
def test_any_matrix_of_correlations_is_accepted_and_reproduced(loadings):
    loadings = loadings[np.linalg.norm(loadings, axis=1) > 1e-3]
    loadings = np.vstack([loadings, np.ones(loadings.shape[1])])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    corr = loadings @ loadings.T
    factor = mc.MultiGBM(spots=np.ones(len(corr)), vols=0.2, corr=corr)._factor
    assert_allclose(factor @ factor.T, corr, atol=1e-10)
    assert not np.triu(factor, 1).any()


def test_many_assets_each_keep_their_own_distribution():
    vols = np.linspace(0.1, 0.5, 101)
    model = mc.MultiGBM(spots=np.ones(101), vols=vols, corr=0.4)
    scores = np.log(mc.simulate(model, [1], paths=20_000, seed=1).spot[:, 0]) / vols + vols / 2
    for i, j in (100, 100), (0, 100), (98, 99), (50, 50):
        assert_mean(scores[:, i] * scores[:, j], 1 if i == j else 0.4)


def test_an_exchange_option_is_margrabes():
    swap = mc.Basket(strike=0, expiry=2, weights=[1, 0, -1])
    variance = 2 * (0.3**2 + 0.25**2 + 2 * 0.3 * 0.3 * 0.25)
    truth = black_scholes(100 * np.exp(-0.04), 110 * np.exp(-0.1), 2, variance)
    assert_within_error_bar(mc.price(swap, THREE, paths=2**20, seed=1), truth)


def test_series_frames_and_arrays_are_the_same_as_lists():
    names = ["oil", "gas", "coal"]
    frames = {name: pd.Series(getattr(THREE, name), names) for name in ("spots", "vols", "divs")}
    assert replace(THREE, corr=pd.DataFrame(THREE.corr, names, names), **frames) == THREE
    assert replace(THREE, spots=np.array([100, 90, 110]), corr=np.array(THREE.corr)) == THREE
    with pytest.raises(ValueError, match=r"vols must list the assets in the order of spots, \['co"):
        replace(THREE, spots=frames["spots"][::-1], vols=frames["vols"])


def test_a_matrix_may_carry_the_rounding_of_single_precision_or_of_six_digits():
    single = np.corrcoef(np.random.default_rng(1).normal(size=(12, 8)), dtype=np.float32)
    for corr in single, [[1, 0.707107, 0.707107], [0.707107, 1, 0], [0.707107, 0, 1]]:
        factor = mc.MultiGBM(spots=np.ones(len(corr)), vols=0.2, corr=corr)._factor
        assert_allclose(factor @ factor.T, corr, atol=2e-6)
        assert_allclose(np.linalg.norm(factor, axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"corr": -0.9}, "corr must be positive semidefinite, got a smallest eigenvalue of -0.8"),
        ({"corr": np.eye(2)}, r"corr must be one number or a 3 x 3 matrix.* got shape \(2, 2\)"),
        ({"corr": np.tri(3)}, r"corr must be symmetric, got 0 at \[0\]\[1\] and 1 at \[1\]\[0\]"),
        ({"corr": 0.04 * np.eye(3)}, "corr must have 1 on its diagonal, got 0.04"),
        ({"corr": 50}, "corr must be between -1 and 1, got 50.0. Is it a percentage"),
        ({"vols": [0.2, 0.3]}, "vols must be one number, or one for each of the 3 spots, got 2"),
        ({"spots": [100, 0, 1]}, "spots must be at least 1e-50, got 0"),
        ({"divs": [0, np.nan, 0]}, "divs must be a finite number, got nan"),
    ],
)
def test_bad_fields_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        replace(THREE, **change)


@pytest.mark.parametrize(
    ("product", "model", "words"),
    [
        (mc.European(strike=1, expiry=1), THREE, "product must be a Basket, a Rainbow, an Auto"),
        (mc.Rainbow(strike=1, expiry=1, on="max"), ZOO["GBM"], "model must be a MultiGBM"),
        (mc.Basket(strike=1, expiry=1, weights=[1, 1]), THREE, "each of the 3 assets, got 2"),
    ],
)
def test_a_product_that_does_not_fit_the_assets_is_refused(product, model, words):
    with pytest.raises(ValueError, match=words):
        mc.price(product, model)


def test_the_size_of_a_refused_simulation_counts_the_assets():
    with pytest.raises(ValueError, match="needs 24,000,000 GB"):
        mc.simulate(THREE, np.arange(1000), paths=1e12)
