import pickle

import numpy as np
import pytest

from mccore.exercise.tree import fit_tree

RNG = np.random.default_rng(1)
X, Y, NOISE = RNG.standard_normal((3, 40_000))
FLAG = 1.0 * (RNG.random(len(X)) < 0.03)


def fitted(numbers, flags, innovations, target):
    records = np.column_stack([*numbers, *flags, *innovations, target])
    tree = pickle.loads(pickle.dumps(fit_tree(records, len(numbers), len(flags))))
    return tree.evaluate(np.array([*numbers, *flags]), np.ones(len(target)))


def test_a_quadratic_on_each_side_of_a_rare_flag_is_found_exactly():
    truth = np.where(FLAG, X * Y - 3, 1 + X + Y**2)
    assert fitted([X, Y], [FLAG], [], truth)[0] == pytest.approx(truth, abs=1e-6)


def test_a_flag_may_have_any_two_values():
    truth = np.where(FLAG, X, -X)
    assert fitted([X], [1000 * FLAG - 2000], [], truth)[0] == pytest.approx(truth, abs=1e-6)


def test_a_kink_and_a_jump_are_followed_through_noise():
    """One quadratic would leave an error of 0.33."""
    truth = np.maximum(X - 0.5, 0) + (Y > 1)
    assert np.std(fitted([X, Y], [], [], truth + 0.5 * NOISE)[0] - truth) < 0.1


def test_an_innovation_takes_its_noise_out_of_the_fit():
    values, (holdings,) = fitted([X], [], [NOISE], X**2 + 10 * (2 + X) * NOISE)
    assert values == pytest.approx(X**2, abs=1e-6)
    assert holdings == pytest.approx(10 * (2 + X), abs=1e-6)


def test_noise_alone_earns_no_split():
    """Cells of a thousand paths would leave an error of 0.08."""
    assert np.std(fitted([X, Y], [], [], X + NOISE)[0] - X) < 0.03


def test_constant_and_repeated_features_do_no_harm():
    values = fitted([X, 0 * X + 7, 3 * X], [0 * FLAG], [], 2 * X)[0]
    assert values == pytest.approx(2 * X, abs=1e-6)


def test_with_no_path_there_is_no_prediction():
    tree = fit_tree(np.empty((0, 2)), 1, 0)
    assert np.isnan(tree.evaluate(np.ones((1, 3)), np.ones(3))[0]).all()
