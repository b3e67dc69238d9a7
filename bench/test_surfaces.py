"""The speed of surfaces, and of the models that reprice them, on one thread."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import market
import mcpy as mc
import surface_peers
from surfaces import CLARK, VARIANCE, clark_surface, errors_in_points

STEPS = 128
PLAIN = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": (), "steps": STEPS}
CALL, CALL_STD_DEV, EULER_BIAS = mc.European(strike=100, expiry=1), 11, 0.15
MILLISECONDS = 1e6  # the count that turns a race's nanoseconds into them


def checked(value, paths):
    assert (
        abs(value - mc.analytic.price(CALL, CLARK)) < EULER_BIAS + 4.5 * CALL_STD_DEV / paths**0.5
    )
    return paths * STEPS


def stepping(model, paths, **options):
    return lambda: checked(mc.price(CALL, model, paths=paths, **PLAIN | options).value, paths)


@pytest.mark.parametrize(
    ("against", "peer", "target"),
    [("DAL", surface_peers.dal_call, 6), ("Numba", surface_peers.numba_call, 2)],
    ids=["DAL", "Numba"],
)
def test_a_step_of_local_volatility(race, size, against, peer, target):
    """Our time includes making the tables. The peers are handed theirs."""
    surface, paths = clark_surface(), size(2**18)
    table = surface_peers.table_of(surface, np.arange(STEPS) / STEPS)
    peer(surface, table, 2**6)  # Numba's compiling is not timed
    ours = stepping(mc.LocalVol(surface=surface), paths)
    race(
        "a LocalVol step",
        against,
        target,
        ours,
        lambda: checked(peer(surface, table, paths), paths),
        9,
    )


def test_a_step_of_stochastic_local_volatility(race, size):
    model, paths = mc.StochasticLocalVol(surface=clark_surface(), **VARIANCE), size(2**18)
    stepping(model, 2**10)()  # the leverage has a benchmark of its own
    race(
        "an SLV step",
        "our QE step",
        0.5,
        stepping(model, paths),
        stepping(CLARK, paths, scheme="qe"),
        9,
    )


def fitting(quotes):
    def run():
        assert np.sqrt(np.mean(mc.VolSurface(**quotes).errors ** 2)) < 0.0006
        return MILLISECONDS

    return run


@market.needs_data
def test_fitting_the_dax(race):
    def theirs():
        assert surface_peers.andreasen_huge(**market.dax_quotes()) < 0.003
        return MILLISECONDS

    race("ms, the DAX's surface", "QuantLib", 5, fitting(market.dax_quotes()), theirs, 7)


@market.needs_data
def test_the_sp500_from_its_file_to_a_model(race):
    def ours():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            quotes = mc.read_quotes(market.FOLDER / "spx-chain-2022-06-10.csv")
            model = mc.calibrate(mc.LocalVol, quotes=quotes).model
        assert model.surface.missed.mean() < 0.1
        return MILLISECONDS

    race("ms, the S&P chain", "our DAX fit", 1 / 30, ours, fitting(market.dax_quotes()), 7)


def test_the_leverage_to_one_year(race, report, size):
    """QuantLib has its default of 32,768 paths. Each side then reprices five one-year options."""
    surface, found = clark_surface(), {}
    model = mc.StochasticLocalVol(surface=surface, **VARIANCE | {"sigma": 0.72})

    def ours():
        found["ours"] = replace(model)
        found["ours"]._variances(1.0)
        return MILLISECONDS

    def theirs():
        found["theirs"] = surface_peers.particle_leverage(model, size(2**15))
        return MILLISECONDS

    race("ms, the leverage to a year", "QuantLib", 1, ours, theirs, 3)
    strikes, kinds = np.array([60.0, 80, 100, 110, 125]), ["put"] * 3 + ["call"] * 2
    if size(True, False):
        prices = surface_peers.prices_under(*found["theirs"], strikes, kinds)
        terms = {"spot": 100, "rate": model.rate, "div": model.div, "expiry": 1, "kind": kinds}
        misses = mc.analytic.implied_vol(prices, strike=strikes, **terms) - surface.vol(strikes, 1)
        errors = errors_in_points(found["ours"], strikes, 1, paths=2**21)[0]
        report(
            "basis points of error, at worst",
            "QuantLib",
            1,
            100 * abs(errors).max(),
            1e4 * abs(misses).max(),
        )
