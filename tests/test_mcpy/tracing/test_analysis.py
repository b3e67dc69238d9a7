"""The graph alone finds a contract's controls, bounds and tails, and its error bars stay honest."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from contracts import ONE, THREE, contract
from truth import assert_within_error_bar

MONTHS = np.arange(1, 13) / 12
RUN = {"paths": 2**15, "seed": 1}


def paying(amount):
    return contract(lambda c: c.pay(1, amount(c)))


@pytest.mark.parametrize(
    ("amount", "bounds", "jumps"),
    [
        (lambda c: np.maximum(90 - c.spot(1), 0), (0, 90), False),
        (lambda c: np.clip(c.spot(1) / c.spot(0.5) - 1, -0.1, 0.2), (-0.1, 0.2), False),
        (lambda c: 5 * (c.spot(1) > 100) - 1, (-1, 4), True),
        (lambda c: c.touched(0, 1, 90) * np.sqrt(c.spot(1)), (0, np.inf), False),
        (lambda c: c.touched(0, 1, 90) & c.touched(0.5, 1, above=110), (0, 1), True),
        (lambda c: 100 - c.spot(1), (-np.inf, np.inf), False),
        (lambda c: np.where(c.spot(0) > 90, 1, c.spot(1)), (1, 1), False),
        (lambda c: np.interp(c.spot(1), [80, 100, 120], [0, 3, 1]), (0, 3), False),
    ],
)
def test_the_graph_tells_whether_the_payoff_is_bounded_and_continuous(amount, bounds, jumps):
    product = paying(amount)._under(ONE)
    assert product._bounds(ONE) == pytest.approx(bounds)
    assert product._is_discontinuous == jumps


@pytest.mark.parametrize(
    ("amount", "built_in", "model"),
    [
        (
            lambda c: np.maximum(c.spot(MONTHS).mean() - 100, 0),
            mc.Asian(strike=100, fixings=MONTHS),
            ONE,
        ),
        (
            lambda c: np.maximum(c.spot(1) @ [1, 1, -1] - 90, 0),
            mc.Basket(strike=90, expiry=1, weights=[1, 1, -1]),
            THREE,
        ),
        (
            lambda c: np.maximum(100 - c.spot(1).min(), 0),
            mc.Rainbow(strike=100, expiry=1, on="min", kind="put"),
            THREE,
        ),
        (lambda c: c.spot(1) > 300, mc.Digital(strike=300, expiry=1), ONE),
        (
            lambda c: c.touched(0, 1, 80) * np.maximum(100 - c.spot(1), 0),
            mc.Barrier(
                strike=100,
                expiry=1,
                kind="put",
                barrier=80,
                style="down-in",
                monitoring="continuous",
            ),
            ONE,
        ),
    ],
)
@pytest.mark.parametrize("sampling", ["pseudo", "auto"])
def test_a_contract_has_the_small_error_of_the_built_in_product(amount, built_in, model, sampling):
    found = mc.price(paying(amount), model, sampling=sampling, **RUN)
    truth = mc.price(built_in, model, sampling=sampling, paths=2**15, seed=2)
    assert found.stderr < 1.5 * truth.stderr
    assert_within_error_bar(found, truth.value, 4.5 * truth.stderr)


def test_a_payment_that_no_path_has_seen_is_in_the_error_bar():
    product = paying(lambda c: 100 + 1e4 * (c.spot(1) > 350))
    found = mc.price(product, ONE, paths=2**12, seed=1, reduction=())
    rare = mc.analytic.price(mc.Digital(strike=350, expiry=1, cash=1e4), ONE)
    assert found.stderr > rare > 0


@pytest.mark.parametrize(
    ("rare", "mean"),
    [
        (
            lambda c: c.spot(1) < 30,
            mc.analytic.price(mc.Digital(strike=30, expiry=1, kind="put"), ONE),
        ),
        (lambda c: c.draw("default", 1, stats.bernoulli(1e-6)), 1e-6 * np.exp(-0.03)),
    ],
)
def test_a_rare_payment_beside_a_common_one_is_in_the_error_bar(rare, mean):
    found = mc.price(paying(lambda c: c.spot(1) + 1e5 * rare(c)), ONE, **RUN)
    assert found.stderr == pytest.approx(1e5 * mean, rel=0.01)
    assert_within_error_bar(found, 100 * np.exp(-0.01) + 1e5 * mean)


@pytest.mark.parametrize("job", [partial(mc.price, reduction=()), mc.cashflows])
def test_a_rare_payment_with_no_lower_bound_is_warned_of(job):
    with pytest.warns(RuntimeWarning, match="too few"):
        job(paying(lambda c: np.where(c.spot(1) < 36, 36 - c.spot(1), 0)), ONE, **RUN)


def test_a_constant_that_the_graph_cannot_bound_is_told_from_a_rare_loss():
    for constant in lambda x: x - x + 1, lambda x: np.where(x > 0, 1, np.log(-x)):
        assert mc.price(paying(lambda c, f=constant: f(c.spot(1))), ONE, **RUN).stderr == 0
    loss = paying(lambda c: 100 - np.where(c.spot(1) < 25, 25 - c.spot(1), 0))
    assert mc.price(loss, ONE, **RUN).stderr > 0


def test_a_report_with_a_heavy_tail_is_warned_of():
    product = contract(lambda c: c.report("last", c.spot(20)) or c.pay(20, c.spot(20) > 100))
    with pytest.warns(RuntimeWarning, match="the tail of 'last' is so heavy"):
        mc.cashflows(product, mc.GBM(spot=100, vol=1), **RUN)


def test_a_price_that_no_path_reaches_is_warned_of():
    with pytest.warns(RuntimeWarning, match="too few of the 4,096 paths pay"):
        found = mc.price(
            paying(lambda c: np.maximum(c.spot(1) - 900, 0)), ONE, paths=2**12, seed=1, reduction=()
        )
    assert found.stderr > 0


@pytest.mark.parametrize(
    "amount",
    [
        lambda c: c.spot(1) ** 12,
        lambda c: -(c.spot(1) ** 12),
        lambda c: 1 / abs(c.spot(1) - 100),
        lambda c: c.draw("loss", 0, stats.pareto(1.2)),
    ],
)
def test_a_heavy_tail_is_warned_of(amount):
    with pytest.warns(RuntimeWarning, match="so heavy a tail"):
        mc.price(paying(amount), ONE, **RUN)


def test_importance_sampling_tames_a_tail_that_the_graph_cannot_measure():
    found = mc.price(paying(lambda c: np.exp(12 * np.log(c.spot(1) / 100))), ONE, **RUN)
    assert found.stderr < 1e-3
    assert_within_error_bar(found, np.exp(12 * 0.02 + 66 * 0.25**2 - 0.03))


def test_a_product_of_returns_is_no_heavier_than_the_price():
    def compounded(c):
        spots = c.spot([0, *MONTHS])
        return (spots[1:] / spots[:-1]).prod()

    assert_within_error_bar(mc.price(paying(compounded), ONE, **RUN), np.exp(-0.01))
