from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcpy.portfolio import quantiles


@given(
    st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0]), min_size=1),
    st.lists(st.floats(0, 1)),
    st.integers(1, 9),
)
def test_quantiles_found_in_pieces_are_numpys(values, levels, piece):
    with mock.patch.object(quantiles, "PIECE", piece):
        found = quantiles.quantiles(np.array(values), levels)
    assert found == pytest.approx(np.quantile(values, levels), abs=1e-8)
