import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mccore.block import merge
from mcpy.engine.blocks import batches, merged


@given(st.integers(1, 70), st.lists(st.floats(0, 100), min_size=1))
def test_batches_of_any_sizes_merge_to_the_same_bits_and_to_numpys_moments(blocks, limits):
    amounts = np.random.default_rng(blocks).lognormal(size=(blocks, 5))
    sums = np.array([[[5, row.mean(), 5 * row.var(), row.sum()]] for row in amounts])
    asked, parts = batches(blocks, itertools.cycle(limits).__next__), []
    for (start, size), limit in zip(asked, itertools.cycle(limits)):
        assert size <= max(limit, 1)
        parts.append((size, merge(sums[start : start + size].copy())))
    whole = merge(sums)
    assert_array_equal(merged(parts), whole)
    expected = amounts.size, amounts.mean(), amounts.size * amounts.var(), amounts.sum()
    assert whole[0] == pytest.approx(expected, rel=1e-13)
