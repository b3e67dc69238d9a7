"""A fault that the engine and the formulas share is caught by the NumPy reference."""

from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from mcpy.market import curves
from mcpy.models import Model
from mcpy.models.equity import Equity
from mcpy.products import exercise_dates

GBM = mc.GBM(spot=100, vol=0.2, rate=0.08, div=0.02)
CURVED = replace(GBM, rate=mc.Curve([0.5, 2], [0.04, 0.09]))
CALL = mc.European(strike=100, expiry=1)
HIT = mc.Barrier(
    strike=100, expiry=1, barrier=105, style="down-in", monitoring="continuous", rebate=1
)
accrued, by_parity = curves._accrued, mc.European._by_parity

FAULTS = {
    "discounting": (CALL, GBM, Model, "_discount", lambda self, time: 1 - 2 * self.rate * time),
    "a curve": (CALL, CURVED, curves, "_accrued", lambda *given: 0.5 * accrued(*given)),
    "the payment date": (
        mc.Asian(strike=100, fixings=[0.5], expiry=2), GBM, mc.Asian, "_maturity", 0.5,
    ),
    "the dates of cash flows": (
        mc.Custom(dates=[1, 2], payoff=lambda paths: paths.spot), GBM, Model, "_discount",
        lambda self, time: np.exp(-self.rate * 2),
    ),
    "the notional": (mc.Digital(strike=100, expiry=1, cash=3), GBM, mc.Digital, "_notional", 2),
    "a barrier that is hit today": (
        HIT, GBM, mc.Barrier, "_simplified", lambda self, spot: replace(CALL, kind="put"),
    ),
    "put-call parity": (
        CALL, replace(GBM, vol=2), mc.European, "_by_parity",
        lambda self, model: (by_parity(self, model)[0], 0),
    ),
    "the forward in parity": (CALL, replace(GBM, vol=2), Equity, "_forward", lambda *_: 100),
    "when exercise cannot pay": (
        mc.Bermudan(strike=110, exercise=[0.5, 1, 2], kind="put"), GBM, exercise_dates,
        "_continuation_dominates", lambda product, model, times: np.ones(len(times) - 1, bool),
    ),
}  # fmt: skip


@pytest.mark.parametrize("fault", FAULTS)
def test_the_cross_check_catches_a_fault_in(fault, monkeypatch):
    """The nine checks without a fault give about one false alarm in 5,000."""
    product, model, *patch = FAULTS[fault]
    right = mc.crosscheck(product, model, paths=2**15, seed=1)
    monkeypatch.setattr(*patch)
    wrong = mc.crosscheck(product, model, paths=2**15, seed=1)
    assert (right.ok, wrong.ok) == (True, False)
    assert wrong.reference.value == right.reference.value
