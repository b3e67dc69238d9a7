"""Broadie and Kaya (2004), on the exact simulation of stochastic volatility and affine jumps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from mcpy import analytic
from mcpy.base.digits import with_error
from mcpy.base.estimate import Estimate
from mcpy.products import European, ForwardStart
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources import broadie_kaya_tables as paper
from mcpy.studies.sources.broadie_kaya_tables import CASES, FEWEST_PATHS, Table
from mcpy.studies.sources.findings import Effort, Finding, Measured, Part, claim, compare, unprinted
from mcpy.studies.sources.panels import Panel, Series

THEIRS = "broadie-kaya"
ROWS, QUICK_ROWS = 3, 2  # of each table. Each further row would take eight times as long.
BIAS_PATHS = {"SV 1": 2**19, "SV 2": 2**19, "SVJ": 2**21, "SVCJ": 2**23}  # more for a smaller bias
CLOSE = 0.25  # an order so close to 1/2 is nearer to it than to the usual order of 1
FASTER = 16  # times the paths for our own scheme, whose time would otherwise be mostly set-up
MOST_QUICK_STEPS = 80  # in Table 3
# The relative noise in one standard error from 10,000 paths. It is 1% for a kurtosis of 5.
STDERR_NOISE = 0.012
# The plain payoff of SV 2 has so long a tail that this noise is greater, and falls more slowly.
LONG_TAIL_NOISE = 0.05
INTERPOLATION_DEGREE = 8  # of a call's price in the volatility, which leaves an error under 1e-6


def _prices(effort: Effort) -> Iterator[Finding]:
    for name, price in paper.PRICES.items():
        yield compare(f"{name}: price by Fourier integral", price, analytic.price(*CASES[name]))
        for scheme, most in (THEIRS, 2**15), ("exact", 2**20):
            found = effort.price(*CASES[name], scheme=scheme, paths=effort.paths(most))
            yield compare(f'{name}: price by "{scheme}", on {found.paths:,} paths', price, found)


def _stderr(found: Estimate, long_tail: bool = False) -> Measured:
    """Return a run's standard error, which is itself an estimate."""
    scale = math.sqrt(FEWEST_PATHS / found.paths)
    share = LONG_TAIL_NOISE * math.sqrt(scale) if long_tail else STDERR_NOISE * scale
    return Measured(found.stderr, share * found.stderr)


def _bias(
    effort: Effort, table: Table, label: str, steps: int, published: str
) -> tuple[Finding, Measured]:
    """Measure Euler's bias. It does not depend on the paths, so use fewer, on Sobol points."""
    case, paths = CASES[table.case], effort.paths(BIAS_PATHS[table.case])
    euler = partial(effort.price, *case, scheme="euler", reduction=table.reduction)
    found = euler(steps=steps, paths=paths, sampling="sobol")
    bias = Measured(found.value - analytic.price(*case), found.stderr)
    noise = float(table.stderrs.split()[0]) * math.sqrt(FEWEST_PATHS / table.bias_paths)
    item = f"{label}: Euler's bias, {steps:,} steps (ours on {paths:,} paths)"
    if table.case not in paper.UNSIGNED:
        return compare(item, published, bias, noise=noise), bias
    signed = compare(item, f"-{published}", bias, noise=noise)
    return signed._replace(published=published, correction=f"-{published}, with its sign"), bias


def _order(work: Sequence[float], errors: Sequence[Measured]) -> Measured:
    """Return the order p at which the errors fall as work^(-p), by least squares."""
    values, stderrs = np.abs(np.transpose(errors))
    centred = np.log(work) - np.log(work).mean()
    weights = -centred / (centred @ centred)
    return Measured(float(weights @ np.log(values)), math.hypot(*weights * stderrs / values))


def _comparison(table: Table, effort: Effort) -> Iterator[Finding | Panel]:
    """Reproduce a table's first rows on the paper's own paths and steps, and then its figure."""
    name = table.case + ", conditional" * bool(table.reduction)
    label, long_tail = f"Table {table.number}, {name}", name == "SV 2"
    run = partial(effort.plain_price, *CASES[table.case], reduction=table.reduction)
    budgets = [FEWEST_PATHS * 4**row for row in range(QUICK_ROWS if effort.quick else ROWS)]
    exact_errors, euler_errors = [], []
    theirs, euler, ours = [], [], []  # the seconds and the RMS error of each run

    for paths, published in zip(budgets, table.exact_errors.split(), strict=False):
        found = run(scheme=THEIRS, paths=paths)
        error, item = _stderr(found, long_tail), f"{label}: exact RMS error, {paths:,} paths"
        yield compare(item, published, error, noise=error.stderr)
        exact_errors.append(error)
        theirs.append((found.seconds, found.stderr))
        found = run(scheme="exact", paths=paths * (1 if effort.quick else FASTER))
        ours.append((found.seconds, found.stderr))

    counts = [table.fewest_steps * 2**row for row in range(len(budgets))]
    columns = (each.split() for each in (table.biases, table.stderrs, table.euler_errors))
    for paths, steps, *printed in zip(budgets, counts, *columns, strict=False):
        finding, bias = _bias(effort, table, label, steps, printed[0])
        yield finding
        found = run(scheme="euler", paths=paths, steps=steps)
        error, size = _stderr(found, long_tail), f"{paths:,} paths of {steps} steps"
        yield compare(f"{label}: Euler's standard error, {size}", printed[1], error, error.stderr)
        rms = math.hypot(bias.value, error.value)
        noise = math.hypot(max(abs(bias.value), bias.stderr) * bias.stderr, math.prod(error)) / rms
        euler_errors.append(total := Measured(rms, noise))
        yield compare(f"{label}: Euler's RMS error, {size}", printed[2], total, noise)
        euler.append((found.seconds, rms))

    # The orders are in paths times steps, since timings depend on the machine's load.
    item, order = f"Figure {table.figure}, {name}: order in work", _order(budgets, exact_errors)
    holds = abs(order.value - 1 / 2) < LIMIT * order.stderr
    yield claim(f"{item}, exact", "1/2", with_error(*order), holds)
    if table.case in paper.TABLE_3:  # under jumps, the bias is too small to show its order here
        order = _order(np.multiply(budgets, counts).tolist(), euler_errors)
        excess = (order.value - 1 / 3) / order.stderr
        holds, noisy = excess <= 0, 0 < excess < LIMIT
        yield claim(f"{item}, Euler", "1/3 or slower", with_error(*order), holds, noisy)
    computed = {'Their scheme, "broadie-kaya"': theirs, "Euler": euler, 'Our "exact"': ours}
    yield _error_against_time(table, name, computed)


def _error_against_time(table: Table, name: str, computed: dict[str, Any]) -> Panel:
    series = []
    for label, points in computed.items():
        seconds, errors = np.transpose(points)
        series.append(Series(label, seconds, errors, "joined"))
    for label, *columns in (
        ("Their scheme, as printed", table.exact_seconds, table.exact_errors),
        ("Euler, as printed", table.euler_seconds, table.euler_errors),
    ):
        seconds, errors = (np.array(column.split(), float) for column in columns)
        series.append(Series(label, seconds, errors, "printed"))
    xlabel = "Seconds, on this machine or, as printed, on their PC"
    return Panel(f"Figure {table.figure}: {name}", xlabel, "RMS error", series, logarithmic=True)


def _table_3(table: Table, effort: Effort) -> Iterator[Finding]:
    label, printed, biases = f"Table 3, {table.case}", paper.TABLE_3[table.case].split(), {}
    for steps, published in zip(paper.TABLE_3_STEPS, printed, strict=True):
        if steps <= MOST_QUICK_STEPS or not effort.quick:
            finding, biases[steps] = _bias(effort, table, label, steps, published)
            yield finding
    order = _order(list(biases), list(biases.values()))
    item = f"{label}: order of Euler's bias in steps"
    yield claim(item, "close to 1/2", with_error(*order), abs(order.value - 1 / 2) < CLOSE)


def _formula_estimator(effort: Effort, model: Any, paths: int) -> Measured:  # noqa: ANN401
    """Apply their equation 34. `price` does better, as it is a conditional estimator too."""
    reset = effort.simulate(model, [1], paths, scheme=THEIRS)
    vols, call = np.sqrt(np.ravel(np.asarray(reset.variance))), European(strike=1, expiry=1)
    unit = np.vectorize(lambda vol: analytic.price(call, replace(model, spot=1, v0=vol**2)))
    calls = Chebyshev.interpolate(unit, INTERPOLATION_DEGREE, [0, vols.max()])(vols)
    return Measured.mean(model._discount(1) * reset.spot[:, 0] * calls)


def _forward_starts(effort: Effort) -> Iterator[Finding]:
    option = ForwardStart(reset=1, expiry=2)
    for name, (plain, formula, true) in paper.TABLE_8.items():
        model = CASES[name][1]
        found = effort.plain_price(option, model, scheme=THEIRS, paths=plain[2])
        for estimator, (price, error, paths), (value, stderr) in (
            ("plain", plain, (found.value, found.stderr)),
            ("formula", formula, _formula_estimator(effort, model, formula[2])),
        ):
            item = f"Table 8, {name}: forward start, {estimator}, {paths:,} paths"
            yield compare(item, price, Measured(value, stderr), noise=float(error), true=true)
            # The formula's value has a longer tail than the payoff, from the variance at the reset.
            noise = 2 * STDERR_NOISE * math.sqrt(FEWEST_PATHS / paths) * stderr
            yield compare(f"{item}: standard error", error, Measured(stderr, noise), noise=noise)
        found = effort.price(option, model, paths=effort.paths(2**19))
        yield unprinted(f"{name}: forward start, on {found.paths:,} paths", true, found)


PARTS: Sequence[Part] = (
    _prices,
    *(partial(_comparison, table) for table in paper.TABLES[:2]),
    *(partial(_table_3, table) for table in paper.TABLES[:2]),
    *(partial(_comparison, table) for table in paper.TABLES[2:]),
    _forward_starts,
)
