"""Do 95% intervals contain the true value 95% of the time? `make validate` prints the whole table.

Over 400 seeds, a true rate of 95% leaves the band 4 times in 10,000, and one of 88% stays within it
4 times in 100.
"""

import numpy as np
import pytest

import mcpy as mc
from cases import SAMPLINGS, SV1, ZOO
from contracts import ONE, PHOENIX, PHOENIX_VALUE, THREE, contract, corridor_survival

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


CONTRACTS = {
    "phoenix": (PHOENIX, THREE, PHOENIX_VALUE),
    "cliquet": (
        mc.Cliquet(dates=range(1, 6), local_floor=0, local_cap=0.08, global_floor=0.16),
        mc.GBM(spot=100, vol=0.25, rate=0.03),
        0.172912,
    ),
    "double no-touch": (
        contract(lambda c: c.pay(1, ~c.touched(0, 1, 80, 125))),
        ONE,
        corridor_survival(ONE, 80, 125, 1) * np.exp(-0.03),
    ),
    "geometric Asian": (
        contract(lambda c: c.pay(1, np.maximum(np.exp(np.log(c.spot(MONTHS)).mean()) - 100, 0))),
        GBM,
        mc.analytic.price(*CASES["Asian"]),
    ),
    "Heston forward start": (
        contract(lambda c: c.pay(1, np.maximum(c.spot(1) - c.spot(0.5), 0))),
        SV1[0],
        mc.analytic.price(mc.ForwardStart(reset=0.5, expiry=1), SV1[0]),
    ),
}


def coverage(product, model, truth=None, **options):
    truth = mc.analytic.price(product, model) if truth is None else truth
    options = {"paths": 2048, "threads": 1, **options}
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


@pytest.mark.parametrize("case", ["phoenix", "cliquet", "double no-touch"])
def test_a_contracts_intervals_cover(case):
    assert 0.91 <= coverage(*CONTRACTS[case]) <= 0.985


@pytest.mark.long
@pytest.mark.parametrize(
    "method", ["pseudo", "antithetic", "lhs", "sobol", "control", "auto", "tol"]
)
def test_the_table_for_contracts(method):
    rates = [coverage(*case, **METHODS[method]) for case in CONTRACTS.values()]
    print(f"\n| {method} |", *[f"{100 * rate:.1f} |" for rate in rates])
    assert all(0.91 <= rate <= 0.985 for rate in rates)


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
