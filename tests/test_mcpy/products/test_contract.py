"""Contracts against published values and formulas, under every model and every way of running.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 400.
"""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
import published_exotics
from cases import SAMPLINGS, ZOO
from contracts import ONE, PHOENIX, PHOENIX_VALUE, THREE, contract
from mcpy.base import forwards_of
from truth import assert_within_error_bar

RUN = {"paths": 2**15, "seed": 1}
each_model = pytest.mark.parametrize("model", ZOO.values(), ids=ZOO)


def option(kind, spot, strike):
    return np.maximum(spot - strike if kind == "call" else strike - spot, 0)


def exotic(kind, x):
    """Return the product of a published case, whose terms are the attributes of x."""
    watched = {"expiry": x.get("expiry"), "monitoring": "continuous"}
    if kind == "barrier-rebate-at-hit":
        terms = {name: x[name] for name in ("strike", "barrier", "style", "rebate")}
        return mc.Barrier(kind=x["type"], rebate_at="hit", **terms, **watched)
    if kind == "double-barrier":
        terms = {name: x[name] for name in ("strike", "lower", "upper", "style")}
        return mc.DoubleBarrier(kind=x["type"], **terms, **watched)
    down = (x.get("direction") or x.get("style") or "").startswith("down")
    barrier = {"below" if down else "above": x.get("barrier")}
    if kind == "touch" and (x["pays"] == "cash" or x["paid_at"] == "hit"):
        cash = x["cash"] or (min if down else max)(x["barrier"], x["spot"])
        style = "touch" if x["touch"] else "no-touch"
        return mc.Touch(style=style, pay_at=x["paid_at"], cash=cash, **barrier, **watched)

    def terms(c):
        t, side = x.get("expiry") or x["call_expiry"], x.get("type")
        last = c.spot(t)
        if kind == "lookback-partial" and x["strike"]:
            extreme = (c.high if side == "call" else c.low)(x["window_start"], t)
            c.pay(t, option(side, extreme, x["strike"]))
        elif kind == "lookback-partial":
            extreme = (c.low if side == "call" else c.high)(0, x["window_end"])
            c.pay(t, option(side, last, x["multiplier"] * extreme))
        elif kind == "forward-performance":
            c.pay(t, option(side, last / c.spot(x["reset"]), x["moneyness"]))
        elif kind in ("asset-or-nothing", "gap"):
            c.pay(t, (option(side, last, x["strike"]) > 0) * (last - x.get("payoff_strike", 0)))
        elif kind == "touch":
            c.pay(t, last * (c.touched(0, t, **barrier) == x["touch"]))
        elif kind == "barrier-digital":
            hit, pays = c.touched(0, t, **barrier), option(side, last, x["strike"]) > 0
            c.pay(t, (pays & (hit if x["style"].endswith("in") else ~hit)) * (x["cash"] or last))
        elif kind == "compound":
            sign, later = 1 if side == "call" else -1, x["inner_expiry"]
            c.option(t, 0)
            c.pay(t, -sign * x["strike"])
            c.pay(later, sign * option(x["inner_type"], c.spot(later), x["inner_strike"]))
        else:
            is_call = c.futures(x["choice"], t) > x["call_strike"]
            c.pay(
                t, np.where(is_call, *(option(k, last, x["put_strike"]) for k in ("call", "put")))
            )

    return contract(terms)


@pytest.mark.parametrize(("kind", "case"), list(published_exotics.cases()))
def test_a_published_exotic_is_priced(kind, case):
    model = mc.GBM(**{name: case[name] for name in ("spot", "vol", "rate", "div")})
    with warnings.catch_warnings():
        if kind == "barrier-digital" and not case["value"]:  # the barrier is inside the strike
            warnings.filterwarnings("ignore", "too few")
        found = mc.price(exotic(kind, case), model, **RUN)
    assert found.exact == (kind != "compound" and "hit" not in (kind[-3:], case.get("paid_at")))
    assert found.stderr < 0.003 * case["value"] + 0.002 or found.value == 0
    assert_within_error_bar(
        found, case["value"], case["tol"] + 1e-4 * found.value * (not found.exact)
    )


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_phoenix_is_priced_by_every_sampling(sampling):
    found = mc.price(PHOENIX, THREE, paths=2**17, seed=1, sampling=sampling)
    assert found.exact
    assert_within_error_bar(found, PHOENIX_VALUE, 0.002)


def test_the_phoenixs_greeks_are_those_by_likelihood_ratios():
    truth = {
        "delta": [0.1343, 0.1992, 0.2577], "vega": [-22.94, -34.90, -44.26], "rho": -20.19,
        "model.corr": 7.138, "product.coupon": (100 - PHOENIX_VALUE) / (3.708 - 2),
    }  # fmt: skip
    found = mc.greeks(PHOENIX, THREE, truth, **RUN)
    for name, values in truth.items():
        for estimate, value in zip(np.ravel(found[name]), np.ravel(values), strict=True):
            assert estimate.stderr < 0.1 * abs(value)
            assert_within_error_bar(estimate, value, 0.002 * abs(value))


def call(c, strike):
    c.pay(1, np.maximum(c.spot(1, asset=0) - strike, 0))


@pytest.mark.parametrize("name", ["GBM", "Heston", "Merton", "Schwartz", "OU"])
def test_a_calls_greeks_are_those_of_the_built_in_product(name):
    model = ZOO[name]
    strike, which = model._forward(1), ["delta", "gamma", "vega", "theta", "rho", "product.strike"]
    found = mc.greeks(contract(call, strike=strike), model, which, **RUN)
    for greek, truth in mc.greeks(
        mc.European(strike=strike, expiry=1), model, which, **RUN
    ).items():
        assert found[greek].stderr < 0.1 * abs(truth.value)
        assert_within_error_bar(found[greek], truth.value, 4.5 * truth.stderr)
    assert "pathwise" in found["delta"].method


def test_a_list_of_params_has_a_list_of_greeks():
    product = contract(lambda c, weights: c.pay(1, c.spot(1) @ weights), weights=[1, 2, 0])
    found = mc.greeks(product, THREE, "product.weights", **RUN)["product.weights"]
    assert list(map(float, found)) == pytest.approx([100] * 3, rel=1e-3)


@pytest.mark.parametrize("level", [99.9, 100])
def test_delta_does_not_cross_a_jump_at_todays_spot(level):
    product = contract(
        lambda c: c.pay(1, c.spot(1) + 50 * (c.spot(0) >= level) + (c.spot(1) > 0.1))
    )
    assert mc.greeks(product, ONE, "delta", **RUN)["delta"].value == pytest.approx(0.99, abs=0.01)


@pytest.mark.parametrize(
    "hit", [lambda c: c.touched(0, 1, 99), lambda c: c.low(0, 1) / 100 <= 0.99]
)
def test_delta_is_right_beside_a_continuous_barrier(hit):
    product = contract(lambda c: c.pay(1, ~hit(c) * np.maximum(c.spot(1) - 90, 0)))
    barrier = mc.Barrier(strike=90, expiry=1, barrier=99, style="down-out", monitoring="continuous")
    low, high = (mc.analytic.price(barrier, replace(ONE, spot=each)) for each in (99.99, 100.01))
    found = mc.greeks(product, ONE, "delta", paths=2**17, seed=1)["delta"]
    assert found.stderr < 0.05
    assert_within_error_bar(found, (high - low) / 0.02)


@each_model
@pytest.mark.filterwarnings("ignore:the tail of 'covariance'")
def test_futures_are_martingales_and_bonds_discount(model):
    def terms(c):
        c.report("today", c.futures(0, 2, asset=0))
        c.report("later", c.futures(1, 2, asset=0))
        gap = c.spot(2, asset=0) - c.futures(1, 2, asset=0)
        c.report("covariance", gap * (c.spot(1, asset=0) - forwards_of(model, 1)[0]))
        c.pay(1, c.bond(1, 3))

    found, forward = mc.cashflows(contract(terms), model, **RUN), forwards_of(model, 2)[0]
    assert found.reports["today"].value == pytest.approx(forward, rel=1e-9)
    assert_within_error_bar(
        found.reports["later"], forward, 1e-3 * forward * (not found.value.exact)
    )
    assert_within_error_bar(found.reports["covariance"], 0)
    assert found.value.value == pytest.approx(np.exp(-3 * model.rate), rel=1e-12)


def test_futures_leave_out_the_dividends_on_the_way():
    model = replace(
        ONE, dividends=[(0.5, 3), (1, 2), (1.5, 4)], rate=mc.Curve([1, 2], [0.02, 0.05])
    )
    product = contract(lambda c: c.pay(2, c.futures(1, 2) - c.spot(2)))
    assert_within_error_bar(mc.price(product, model, **RUN), 0)
    assert_within_error_bar(mc.reference.price(product, model, **RUN), 0)


def test_a_ruined_asset_pays_no_dividend():
    model = mc.Merton(
        spot=100,
        vol=0.2,
        rate=0.05,
        jump_rate=0.1,
        jump_return=-1,
        jump_vol=0,
        dividends=[(1.5, 5)],
    )
    for price in (mc.price, mc.reference.price):
        found = price(contract(lambda c: c.pay(2, c.futures(0, 2))), model, paths=64)
        assert found.value == pytest.approx(100 - 5 * np.exp(-0.225))


def test_the_state_and_the_variance_have_their_means():
    def terms(c):
        c.report("variance", c.variance(1))
        for name in ("integrated_variance", "jumps"):
            c.report(name, c.state(name, 1))

    found, kept = mc.cashflows(contract(terms), ZOO["Bates"], **RUN).reports, np.exp(-1.5)
    assert_within_error_bar(found["variance"], 0.04 + 0.02 * kept)
    assert_within_error_bar(found["integrated_variance"], 0.04 + 0.02 * (1 - kept) / 1.5)
    assert_within_error_bar(found["jumps"], 1.2)


@pytest.mark.parametrize(
    ("model", "variance"),
    [
        (ONE, 0.0625), (THREE, 0.1925), (ZOO["Merton"], 0.04), (ZOO["Schwartz"], 0.04),
        (mc.GBM(spot=1, vol=mc.Curve([0.5, 2], [0.1, 0.2])), (0.08 - 0.005) / 1.5),
    ],
)  # fmt: skip
def test_a_variance_that_is_not_random_is_the_volatilitys_square(model, variance):
    found = mc.price(
        contract(lambda c: c.pay(1, c.variance(1).sum() / c.bond(0, 1))), model, paths=2
    )
    assert (found.value, found.stderr) == (pytest.approx(variance, rel=1e-8), 0)


def everything(c, level):
    """It uses each kind of observation, and scales to any model."""
    start = c.spot(0, asset=0)
    low, high = c.low(0.5, 1).min(), c.high(0, 0.5, asset=0)
    c.pay(0.5, (high - start) * c.draw("size", 0.5, stats.uniform(0.5, 1)), settle=2)
    c.end(0.5, when=c.touched(0, 0.5, above=level * start, asset=0), pay=c.futures(0.5, 1.5).mean())
    c.pay(1, c.spot(1).max() - low + c.variance(1, asset=0))


@each_model
def test_the_program_agrees_with_the_function_itself_under_every_model(model):
    scheme = "qe" if "qe" in model._schemes else "auto"
    check = mc.crosscheck(
        contract(everything, level=1.15), model, paths=2**13, scheme=scheme, seed=1
    )
    assert check.ok, check
    assert check.compiled.exact == (type(model) in (mc.GBM, mc.Empirical))


@pytest.mark.parametrize("name", ["Heston", "Merton", "OU"])
@pytest.mark.parametrize("hit", [lambda c, x: c.touched(0, 1, x), lambda c, x: c.low(0, 1) <= x])
def test_a_barrier_takes_steps_and_is_as_good_as_the_built_in_one(name, hit):
    model = ZOO[name]
    strike, level = (
        model._forward(1),
        model.spot - 0.5 * model._total_variance(1) ** 0.5 * (1 if model._signed else model.spot),
    )
    product = contract(lambda c: c.pay(1, ~hit(c, level) * np.maximum(c.spot(1) - strike, 0)))
    barrier = mc.Barrier(
        strike=strike, expiry=1, barrier=level, style="down-out", monitoring="continuous"
    )
    found, truth = mc.price(product, model, **RUN), mc.price(barrier, model, paths=2**15, seed=2)
    assert found.method.split(",")[1] == truth.method.split(",")[1]  # the steps
    assert not found.exact
    assert_within_error_bar(found, truth.value, 4.5 * truth.stderr)


@pytest.mark.parametrize("corr", [0, 1])
def test_the_barriers_of_several_assets_are_joint(corr):
    """Two assets that are the same survive together, and two independent ones as a product."""
    survives = contract(lambda c: c.pay(1, ~c.touched(0, 1, below=85).any()))
    single = mc.price(survives, mc.GBM(spot=100, vol=0.25), paths=2**18, seed=2).value
    found = mc.price(survives, mc.MultiGBM(spots=[100, 100], vols=0.25, corr=corr), **RUN)
    assert not found.exact
    assert_within_error_bar(found, single if corr else single**2)


def test_one_barrier_among_several_assets_is_exact():
    product = contract(lambda c: c.pay(1, c.touched(0, 1, below=80, asset=2)))
    found, alone = mc.price(product, THREE, **RUN), mc.GBM(spot=100, vol=0.3, rate=0.03)
    knock_in = mc.Barrier(
        strike=1e9, expiry=1, barrier=80, style="down-out", monitoring="continuous", rebate=1
    )
    assert found.exact
    assert_within_error_bar(found, mc.analytic.price(knock_in, alone))


def test_events_take_effect_by_date_and_then_as_written():
    def terms(c):
        c.pay(3, 1000)
        c.pay(0.1 + 0.2, 1, settle=5)
        c.end(0.3, pay=10)
        c.pay(0.3, 100)
        c.pay(0, c.spot(0))

    found = mc.price(contract(terms), ONE, paths=2)
    assert found.value == pytest.approx(100 + np.exp(-0.15) + 10 * np.exp(-0.009), rel=1e-14)
    assert found.stderr == 0


def test_a_list_of_contracts_and_other_products_shares_its_paths():
    lookback = mc.Lookback(expiry=0.7, monitoring="continuous")
    products = [
        contract(call, strike=100), contract(everything, level=1.2), lookback,
        contract(lambda c: c.pay(0.7, c.spot(0.7) - c.low(0, 0.7))),
        mc.European(strike=100, expiry=1),
    ]  # fmt: skip
    found = mc.price(products, ONE, reduction=(), **RUN)
    assert found[0].value == pytest.approx(found[4].value, rel=1e-12)
    assert found[2].value == pytest.approx(found[3].value, rel=1e-12)
    assert_within_error_bar(found[3], mc.analytic.price(lookback, ONE))
    alone = mc.price(products[1], ONE, paths=2**17, seed=2)
    assert_within_error_bar(found[1], alone.value, 4.5 * alone.stderr)


@pytest.mark.one_build
def test_the_program_travels_to_an_executor_and_the_function_does_not():
    def terms(c):
        c.option(0.5, c.draw("offer", 0.5, stats.norm(10, 3)), when=~c.touched(0, 0.5, above=120))
        c.pay(1, np.maximum(c.spot(1) - 100, 0))

    product = contract(terms)
    with pytest.raises(AttributeError):
        pickle.dumps(product)
    jobs = [
        lambda **more: mc.price(product, ONE, **RUN, **more),
        lambda **more: mc.cashflows(product, ONE, **RUN, **more).life,
        lambda **more: mc.bounds(product, ONE, outer=64, **RUN, **more),
        lambda **more: (
            mc.risk(product, ONE, horizon=0.1, paths=1000, inner=256, seed=1, **more).var
        ),
    ]
    with ProcessPoolExecutor(2) as pool:
        for job in jobs:
            assert job(executor=pool) == job(threads=1) == job(threads=3)


def test_the_function_is_traced_once_for_a_price_its_greeks_and_a_solution():
    calls = []
    product = contract(lambda c, strike: calls.append(call(c, strike)), strike=100)
    assert mc.price(product, ONE, tol=0.001, seed=1).stderr <= 0.001
    mc.greeks(product, ONE, ["delta", "theta", "product.strike"], paths=2**10, seed=1)
    mc.solve(product, ONE, "product.strike", target=5, paths=2**10, seed=1)
    assert len(calls) == 1


def test_a_contracts_risk_is_that_of_the_built_in_product():
    terms = {"horizon": 0.25, "paths": 4000, "inner": 256, "seed": 1}
    product = contract(lambda c: c.pay(1, c.high(0, 1) - c.spot(1)))
    truth = mc.risk(mc.Lookback(expiry=1, monitoring="continuous", kind="put"), ONE, **terms)
    assert_within_error_bar(mc.risk(product, ONE, **terms).var, truth.var.value)
    truth = mc.risk(mc.European(strike=100, expiry=1), ONE, **terms)
    assert_within_error_bar(mc.risk(contract(call, strike=100), ONE, **terms).var, truth.var.value)


def test_a_contract_has_no_formula_and_may_be_a_control():
    with pytest.raises(ValueError, match="no formula"):
        mc.analytic.price(PHOENIX, THREE)
    known = contract(call, strike=100), mc.analytic.price(mc.European(strike=100, expiry=1), ONE)
    found = mc.price(
        mc.European(strike=102, expiry=1), ONE, controls=[known], sampling="pseudo", **RUN
    )
    assert found.stderr < 0.005
    assert_within_error_bar(found, mc.analytic.price(mc.European(strike=102, expiry=1), ONE))
