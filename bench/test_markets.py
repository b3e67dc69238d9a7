"""The speed of markets and of users' own models: one thread and plain sampling, for each step."""

import math
from functools import cache

import numpy as np
import pytest

import mcpy as mc
from markets import NDX, POWER, SPX, as_process

STEPS = 64
PLAIN = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": (), "steps": STEPS}
CALL, CALL_STD_DEV = mc.European(strike=100, expiry=1), 12
ASSETS = {"Heston": SPX, "GBM": mc.GBM(spot=100, vol=0.2), "Schwartz": POWER}


def stepping(product, model, paths, **options):
    def run():
        mc.price(product, model, paths=paths, **PLAIN | options)
        return paths * STEPS

    return run


def basket_on(models, paths):
    market = mc.Market(assets={str(at): x for at, x in enumerate(models)}, corr=0.6)
    weights = [1 / len(models)] * len(models)
    return stepping(mc.Basket(strike=100, expiry=1, weights=weights), market, paths)


def test_five_correlated_hestons(race, size):
    models, paths = [SPX, NDX, SPX, NDX, SPX], size(2**16)

    def separately():
        return sum(stepping(CALL, each, paths, scheme="qe")() for each in models) / len(models)

    race("a step of 5 Hestons", "5 QE steps", 1 / 1.5, basket_on(models, paths), separately, 15)


@pytest.mark.parametrize("name", ASSETS)
def test_ten_times_the_assets(race, size, name):
    """The correlation's work is that of a triangular matrix, which grows 5,050 / 55 times."""
    sides = (basket_on([ASSETS[name]] * n, size(2**19 // n, 64)) for n in (100, 10))
    race(f"a step of 100 assets, {name}", "10 assets", 55 / 5050, *sides, rounds=5)


def _full_truncation(rng, paths, in_logs, v0, kappa, theta, sigma, rho, rate):
    """The process's own step or, `in_logs`, one that needs no exponential until the path ends."""
    dt, other, total = 1 / STEPS, math.sqrt(1 - rho**2), 0.0
    for _ in range(paths):
        spot, x, v = 100.0, 0.0, v0
        for _ in range(STEPS):
            first, second, variance = rng.standard_normal(), rng.standard_normal(), max(v, 0.0)
            root = math.sqrt(variance * dt)
            move = (rate - variance / 2) * dt + root * first
            if in_logs:
                x += move
            else:
                spot *= math.exp(move)
            v += kappa * (theta - variance) * dt + sigma * root * (rho * first + other * second)
        total += max(spot * math.exp(x) - 100, 0.0)
    return math.exp(-rate) * total / paths


@cache
def _compiled():
    return pytest.importorskip("numba").njit(fastmath=True)(_full_truncation)


@pytest.mark.parametrize(
    ("against", "target"), [("our Euler", 0.5), ("Numba", 2), ("Numba in logs", None)]
)
def test_full_truncation_as_a_process(race, size, against, target):
    paths, truth = size(2**18), mc.analytic.price(CALL, SPX)

    def checked(value):
        assert abs(value - truth) < 0.03 + 4.5 * CALL_STD_DEV / paths**0.5
        return paths * STEPS

    def ours():  # with a fresh trace in every call
        return checked(mc.price(CALL, as_process(SPX), paths=paths, **PLAIN).value)

    def numba():
        fields = SPX.v0, SPX.kappa, SPX.theta, SPX.sigma, SPX.rho, SPX.rate
        rng, in_logs = np.random.default_rng(1), against.endswith("logs")
        return checked(_compiled()(rng, paths, in_logs, *map(float, fields)))

    peer = numba if against.startswith("Numba") else stepping(CALL, SPX, paths, scheme="euler")
    peer()  # Numba's compiling is not timed
    race("full truncation as a Process", against, target, ours, peer, rounds=9)
