"""Adjoint Greeks against formulas, and the names, methods and results of `greeks`.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 100.
"""

import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import norm

import mcpy as mc
from cases import ANDERSEN, SAMPLINGS, ZOO
from contracts import CALLABLE, ONE, PHOENIX, PHOENIX_NOTE, THREE, contract
from markets import CEV, LOCAL, NDX, SHARE, SPX, market
from truth import assert_within_error_bar, black_scholes

RUN = {"paths": 2**14, "seed": 1}
CALL, DIGITAL = mc.European(strike=100, expiry=1.5), mc.Digital(strike=105, expiry=1)
DAYS = [day / 252 for day in range(1, 253)]
KNOCK_IN = mc.Barrier(
    strike=100, expiry=1, barrier=75, style="down-in", kind="put", monitoring=DAYS
)


def flat(found):
    return np.hstack(list(found.values()))


def numbers(found):
    return [(each.value, each.stderr) for each in flat(found)]


def assert_like_formula(product, model, which, **options):
    found = mc.greeks(product, model, which, **RUN | options)
    truth = mc.analytic.greeks(product, model, which)
    assert list(found) == list(truth)
    for estimate, value in zip(flat(found), flat(truth), strict=True):
        assert_within_error_bar(estimate, value, 1e-6 * abs(value) + 1e-9)
    return found


@pytest.mark.parametrize("product", [PHOENIX_NOTE, PHOENIX])
def test_the_phoenixs_greeks_are_within_two_per_cent(product):
    """The truth is by likelihood ratios, whose own errors are a fifth of these or less."""
    truth = [0.1343, 0.1992, 0.2577, -22.94, -34.90, -44.26, -20.19, 7.138]
    found = mc.greeks(product, THREE, ["delta", "vega", "rho", "model.corr"], paths=2**20, seed=1)
    for estimate, value in zip(flat(found), truth, strict=True):
        assert "adjoint" in estimate.method
        assert estimate.stderr < 0.02 * abs(value)
        assert_within_error_bar(estimate, value, 0.002 * abs(value))


def test_a_daily_knock_in_puts_default_greeks_can_be_used():
    """Broadie, Glasserman and Kou's shifted barrier gives the truth to within a per cent."""
    shifted = 75 * np.exp(-0.5826 * 0.25 / np.sqrt(252))
    near = replace(KNOCK_IN, barrier=shifted, monitoring="continuous")
    truth, found = mc.analytic.greeks(near, ONE), mc.greeks(KNOCK_IN, ONE, seed=1)
    for name, share in {"delta": 1, "gamma": 5, "vega": 1, "theta": 5, "rho": 1}.items():
        assert found[name].stderr < share / 100 * abs(truth[name])
        assert_within_error_bar(found[name], truth[name], 0.01 * abs(truth[name]))


def test_each_knot_of_a_curve_has_its_share_of_the_time():
    """The zero rate times the time is linear between knots."""
    curve = mc.Curve([0.5, 1, 2, 3], [0.02, 0.03, 0.04, 0.05])
    found = mc.greeks(CALL, mc.GBM(spot=100, vol=0.2, rate=curve), "model.rate.values", **RUN)
    rho = (
        black_scholes(100, 100, 1.5, 0.06, 0.055 / 1.5 + 1e-6)
        - black_scholes(100, 100, 1.5, 0.06, 0.055 / 1.5 - 1e-6)
    ) / 2e-6
    for estimate, share in zip(found["model.rate.values"], [0, 1 / 3, 2 / 3, 0], strict=True):
        assert estimate.stderr < 1e-3 * rho
        assert_within_error_bar(estimate, share * rho)


def test_pairs_and_cross_gammas_are_margrabes():
    model, swap = ZOO["MultiGBM"], mc.Basket(strike=0, expiry=1, weights=[1, 0, -1])
    found = mc.greeks(swap, model, ["model.corr.pairs", "cross_gamma", "gamma"], **RUN)
    vol = np.sqrt(0.3**2 + 0.25**2 + 2 * 0.3 * 0.3 * 0.25)
    first, last = 100 * np.exp(-0.02), 110 * np.exp(-0.05)
    vega = first * norm.pdf(np.log(first / last) / vol + vol / 2)
    truth = [0, -vega * 0.3 * 0.25 / vol, 0, 0, -vega / (vol * 100 * 110), 0]
    truth += [vega / (vol * 100**2), 0, vega / (vol * 110**2)]
    for estimate, value in zip(flat(found), truth, strict=True):
        assert_within_error_bar(estimate, value, 1e-9)
        assert estimate.stderr < 0.05 * abs(value) or not value
    by_prices = mc.greeks(swap, model, "cross_gamma", method="difference", **RUN)
    assert_within_error_bar(by_prices["cross_gamma"][1], truth[4])


@settings(max_examples=25)
@given(
    kind=st.sampled_from([mc.European, mc.Digital]),
    name=st.sampled_from(["GBM", "Heston", "Merton", "Schwartz", "Bates"]),
    score=st.floats(-1.8, 1.8), expiry=st.floats(0.03, 6), sampling=st.sampled_from(SAMPLINGS),
)  # fmt: skip
def test_every_greek_of_an_option_is_its_formulas(kind, name, score, expiry, sampling):
    model = ZOO[name]
    strike = model._forward(expiry) * np.exp(score * np.sqrt(model._total_variance(expiry)))
    product = kind(strike=strike, expiry=expiry, kind="put" if score < 0 else "call")
    which = ["all", "gamma", "theta", "parallel_vega"]
    assert_like_formula(product, model, which, sampling=sampling, paths=2**13)


def test_parallel_vega_moves_the_long_run_volatility_too():
    found = assert_like_formula(replace(CALL, expiry=2), SPX, ["vega", "parallel_vega"])
    prices = [
        mc.analytic.price(
            replace(CALL, expiry=2), replace(SPX, v0=(0.2 + x) ** 2, theta=(0.05**0.5 + x) ** 2)
        )
        for x in (-1e-5, 1e-5)
    ]
    assert_within_error_bar(found["parallel_vega"], np.diff(prices)[0] / 2e-5)
    assert found["parallel_vega"].value > 4 * found["vega"].value
    assert "differences" in found["vega"].method
    plain = mc.greeks(CALL, SHARE, ["vega", "parallel_vega"], **RUN)
    assert plain["vega"].value == plain["parallel_vega"].value


def test_a_markets_greeks_are_by_asset_and_by_its_own_names():
    model = market(SPX, NDX, corr=0.5)
    which = ["delta", "parallel_vega", "model.A.kappa", "model.B.kappa"]
    found = mc.greeks(mc.Basket(strike=100, expiry=1.5, weights=[1, 0]), model, which, **RUN)
    truth = mc.analytic.greeks(CALL, SPX, ["delta", "parallel_vega", "model.kappa"]).values()
    first, second, *_ = truth
    for estimate, value in zip(flat(found), [first, 0, second, 0, [*truth][2], 0], strict=True):
        assert_within_error_bar(estimate, value)
    assert list(found.to_pandas()["entry"]) == ["A", "B", "A", "B", None, None]


def test_all_names_each_field_once_at_its_finest():
    model = replace(SHARE, dividends=[(0.5, 1), (1, 2)])
    assert list(mc.greeks(CALL, model, "all", paths=256, seed=1)) == [
        "model.rate.values", "model.premium", "model.spot", "model.div", "model.dividends",
        "model.vol.values", "product.strike", "product.expiry",
    ]  # fmt: skip
    assert list(mc.greeks(PHOENIX, THREE, "all", paths=256, seed=1))[-3:] == [
        "model.corr.pairs", "model.divs", "product.coupon",
    ]  # fmt: skip
    with pytest.warns(RuntimeWarning, match="'all' leaves out 'product.expiry'"):
        assert "model.spot" in mc.greeks(CALL, ZOO["Empirical"], "all", paths=4096, seed=1)


def test_a_list_shares_its_paths_and_makes_one_table():
    put, early = replace(CALL, kind="put"), mc.Bermudan(strike=100, exercise=[0.5, 1], kind="put")
    python = mc.Custom(dates=[1.5], payoff=lambda paths: np.maximum(paths.spot[:, 0] - 100, 0))
    products = [CALL, put, DIGITAL, early, python]
    found = mc.greeks(products, ONE, ["delta", "theta"], sampling="pseudo", **RUN)
    for product, own in zip([*products[:3], CALL], [*found[:3], found[4]], strict=True):
        for name, value in mc.analytic.greeks(product, ONE, list(own)).items():
            assert_within_error_bar(own[name], value)
    up, down = (mc.analytic.binomial(early, replace(ONE, spot=x)) for x in (101, 99))
    assert_within_error_bar(found[3]["delta"], (up - down) / 2, 2e-3)
    table = found.to_pandas()
    assert list(table.columns) == ["product", "greek", "entry", "value", "stderr", "method"]
    assert list(table["value"]) == [each.value for own in found for each in own.values()]
    assert list(table["method"].str.contains("adjoint")) == [True] * 6 + [False] * 4
    twice = mc.greeks([CALL, DIGITAL, CALL], ONE, "vega", **RUN)
    assert numbers(twice[0]) == numbers(twice[2])
    assert pickle.loads(pickle.dumps(found)).to_pandas().equals(table)
    assert (mc.greeks([], ONE), mc.greeks(CALL, ONE, [], paths=64)) == ([], {})


def steep(c):
    c.pay(1, ndtr((c.spot(1, 0) - c.spot(1, 1)) * 1e4))


@pytest.mark.parametrize(
    ("product", "model", "name", "why"),
    [
        (CALL, SPX, "vega", "do not move smoothly"),
        (CALL, ZOO["Merton"], "model.jump_rate", "do not move smoothly"),
        (mc.American(strike=100, expiry=1, kind="put"), ONE, "delta", "exercise policy"),
        (CALLABLE, ONE, "delta", "exercise policy"),
        (mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, 0]), ONE, "delta", "Python"),
        (contract(lambda c: c.pay(1, c.spot(1) // 10)), ONE, "delta", "makes no comparison"),
        (contract(steep), THREE, "delta", "all but jumps"),
        (mc.Digital(strike=100, expiry=1), ZOO["Empirical"], "delta", "discrete"),
        (
            mc.Touch(expiry=1, above=104, monitoring="continuous"),
            replace(ZOO["Merton"], vol=0), "delta", "too still",
        ),
        (mc.Touch(expiry=5, above=130, monitoring="continuous"), ANDERSEN[0], "delta", "too still"),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:too few")
def test_an_adjoint_that_would_be_biased_is_refused(product, model, name, why):
    options = {"paths": 2**9, "seed": 1}
    with pytest.raises(
        ValueError, match=f"^method must be 'auto' or 'difference' for '{name}'.*{why}"
    ):
        mc.greeks(product, model, name, method="adjoint", **options)
    found = [mc.greeks(product, model, name, method=x, **options) for x in ("auto", "difference")]
    for own, other in zip(*map(flat, found), strict=True):
        assert "differences" in own.method
        assert_within_error_bar(own, other.value, 4.5 * other.stderr)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "aad"}, "method must be one of 'auto', 'adjoint', 'difference', got 'aad'"),
        ({"which": "model.rate.values"}, "'model.rate' is a number, and not a Curve"),
        ({"which": "cross_gamma"}, "under a model of one asset"),
        ({"which": "model.surface"}, "which must hold any of 'delta'"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mc.greeks(CALL, ONE, **arguments)


def test_gamma_beside_a_kink_in_todays_spot_is_the_mean_of_both_sides():
    lookback = mc.Lookback(strike=100, expiry=1, monitoring=[0, 0.5, 1])
    own, other = (
        mc.greeks(lookback, ONE, "gamma", method=x, **RUN)["gamma"]
        for x in ("adjoint", "difference")
    )
    assert own.stderr < 0.2 * other.value
    assert_within_error_bar(own, other.value, 4.5 * other.stderr)


def test_a_field_of_size_0_is_bumped_far_enough_to_see():
    digital = mc.Digital(strike=18, expiry=1)
    for method in "adjoint", "difference":
        found = assert_like_formula(digital, ZOO["Dias"], "model.age", method=method)
        assert 1e-6 < found["model.age"].stderr < 0.02


def test_a_date_can_be_added_by_a_bump_between_dividends():
    touch = mc.Touch(expiry=1, monitoring=[0.5, 1], below=85)
    model = replace(ONE, dividends=[(0.3, 2), (0.75, 3)])
    found = mc.greeks(touch, model, "product.expiry", **RUN)["product.expiry"]
    assert_within_error_bar(found, -0.03 * mc.price(touch, model, seed=1).value, 1e-4)


def test_threads_and_processes_give_the_same_bits():
    jobs = [(PHOENIX_NOTE, THREE, "all"), (KNOCK_IN, SPX, "delta"), (CALL, LOCAL, "model.surface")]
    jobs.append((CALL, CEV, ["gamma", "model.beta"]))
    options = {"paths": 20_000, "seed": 1}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for job in jobs:
            ways = {"threads": 1}, {"threads": 3}, {"executor": pool}
            first, *others = (numbers(mc.greeks(*job, **options, **each)) for each in ways)
            assert others == [first, first]


def test_memory_is_flat_in_the_paths_and_modest_on_2500_dates():
    def peak(product, paths):
        tracemalloc.start()
        mc.greeks(product, SHARE, ["delta", "model.vol.values"], paths=paths, seed=1, threads=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    long = replace(KNOCK_IN, expiry=10, monitoring=np.arange(1, 2501) / 250)
    assert peak(long, 2**11) < 100e6
    assert peak(DIGITAL, 2**22) < peak(DIGITAL, 2**14) + 2e6


def test_a_tolerance_applies_to_every_adjoint():
    found = mc.greeks(DIGITAL, ONE, ["delta", "vega"], tol=1e-3, seed=1)
    for name, value in mc.analytic.greeks(DIGITAL, ONE, list(found)).items():
        assert found[name].stderr <= 1e-3
        assert_within_error_bar(found[name], value)
