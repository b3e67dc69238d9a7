"""No parameters, and no size, should be far slower than the rest."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import qmc

import market
import mcpy as mc
from cases import ANDERSEN, SV1, SV2
from published_exercise import first_put

# What calibrations to equity, currency and commodity smiles give, with room to spare.
RANGES = {"kappa": (0.1, 20), "theta": (0.005, 0.5), "sigma": (0.1, 4), "v0": (0.002, 0.5)}
RHO = -0.99, 0.5
STEPS = {"day": 1 / 252, "week": 1 / 52, "month": 1 / 12, "year": 1, "5 years": 5}
PLAIN = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": ()}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def models():
    """The DAX's, the published ones, each corner of the ranges, and 32 spread within them."""
    corners = [[corner >> bit & 1 for bit in (0, 1, 2, 3, 0)] for corner in range(16)]
    yield from (replace(market.DAX, spot=100), SV1[0], SV2[0], ANDERSEN[0])
    for *shares, last in [*corners, *qmc.Sobol(5, seed=1).random(32).tolist()]:
        pairs = zip(RANGES.items(), shares, strict=True)
        fields = {name: float(f"{low * (high / low) ** u:.2g}") for (name, (low, high)), u in pairs}
        yield mc.Heston(spot=100, rho=round(RHO[0] + last * (RHO[1] - RHO[0]), 2), **fields)


@pytest.mark.parametrize(
    ("scheme", "sampling", "paths"),
    [
        ("exact", "pseudo", 2**16),
        ("exact", "sobol", 2**16),
        ("qe", "pseudo", 2**15),
        ("broadie-kaya", "pseudo", 2**6),
    ],
)
def test_the_slowest_parameters(benchmark, report, size, capsys, scheme, sampling, paths):
    """Sixteen steps of each length, set-up included. A point's time is the least of its tries."""
    points = [(model, step) for model in models() for step in STEPS][: size(None, 2)]
    if scheme == "qe":  # which is for short steps, and refuses some long ones
        points = [(model, step) for model, step in points if STEPS[step] < 1]
    options = PLAIN | {"scheme": scheme, "sampling": sampling, "paths": size(paths, 2**6)}
    costs = dict.fromkeys(points, math.inf)

    def sweep(points):
        for model, step in points:
            put = mc.European(strike=100, expiry=16 * STEPS[step], kind="put")
            started = time.perf_counter()
            count = 16 * mc.price(put, model, steps=16, **options).paths
            costs[model, step] = min(costs[model, step], (time.perf_counter() - started) / count)

    benchmark.pedantic(sweep, (points,), rounds=1)
    sweep(sorted(points, key=costs.get)[-size(10, 1) :] * 2)
    slowest, median = max(points, key=costs.get), np.median(list(costs.values()))
    report(
        f"slowest step, {scheme}, {sampling}", "the median", 0.2, 1e9 * costs[slowest], 1e9 * median
    )
    dax = max(cost for (model, _), cost in costs.items() if model == points[0][0])
    with capsys.disabled():
        print(
            f"\n{scheme}, {sampling}: the slowest has steps of a {slowest[1]} under {slowest[0]}. "
            f"The DAX takes up to {dax / median:.1f} times the median."
        )


def asian(dates):
    return mc.Asian(strike=100, fixings=np.arange(1, dates + 1) / dates)


def bermudan(dates):
    return replace(first_put()[1], exercise=np.arange(1, dates + 1) / dates)


GROWING = {  # a model, a product for so many dates, and the usual paths and dates
    "GBM Asian": (mc.GBM(spot=100, vol=0.2), asian, 2**17, 252),
    "Heston Asian": (SV1[0], asian, 2**15, 252),
    "Bermudan": (first_put()[0], bermudan, 100_000, 50),
}


@pytest.mark.parametrize("name", GROWING)
@pytest.mark.parametrize("grown", ["paths", "dates"])
def test_time_grows_in_proportion(race, size, name, grown):
    """Both sides use the default method."""
    model, make, paths, dates = GROWING[name]

    def run(paths, dates):
        return dates * mc.price(make(dates), model, paths=paths, seed=1, threads=1).paths

    usual = {"paths": size(paths, 2**7), "dates": size(dates, 2)}
    sides = partial(run, **usual | {grown: 10 * usual[grown]}), partial(run, **usual)
    race(f"{name}, ten times the {grown}", "the usual", 0.9, *sides, rounds=3)


def asians(count):
    """Make Asian options that each have dates of their own."""
    products = [
        mc.Asian(strike=100, fixings=np.arange(1, 13) / 12 + shift)
        for shift in np.arange(count) / (13 * count)
    ]
    return products, mc.GBM(spot=100, vol=0.2, rate=0.05)


def barriers(count):
    terms = {"strike": 100, "barrier": 150, "style": "up-out", "monitoring": "continuous"}
    products = [mc.Barrier(expiry=each, **terms) for each in np.linspace(1, 3, count)]
    return products, mc.GBM(spot=100, vol=0.2, rate=0.05)


def knots(count):
    rate = mc.Curve(np.linspace(0.01, 10, count), 0.05 + np.sin(np.linspace(0, 3, count)) / 200)
    return mc.American(strike=100, expiry=10, kind="put"), mc.GBM(spot=100, vol=0.2, rate=rate)


@pytest.mark.parametrize("make", [asians, barriers, knots])
def test_time_grows_in_proportion_to_the_products_and_the_knots(race, size, make):
    def run(count):
        mc.price(*make(count), paths=2**12, seed=1, threads=1)
        return count

    usual = size(300, 3)
    sides = partial(run, 10 * usual), partial(run, usual)
    race(f"ten times the {make.__name__}", "the usual", 0.9, *sides, rounds=3)
