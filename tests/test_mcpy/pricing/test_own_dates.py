"""In a list, each product sees only its own dates among those of the others."""

import numpy as np
import pytest

import mcpy as mc
from truth import assert_within_error_bar

CURVE = mc.Curve([0.3, 0.8, 2], [0.3, 0.25, 0.2])
KINDS = {
    "Asian": lambda dates: mc.Asian(strike=100, fixings=dates, average="geometric"),
    "forward start": lambda dates: mc.ForwardStart(reset=dates[1], expiry=dates[-1]),
    "variance swap": lambda dates: mc.VarianceSwap(strike=0, fixings=dates),
    "barrier": lambda dates: mc.Barrier(
        strike=100, expiry=dates[-1], barrier=140, style="up-out", monitoring="continuous"
    ),
    "lookback": lambda dates: mc.Lookback(expiry=dates[-1], monitoring="continuous"),
}


def staggered(number):
    return np.arange(1, 5) / 4 + number / 50


def test_products_with_staggered_dates_each_get_their_own_price():
    model = mc.GBM(spot=100, vol=0.25, rate=0.05, div=0.02)
    makers = [*KINDS.values()] * 2
    products = [make(staggered(number)) for number, make in enumerate(makers)]
    estimates = mc.price(products, model, paths=2**15, seed=1, reduction=())
    for product, estimate in zip(products, estimates, strict=True):
        value = mc.analytic.price(product, model)
        assert_within_error_bar(estimate, value)
        assert estimate.stderr < 0.01 * value


@pytest.mark.parametrize("kind", ["barrier", "lookback"])
def test_a_bridge_spans_the_dates_of_others_but_no_knot_or_dividend(kind):
    model = mc.GBM(spot=100, vol=CURVE, rate=0.05, dividends=[(0.55, 8)])
    product, others = KINDS[kind]([1]), [KINDS["Asian"](staggered(n)) for n in range(5)]
    estimate = mc.price([product, *others], model, paths=2**15, seed=1)[0]
    reference = mc.reference.price(product, model, paths=2**17, seed=1)
    assert_within_error_bar(reference, estimate.value, 4.5 * estimate.stderr)


def test_payoffs_in_python_see_the_same_prices_as_kernels():
    def average(paths):
        return np.maximum(paths.spot.mean(axis=1) - 100, 0)

    pairs = [
        (mc.Asian(strike=100, fixings=dates), mc.Custom(dates=dates, payoff=average))
        for dates in map(staggered, range(3))
    ]
    found = mc.price(sum(pairs, ()), mc.GBM(spot=100, vol=0.2), paths=2**10, seed=1, reduction=())
    assert [each.value for each in found[::2]] == pytest.approx([e.value for e in found[1::2]])
