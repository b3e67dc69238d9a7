"""Speed against the peers: one thread, all set-up included. No table outlives its call."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import mcpy as mc
import peers
import published_method
from cases import SV1, SV2

paper_cases = pytest.mark.parametrize(("name", "case"), [("SV1", SV1), ("SV2", SV2)])


GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)
MONTHLY = mc.Asian(strike=100, fixings=np.arange(1, 13) / 12)


def contender(model, product, paths, **options):
    """Our side, and a check of a peer's price. Each must be right for its time to count."""
    truth = mc.price(product, model, paths=2**16, seed=2)
    if isinstance(product, mc.European):
        truth = replace(truth, value=mc.analytic.price(product, model), stderr=0)
    options = {"paths": paths, "seed": 1, "sampling": "pseudo", "threads": 1, **options}
    first = mc.price(product, model, **options)

    def check(value, stderr=None):
        bias = 0 if first.exact else 0.003 * truth.value
        assert (
            abs(value - truth.value) < 4.5 * np.hypot(stderr or first.stderr, truth.stderr) + bias
        )

    def ours():
        check(mc.price(product, model, **options).value)
        return paths

    return ours, check


def contenders(model, product, peer, paths, peer_paths=None, **options):
    ours, check = contender(model, product, paths, **options)

    def theirs():
        check(*peer(model, product, peer_paths or paths))
        return peer_paths or paths

    return ours, theirs


@paper_cases
@pytest.mark.parametrize(("power", "target", "rounds"), [(22, 20, 5), (14, 6, 21)])
def test_exact(race, size, name, case, power, target, rounds):
    peer = peers.pyfeng_poisson_gamma
    sides = contenders(*case[:2], peer, size(2**power), reduction="conditional")
    race(f"exact, 2^{power} paths, {name}", "PyFENG", target, *sides, rounds=rounds)


@paper_cases
def test_an_exact_monthly_asian(race, size, name, case):
    """PyFENG has no Asian, so it takes the same twelve steps to a European call."""
    model, paths = case[0], size(2**19)
    ours, _ = contender(model, MONTHLY, paths, reduction=())
    call, peer = mc.European(strike=100, expiry=1), partial(peers.pyfeng_poisson_gamma, steps=12)
    _, theirs = contenders(model, call, peer, paths, reduction="conditional")
    sides = (lambda: 12 * ours()), (lambda: 12 * theirs())
    race(f"exact, monthly Asian, a step, {name}", "PyFENG", 12, *sides, rounds=3)


@paper_cases
@pytest.mark.parametrize(
    ("against", "peer", "target"),
    [("QuantLib", peers.quantlib_broadie_kaya, 40), ("NumPy", published_method.price, 2.5)],
    ids=["QuantLib", "the same algorithm"],
)
def test_broadie_kaya(race, size, name, case, against, peer, target):
    # A peer's time is in proportion to its paths, so each round gives it a fifth of them.
    paths = size(20_000), size(4000, 100)
    sides = contenders(*case[:2], peer, *paths, scheme="broadie-kaya", reduction=())
    race(f"broadie-kaya, {name}", against, target, *sides, rounds=3)


@paper_cases
def test_qe(race, size, name, case):
    options = {"scheme": "qe", "steps": 32, "reduction": "conditional"}
    sides = contenders(*case[:2], peers.pyfeng_qe, size(2**18), **options)
    race(f"qe, 32 steps, {name}", "PyFENG", 6, *sides, rounds=7)


@pytest.mark.parametrize(
    ("name", "product", "power", "target"),
    [("European", mc.European(strike=105, expiry=1), 22, 2.5), ("monthly Asian", MONTHLY, 20, 3.5)],
)
def test_gbm(race, size, name, product, power, target):
    sides = contenders(GBM, product, peers.numpy_in_place, size(2**power), reduction=())
    race(f"GBM {name}, plain", "NumPy", target, *sides, rounds=21)


@paper_cases
def test_a_default_exact_step_on_a_daily_grid(race, size, name, case):
    """Both sides price a daily Asian. The default also has a pilot run and control variates."""
    daily = mc.Asian(strike=100, fixings=np.arange(1, 253) / 252)

    def steps(**options):
        options |= {"paths": size(2**16, 2**8), "seed": 1, "threads": 1}
        return lambda: 252 * mc.price(daily, case[0], **options).paths

    plain = steps(scheme="qe", steps=252, sampling="pseudo", reduction=())
    race(f"default step, daily, {name}", "our plain QE", 1 / 6, steps(), plain, rounds=5)


@pytest.mark.parametrize("method", [{}, {"sampling": "pseudo", "reduction": ()}], ids=str)
def test_a_small_call(race, method):
    """Microseconds a call, of 1,000 paths."""
    call = mc.European(strike=105, expiry=1)

    def calls(price, **options):
        return lambda: (
            1e3 * len([price(call, GBM, paths=1000, seed=n, **options) for n in range(20)])
        )

    sides = calls(mc.price, **method), calls(mc.reference.price, reduction=())
    race(
        f"us, 1,000 paths, {'plain' if method else 'default'}", "reference", None, *sides, rounds=21
    )


def on_threads(threads, case, paths):
    model, call, _ = case
    options = {"sampling": "pseudo", "reduction": "conditional", "threads": threads}
    return lambda: mc.price(call, model, paths=paths, seed=1, **options).paths


@paper_cases
def test_two_threads(race, size, name, case):
    sides = on_threads(2, case, size(2**22)), on_threads(1, case, size(2**22))
    # Two cores are seldom equally busy, so this ratio takes more rounds to settle.
    race(f"two threads, {name}", "one thread", 1.7, *sides, rounds=41)


def test_two_threads_beside_two_separate_runs(race, size):
    """Runs that share nothing get all that the two cores can give: 1 means that we lose none."""
    half = on_threads(1, SV2, size(2**21))

    def apart():
        with ThreadPoolExecutor(2) as pool:
            runs = [pool.submit(half), pool.submit(half)]
        return sum(run.result() for run in runs)

    race("two threads, SV2", "two runs", None, on_threads(2, SV2, size(2**22)), apart, rounds=21)
