"""`simulate` into the caller's arrays."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mcpy as mc
from cases import ZOO

TIMES, SHAPE = [0, 0.5, 0.5, 1], (700, 4)
STATES = "spot", "variance", "integrated_variance", "jumps"
simulate = partial(mc.simulate, times=TIMES, paths=700)


@pytest.mark.parametrize("name", ["GBM", "MultiGBM", "Bates", "OU"])
def test_an_earlier_result_is_filled_again(name):
    old, fresh = (simulate(ZOO[name], seed=seed) for seed in (1, 2))
    new = simulate(ZOO[name], seed=2, out=old)
    assert new.seed == 2
    for state in STATES:
        assert getattr(new, state) is getattr(old, state)
        assert_array_equal(getattr(new, state), getattr(fresh, state))


def test_some_arrays_may_be_given_and_nothing_beside_them_is_touched(tmp_path):
    fresh, room = simulate(ZOO["Heston"], seed=1), np.full((3, *SHAPE), np.nan)
    assert_array_equal(simulate(ZOO["Heston"], seed=1, out=room[1]).variance, fresh.variance)
    assert_array_equal(room[1], fresh.spot)
    assert np.isnan(room[::2]).all()
    on_disk = np.memmap(tmp_path / "variance", float, "w+", shape=SHAPE)
    simulate(ZOO["Heston"], seed=1, out={"variance": on_disk})
    assert_array_equal(on_disk, fresh.variance)


SAME = np.zeros(SHAPE)


@pytest.mark.parametrize(
    ("out", "error", "words"),
    [
        (np.zeros((4, 700)), ValueError, r"out must have the shape \(700, 4\), got \(4, 700\)"),
        (np.zeros((4, 700)).T, ValueError, "out must be C-contiguous"),
        (np.zeros(SHAPE, np.float32), TypeError, "of float64, got one of float32"),
        (np.broadcast_to(0.0, SHAPE), ValueError, "out must be writable"),
        ([[0.0] * 4] * 700, TypeError, "out must be a Paths, a NumPy array or a dict"),
        ({"spot": SAME, "jumps": np.zeros(SHAPE)}, TypeError, "jumps must be an array of int64"),
        ({"spot": SAME, "vol": SAME}, ValueError, "under Bates, must be one of 'spot', 'var"),
        ({"spot": SAME, "variance": SAME}, ValueError, "must not overlap, got spot and variance"),
    ],
)
def test_an_unsuitable_array_is_refused_before_any_is_written(out, error, words):
    with pytest.raises(error, match=words):
        simulate(ZOO["Bates"], out=out)
    assert not SAME.any()
