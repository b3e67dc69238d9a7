"""Do 95% intervals contain the true value 95% of the time? `make validate` prints the whole table.

Over 400 seeds, a true rate of 95% leaves the band 4 times in 10,000, and one of 88% stays within it
4 times in 100.
"""

import numpy as np
import pytest

import mcpy as mc
from cases import SAMPLINGS, SV1, ZOO

pytestmark = pytest.mark.one_build

GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)
MONTHS = np.arange(1, 13) / 12
CASES = {
    "call": (mc.European(strike=105, expiry=1), GBM),
    "digital": (mc.Digital(strike=105, expiry=1), GBM),
    "Asian": (mc.Asian(strike=100, fixings=MONTHS, average="geometric"), GBM),
    "barrier": (
        mc.Barrier(strike=100, expiry=1, barrier=130, style="up-out", monitoring="continuous"),
        GBM,
    ),
    "Merton call": (mc.European(strike=100, expiry=1), ZOO["Merton"]),
    "Merton digital": (mc.Digital(strike=100, expiry=1), ZOO["Merton"]),
    "Heston call": (SV1[1], SV1[0]),
    "Heston digital": (mc.Digital(strike=100, expiry=1), SV1[0]),
}
EVERY_REDUCTION = ("conditional", "control", "importance")
METHODS = {
    **{name: {"sampling": name, "reduction": ()} for name in SAMPLINGS},
    **{name: {"sampling": "pseudo", "reduction": name} for name in EVERY_REDUCTION},
    "sobol, all three": {"sampling": "sobol", "reduction": EVERY_REDUCTION},
    "auto": {},
    "tol": {"tol": None},
}


def coverage(product, model, **options):
    truth, options = mc.analytic.price(product, model), {"paths": 2048, "threads": 1, **options}
    if "tol" in options:  # one that the first run misses
        first = mc.price(product, model, paths=4096, seed=400)
        options |= {"paths": None, "tol": first.stderr / 1.5}
    intervals = [mc.price(product, model, seed=seed, **options).interval() for seed in range(400)]
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize(
    ("case", "method"),
    [
        *[("digital", method) for method in ("stratified", "sobol", "auto", "tol")],
        *[("call", method) for method in ("antithetic", "control", "importance", "auto")],
        ("Asian", "lhs"),
        ("Merton digital", "auto"),
    ],
)
def test_intervals_cover(case, method):
    assert 0.91 <= coverage(*CASES[case], **METHODS[method]) <= 0.985


@pytest.mark.long
def test_intervals_cover_far_out_of_the_money():
    assert 0.91 <= coverage(mc.Digital(strike=250, expiry=1), GBM) <= 0.985


@pytest.mark.long
def test_the_intervals_of_a_digitals_greeks_cover():
    product, model = CASES["digital"]
    d2 = (np.log(100 / 105) + 0.03) / 0.2
    delta = np.exp(-0.05 - d2**2 / 2) / np.sqrt(2 * np.pi) / 20
    truth = {"delta": delta, "gamma": -delta * (d2 + 0.2) / 20}
    runs = [mc.greeks(product, model, truth, paths=2048, seed=seed) for seed in range(400)]
    for name, value in truth.items():
        held = [low <= value <= high for low, high in (run[name].interval() for run in runs)]
        assert 0.91 <= np.mean(held) <= 0.985


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_the_whole_table(method):
    rates = {}
    for name, (product, model) in CASES.items():
        options = dict(METHODS[method])
        if model is GBM and options.get("reduction") == EVERY_REDUCTION:
            options["reduction"] = EVERY_REDUCTION[1:]
        if model is not GBM or method != "conditional":  # which would be the formula, or refused
            rates[name] = coverage(product, model, **options)
    print(
        f"\n| {method} |",
        *[f"{100 * rates[name]:.1f} |" if name in rates else "|" for name in CASES],
    )
    assert all(0.91 <= rate <= 0.985 for rate in rates.values())
