"""Calibration beside QuantLib's, and what a book costs: by its size, and by the job."""

import warnings
from functools import partial

import numpy as np
import pytest

import books
import market
import mcpy as mc
import peers
from mcpy.cli import main


def dax():
    """Without the DAX's own quotes, take those of its fitted model with seeded noise."""
    if market.FOLDER.is_dir():
        return "the DAX", market.dax_quotes()
    quotes = market.quotes_of(market.DAX, market.DAX_STRIKES, market.DAX_EXPIRIES)
    quotes["implied_vol"] += np.random.default_rng(1).normal(0, 0.013, 104)
    return "a like surface", quotes


@pytest.mark.parametrize(("kind", "most"), [(mc.Bates, 3), (mc.SVCJ, 15)])
@pytest.mark.filterwarnings("ignore:the (fit|search)")
def test_calibration_with_jumps(race, kind, most):
    (name, quotes), squares = dax(), {}

    def fit(kind):
        squares[kind] = np.sum(mc.calibrate(kind, **quotes).errors ** 2)
        return 1e6

    sides = partial(fit, kind), partial(fit, mc.Heston)
    race(f"ms, {kind.__name__}, {name}", "our Heston", 1 / most, *sides, rounds=21)
    assert squares[kind] <= squares[mc.Heston]


def test_calibration(race):
    name, quotes = dax()
    squares = {}

    def ours():
        squares["ours"] = np.sum(mc.calibrate(mc.Heston, **quotes).errors ** 2)
        return 1e6

    def theirs():
        squares["theirs"] = peers.quantlib_calibration(**quotes)
        return 1e6

    race(f"ms, {name}", "QuantLib", 1, ours, theirs, rounds=11)
    assert squares["ours"] == pytest.approx(squares["theirs"], rel=1e-3)


BOOKS = {  # the models in a book of so many rows, and the flags
    "one model": (lambda rows: 1, []),
    "10 rows a model": (lambda rows: rows // 10, ["--paths", "4096"]),
}


@pytest.mark.parametrize("name", BOOKS)
def test_a_book_takes_time_in_proportion_to_its_rows(race, size, tmp_path, name):
    """Heston calls on eight expiries, from reading the file to writing the prices."""
    models, flags = BOOKS[name]

    def book(rows):
        lines = ["model,spot,v0,kappa,theta,sigma,rho,product,strike,expiry"]
        for row in range(rows):
            spot, expiry = 100 + row // (rows // models(rows)) / 1000, (1 + row % 8) / 4
            strike = 90 + row % 201 / 10
            lines.append(f"Heston,{spot},0.04,2,0.05,0.6,-0.7,European,{strike},{expiry}")
        (path := tmp_path / f"{rows}.csv").write_text("\n".join(lines))

        def run():
            arguments = [str(path), "--seed=1", "--threads=1", f"--out={tmp_path / 'out.csv'}"]
            assert main(["price", *arguments, *flags]) == 0
            return rows

        return run

    sides = book(size(10_000, 20)), book(size(1000, 10))
    race(f"10,000 rows, {name}", "1,000 rows", 0.9, *sides, rounds=3)


JOBS = {  # each with the most that it may cost, in values of the book
    "all first-order Greeks": (partial(mc.greeks, which=["delta", "vega", "rho", "theta"]), 5),
    "every field's derivative": (partial(mc.greeks, which="all"), 5),
    "ten-day VaR": (partial(mc.risk, horizon=10 / 252), 20),
}


def timed(job, kind, *portfolios):
    market = books.market(kind)

    def run():
        with warnings.catch_warnings(action="ignore"):
            for each in portfolios:
                job(each, market, seed=1, threads=1)
        return 1e6

    return run


@pytest.mark.parametrize("kind", books.KINDS)
@pytest.mark.parametrize("name", JOBS)
def test_a_portfolios_risk_costs_a_few_values(race, size, name, kind):
    """The Greeks' side also prices the book."""
    (job, most), book = JOBS[name], books.mixed_book(size(100, 2))
    value, own = timed(mc.price, kind, book), timed(job, kind, book)
    ours = own if job.func is mc.risk else lambda: value() and own()
    race(f"ms, {name}, {kind}", "the value", 1 / most, ours, value, rounds=1)


@pytest.mark.parametrize("name", ["value", "all first-order Greeks", "ten-day VaR"])
def test_a_portfolio_takes_time_in_proportion_to_its_trades(race, size, name):
    job = JOBS[name][0] if name in JOBS else mc.price
    whole = books.mixed_book(size(500, 10))
    tenths = (mc.Portfolio(whole.positions[at::10]) for at in range(size(10, 1)))
    sides = timed(job, "GBM", whole), timed(job, "GBM", *tenths)
    race(f"ms, {name}, 500 trades", "10 books of 50", 1, *sides, rounds=1)
