"""Speed against the peers: one thread, all set-up included. No table outlives its call."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import mcpy as mc
import peers
import published_method
from cases import SV1, SV2

paper_cases = pytest.mark.parametrize(("name", "case"), [("SV1", SV1), ("SV2", SV2)])


def contenders(model, call, peer, paths, peer_paths=None, **options):
    """Both sides, each of which must get the right price for its time to count."""
    truth = mc.analytic.price(call, model)
    options = {"paths": paths, "seed": 1, "sampling": "pseudo", "threads": 1, **options}
    first = mc.price(call, model, **options)
    our_error, bias = first.stderr, 0 if first.exact else 0.003 * truth

    def ours():
        assert abs(mc.price(call, model, **options).value - truth) < 4.5 * our_error + bias
        return paths

    def theirs():
        value, stderr = peer(model, call, peer_paths or paths)
        assert abs(value - truth) < 4.5 * (stderr or our_error) + bias
        return peer_paths or paths

    return ours, theirs


@paper_cases
def test_exact(race, name, case):
    sides = contenders(*case[:2], peers.pyfeng_poisson_gamma, 2**22, reduction="conditional")
    race(f"exact, conditional, {name}", "PyFENG", 12, *sides, rounds=5)


@paper_cases
def test_broadie_kaya(race, name, case):
    # QuantLib's time is in proportion to its paths, so each round gives it a fifth of them.
    sides = contenders(
        *case[:2], peers.quantlib_broadie_kaya, 20_000, 4000, scheme="broadie-kaya", reduction=()
    )
    race(f"broadie-kaya, {name}", "QuantLib", 20, *sides, rounds=5)


@paper_cases
def test_broadie_kaya_beside_the_same_algorithm(race, name, case):
    sides = contenders(
        *case[:2], published_method.price, 20_000, 4000, scheme="broadie-kaya", reduction=()
    )
    race(f"broadie-kaya, {name}", "NumPy", 2.5, *sides, rounds=5)


@paper_cases
def test_qe(race, name, case):
    sides = contenders(
        *case[:2], peers.pyfeng_qe, 2**18, scheme="qe", steps=32, reduction="conditional"
    )
    race(f"qe, 32 steps, {name}", "PyFENG", 4, *sides, rounds=7)


def test_gbm(race):
    model, call = mc.GBM(spot=100, vol=0.2, rate=0.05), mc.European(strike=105, expiry=1)
    sides = contenders(model, call, peers.numpy_in_place, 2**22, reduction=())
    race("GBM European, plain", "NumPy", 2.5, *sides, rounds=21)


def on_threads(threads, case, paths=2**22):
    model, call, _ = case
    options = {"sampling": "pseudo", "reduction": "conditional", "threads": threads}
    return lambda: mc.price(call, model, paths=paths, seed=1, **options).paths


@paper_cases
def test_two_threads(race, name, case):
    sides = on_threads(2, case), on_threads(1, case)
    # Two cores are seldom equally busy, so this ratio takes more rounds to settle.
    race(f"two threads, {name}", "one thread", 1.7, *sides, rounds=41)


def test_two_threads_beside_two_separate_runs(race):
    """Runs that share nothing get all that the two cores can give: 1 means that we lose none."""
    half = on_threads(1, SV2, 2**21)

    def apart():
        with ThreadPoolExecutor(2) as pool:
            runs = [pool.submit(half), pool.submit(half)]
        return sum(run.result() for run in runs)

    race("two threads, SV2", "two runs", None, on_threads(2, SV2), apart, rounds=21)
