import numpy as np
import pytest
from scipy.special import ndtri

from mccore.block import Simulation
from mccore.payoffs.vanilla import European
from mccore.steppers.gbm import Lognormal
from truth import numpy_words

KEY = [1, 2, 3, 4]


def moments_of_spot(growth, variance, paths, blocks=1):
    stepper, spot = Lognormal([growth], [variance]), European(1, 1.0, 0.0, 1.0)
    return Simulation(stepper, [spot], False, KEY, paths * blocks, paths).run(0, blocks)[:, 0]


@pytest.mark.parametrize("paths", [1, 2, 63, 255, 256, 257, 1000])
@pytest.mark.parametrize("variance", [1e-12, 0.04, 9.0])
def test_moments_match_numpy_on_the_same_words_for_any_part_of_a_tile(paths, variance):
    words = numpy_words([*KEY, 0, 0], 2 * paths)
    normals = ndtri(((words.view(np.uint64) >> 12) + 0.5) / 2**52)
    spots = np.exp(np.sqrt(variance) * normals - variance / 2)
    expected = paths, spots.mean(), paths * spots.var()
    assert moments_of_spot(0.0, variance, paths)[0] == pytest.approx(expected, rel=1e-8, abs=0)


def test_squares_that_underflow_never_sum_below_zero():
    for growth in np.arange(-375, -370, 0.25):
        assert (moments_of_spot(growth, 0.04, 256, blocks=20)[:, 2] >= 0).all()
