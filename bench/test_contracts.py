"""The speed of contracts: one thread and plain sampling, with a fresh trace in every call."""

import itertools

import numpy as np
import pytest

import contract_peers
import mcpy as mc
from cases import SV1
from contracts import CALLABLE_VALUE, ONE, PHOENIX_VALUE, THREE, callable_note, phoenix

PLAIN = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": ()}
PHOENIX_STD_DEV = 22  # of one path


@pytest.mark.parametrize(
    ("against", "peer", "target"),
    [
        ("DAL", contract_peers.dal_script, 15),
        ("Numba", contract_peers.numba_loop, 1),
        ("Custom", contract_peers.numpy_callback, None),
    ],
    ids=["DAL", "Numba", "Custom"],
)
def test_a_worst_of_autocallable(race, size, against, peer, target):
    def checked(price, paths):
        def run():
            assert abs(price(THREE, paths) - PHOENIX_VALUE) < 4.5 * PHOENIX_STD_DEV / paths**0.5
            return paths

        return run

    def ours(model, paths):
        terms = {"params": {"coupon": 2}, "fixed": {"dates": contract_peers.DATES}}
        return mc.price(mc.Contract(terms=phoenix, **terms), model, paths=paths, **PLAIN).value

    peer(THREE, 2**6)  # Numba's compiling is not timed
    sides = checked(ours, size(2**20)), checked(peer, size(2**18))
    race("worst-of autocallable, 12 dates", against, target, *sides, rounds=9)


def test_a_monthly_asian(race, size):
    months, paths = np.arange(1, 13) / 12, size(2**20)
    kernel = mc.Asian(strike=100, fixings=months)
    truth = mc.price(kernel, ONE, paths=paths, **PLAIN).value

    def terms(c):
        c.pay(1, np.maximum(c.spot(months).mean() - 100, 0))

    def priced(product):
        assert mc.price(product, ONE, paths=paths, **PLAIN).value == pytest.approx(truth, rel=1e-9)
        return paths

    sides = (lambda: priced(mc.Contract(terms=terms))), (lambda: priced(kernel))
    race("monthly Asian as a contract", "its kernel", 1 / 1.3, *sides, rounds=21)


def daily_asian(c, dates):
    c.pay(dates[-1], np.maximum(c.spot(dates).mean() - 100, 0))


def accumulator(c, dates):
    for t in dates:
        spot = c.spot(t)
        c.end(t, when=spot >= 115)
        c.pay(t, np.where(spot < 92, 2, 1) * (spot - 92))


def daily_knock_in(c, dates):
    hit = False
    for day, t in enumerate(dates, 1):
        worst = (c.spot(t) / 100).min()
        hit = hit | (worst < 0.6)
        if day % 63 == 0:
            c.end(t, when=worst >= 1, pay=100 + day / 30)
    c.pay(t, 100 * np.where(hit, np.minimum(worst, 1), 1))


daily_contracts = pytest.mark.parametrize(
    ("terms", "model"),
    [(daily_asian, ONE), (accumulator, ONE), (daily_knock_in, THREE)],
    ids=["Asian", "accumulator", "knock-in"],
)


def daily(terms, days):
    return mc.Contract(terms=terms, fixed={"dates": [day / 252 for day in range(1, days + 1)]})


def compiling(terms, model, days):
    """Trace, analyse and assemble, and return the count of dates."""

    def run():
        compiled = daily(terms, days)._under(model)
        compiled._payoff(model, range(1, days + 1))
        assert len(compiled.analysis.program.code) > days
        return days

    return run


@daily_contracts
def test_compiling_750_dates(race, size, terms, model):
    """Nanoseconds a date. The paths' time is an eighth of a larger run's, to leave out set-up."""
    days = size(750, 30)
    product = daily(terms, days)

    def paths():
        mc.price(product, model, paths=8 * size(2**14), **PLAIN)
        return 8 * days

    paths()
    work = f"compiling, a date, {terms.__name__}"
    race(work, "2^14 paths", 1, compiling(terms, model, days), paths, rounds=5)


@daily_contracts
def test_compiling_ten_times_the_dates(race, size, terms, model):
    sides = (compiling(terms, model, days * size(750, 30)) for days in (10, 1))
    race(f"compiling 7,500 dates, {terms.__name__}", "750 dates", 0.8, *sides, rounds=5)


def daily_phoenix(c):
    owed, hit = 0, False
    for day in range(1, 757):
        level = c.spot(t := day / 252) / 100
        hit = hit | (level < 0.6)
        if day % 63 == 0:
            c.pay(t, np.where(level >= 0.8, owed := owed + 2, 0))
            owed = np.where(level >= 0.8, 0, owed)
            c.end(t, when=level >= 1, pay=100)
    c.pay(t, 100 * np.where(hit, np.minimum(level, 1), 1))


def test_auto_beside_the_best_setting_on_a_daily_phoenix(race, size):
    """Milliseconds to a standard error of 0.01. QE's bias is far below that on a daily grid."""
    note, seeds = mc.Contract(terms=daily_phoenix), itertools.count()

    def work(**options):
        options |= {"paths": size(2**16, 2**8), "threads": 1}
        return lambda: 100 / mc.price(note, SV1[0], seed=next(seeds), **options).stderr ** 2

    by_hand = work(scheme="qe", sampling="sobol", reduction="control")
    race("ms to 0.01, daily phoenix, auto", "QE, Sobol", 1 / 1.25, work(), by_hand, rounds=7)


def test_a_callable_note(race, size):
    """The fit of the policy is included. The peer has as many dates, and one variable."""
    paths, put = size(2**18), mc.Bermudan(strike=100, exercise=np.arange(1, 13) / 4, kind="put")

    def ours():
        found = mc.price(mc.Contract(terms=callable_note), ONE, paths=paths, **PLAIN)
        assert abs(found.value - CALLABLE_VALUE) < 0.05 + 4.5 * found.stderr
        return paths

    def peer():
        return mc.price(put, ONE, paths=paths, basis="cells", **PLAIN).paths

    race("callable note, 12 dates", "a Bermudan", None, ours, peer, rounds=5)
