import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from mcpy.fitting.marquardt import minimise

STARTS = np.array([[-1.2, 1], [0.4, -1.5], [-1.9, 1.9]])


def rosenbrock(points):
    x, y = points.T
    slopes = np.array([[-20 * x, -np.ones_like(x)], [10 + 0 * x, 0 * x]])
    return np.column_stack([10 * (y - x**2), 1 - x]), slopes.transpose(2, 0, 1)


@pytest.mark.parametrize("highest", [2, 0.5])
def test_every_start_reaches_scipys_minimum_inside_or_on_a_bound(highest):
    bounds = np.array([-2, -2]), np.array([highest, 2])
    truth = optimize.least_squares(
        lambda point: rosenbrock(point[None])[0][0], STARTS[0], bounds=bounds, ftol=1e-14
    )
    found = minimise(rosenbrock, STARTS, *bounds, 200, enough=-1)
    assert found.converged.all()
    assert_allclose(found.points, np.tile(truth.x, (3, 1)), atol=1e-6)


def test_a_search_that_runs_out_of_evaluations_says_so():
    found = minimise(rosenbrock, STARTS, np.full(2, -2), np.full(2, 2), 3, enough=0)
    assert not found.converged.any()
    assert (found.sums_of_squares <= (rosenbrock(STARTS)[0] ** 2).sum(axis=1)).all()
