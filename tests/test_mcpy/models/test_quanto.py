"""Each comparison is at 4.5 standard errors, and together they give one false alarm in 5,000."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

import mcpy as mc
from markets import POWER, QUANTO, SHARE, SPX, market
from truth import assert_mean, assert_within_error_bar

pytestmark = pytest.mark.one_build
RUN = {"paths": 2**16, "seed": 1}
FORWARD = mc.European(strike=0, expiry=2)
INDEX = mc.GBM(spot=100, vol=0.2, rate=0.05, div=0.04)
HAUG = market(INDEX, rate=0.08, quanto={"A": mc.Quanto(fx_vol=0.1, corr=0.3)})


def performance(c, reset, side):
    c.pay(0.5, np.maximum(side * (c.spot(0.5) / c.spot(reset) - 1.05), 0))


def double_barrier(vol, **terms):
    share = mc.GBM(spot=100, vol=vol, rate=0.05)
    model = market(share, rate=0.1, quanto={"A": mc.Quanto(fx_vol=0.2, corr=0.3)})
    return mc.DoubleBarrier(expiry=0.25, monitoring="continuous", **terms), model


@pytest.mark.parametrize(
    ("product", "model", "value"),
    [
        (mc.European(strike=105, expiry=0.5), HAUG, 3.552),
        (mc.ForwardStart(reset=0, expiry=0.5, moneyness=1.05), HAUG, 3.552),
        (mc.ForwardStart(reset=0.25, expiry=0.5, moneyness=1.05, kind="put"), HAUG, 6.7296),
        (mc.Contract(terms=performance, fixed={"reset": 0, "side": 1}), HAUG, 0.03552),
        (mc.Contract(terms=performance, fixed={"reset": 0.25, "side": -1}), HAUG, 0.0672),
        (*double_barrier(0.15, strike=100, lower=50, upper=150, style="out"), 3.4623),
        (*double_barrier(0.25, strike=102, lower=80, upper=120, style="in"), 2.6313),
    ],
)
def test_the_quantos_of_quantlibs_test_suite(product, model, value):
    found = mc.price(product, model, **RUN)
    assert (found.exact, found.stderr < 0.002 * value) == (True, True)
    assert_within_error_bar(found, value, 1e-4)


def test_the_drift_follows_a_curve_of_volatility():
    """The forward volatility is 35% until 0.3, and then the root of (0.125 - 0.03675) / 1.7."""
    integral = 0.35 * 0.3 + np.sqrt(0.08825 * 1.7)
    model = market(SHARE, rate=0.07, quanto={"A": QUANTO})
    truth = SHARE.forward(2) * np.exp(0.15 * integral)
    assert model.forward(2, "A") == pytest.approx(truth, rel=1e-12)
    assert_mean(mc.simulate(model, [2], **RUN).spot[:, -1, 0], truth)


def test_the_adjustment_of_a_commodity_decays_as_its_shocks_do():
    model = market(POWER, rate=0.07, quanto={"A": QUANTO})
    truth = POWER.forward(2) * np.exp(0.15 * 0.7 * -np.expm1(-8) / 4)
    assert_within_error_bar(mc.price(FORWARD, model, **RUN), np.exp(-0.14) * truth, 1e-9)


def test_the_drift_uses_the_instantaneous_volatility():
    """With rho at 0 the forward's factor is a mean over variance paths, which are exact here.

    The root of the mean variance would give a forward that is higher by 0.9.
    """
    share, times = replace(SPX, rho=0, rate=0), np.linspace(0, 2, 101)
    vols = np.sqrt(mc.simulate(share, times, paths=2**15, seed=2).variance)
    truth = 100 * np.exp(0.15 * integrate.trapezoid(vols, times)).mean()
    model = market(share, rate=0, quanto={"A": QUANTO})
    found = mc.price(FORWARD, model, sampling="sobol", **RUN)
    assert found.stderr < 0.05
    assert_within_error_bar(found, truth, 0.06)


def test_the_real_world_drift_has_no_adjustment():
    model = market(replace(INDEX, premium=0.06), rate=0.08, quanto={"A": QUANTO})
    ends = mc.simulate(model, [2], measure="real", **RUN).spot[:, -1, 0]
    assert_mean(ends, 100 * np.exp(0.14))


def test_the_greeks_of_a_quanto_forward():
    value = 100 * np.exp(2 * (0.01 - 0.006 - 0.08))
    truth = {
        "model.quanto.A.corr": -0.04 * value, "model.quanto.A.fx_vol": -0.12 * value,
        "model.A.vol": -0.06 * value, "model.A.rate": 2 * value, "rho": -2 * value,
    }  # fmt: skip
    for name, found in mc.greeks(FORWARD, HAUG, truth, **RUN).items():
        assert_within_error_bar(found, truth[name], 1e-3)
