"""A market against published values, formulas and its own assets.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 500.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import mcpy as mc
from cases import ZOO, option_on
from contracts import PHOENIX, THREE, contract
from markets import CEV, CRUDE, NDX, PAYER, POWER, RATE, SHARE, SHORT_RATE, SPX, market
from mcpy.base import MultiAsset
from truth import LIMIT, assert_distribution, assert_mean, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
RUN = {"paths": 2**15, "seed": 1}
PLAIN = RUN | {"sampling": "pseudo", "reduction": ()}
HESTONS = market(SPX, NDX, corr=0.8)
SINGLE = {name: model for name, model in ZOO.items() if not isinstance(model, MultiAsset)}
WORST_PUT = mc.Rainbow(strike=100, expiry=1, kind="put", on="min")
EXCHANGE = mc.Basket(strike=0, expiry=1, weights=[1, -1])


def on_asset(option, asset):
    def terms(c):
        gain = c.spot(option.expiry, asset) - option.strike
        c.pay(option.expiry, np.maximum(gain if option.kind == "call" else -gain, 0))

    return contract(terms)


def test_two_hestons_give_the_figures_of_a_fine_grid():
    """Those are from 400 steps of full truncation, which leave the exchange option 0.012 high."""
    found = mc.price([WORST_PUT, EXCHANGE], HESTONS, paths=2**18, seed=1)
    for estimate, value, bias in zip(found, (11.213, 7.654), (0.005, 0.02), strict=True):
        assert (estimate.exact, "qe" in estimate.method) == (False, True)
        assert_within_error_bar(estimate, value, bias)


def test_a_spark_spread_gives_the_figure_by_quadrature():
    power = mc.Schwartz(spot=40, level=45, kappa=8, vol=1.2)
    gas = mc.Schwartz(spot=3, level=3.5, kappa=1.5, vol=0.6)
    spread = mc.Basket(strike=5, expiry=1, weights=[1, -8])
    found = mc.price(spread, market(power, gas, corr=0.6, rate=0.04), paths=2**17, seed=1)
    assert (found.exact, found.stderr < 0.002) == (True, True)
    assert_within_error_bar(found, 12.26947, 1e-5)


@pytest.mark.parametrize("model", SINGLE.values(), ids=SINGLE)
def test_each_asset_has_its_own_price_among_others(model):
    """The other asset is in the payoff, so that both are simulated."""
    option, other = option_on(model), replace(SPX, rate=model.rate)
    both = market(other, model, corr=0 if isinstance(model, mc.Empirical) else 0.7)
    terms = on_asset(option, "B").terms

    def with_both(c):
        terms(c)
        c.pay(option.expiry, 1e-12 * c.spot(option.expiry, "A"))

    found, alone = mc.price(contract(with_both), both, **RUN), mc.price(option, model, **RUN)
    assert found.stderr < 0.02 * alone.value
    assert abs(found.value - alone.value) < LIMIT * np.hypot(found.stderr, alone.stderr)


@pytest.mark.parametrize("model", SINGLE.values(), ids=SINGLE)
def test_a_market_of_one_asset_is_that_asset(model):
    assert mc.price(option_on(model), market(model), **RUN) == mc.price(
        option_on(model), model, **RUN
    )


def test_a_market_of_gbms_has_the_paths_of_multi_gbm():
    shares = [
        mc.GBM(spot=spot, vol=vol, div=div, rate=THREE.rate)
        for spot, vol, div in zip(THREE.spots, THREE.vols, THREE.divs, strict=True)
    ]
    same = market(*shares, corr=THREE.corr)
    paths = [mc.simulate(each, [0.5, 2], paths=500, seed=1).spot for each in (same, THREE)]
    np.testing.assert_allclose(*paths, rtol=1e-12)
    found, truth = (mc.price(PHOENIX, each, **RUN) for each in (same, THREE))
    assert (found.value, found.exact) == (pytest.approx(truth.value, rel=1e-9), True)


def test_only_the_assets_that_a_product_uses_are_simulated():
    call = mc.European(strike=100, expiry=1)
    found = mc.price(on_asset(call, "B"), HESTONS, **PLAIN)
    assert found.exact  # as NDX has nothing left to be correlated with
    assert found == mc.price(on_asset(call, 0), NDX, **PLAIN)
    basket = mc.Basket(strike=100, expiry=1, weights=[0, 1])
    assert mc.price(basket, HESTONS, **PLAIN).value == pytest.approx(found.value, rel=1e-9)
    deltas = mc.greeks(basket, HESTONS, "delta", **RUN)["delta"]
    assert (deltas[0].value, deltas[0].stderr) == (0, 0)
    assert_within_error_bar(deltas[1], mc.greeks(call, NDX, "delta", **RUN)["delta"].value, 0.002)


def test_an_uncorrelated_heston_asset_stays_exact():
    """One step of QE would leave this put a quarter too low."""
    hard = replace(SPX, sigma=1, kappa=0.5, rho=-0.9, rate=RATE)
    model = market(SHARE, hard, PAYER, corr=[[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])
    assert mc.price(mc.Rainbow(strike=100, expiry=5, on="max"), model, paths=2**10, seed=1).exact
    ends = mc.simulate(model, [5], **RUN).spot[:, -1, 1]
    truth = mc.analytic.price(mc.European(strike=100, expiry=5, kind="put"), hard)
    assert_mean(np.maximum(100 - ends, 0) * hard._discount(5), truth)


@pytest.mark.parametrize("dates", [[2], [0.1, 0.7, 2]])
def test_factors_that_revert_at_different_speeds_have_their_exact_covariance(dates):
    """The product of rho and the standard deviations would be 1.5 times as large."""
    fast, slow = replace(POWER, kappa=8), mc.OU(spot=5, level=4, kappa=0.3, vol=2)
    model = market(fast, slow, mc.GBM(spot=1, vol=0.3), corr=0.8, rate=0)
    ends = mc.simulate(model, dates, paths=2**16, seed=1).spot[:, -1]
    x = np.column_stack([np.log(ends[:, 0]), ends[:, 1], np.log(ends[:, 2])])
    x, kappas, vols = x - x.mean(axis=0), [8, 0.3, 0], [0.7, 2, 0.3]
    for i, j in (0, 1), (0, 2), (1, 2):
        speed = kappas[i] + kappas[j]
        assert_mean(x[:, i] * x[:, j], 0.8 * vols[i] * vols[j] * -np.expm1(-2 * speed) / speed)


@given(
    vols=st.lists(st.lists(st.floats(0.05, 0.5), min_size=3, max_size=3), min_size=2, max_size=2),
    corr=st.floats(-1, 0.95), expiry=st.floats(0.1, 4.5),
)  # fmt: skip
@settings(max_examples=25)
def test_an_exchange_option_on_two_curves_has_margrabes_price(vols, corr, expiry):
    knots = [0.3, 1, 4], [0.5, 2, 3]
    variances = [np.sort(np.square(x) * t) for x, t in zip(vols, knots, strict=True)]
    curves = [mc.Curve(t, np.sqrt(v / t)) for v, t in zip(variances, knots, strict=True)]

    def forward_vol(at, time):
        slopes = np.diff(variances[at], prepend=0) / np.diff(knots[at], prepend=0)
        return np.sqrt(slopes[min(np.searchsorted(knots[at], time), 2)])

    def spread(time):
        first, second = forward_vol(0, time), forward_vol(1, time)
        return first**2 + second**2 - 2 * corr * first * second

    variance = integrate.quad(spread, 0, expiry, points=[*knots[0], *knots[1]])[0]
    model = market(*(mc.GBM(spot=100, vol=x, rate=0.03) for x in curves), corr=corr)
    found = mc.price(replace(EXCHANGE, expiry=expiry), model, **RUN)
    assert found.exact
    assert_within_error_bar(found, black_scholes(100, 100, expiry, variance), 1e-6)


@pytest.mark.parametrize("scheme", ["qe", "euler"])
def test_a_variance_is_correlated_through_its_own_price_alone(scheme):
    paths = mc.simulate(HESTONS, [0.002], paths=2**16, seed=1, steps=1, scheme=scheme)
    found = np.corrcoef(np.hstack([np.log(paths.spot[:, -1]), paths.variance[:, -1]]).T)
    shared = np.array([[1, 0], [0, 1], [-0.7, 0], [0, -0.5]])
    truth = np.where(np.eye(4), 1, shared @ [[1, 0.8], [0.8, 1]] @ shared.T)
    np.testing.assert_allclose(found, truth, atol=LIMIT / 2**8)


def test_jumps_are_independent_between_assets():
    jumper = mc.Merton(spot=100, vol=0.2, jump_rate=3, jump_return=-0.1, jump_vol=0.1)
    jumps = mc.simulate(market(jumper, jumper, corr=1), [1], **RUN).jumps[:, -1] - 3
    assert_mean(jumps[:, 0] * jumps[:, 1], 0)
    assert_mean(jumps[:, 1] ** 2, 3)


@pytest.mark.parametrize("short_rate", [None, replace(SHORT_RATE, corr=0.3)])
def test_discounted_prices_are_martingales(short_rate):
    shares = [replace(ZOO[name], rate=RATE, div=0) for name in ("GBM", "Bates", "SVCJ", "Merton")]
    model = market(*shares, corr=0.5, short_rate=short_rate)
    paths = mc.simulate(model, [1, 3], paths=2**16, seed=1)
    bank = paths.discount if short_rate else np.exp([[-0.04, -0.1325]])  # between RATE's knots
    gains = np.diff(bank[..., None] * paths.spot, axis=1, prepend=[[model._spots]] * 2**16)
    for asset in range(4):
        assert_mean(gains[:, 0, asset], 0)
        assert_mean(gains[:, 1, asset] * (paths.spot[:, 0, 0] > shares[0].spot), 0)


def test_each_asset_keeps_its_forward_and_its_dividends():
    model = market(SHARE, PAYER, CRUDE, replace(SPX, div=0.05), corr=0.3, rate=0.09)
    own = np.column_stack([each.forward([0.3, 1]) for each in model.assets.values()])
    np.testing.assert_allclose(model.forward([0.3, 1]), own, rtol=1e-12)
    assert model.forward(1, "B") == pytest.approx(PAYER.forward(1), rel=1e-12)
    spots = mc.simulate(model, [0.3, 1], **RUN).spot
    for at, forward in np.ndenumerate(own):
        assert_mean(spots[:, *at], forward)
    paid = mc.price(contract(lambda c: c.pay(1, c.spot(1, "B"))), model, **RUN)
    assert_within_error_bar(paid, np.exp(-0.09) * PAYER.forward(1), 1e-9)


def test_perfectly_correlated_twins_move_as_one():
    spots = mc.simulate(market(POWER, POWER, corr=1), [0.5, 1], paths=2**12, seed=1).spot
    np.testing.assert_allclose(spots[..., 0], spots[..., 1], rtol=1e-6)
    alone = mc.simulate(POWER, [1], paths=2**14, seed=2).spot[:, -1]
    assert_distribution(spots[:, -1, 1], alone)


def test_rho_moves_every_domestic_rate():
    """An exchange option does not depend on the rate, unless one share's stays behind."""
    shares = mc.GBM(spot=100, vol=0.3, rate=0.03), mc.GBM(spot=100, vol=0.2, rate=0.03)
    assert_within_error_bar(mc.greeks(EXCHANGE, market(*shares), "rho", **RUN)["rho"], 0, 1e-6)
    foreign = market(*shares, quanto={"B": mc.Quanto(fx_vol=0.1, corr=0)})
    second = contract(lambda c: c.pay(1, c.spot(1, "B")))
    assert_within_error_bar(mc.greeks(second, foreign, "rho", **RUN)["rho"], -100, 1e-3)


@pytest.mark.parametrize("weights", [[1, 0], [1, 1e-6]])
def test_a_price_that_may_be_negative_does_not_upset_a_large_shares_rho(weights):
    share, spread = mc.GBM(spot=4e4, vol=0.2, rate=0.03), mc.OU(spot=3, level=3, kappa=1, vol=1)
    model, call = market(share, spread, rate=0.03), mc.Basket(strike=4e4, expiry=1, weights=weights)
    assert_within_error_bar(mc.greeks(call, model, "rho", **RUN)["rho"], 20182.89, 0.02)


def test_a_labelled_matrix_is_matched_by_name():
    table = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], list("CAB"), list("CAB"))
    expected = (1, 0.3, 0.1), (0.3, 1, 0.2), (0.1, 0.2, 1)
    for given_table in table, table[["A", "B", "C"]]:
        assert market(SPX, NDX, SPX, corr=given_table).corr == expected
    assert market(SPX, NDX, corr=table).corr == ((1, 0.3), (0.3, 1))


def test_a_series_in_another_order_than_the_assets_is_refused():
    def terms(c, weights):
        c.pay(1, c.spot(1) @ weights)

    wrong = pd.Series({"B": 90, "A": 110})
    for product in (
        replace(EXCHANGE, weights=wrong), contract(terms, weights=wrong),
        mc.Autocallable(dates=[1], initial=wrong, coupon=0.02),
    ):  # fmt: skip
        with pytest.raises(ValueError, match=r"order of the assets, \['A', 'B'\], got the labels"):
            mc.price(product, HESTONS)
    right = replace(EXCHANGE, weights=pd.Series({"A": 1, "B": -1}))
    assert mc.price(right, HESTONS, steps=2, **RUN) == mc.price(EXCHANGE, HESTONS, steps=2, **RUN)


def test_the_order_of_the_assets_tells_markets_apart():
    one, other = {"A": SPX, "B": NDX}, {"B": NDX, "A": SPX}
    assert len({mc.Market(assets=one), mc.Market(assets=dict(one)), mc.Market(assets=other)}) == 2


def test_a_replay_takes_prices_by_name():
    product = contract(lambda c: c.pay(1, c.spot(1, "gas") - c.spot(0.5, "oil")))
    found = product.replay([0.5, 1], {"oil": [70, 75], "gas": [3, 4]})
    assert [each.amount for each in found] == [-66]


INDEFINITE = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
FOREIGN = mc.Quanto(fx_vol=0.1, corr=0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: market(SPX, NDX, corr=np.eye(3)), r"2 x 2 matrix.*2 assets, got shape \(3, 3\)"),
        (lambda: market(SPX, NDX, SPX, corr=INDEFINITE), "-0.8. mcpy.nearest_correlation"),
        (lambda: market(SPX, NDX, corr=80), "corr must be between -1 and 1, got 80.*percentage"),
        (lambda: market(SPX, NDX, corr=pd.DataFrame(np.eye(2), columns=["A", "X"])), "labelled"),
        (lambda: market(SPX, replace(NDX, rate=0.04)), "0.03 for 'A' and 0.04 for 'B'"),
        (lambda: market(SPX, quanto={"C": FOREIGN}), "each name in quanto.*'A'.*got 'C'"),
        (lambda: market(SPX, quanto={"A": FOREIGN}), "rate must be given, as every asset"),
        (lambda: market(SPX, quanto={"A": 0.1}, rate=0), r"quanto\['A'\] must be a Quanto"),
        (lambda: market(SPX, short_rate=0.03), "short_rate must be a HullWhiteRate"),
        (lambda: market(SPX, short_rate=replace(SHORT_RATE, corr=[0, 0])), "1 assets, got 2"),
        (lambda: market(SPX, short_rate=replace(SHORT_RATE, corr={"X": 0})), "got 'X'"),
        (lambda: market(SPX, short_rate=replace(SHORT_RATE, corr=0.8)), "uncorrelated with var"),
        (lambda: market(SPX, ZOO["Empirical"], corr=0.1, rate=0), "give 'B' no correlation"),
        (lambda: market(), "assets must hold 1 to 2,000 models, got 0"),
        (lambda: market(THREE), r"assets\['A'\] must be a model of one asset"),
        (lambda: market(HESTONS), r"assets\['A'\] must be a model of one asset"),
        (lambda: mc.Market(assets=[SPX]), "assets must be a dict of models by name"),
        (lambda: mc.price(on_asset(option_on(SPX), "C"), HESTONS), "'A'.*'B'.*got 'C'"),
        (lambda: mc.price(option_on(SPX), HESTONS), "2 assets, got a European"),
        (lambda: mc.price(replace(EXCHANGE, weights=[1, 1, 1]), HESTONS), "weights.*2"),
        (lambda: mc.price(EXCHANGE, HESTONS, scheme="exact"), "scheme.*'qe'.*got 'exact'"),
        (lambda: mc.greeks(EXCHANGE, HESTONS, "model.a.kappa"), "Did you mean 'model.A.kappa'"),
        (lambda: HESTONS.forward(1, "C"), "got 'C'"),
        (lambda: market(CEV).forward(1), "whose forward has a formula, got 'A'"),
    ],
)
def test_a_mismatch_is_named(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_share_whose_rate_was_left_at_0_gets_a_warning():
    with pytest.warns(RuntimeWarning, match=r"the rate of \['B'\] is 0"):
        market(SPX, mc.GBM(spot=100, vol=0.2), POWER, rate=0.03)
