"""Broadie and Kaya (2004), on the exact simulation of stochastic volatility and affine jumps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from mcpy import analytic
from mcpy.base.estimate import Estimate, with_error
from mcpy.pricing.request import Keywords
from mcpy.products import European, ForwardStart
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources.broadie_kaya_tables import (
    CASES,
    FEWEST_PATHS,
    PRICES,
    TABLE_3,
    TABLE_3_STEPS,
    TABLE_8,
    TABLES,
    UNSIGNED,
    Table,
)
from mcpy.studies.sources.findings import (
    AGREES,
    FAILS,
    PLAIN,
    TOO_NOISY,
    Effort,
    Finding,
    Measured,
    Part,
    claim,
    figure,
    mean_of,
    unprinted,
)
from mcpy.studies.sources.panels import Panel, Series

__all__ = ["CASES", "PARTS"]

THEIRS = "broadie-kaya"
ROWS, QUICK_ROWS = 3, 2  # of each table. Each further row would take eight times as long.
BIAS_PATHS = {"SV 1": 2**19, "SV 2": 2**19, "SVJ": 2**21, "SVCJ": 2**23}  # more for a smaller bias
CLOSE = 0.25  # to an order of 1/2, and so nearer to it than to the usual order of 1
FASTER = 16  # times the paths for our own scheme, whose time would otherwise be mostly set-up
MOST_QUICK_STEPS = 80  # in Table 3
# The relative noise in one standard error from 10,000 paths. It is 1% for a kurtosis of 5.
STDERR_NOISE = 0.012
# The plain payoff of SV 2 has so long a tail that this noise is greater, and falls more slowly.
LONG_TAIL_NOISE = 0.05
INTERPOLATION_DEGREE = 8  # of a call's price in the volatility, which leaves an error under 1e-6


def _prices(effort: Effort) -> Iterator[Finding]:
    for name, price in PRICES.items():
        yield figure(f"{name}: price by Fourier integral", price, analytic.price(*CASES[name]))
        for scheme, most in (THEIRS, 2**15), ("exact", 2**20):
            found = effort.price(*CASES[name], scheme=scheme, paths=effort.paths(most))
            yield figure(f'{name}: price by "{scheme}", on {found.paths:,} paths', price, found)


def _stderr(found: Estimate, long_tail: bool = False) -> Measured:
    """A run's standard error, which is itself an estimate."""
    scale = math.sqrt(FEWEST_PATHS / found.paths)
    share = LONG_TAIL_NOISE * math.sqrt(scale) if long_tail else STDERR_NOISE * scale
    return Measured(found.stderr, share * found.stderr)


def _estimator(table: Table) -> Keywords:
    return Keywords(sampling="pseudo", reduction="conditional" if table.conditional else ())


def _bias(
    effort: Effort, table: Table, label: str, steps: int, published: str
) -> tuple[Finding, Measured]:
    """A bias does not depend on the paths, so ours is from fewer, on Sobol points."""
    case, paths = CASES[table.case], effort.paths(BIAS_PATHS[table.case])
    options = Keywords(scheme="euler", steps=steps, paths=paths, sampling="sobol")
    found = effort.price(*case, **(_estimator(table) | options))
    bias = Measured(found.value - analytic.price(*case), found.stderr)
    noise = float(table.stderrs.split()[0]) * math.sqrt(FEWEST_PATHS / table.bias_paths)
    item = f"{label}: Euler's bias, {steps:,} steps (ours on {paths:,} paths)"
    if table.case not in UNSIGNED:
        return figure(item, published, bias, noise=noise), bias
    signed = figure(item, f"-{published}", bias, noise=noise)
    return signed._replace(published=published, correction=f"-{published}, with its sign"), bias


def _order(work: Sequence[float], errors: Sequence[Measured]) -> Measured:
    """The power of the work by which the errors fall."""
    values, stderrs = np.abs(np.transpose(errors))
    centred = np.log(work) - np.log(work).mean()
    weights = -centred / (centred @ centred)
    return Measured(float(weights @ np.log(values)), math.hypot(*weights * stderrs / values))


def _comparison(table: Table, effort: Effort) -> Iterator[Finding | Panel]:
    """The first rows of one table, on the paper's own paths and steps, and then its figure."""
    name = table.case + ", conditional" * table.conditional
    label, long_tail = f"Table {table.number}, {name}", name == "SV 2"
    run = partial(effort.price, *CASES[table.case], **_estimator(table))
    budgets = [FEWEST_PATHS * 4**row for row in range(QUICK_ROWS if effort.quick else ROWS)]
    points: dict[str, list[tuple[float, float]]] = {THEIRS: [], "euler": [], "exact": []}
    exact_errors, euler_errors = [], []

    for paths, published in zip(budgets, table.exact_errors.split(), strict=False):
        found = run(scheme=THEIRS, paths=paths)
        error, item = _stderr(found, long_tail), f"{label}: exact RMS error, {paths:,} paths"
        yield figure(item, published, error, noise=error.stderr)
        exact_errors.append(error)
        points[THEIRS].append((found.seconds, found.stderr))
        found = run(scheme="exact", paths=paths * (1 if effort.quick else FASTER))
        points["exact"].append((found.seconds, found.stderr))

    counts = [table.fewest_steps * 2**row for row in range(len(budgets))]
    columns = (each.split() for each in (table.biases, table.stderrs, table.euler_errors))
    for paths, steps, *printed in zip(budgets, counts, *columns, strict=False):
        finding, bias = _bias(effort, table, label, steps, printed[0])
        yield finding
        found = run(scheme="euler", paths=paths, steps=steps)
        error, size = _stderr(found, long_tail), f"{paths:,} paths of {steps} steps"
        yield figure(f"{label}: Euler's standard error, {size}", printed[1], error, error.stderr)
        rms = math.hypot(bias.value, error.value)
        noise = math.hypot(max(abs(bias.value), bias.stderr) * bias.stderr, math.prod(error)) / rms
        yield figure(f"{label}: Euler's RMS error, {size}", printed[2], Measured(rms, noise), noise)
        euler_errors.append(Measured(rms, noise))
        points["euler"].append((found.seconds, rms))

    # The orders go by paths times steps, which no busy machine can move.
    item, order = f"Figure {table.figure}, {name}: order in work", _order(budgets, exact_errors)
    holds = abs(order.value - 1 / 2) < LIMIT * order.stderr
    yield claim(f"{item}, exact", "1/2", with_error(*order), holds)
    if table.case in TABLE_3:  # under jumps the bias is too small for these rows to tell its order
        order = _order(np.multiply(budgets, counts).tolist(), euler_errors)
        excess = (order.value - 1 / 3) / order.stderr
        verdict = AGREES if excess <= 0 else TOO_NOISY if excess < LIMIT else FAILS
        yield Finding(f"{item}, Euler", "1/3 or slower", with_error(*order), verdict)
    yield _error_against_time(table, name, points)


def _error_against_time(
    table: Table, name: str, points: dict[str, list[tuple[float, float]]]
) -> Panel:
    labels = {THEIRS: 'Their scheme, "broadie-kaya"', "euler": "Euler", "exact": 'Our "exact"'}
    series = [
        Series(labels[scheme], [run[0] for run in runs], [run[1] for run in runs], "joined")
        for scheme, runs in points.items()
    ]
    for label, *columns in (
        ("Their scheme, as printed", table.exact_seconds, table.exact_errors),
        ("Euler, as printed", table.euler_seconds, table.euler_errors),
    ):
        seconds, errors = (np.array(column.split(), float) for column in columns)
        series.append(Series(label, seconds, errors, "printed"))
    xlabel = "Seconds, on this machine or, as printed, on their PC"
    return Panel(f"Figure {table.figure}: {name}", xlabel, "RMS error", series, logarithmic=True)


def _steps(table: Table, effort: Effort) -> Iterator[Finding]:
    """Table 3."""
    label, biases = f"Table 3, {table.case}", {}
    for steps, published in zip(TABLE_3_STEPS, TABLE_3[table.case].split(), strict=True):
        if steps <= MOST_QUICK_STEPS or not effort.quick:
            finding, bias = _bias(effort, table, label, steps, published)
            biases[steps] = bias
            yield finding
    order = _order(list(biases), list(biases.values()))
    item = f"{label}: order of Euler's bias in steps"
    yield claim(item, "close to 1/2", with_error(*order), abs(order.value - 1 / 2) < CLOSE)


def _formula_estimator(effort: Effort, model: Any, paths: int) -> Measured:  # noqa: ANN401
    """Their equation 34. `price` would do better, as it also integrates out the price's normal."""
    reset = effort.simulate(model, [1], paths, scheme=THEIRS)
    vols, call = np.sqrt(np.ravel(np.asarray(reset.variance))), European(strike=1, expiry=1)
    unit = np.vectorize(lambda vol: analytic.price(call, replace(model, spot=1, v0=vol**2)))
    calls = Chebyshev.interpolate(unit, INTERPOLATION_DEGREE, [0, vols.max()])(vols)
    return mean_of(model._discount(1) * reset.spot[:, 0] * calls)


def _forward_starts(effort: Effort) -> Iterator[Finding]:
    option = ForwardStart(reset=1, expiry=2)
    for name, (plain, formula, true) in TABLE_8.items():
        model = CASES[name][1]
        found = effort.price(option, model, **(PLAIN | Keywords(scheme=THEIRS, paths=plain[2])))
        for estimator, (price, error, paths), (value, stderr) in (
            ("plain", plain, (found.value, found.stderr)),
            ("formula", formula, _formula_estimator(effort, model, formula[2])),
        ):
            item = f"Table 8, {name}: forward start, {estimator}, {paths:,} paths"
            yield figure(item, price, Measured(value, stderr), noise=float(error), true=true)
            # The formula's value has a longer tail than the payoff, from the variance at the reset.
            noise = 2 * STDERR_NOISE * math.sqrt(FEWEST_PATHS / paths) * stderr
            yield figure(f"{item}: standard error", error, Measured(stderr, noise), noise=noise)
        found = effort.price(option, model, paths=effort.paths(2**19))
        yield unprinted(f"{name}: forward start, on {found.paths:,} paths", true, found)


PARTS: list[Part] = [
    _prices,
    *(partial(_comparison, table) for table in TABLES[:2]),
    *(partial(_steps, table) for table in TABLES[:2]),
    *(partial(_comparison, table) for table in TABLES[2:]),
    _forward_starts,
]
