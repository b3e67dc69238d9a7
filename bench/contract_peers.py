"""The phoenix note of `tests/contracts.py` in other people's ways. Each returns its price.

DAL and Numba are optional, so each function skips its benchmark if its library is missing.
"""

import math
from functools import cache

import numpy as np
import pytest

import mcpy as mc

# DAL counts whole days, so every side uses these dates.
DAYS = [round(365 * quarter / 4) for quarter in range(1, 13)]
DATES = np.array(DAYS) / 365

EACH_DATE = """
    worst = MIN(FIX(EQ[A]), MIN(FIX(EQ[B]), FIX(EQ[C]))) / 100
    IF ended = 0 THEN
        owed = owed + 2
        IF worst >= 0.8 THEN note PAYS owed owed = 0 END
        IF worst >= 1 THEN note PAYS 100 ended = 1 END
    END
"""
LAST_DATE = "IF ended = 0 THEN IF worst < 0.6 THEN note PAYS 100 * worst ELSE note PAYS 100 END END"


def correlations(model):
    return np.where(np.eye(3), 1, model.corr)


def dal_script(model, paths, adjoint=False):
    """DAL's compiled evaluator, on its default Sobol points, which are its quickest numbers.

    With its `adjoint`, it also works out every first derivative.
    """
    dal = pytest.importorskip("dal")
    dal.EvaluationDate_Set(today := dal.Date_(2025, 1, 1))
    script = [EACH_DATE] * (len(DAYS) - 1) + [EACH_DATE + LAST_DATE]
    product = dal.Product_New([today.AddDays(day) for day in DAYS], script)
    market = dal.CorrelatedBSModelData_New(
        ["EQ[A]", "EQ[B]", "EQ[C]"], model.spots, model.vols, [0.0] * 3, model.rate,
        dal.DoubleMatrix_(correlations(model).tolist()),
    )  # fmt: skip
    return dal.MonteCarlo_Value(product, market, paths, enable_aad=adjoint, compiled=True)["PV"]


def _one_path_at_a_time(rng, paths, drifts, factors, discounts):
    total, logs = 0.0, np.empty(3)
    for _ in range(paths):
        logs[:], owed = 0, 0.0
        for k in range(len(discounts)):
            a, b, c = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
            for j in range(3):
                logs[j] += drifts[k, j] + factors[k, j, 0] * a + factors[k, j, 1] * b
            logs[2] += factors[k, 2, 2] * c
            worst, owed = math.exp(min(logs[0], logs[1], logs[2])), owed + 2
            if worst >= 0.8:
                total, owed = total + discounts[k] * owed, 0.0
            if worst >= 1:
                break
        total += discounts[k] * 100 * (worst if worst < 0.6 else 1)
    return total / paths


@cache
def _compiled():
    return pytest.importorskip("numba").njit(fastmath=True)(_one_path_at_a_time)


def numba_loop(model, paths):
    """A loop for this note alone. It takes one exponential a date, and stops a called path."""
    steps, vols = np.diff(DATES, prepend=0), np.array(model.vols)
    drifts = np.outer(steps, model.rate - vols**2 / 2)
    factor = vols[:, None] * np.linalg.cholesky(correlations(model))
    factors, discounts = np.multiply.outer(np.sqrt(steps), factor), np.exp(-model.rate * DATES)
    return _compiled()(np.random.default_rng(1), paths, drifts, factors, discounts)


def _on_arrays(paths):
    worst = paths.spot.min(axis=2) / 100
    amounts, owed, alive = np.empty(worst.shape), 0, True
    for k, each in enumerate(worst.T):
        owed = owed + 2
        amounts[:, k] = alive * (owed * (each >= 0.8) + 100 * (each >= 1))
        owed, alive = owed * (each < 0.8), alive & (each < 1)
    amounts[:, -1] += alive * 100 * np.where(each < 0.6, each, 1)
    return amounts


def numpy_callback(model, paths):
    """Our own `Custom`, which hands each block of paths to NumPy."""
    options = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": ()}
    return mc.price(mc.Custom(dates=DATES, payoff=_on_arrays), model, paths=paths, **options).value
