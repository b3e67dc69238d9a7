"""The backward pass against NumPy's least squares, and the guards of its kernels."""

import pickle

import numpy as np
import pytest

from mccore.payoffs.payoff import Blank
from mccore.switching.following import FollowedMoves, HindsightGap
from mccore.switching.induction import SwitchingInduction
from mccore.switching.stage import MOVE, Stage

PATHS = 1003


def moves(*rows):
    return np.array(list(rows), MOVE)


def test_each_state_is_regressed_on_its_own_cells_quadratic_and_hedge():
    rng = np.random.default_rng(1)
    x, innovation, numeraire = rng.normal([[0], [0], [9]], size=(3, PATHS))
    cash = np.array([np.sin(x) + x * innovation, np.exp(x + innovation)])
    later = np.vstack([np.full(PATHS, 8.0), innovation, cash])
    last = Stage([0, 1, 2], moves((1, 0, 2, 0), (2, 1, 3, 0)), 1)
    first = Stage(
        [0, 2], moves((0, 0, 0, 0), (1, -3, 1, 1)), 2, [1], 1, [1], [(1, np.array([[0.3]]))]
    )
    induction, now = SwitchingInduction(PATHS, 2), np.array([numeraire, x])
    induction.step_back(last, later, later)
    induction.step_back(first, now, later)

    realised, choices = (cash * [[1], [2]] + [[0], [1]]) * 8 / numeraire, np.empty(PATHS)
    for cell in x <= 0.3, x > 0.3:
        columns = np.column_stack([x**0, x, x * x, innovation, x * innovation])[cell]
        fitted = columns[:, :3] @ np.linalg.lstsq(columns, realised.T[cell], rcond=None)[0][:3]
        choices[cell] = fitted[:, 1] + x[cell] - 3 > fitted[:, 0]
    assert 0.1 < choices.mean() < 0.9
    assert pickle.loads(pickle.dumps(first)).choices(now, 0).tolist() == choices.tolist()


@pytest.mark.parametrize(
    "arguments",
    [
        ([0, 1], moves((1, 0, 0, 1)), 1),
        ([0, 1], moves((1, 0, -1, 0)), 1),
        ([0, 2], moves((1, 0, 0, 0)), 1),
        ([0, 0, 1], moves((1, 0, 0, 0)), 1),
        ([], moves(), 1),
        ([0, 1], moves((1, 0, 0, 0)), 1, [-1], 1),
        ([0, 1], moves((1, 0, 0, 0)), 1, [0], 1, [], [(0, np.zeros((2, 1)))]),
    ],
)
def test_a_stage_that_would_reach_beyond_its_arrays_is_refused(arguments):
    with pytest.raises(ValueError, match=r"needs"):
        Stage(*arguments)


def test_stages_and_rows_that_do_not_fit_together_are_refused():
    wide, narrow = Stage([0, 1], moves((1, 0, 3, 1)), 2), Stage([0, 1], moves((1, 0, 0, 0)), 1)
    with pytest.raises(ValueError, match="does not lead"):
        SwitchingInduction(8, 1).step_back(wide, np.ones((4, 8)), np.ones((1, 8)))
    with pytest.raises(ValueError, match="expected 32 values"):
        SwitchingInduction(8, 2).step_back(wide, np.ones((2, 8)), np.ones((1, 8)))
    with pytest.raises(ValueError, match="must start where"):
        FollowedMoves(Blank(4), (wide, narrow), [0, 1], False, False)
    with pytest.raises(ValueError, match="reads a row"):
        HindsightGap(Blank(2), (wide,), [0], 1)
    with pytest.raises(ValueError, match="a stage for each"):
        FollowedMoves(Blank(1), (), [0], False, False)
