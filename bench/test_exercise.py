"""Early exercise beside QuantLib: one thread, with each side's fit included in its time."""

import pytest

import mcpy as mc
import peers
from published_exercise import first_put

TRUTH = 4.478  # as in the paper
METHODS = {
    "least squares, plain": {"sampling": "pseudo", "reduction": (), "basis": "cells"},
    "least squares, hedged": {"sampling": "pseudo", "basis": "cells"},
    "least squares, Sobol": {"basis": "cells"},
    "quadrature, Sobol": {},
}


@pytest.mark.parametrize("method", METHODS)
def test_early_exercise(race, size, method):
    (model, put), paths = first_put(), size(100_000)

    def ours():
        estimate = mc.price(put, model, paths=paths, seed=1, threads=1, **METHODS[method])
        assert abs(estimate.value - TRUTH) < 4.5 * estimate.stderr + 0.003 * TRUTH
        return estimate.paths

    def theirs():
        value, stderr = peers.quantlib_least_squares(model, put, paths)
        assert abs(value - TRUTH) < 4.5 * stderr + 0.005 * TRUTH
        return paths

    target = None if "Sobol" in method else 30  # which is for pseudo-random sampling
    race(method, "QuantLib", target, ours, theirs, rounds=5)
