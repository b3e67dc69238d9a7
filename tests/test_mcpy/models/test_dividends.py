import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mcpy as mc
from cases import EQUITIES, ZOO, products_on
from truth import LIMIT, assert_mean, assert_within_error_bar, black_scholes

PAYERS = [name for name in EQUITIES if name != "MultiGBM"]
DIVIDENDS = [(0.375, 6), (0.75, 4)]
GBM = mc.GBM(spot=100, vol=0.3, rate=0.05, dividends=[(0.4, 8)])


def across_the_dividend(value, spot=100):
    """Today's price under GBM, given the value just after the dividend."""
    scores = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    spots = spot * np.exp(0.005 * 0.4 + 0.3 * math.sqrt(0.4) * scores)
    return math.exp(-0.02) * value(spots - 8).mean()


def call_after(spots):
    return black_scholes(spots, 100, 0.6, 0.09 * 0.6, 0.05)


def test_a_call_agrees_with_an_integral_over_the_cum_dividend_price():
    call, value = mc.European(strike=100, expiry=1), across_the_dividend(call_after)
    assert_within_error_bar(mc.price(call, GBM, paths=2**16, seed=1), value, 1e-3)
    assert_within_error_bar(mc.reference.price(call, GBM, paths=2**16, seed=1), value)
    found = mc.greeks(call, GBM, ["delta", "gamma", "theta"], paths=2**16, seed=1)
    up, down = across_the_dividend(call_after, 101), across_the_dividend(call_after, 99)
    delta, gamma = (up - down) / 2, up - 2 * value + down
    assert_within_error_bar(found["delta"], delta, 1e-3)
    assert_within_error_bar(found["theta"], 0.05 * value - 5 * delta - 450 * gamma, 0.02)


@given(cash=st.lists(st.floats(0, 60), min_size=3, max_size=3), rate=st.floats(-0.1, 0.2))
def test_a_fixing_sees_the_ex_dividend_price_which_stops_at_zero(cash, rate):
    model = mc.GBM(spot=100, vol=0, rate=rate, dividends=list(zip([1, 2, 3], cash, strict=True)))
    spots = [100]
    for each in cash:
        spots.append(max(spots[-1] * math.exp(rate) - each, 0))
    assert_allclose(mc.simulate(model, [0, 2, 3], paths=2).spot[0], [100, *spots[2:]], atol=1e-9)


@pytest.mark.parametrize("name", PAYERS)
def test_the_forward_falls_by_the_carried_cash(name):
    model, steps = replace(ZOO[name], dividends=DIVIDENDS), 8 if name == "HullWhiteSV" else None
    spots = mc.simulate(model, [1], paths=2**16, seed=1, steps=steps).spot[:, 0]
    carried = sum(cash * math.exp(0.03 * (1 - time)) for time, cash in DIVIDENDS)
    assert_mean(spots, 100 * math.exp(0.03) - carried)


@pytest.mark.parametrize("kind", products_on(GBM))
@pytest.mark.parametrize("name", PAYERS)
@pytest.mark.costly
def test_every_product_agrees_with_the_numpy_reference(name, kind):
    model = replace(ZOO[name], dividends=DIVIDENDS)
    options = {"seed": 1, "steps": 8, "scheme": "qe" if "qe" in model._schemes else "auto"}
    check = mc.crosscheck(products_on(model)[kind], model, paths=2**14, **options)
    assert check.ok, check


@pytest.mark.parametrize("kind", ["continuous Barrier", "continuous Lookback"])
def test_continuous_monitoring_stays_exact_across_a_dividend(kind):
    """More steps change nothing. A bridge across the dividend would be several per cent out."""
    few, many = (
        mc.price(products_on(GBM)[kind], GBM, paths=2**16, seed=1, steps=steps)
        for steps in (None, 50)
    )
    assert abs(few.value - many.value) < LIMIT * math.hypot(few.stderr, many.stderr)
    assert few.exact


def test_the_price_is_monitored_on_both_sides_of_a_dividend():
    model, top = replace(GBM, vol=0), 100 * math.exp(0.02)
    for kind, extreme in ("put", top), ("call", top - 8):
        lookback = mc.Lookback(expiry=1, kind=kind, monitoring="continuous")
        value = abs(extreme - (top - 8) * math.exp(0.03)) * math.exp(-0.05)
        assert mc.price(lookback, model, paths=2, seed=1).value == pytest.approx(value)


def test_a_dividend_after_the_expiry_changes_nothing():
    call = mc.European(strike=100, expiry=0.3)
    assert mc.analytic.price(call, GBM) == pytest.approx(black_scholes(100, 100, 0.3, 0.027, 0.05))
    assert mc.price(call, GBM, paths=1000, seed=1) == mc.price(
        call, replace(GBM, dividends=()), paths=1000, seed=1
    )


def test_no_formula_ignores_a_dividend():
    for product in products_on(GBM).values():
        with pytest.raises(ValueError, match=r"no formula|dividend"):
            mc.analytic.price(product, GBM)


@pytest.mark.parametrize(
    "dividends", [[(0, 1)], [(1, -1)], [(2, 1), (1, 1)], [(1, np.nan)], [(1, 2, 3)], [0.5, 4], 4]
)
def test_bad_dividends_are_named(dividends):
    with pytest.raises((ValueError, TypeError), match=r"^dividends"):
        replace(GBM, dividends=dividends)


def test_a_return_from_a_price_of_zero_is_blamed_on_the_dividend():
    model = mc.GBM(spot=100, vol=0.2, dividends=[(0.5, 150)])
    with pytest.raises(OverflowError, match="A cash dividend can take the price to 0"):
        mc.price(mc.VarianceSwap(fixings=[0, 0.5, 1]), model, paths=100, seed=1)
