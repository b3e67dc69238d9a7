import math

import pytest

import mcpy as mc
from cases import SV2
from truth import LIMIT, black_scholes

pytestmark = pytest.mark.one_build
CALL, STOCK = mc.European(strike=100, expiry=1), mc.GBM(spot=100, vol=0.2, rate=0.3)


def test_the_papers_biases_and_errors():
    """Broadie and Kaya (2006), tables 2 and 3."""
    model, call, value = SV2
    given = {"schemes": ["exact", "euler"], "paths": [40_000, 160_000], "steps": [10, 20]}
    study = mc.convergence(call, model, seed=1, **given)
    assert study.truth == pytest.approx(value)
    assert study.runs[1].rms == pytest.approx(0.1464, rel=0.06)
    assert study.orders["exact"].work == pytest.approx(0.5, abs=0.1)
    for run, bias in zip(study.runs[2:], (6.0489, 4.5423), strict=True):
        assert abs(run.bias - bias) < LIMIT * run.bias_stderr < 0.6
        assert run.rms == math.hypot(run.bias, run.stderr)
    assert "orders of euler" in str(study)


def test_eulers_bias_under_gbm_is_of_first_order():
    study = mc.convergence(CALL, STOCK, schemes="euler", paths=[100] * 3, steps=[4, 8, 16], seed=1)
    assert study.truth == pytest.approx(black_scholes(100, 100, 1, 0.04, 0.3))
    assert study.orders["euler"].bias == pytest.approx(1, abs=0.1)


def test_with_no_formula_the_truth_is_simulated():
    """McDonald's monthly Asian."""
    asian = mc.Asian(strike=40, fixings=[month / 12 for month in range(1, 13)])
    study = mc.convergence(asian, mc.GBM(spot=40, vol=0.3, rate=0.08), schemes="exact", paths=[99])
    assert study.truth == pytest.approx(3.679, abs=1e-3)
    assert study.orders["exact"] == (None, None, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"schemes": ["qe"]}, "scheme for GBM"),
        ({"paths": []}, "paths must not be empty"),
        ({"paths": [10, 20], "steps": [1]}, "one entry for each of the 2 budgets"),
    ],
)
def test_bad_budgets_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        mc.convergence(CALL, STOCK, **change)
