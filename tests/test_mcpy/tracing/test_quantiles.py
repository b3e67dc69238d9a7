import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from contracts import ONE, contract
from truth import assert_within_error_bar

DISTRIBUTIONS = [
    stats.norm(1e6, 2), stats.lognorm(0.4, scale=100), stats.uniform(2, 3), stats.triang(0.2, 5, 9),
    stats.gamma(0.1), stats.beta(0.5, 0.5), stats.t(12), stats.truncnorm(-1, 3),
    stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=False)(), stats.bernoulli(0.3),
    stats.poisson(40), stats.randint(0, 200), stats.binom(10**6, 0.5),
    stats.rv_discrete(values=([0.5, 2.25, 7], [0.2, 0.5, 0.3])),
]  # fmt: skip


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_a_draw_has_its_distributions_moments_and_support(distribution):
    """The errors are near 1e-5 of the spread. All the cases give one false alarm in 3,000."""
    (low, high), mean, cut = distribution.support(), distribution.mean(), distribution.ppf(0.6)

    def terms(c):
        x = c.draw("x", 0, distribution)
        c.report("mean", x)
        c.report("variance", (x - mean) ** 2)
        c.report("below", x <= cut)
        c.report("outside", (x < low) | (x > high))

    found = mc.cashflows(contract(terms), ONE, paths=2**18, seed=1).reports
    assert_within_error_bar(found["mean"], mean, 1e-8 * distribution.std())
    assert_within_error_bar(found["variance"], distribution.var())
    assert_within_error_bar(found["below"], distribution.cdf(cut))
    assert found["mean"].stderr < 5e-4 * distribution.std()
    assert found["outside"].value == 0


@pytest.mark.parametrize("sampling", ["pseudo", "antithetic", "stratified", "lhs", "sobol"])
def test_one_name_is_one_variable_and_two_are_independent(sampling):
    def terms(c):
        late, early = c.draw("late", 2, stats.norm()), c.draw("early", 1, stats.norm())
        c.report("same", early * c.draw("early", 2, stats.norm()))
        c.report("other", early * late)
        c.report("price", early * c.spot(1))

    found = mc.cashflows(contract(terms), ONE, paths=2**14, seed=1, sampling=sampling).reports
    for name, truth in {"same": 1, "other": 0, "price": 0}.items():
        assert_within_error_bar(found[name], truth)


def test_a_draw_is_random_even_where_the_model_is_not():
    product = contract(lambda c: c.pay(1, c.spot(1) * c.draw("x", 0, stats.uniform())))
    found = mc.price(product, mc.GBM(spot=100, vol=0), paths=2**12, seed=1, sampling="pseudo")
    assert found.stderr == pytest.approx(100 / np.sqrt(12 * 2**12), rel=0.05)
    assert_within_error_bar(found, 50)


def risk_of_a_draw_known_at(date):
    def terms(c):
        c.pay(1, c.draw("later", 1, stats.norm()) + c.draw("x", date, stats.norm(50, 10)))

    model = mc.GBM(spot=1, vol=0.2)
    return mc.risk(contract(terms), model, horizon=0.5, paths=4000, inner=64, seed=1)


def test_risk_counts_only_the_draws_that_are_known_by_the_horizon():
    assert risk_of_a_draw_known_at(0).std == pytest.approx(10, rel=0.05)
    assert risk_of_a_draw_known_at(0.5).std == pytest.approx(10, rel=0.05)
    with pytest.warns(RuntimeWarning, match="noise"):
        assert risk_of_a_draw_known_at(0.75).std < 0.2
