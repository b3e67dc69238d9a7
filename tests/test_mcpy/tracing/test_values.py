"""The usual ways to write NumPy work on traced values, and on replayed ones, as on arrays."""

import numpy as np
import pytest

import mcpy as mc
from contracts import contract

SPOTS = np.array([3.0, 1.5, 2.25])
FROZEN = mc.MultiGBM(spots=SPOTS, vols=0, corr=0)
MATRIX = np.array([[1, 2, 0], [0.5, -1, 4]])


def in_place(x):
    total = np.zeros(3)
    total += x
    total *= 2
    total[0] = x[1]
    total[1:] -= x[:2]
    return total.sum()


EXPRESSIONS = [
    lambda x: (np.array([1, 2, 3]) - x).max() + (2 / x).min() + ([1, 0, 2] * x).sum(),
    lambda x: np.float64(2) * x[0] - x[-1] + x[[0, 2]].prod() + x[::-1][0] + len(x) + x.size,
    lambda x: x[np.array([True, False, True])].mean(),
    lambda x: (MATRIX @ x).min() + (x @ MATRIX.T)[0] + x @ x + np.dot([1, 2, 3], x),
    lambda x: np.mean([x[0], x[1]]) + np.sum([x[0], 2]) + np.prod([x[0], x[2]]),
    lambda x: np.exp(np.array([x[0], x[1]]))[1] + np.log(x).sum(),
    lambda x: np.where(x > 2, x, [7, 8, 9]).sum() + np.where([True, False, True], x, 0).sum(),
    lambda x: np.where(x[0] - 3, 1, 2) + np.where(x[0] > 0, -np.inf, x[1]).clip(0),
    lambda x: (x > 2).sum() + 10 * (x > 2).any() + 100 * (x > 2).all() + (x > 2).mean(),
    lambda x: np.any(x < 2) * 1 + np.max(x, axis=0) + np.min(x) + x.max(axis=0),
    lambda x: np.logical_and(x[0] > 1, np.logical_not(x[1] > 2)) * 2 + np.logical_or(x[0], 0),
    lambda x: ((x[0] > 1) ^ (x[1] > 1)) * 5 + (True & (x[0] > 1)) * 2 + (False | (x[0] == 3)) * 1,
    lambda x: np.diff(x).sum() + np.cumsum(x)[1] + np.cumprod(x)[2] + np.square(x)[0],
    lambda x: np.maximum.accumulate(x)[2] + np.minimum.reduce(x),
    lambda x: np.concatenate([x, [5], x[:1]]).sum() + np.hstack([x[0], x]).mean(),
    lambda x: x[0] // 2 + x[2] % 1 + 7 % x[0] + (-x[2]) // 1 + np.ceil(x[1]),
    lambda x: 2 ** x[0] + x[0] ** -1 + x[0] ** 0 + (-x[0]) ** 3 + x[2] ** 0.5 + (x**x).sum(),
    lambda x: np.clip(x, 2, None).sum() + np.clip(x, None, 2).sum() + np.clip(2, x[1], x[0]),
    lambda x: x.clip(2, 2.5).sum() + (x[0] > 1).astype(float),
    lambda x: np.interp(x, [2, 2.5], [1, 0]).sum() + np.interp(x[1], [2, 3], [1, 0], left=9),
    lambda x: np.interp(2, np.sort(x), [1, 4, 9]) + np.interp(x[2], [1, 2, 2, 3], x[[0, 1, 2, 0]]),
    lambda x: np.sort(x)[-2:].sum() + sum(each * at for at, each in enumerate(x)),
    lambda x: np.average(x, weights=[1, 2, 3]) + np.average(x) + x.dot([1, 0, 2]),
    lambda x: np.std(x) + np.var(x, ddof=1) + x.std(ddof=1) + np.count_nonzero(x > 2),
    lambda x: (
        np.round(x - 0.5).sum() + np.round(x[1]) + np.round(x[2] / 7, 2) + np.sign(x - 3).sum()
    ),
    lambda x: np.select([x[0] < 1, x[1] < 2], [5, x[2]], 9) + np.append(x, 4).prod(),
    in_place,
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_is_worth_what_numpy_makes_of_it(expression):
    product, truth = contract(lambda c: c.pay(1, expression(c.spot(1)))), expression(SPOTS.copy())
    assert mc.price(product, FROZEN, paths=2).value == pytest.approx(truth, rel=1e-13)
    assert mc.reference.price(product, FROZEN, paths=2).value == pytest.approx(truth, rel=1e-13)
    assert product.replay([1], [SPOTS])[0].amount == pytest.approx(truth, rel=1e-13)


def test_conditions_add_as_numbers_and_python_may_invert_a_plain_one():
    def terms(c):
        hit, (a, b, _) = False, c.spot(1)
        c.pay(1, (a > 1) + (b > 1) + 10 * (~hit & (a > 1)) + 100 * (~True & (a > 1)))

    assert mc.price(contract(terms), FROZEN, paths=2).value == 12
    assert contract(terms).replay([1], [SPOTS])[0].amount == 12
