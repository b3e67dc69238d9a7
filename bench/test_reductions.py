"""What the default method buys: a smaller error at equal paths, and less time for equal error."""

import statistics
import time

import numpy as np
import pytest

import mcpy as mc
import peers
from cases import SV1, SV2

MCDONALD = mc.GBM(spot=40, vol=0.3, rate=0.08)


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def test_the_error_of_a_monthly_asian(benchmark, report, size):
    asian = mc.Asian(strike=40, fixings=np.arange(1, 13) / 12)
    options = {"paths": size(2**18), "threads": 1}
    benchmark(mc.price, asian, MCDONALD, seed=1, **options)
    ours = statistics.median(mc.price(asian, MCDONALD, seed=n, **options).stderr for n in range(9))
    plain = mc.price(asian, MCDONALD, seed=1, sampling="pseudo", reduction=(), **options).stderr
    report("Asian, error in millionths", "plain", 100, 1e6 * ours, 1e6 * plain)


@pytest.mark.parametrize(("name", "case"), [("SV1", SV1), ("SV2", SV2)])
def test_the_time_to_an_error_of_a_ten_thousandth(benchmark, report, size, name, case):
    """PyFENG would take up to hours, so its time is worked out from that of 2^20 paths."""
    model, call, truth = case
    seeds, ours, theirs, tol, paths = iter(range(7)), [], [], size(1e-4, 1e-2), size(2**20)

    def run():
        estimate = mc.price(call, model, tol=tol, seed=next(seeds), threads=1)
        assert abs(estimate.value - truth) < 4.5 * estimate.stderr <= 4.5 * tol
        ours.append(estimate.seconds)

    def peer():
        theirs.append(seconds(lambda: peers.pyfeng_poisson_gamma(model, call, paths)) / paths)

    benchmark.pedantic(run, setup=peer, rounds=7)
    std_dev = peers.pyfeng_path_std_dev(model, call, size(1000, 2))
    needed = statistics.median(theirs) * (std_dev / tol) ** 2
    report(f"tol=1e-4, {name}, ms", "PyFENG", 5000, 1e3 * statistics.median(ours), 1e3 * needed)


@pytest.mark.parametrize(
    ("name", "model", "make"),
    [
        ("Heston calls", SV1[0], lambda k: mc.European(strike=100 * k, expiry=1)),
        ("GBM calls", MCDONALD, lambda k: mc.European(strike=40 * k, expiry=1)),
        ("GBM Asians", MCDONALD, lambda k: mc.Asian(strike=40 * k, fixings=np.arange(1, 13) / 12)),
    ],
)
def test_a_list_of_100_strikes(race, size, name, model, make):
    products = [make(k) for k in np.linspace(0.75, 1.25, 100)]
    options = {"paths": size(2**18, 2**12), "seed": 1, "threads": 1}

    def together():
        return sum(each.paths for each in mc.price(products, model, **options))

    def apart():
        return sum(mc.price(each, model, **options).paths for each in products[::10])

    race(f"100 {name}, a list", "100 runs", None, together, apart, rounds=5)
