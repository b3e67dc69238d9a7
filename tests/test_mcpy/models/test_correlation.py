import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcpy as mc

pytestmark = pytest.mark.one_build


def by_alternating_projections(matrix):
    """Higham's (2002) algorithm 3.3."""
    correction = 0
    for _ in range(400):
        values, vectors = np.linalg.eigh(shifted := matrix - correction)
        definite = vectors * values.clip(0) @ vectors.T
        correction, matrix = definite - shifted, np.where(np.eye(len(matrix)), 1, definite)
    return matrix


def test_highams_second_example():
    """He rounds the matrix to four places. The diagonal of 2 in his input changes nothing."""
    found = mc.nearest_correlation(np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    assert [*found[0], found[1, 2]] == pytest.approx(
        [1, -0.8084, 0.1916, 0.1068, -0.6562], abs=1e-4
    )


@given(size=st.integers(2, 9), seed=st.integers(0, 999))
def test_the_result_is_the_nearest_and_a_market_takes_it(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    found = mc.nearest_correlation(given_matrix := upper + upper.T + np.eye(size))
    np.testing.assert_allclose(found, by_alternating_projections(given_matrix), atol=1e-5)
    assets = {str(at): mc.GBM(spot=1, vol=0.2) for at in range(size)}
    assert np.array_equal(mc.Market(assets=assets, corr=found).corr, found)


def test_a_valid_table_comes_back_unchanged():
    table = pd.DataFrame([[1, 0.3], [0.3, 1]], ["oil", "gas"], ["oil", "gas"])
    assert mc.nearest_correlation(table).equals(table.astype(float))


@pytest.mark.parametrize(
    ("corr", "words"),
    [
        (0.5, "square matrix"), ([[1, 0.5]], "square matrix"), ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[1, 50], [50, 1]], "percentage"), ([[1, np.nan], [np.nan, 1]], "finite"),
        ([[0.04, 0], [0, 0.09]], "1 on its diagonal"),
    ],
)  # fmt: skip
def test_what_is_no_matrix_of_correlations_is_refused(corr, words):
    with pytest.raises(ValueError, match=f"corr.* must.*{words}"):
        mc.nearest_correlation(corr)
