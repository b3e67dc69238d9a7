"""Hull and White's rate against formulas and a grid.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 1,000.
"""

import itertools
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import mcpy as mc
from contracts import contract
from markets import CRUDE, RATE, SHARE, market
from truth import assert_mean, assert_moments, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
RUN = {"paths": 2**16, "seed": 1}
KAPPA, VOL = 0.1, 0.015
RATES = market(SHARE, short_rate=mc.HullWhiteRate(kappa=KAPPA, vol=VOL, corr=0.3))


def bond(time):
    """Today's price, on RATE."""
    return np.exp(-np.interp(time, [0, 0.4, 1, 5, 105], [0, 0.012, 0.04, 0.225, 4.85]))


def span(kappa, time):
    return -np.expm1(-kappa * time) / kappa if kappa > 1e-12 else time


@pytest.mark.parametrize(("corr", "value"), [(-0.75, 16.7427), (0, 19.481524), (0.75, 21.744777)])
def test_a_twenty_year_call_has_quantlibs_price(corr, value):
    share = mc.GBM(spot=100, vol=0.25, div=0.04, rate=0.0525)
    model = market(share, short_rate=mc.HullWhiteRate(kappa=0.00883, vol=0.00526, corr=corr))
    call = mc.European(strike=128.402542, expiry=20)
    assert mc.analytic.price(call, model) == pytest.approx(value, abs=1e-6)
    found = mc.price(call, model, reduction=(), **RUN)
    assert (found.exact, found.stderr < 0.1) == (True, True)
    assert_within_error_bar(found, value)


@pytest.mark.parametrize(
    ("corr", "values", "tolerance"),
    [(0.6, [69.359, 35.616, 14.381], 0.02), (0, [68.97706, 33.50414, 11.63039], 1e-5)],
)
def test_heston_calls_under_random_rates(corr, values, tolerance):
    """Puts have the smaller errors, and parity gives the calls."""
    share = mc.Heston(spot=100, v0=0.05, theta=0.05, kappa=0.3, sigma=0.3, rho=-0.3, rate=0.02)
    model = market(share, short_rate=mc.HullWhiteRate(kappa=0.01, vol=0.01, corr=corr))
    puts = [mc.European(strike=strike, expiry=10, kind="put") for strike in (40, 100, 180)]
    for put, found, call in zip(
        puts, mc.price(puts, model, sampling="sobol", **RUN), values, strict=True
    ):
        assert (found.exact, found.stderr < 0.2) == (corr == 0, True)
        assert_within_error_bar(found, call - 100 + put.strike * np.exp(-0.2), tolerance)


@given(
    kappa=st.sampled_from([0, 1e-9, 1e-4]) | st.floats(0.01, 3), vol=st.floats(0.002, 0.03),
    corr=st.floats(-1, 1), expiry=st.floats(0.1, 25), steps=st.sampled_from([1, 7]),
)  # fmt: skip
@settings(max_examples=30)
def test_a_put_has_mertons_price_on_any_steps(kappa, vol, corr, expiry, steps):
    def forward_variance(left):
        return 0.04 + 0.4 * corr * vol * span(kappa, left) + (vol * span(kappa, left)) ** 2

    variance, strike = integrate.quad(forward_variance, 0, expiry)[0], 100 / bond(expiry)
    share = mc.GBM(spot=100, vol=0.2, rate=RATE)
    model = market(share, short_rate=mc.HullWhiteRate(kappa=kappa, vol=vol, corr=corr))
    put, truth = (
        mc.European(strike=strike, expiry=expiry, kind="put"),
        black_scholes(100, 100, 1, variance),
    )
    assert mc.analytic.price(put, model) == pytest.approx(truth, rel=1e-7)
    options = {"paths": 2**14, "seed": 1, "steps": steps, "sampling": "sobol", "reduction": ()}
    assert_within_error_bar(mc.price(put, model, **options), truth, 1e-3 * truth)


@pytest.mark.parametrize("kappa", [1e-12, 1e-3, 0.0499, 0.0501, 2, 300])
def test_the_variance_of_the_integral_keeps_its_digits(kappa):
    with mp.workdps(60):
        k = mp.mpf(kappa)
        truth = (10 + 2 * mp.expm1(-10 * k) / k - mp.expm1(-20 * k) / (2 * k)) / k**2
    found = mc.HullWhiteRate(kappa=kappa, vol=0.01)._integral_variance(10)
    assert found == pytest.approx(1e-4 * float(truth), rel=1e-13)


def test_simulated_bonds_return_the_curve():
    times = np.array([0.2, 1, 3, 10, 30])
    paths = mc.simulate(RATES, times, **RUN)
    for discounts, price in zip(paths.discount.T[-5:], bond(times), strict=True):
        assert_mean(discounts, price)
    mean = 0.04625 + (VOL * span(KAPPA, 10)) ** 2 / 2
    assert_moments(paths.short_rate[:, -2], mean, VOL**2 * span(2 * KAPPA, 10))
    for date in 0, 2, 10:
        found = mc.price(contract(lambda c, t=date: c.pay(t, c.bond(t, 10))), RATES, **RUN)
        assert found.stderr < 1e-4
        assert_within_error_bar(found, bond(10), 1e-12)


def test_a_floating_note_is_worth_par():
    def terms(c):
        for start in range(10):
            c.pay(start, 100 / c.bond(start, start + 1) - 100, settle=start + 1)
        c.pay(10, 100)

    assert_within_error_bar(mc.price(contract(terms), RATES, **RUN), 100, 1e-9)


def test_an_option_on_a_bond_has_jamshidians_price():
    variance = VOL**2 * span(2 * KAPPA, 3) * span(KAPPA, 7) ** 2
    truth = black_scholes(bond(10), 0.7 * bond(3), 3, variance)
    found = mc.price(contract(lambda c: c.pay(3, np.maximum(c.bond(3, 10) - 0.7, 0))), RATES, **RUN)
    assert (found.exact, found.stderr < 1e-3 * truth) == (True, True)
    assert_within_error_bar(found, truth)


def callable_bond_on_a_grid(coupon, years):
    """The state is the rate less today's forward rate, as in Brigo and Mercurio (2006), 3.3."""
    states, (nodes, weights) = (
        np.linspace(-0.25, 0.25, 2001),
        np.polynomial.hermite_e.hermegauss(150),
    )
    values, b = np.full_like(states, 100 + coupon), span(KAPPA, 1)
    for start in reversed(range(years)):
        past = VOL**2 * span(2 * KAPPA, start)
        means = np.exp(-KAPPA) * (states + b * past)  # under the next date's forward measure
        later = means[:, None] + VOL * np.sqrt(span(2 * KAPPA, 1)) * nodes
        discounts = bond(start + 1) / bond(start) * np.exp(-b * states - b * b * past / 2)
        values = discounts * (np.interp(later, states, values) @ weights) / weights.sum()
        values = np.minimum(values, 100) + coupon if start else values
    return np.interp(0, states, values)


def test_early_exercise_sees_the_rate():
    """A policy that was blind to the rate would leave the bond about 4 dearer."""

    def terms(c):
        for year in range(1, 11):
            c.pay(year, 5)
            c.option(year, pay=100, by="issuer")
        c.pay(10, 100)

    found = mc.price(contract(terms), RATES, **RUN)
    assert found.stderr < 0.02
    assert_within_error_bar(found, callable_bond_on_a_grid(5, 10), 0.02)


def test_a_bermudan_put_sees_the_rate():
    """The truth is Black's put after the first date, by quadrature over the price and the rate."""
    vol, corr, first, last = 0.03, -0.5, 3, 10
    short_rate = mc.HullWhiteRate(kappa=KAPPA, vol=vol, corr=corr)
    model = market(mc.GBM(spot=100, vol=0.2, rate=0.02), short_rate=short_rate)

    def forward_variance(time):
        def each(left):
            return 0.04 + 0.4 * corr * vol * span(KAPPA, left) + (vol * span(KAPPA, left)) ** 2

        return integrate.quad(each, 0, time)[0]

    def covariance(left):
        return vol * np.exp(-KAPPA * left) * (0.2 * corr + vol * span(KAPPA, left))

    of_rate, of_price = vol**2 * span(2 * KAPPA, first), forward_variance(first)
    both = integrate.quad(covariance, 0, first)[0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    grid = np.array(list(itertools.product(nodes, nodes))).T
    states, logs = np.linalg.cholesky([[of_rate, both], [both, of_price]]) @ grid
    spots, b = 100 * np.exp(0.02 * first + logs - of_price / 2), span(KAPPA, last - first)
    cash = 110 * np.exp(-0.02 * (last - first) - b * states - b * b * of_rate / 2)
    waiting = black_scholes(spots, cash, 0, forward_variance(last - first)) - spots + cash
    mean = np.maximum(110 - spots, waiting) @ np.outer(weights, weights).ravel() / (2 * np.pi)
    found = mc.price(mc.Bermudan(strike=110, exercise=[first, last], kind="put"), model, **RUN)
    assert found.stderr < 0.05
    assert_within_error_bar(found, np.exp(-0.02 * first) * mean, 0.01)


def test_a_commoditys_futures_stay_its_means_and_its_forward_moves():
    short_rate = mc.HullWhiteRate(kappa=KAPPA, vol=0.03, corr=0.8)
    model = market(CRUDE, short_rate=short_rate)
    paths = mc.simulate(model, [5], **RUN)
    assert_mean(paths.spot[:, -1, 0], CRUDE.forward(5))
    assert model.forward(5, "A") < 0.99 * CRUDE.forward(5)
    assert_mean(paths.discount[:, -1] * paths.spot[:, -1, 0], np.exp(-0.25) * model.forward(5, "A"))


def test_forwards_and_futures_allow_for_cash_dividends():
    """The figures are from the Gaussian moments of each dividend's own growth."""
    payer = mc.GBM(spot=100, vol=0.2, rate=0.03, dividends=[(1, 10), (3, 10)])
    home = market(payer, short_rate=mc.HullWhiteRate(kappa=0.1, vol=0.02, corr=0.3))
    abroad = replace(home, rate=0.02, quanto={"A": mc.Quanto(fx_vol=0.2, corr=0.6)})
    assert abroad.forward(10, "A") == pytest.approx(81.2387, abs=1e-4)

    def terms(c):
        for date in 0, 0.5, 2:
            c.report(f"at {date}", c.futures(date, 10, "A"))

    for mean in mc.cashflows(contract(terms), home, paths=2**19, seed=1).reports.values():
        assert mean.stderr < 0.005
        assert_within_error_bar(mean, 122.992, 1e-3)


def test_a_rate_with_no_volatility_changes_no_price():
    calm = replace(RATES, short_rate=mc.HullWhiteRate(kappa=KAPPA, vol=0))
    option = mc.Asian(strike=100, fixings=[0.5, 1, 2], average="geometric")
    assert_within_error_bar(mc.price(option, calm, **RUN), mc.analytic.price(option, SHARE), 1e-9)


def test_a_volatility_in_percent_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="vol.*in the rate itself"):
        mc.HullWhiteRate(kappa=0.1, vol=1)
