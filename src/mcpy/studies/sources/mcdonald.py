"""McDonald, "Monte Carlo Valuation", a chapter of Derivatives Markets.

Each of our simulations has the size of his, and the verdicts allow for the noise in both.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from mccore import Stream
from mcpy import analytic
from mcpy.base import Floats
from mcpy.exercise.least_squares import least_squares
from mcpy.models import GBM, Merton
from mcpy.products import Asian, Bermudan, European, Product
from mcpy.studies.sources.findings import Effort, Finding, Measured, claim, compare, unprinted
from mcpy.studies.sources.panels import Panel, Series, histogram

STOCK = GBM(spot=40, vol=0.3, rate=0.08)
FIGURE_1 = {3: "9.5%", 2: "34%", 1: "40.4%", 0: "16%"}  # the probability of so many moves up
TABLE_1 = {  # each node's rate, and the path's rate, probability, payoff and discounted value
    "uuu": "35.7% 32.3% 26.9% 31.64% 0.1444 34.678 3.649",
    "uud": "35.7% 32.3% 26.9% 31.64% 0.1308 12.814 1.222",
    "udu": "35.7% 32.3% 49.5% 39.18% 0.1308 12.814 1.133",
    "duu": "35.7% 49.5% 49.5% 44.91% 0.1308 12.814 1.070",
}
TABLE_2 = ("2.98", "2.75", "2.63", "2.75", "2.91")
# By the number of fixings: the simulated arithmetic and geometric prices, the exact geometric price
# and the standard error. The last, the true arithmetic price, is by a quadrature in the tests.
TABLE_3 = {
    1: ("2.79", "2.79", "2.78", "0.0408", "2.7847"),
    3: ("2.03", "1.99", "1.94", "0.0291", "1.9778"),
    5: ("1.78", "1.74", "1.77", "0.0259", "1.8150"),
    10: ("1.70", "1.66", "1.65", "0.0241", "1.6924"),
    20: ("1.66", "1.61", "1.59", "0.0231", "1.6309"),
    40: ("1.63", "1.58", "1.56", "0.0226", "1.6000"),
}
EIGHT_PATHS = [  # Longstaff and Schwartz's (2001)
    [1.09, 1.08, 1.34], [1.16, 1.26, 1.54], [1.22, 1.07, 1.03], [0.93, 0.97, 0.92],
    [1.11, 1.56, 1.52], [0.76, 0.77, 0.90], [0.92, 0.84, 1.01], [0.88, 1.22, 1.34],
]  # fmt: skip
TABLE_4 = {  # by path: the continuation value at t = 2, and the decision
    1: ("0.037", "Wait"), 3: ("0.046", "Wait"), 4: ("0.118", "Exercise"),
    6: ("0.152", "Exercise"), 7: ("0.156", "Exercise"),
}  # fmt: skip
TABLE_5 = (("0.4493", "0.4493"), ("0.3595", "0.8088"), ("0.1438", "0.9526"), ("0.0383", "0.9909"))
EXAMPLE_3 = ((0, 1, "0.9802"), (0, 10, "0.8187"), (2, 10, "0.0164"))  # crashes, years, probability
VALUATIONS, DRAWS = 100, 200  # in each panel of Figure 3
CALL_KURTOSIS = 8  # roughly, of these options' payoffs. It sets the noise in a standard deviation.
NARROWER = 0.9  # the ratio of two standard deviations, below which one is clearly the smaller
ROUNDING = 1e-9  # in a log return, within which two shocks count as equal
DAYS = np.arange(3651) / 365


def _std_dev(value: float, count: int, kurtosis: float = CALL_KURTOSIS) -> Measured:
    """Return a sample's standard deviation with its own standard error."""
    return Measured(value, value * math.sqrt((kurtosis - 1) / (4 * count)))


def _as_noisy(item: str, published: str, ours: Measured) -> Finding:
    """Compare with a number from a run of the same size, which has the same relative error."""
    return compare(item, published, ours, noise=float(published) * ours.stderr / ours.value)


def _tree(effort: Effort) -> Iterator[Finding | Panel]:
    call, model = European(strike=40, expiry=1), replace(STOCK, spot=41, premium=0.07)
    neutral = analytic.binomial_paths(call, model, 3, measure="risk-neutral")
    real = analytic.binomial_paths(call, model, 3, measure="real")
    for name, paths, published in ("Figure 1", neutral, "0.4568"), ("Table 1", real, "52.46%"):
        up = sum(path.probability for path in paths if path.moves[0] == "u")
        yield compare(f"{name}: probability of a move up", published, up)
        yield compare(f"{name}: call", "7.074", sum(path.value for path in paths))
    ends = {ups: [path for path in neutral if path.moves.count("u") == ups] for ups in FIGURE_1}
    shares = {ups: sum(path.probability for path in paths) for ups, paths in ends.items()}
    for ups, published in FIGURE_1.items():
        yield compare(f"Figure 1: probability of {ups} of 3 moves up", published, shares[ups])
    columns = [f"discount rate at step {step}" for step in (1, 2, 3)]
    columns += ["discount rate of the path", "probability", "payoff", "discounted"]
    for path in (path for path in real if path.moves in TABLE_1):
        row = *path.node_rates, path.rate, path.probability, path.payoff, path.value
        for column, published, ours in zip(columns, TABLE_1[path.moves].split(), row, strict=True):
            yield compare(f"Table 1, {path.moves}: {column}", published, ours)

    def spot(step: int, ups: int) -> float:
        return 41 * math.exp(0.08 * step / 3 + 0.3 * (2 * ups - step) / math.sqrt(3))

    walks = ([spot(step, path.moves[:step].count("u")) for step in range(4)] for path in neutral)
    series = [Series("", range(4), prices, "faint") for prices in walks]
    nodes = [(step, ups) for step in range(4) for ups in range(step + 1)]
    steps, prices = [step for step, _ in nodes], [spot(*node) for node in nodes]
    payoffs = {(3, n): f"\npays {ends[n][0].payoff:.3f}\np = {shares[n]:.4f}" for n in ends}
    texts = [f"{spot(*node):.3f}{payoffs.get(node, '')}" for node in nodes]
    series.append(Series("", steps, prices, "dots", texts))
    yield Panel("Figure 1: the risk-neutral tree", "Step", "Stock price", series)


def _european(effort: Effort) -> Iterator[Finding]:
    call = European(strike=40, expiry=91 / 365)
    yield compare("Table 2: Black-Scholes price", "2.78", analytic.price(call, STOCK))
    seeds = range(len(TABLE_2) * effort.seed, len(TABLE_2) * (effort.seed + 1))
    runs = [effort.plain_price(call, STOCK, paths=500, seed=each) for each in seeds]
    for trial, (published, found) in enumerate(zip(TABLE_2, runs, strict=True), 1):
        yield compare(f"Table 2: trial {trial}, of 500 draws", published, found, noise=found.stderr)
    std_dev = math.sqrt(500 * np.mean([run.stderr**2 for run in runs]))
    average = Measured(float(np.mean([run.value for run in runs])), std_dev / math.sqrt(2500))
    yield _as_noisy("Table 2: average of the five", "2.804", average)
    yield _as_noisy("Table 2: standard deviation of one draw", "4.05", _std_dev(std_dev, 2500))


def _averages(effort: Effort) -> Iterator[Finding | Panel]:
    spots = effort.simulate(STOCK, [1 / 12, 2 / 12, 3 / 12], 100_000).spot
    last, mean = spots[:, -1], spots.mean(axis=1)
    item, ours = "Figure 2: the average's spread", f"{mean.std():.2f} against {last.std():.2f}"
    yield claim(item, "under the last price's", ours, bool(mean.std() < NARROWER * last.std()))
    samples = {"Price after three months": last, "Average of three month-ends": mean}
    series = [histogram(label, each, np.linspace(20, 70, 51)) for label, each in samples.items()]
    yield Panel("Figure 2: the last price and the average", "Price", "Density", series)


def _asians(effort: Effort) -> Iterator[Finding]:
    """Reproduce Table 3. One seed gives the two averages common random numbers."""
    for count, (arithmetic, geometric, exact, error, true) in TABLE_3.items():
        item, noise = f"Table 3, {count} fixing{'s' * (count > 1)}", float(error)
        asian = Asian(strike=40, fixings=[fixing / (4 * count) for fixing in range(1, count + 1)])
        control = replace(asian, average="geometric")
        first, second = (effort.plain_price(each, STOCK, paths=10_000) for each in (asian, control))
        yield compare(f"{item}: arithmetic, 10,000 draws", arithmetic, first, noise, true=true)
        yield compare(f"{item}: geometric, 10,000 draws", geometric, second, noise)
        yield compare(f"{item}: geometric, exact", exact, analytic.price(control, STOCK))
        yield _as_noisy(f"{item}: standard error", error, _std_dev(first.stderr, first.paths))
        found = effort.price(asian, STOCK, paths=effort.paths(2**18))
        yield unprinted(f"{item}: arithmetic, on {found.paths:,} paths", true, found)


def _figure_3(effort: Effort) -> Iterator[Finding | Panel]:
    def valuations(product: Product, **options: object) -> Floats:
        seeds = range(VALUATIONS * effort.seed, VALUATIONS * (effort.seed + 1))
        run = partial(effort.plain_price, product, STOCK, paths=DRAWS, threads=1, **options)
        with warnings.catch_warnings(action="ignore"):  # no run's own error bar is used
            return np.array([run(seed=seed).value for seed in seeds])

    def spread(values: Floats) -> Measured:
        kurtosis = max(float(_kurtosis(values)), 3)
        return _std_dev(float(values.std(ddof=1)), len(values), kurtosis)

    call = European(strike=40, expiry=1)
    asian = Asian(strike=40, fixings=[month / 12 for month in range(1, 13)])
    geometric = replace(asian, average="geometric")
    runs = {
        "Asian, simple": valuations(asian),
        "Asian, control variate": valuations(asian, controls=[geometric]),
        "call, simple": valuations(call),
        "call, stratified": valuations(call, sampling="stratified", replicates=1),
    }
    simple_asian, controlled, simple_call, stratified = runs.values()
    item = f"Figure 3: standard deviation on {DRAWS} draws"

    found, noise = Measured.mean(controlled), 0.042 / math.sqrt(VALUATIONS)
    yield compare("Figure 3: monthly Asian", "3.42", found, noise, true="3.679")
    yield _as_noisy(f"{item}, Asian, simple", "0.399", spread(simple_asian))
    # He does not give his coefficient. Ours is fitted, so his figure is a ceiling for it.
    ours = spread(controlled)
    fitted = unprinted("", "0.016", ours, slack=0.001)
    ceiling = claim(f"{item}, Asian, control (a ceiling)", "0.042", fitted.ours, ours.value < 0.042)
    yield ceiling.corrected(fitted)._replace(correction="0.016†, if fitted")
    yield compare("Figure 3: call, by Black-Scholes", "6.28", analytic.price(call, STOCK))
    found = Measured.mean(stratified)
    yield compare("Figure 3: call, mean of the stratified valuations", "6.28", found)
    yield _as_noisy(f"{item}, call, simple", "0.606", spread(simple_call))
    yield _as_noisy(f"{item}, call, stratified", "0.042", spread(stratified))

    for name, values in runs.items():
        edges = values.mean() + np.linspace(-2, 2, 81)  # one scale, on which to compare them
        series = [histogram(f"Standard deviation {values.std(ddof=1):.3f}", values, edges)]
        yield Panel(f"Figure 3: {name}", f"Estimate from {DRAWS} draws", "Density", series)


def _eight_paths(effort: Effort) -> Iterator[Finding | Panel]:
    puts = (Bermudan(strike=1.1, exercise=dates, kind="put") for dates in ([1, 2, 3], [3]))
    american, european = (least_squares(EIGHT_PATHS, [1, 2, 3], put, rate=0.06) for put in puts)
    yield compare("Figure 4: American put on eight paths", "0.1144", american.value)
    yield compare("Figure 4: European put on eight paths", "0.0564", european.value)
    printed = {"1": "-1.07", "S": "2.98", "S^2": "-1.81"}
    for term, ours in zip(printed, american.coefficients[1].tolist(), strict=True):
        yield compare(f"Figure 4: regression at t = 2, on {term}", printed[term], ours)
    for number, (published, result) in TABLE_4.items():
        value = float(american.continuation_values[number - 1, 1])
        yield compare(f"Table 4, path {number}: continuation value", published, value)
        decision = "Exercise" if 1.1 - EIGHT_PATHS[number - 1][1] > value else "Wait"
        yield claim(f"Table 4, path {number}: result", result, decision, decision == result)

    stopped = np.flatnonzero(np.isfinite(american.exercise_times))
    times = american.exercise_times[stopped].astype(int)
    label = f"Exercise of paths {', '.join(map(str, stopped + 1))}"
    series = [Series("", range(4), [1, *spots], "faint") for spots in EIGHT_PATHS]
    series.append(Series("Strike", [0, 3], [1.1, 1.1], "dashed"))
    series.append(Series(label, times, np.array(EIGHT_PATHS)[stopped, times - 1], "dots"))
    yield Panel("Figures 4 and 5: exercise on the eight paths", "Years", "Stock price", series)


def _poisson(effort: Effort) -> Iterator[Finding | Panel]:
    """Compare the probabilities that he computes with the frequencies of the engine's draws."""
    stream, draws = Stream(effort.seed), effort.paths(2**22)
    ours = f"(ours from {draws:,} draws)"
    for crashes, years, published in EXAMPLE_3:
        item = f"Example 3: {crashes} crashes by year {years} {ours}"
        counts = np.asarray(stream.poisson(0.02 * years, draws))
        yield compare(item, published, Measured.mean(counts == crashes))
    counts = np.asarray(stream.poisson(0.8, draws))
    for count, (exactly, at_most) in enumerate(TABLE_5):
        yield compare(f"Table 5: exactly {count} {ours}", exactly, Measured.mean(counts == count))
        yield compare(f"Table 5: at most {count} {ours}", at_most, Measured.mean(counts <= count))
    series = []
    for rate in (0.01, 0.025, 0.05):
        shares = np.bincount(stream.poisson(10 * rate, draws), minlength=6)[:6] / draws
        series.append(Series(f"{100 * rate:g}% a year", range(6), shares, "joined"))
    yield Panel("Figure 6: the Poisson distribution", "Events in ten years", "Probability", series)


def _kurtosis(sample: Floats) -> Floats:
    """Return the kurtosis along the last axis."""
    squares = (sample - sample.mean(axis=-1, keepdims=True)) ** 2
    result: Floats = (squares**2).mean(axis=-1) / squares.mean(axis=-1) ** 2
    return result


def _jumps(effort: Effort) -> Iterator[Finding | Panel]:
    """Reproduce Figures 7 and 8. The expected return is the caption's 9%, where his text has 8%."""
    mean_jump = math.expm1(-0.02)
    jumping = Merton(spot=40, vol=0.3, rate=0.09, jump_rate=3, jump_return=mean_jump, jump_vol=0.05)
    models = {"no jumps": replace(STOCK, rate=0.09), "jumps": jumping}
    count = max(effort.paths(2**11), 128)
    paths = {name: effort.simulate(model, DAYS, count) for name, model in models.items()}
    returns = {name: np.diff(np.log(each.spot)) for name, each in paths.items()}

    no_jump = np.diff(np.asarray(paths["jumps"].jumps)) == 0
    drift = -3 * mean_jump / 365  # the jumps' compensator
    error = float(abs(returns["jumps"] - returns["no jumps"] - drift)[no_jump].max())
    item = "Figure 7: the two series' shocks, between jumps"
    yield claim(item, "the same", f"the same, to {error:.0e}", error < ROUNDING)
    series = [Series(name.capitalize(), 365 * DAYS, each.spot[0]) for name, each in paths.items()]
    yield Panel("Figure 7: with and without jumps", "Days", "Stock price", series)

    for name, published, true in ("no jumps", "2.93", "3.00"), ("jumps", "7.40", "5.88"):
        noise = float(_kurtosis(returns[name]).std())  # the error from one path, such as his
        pooled = Measured(float(_kurtosis(returns[name].ravel())), noise / math.sqrt(count))
        item = f"Figure 8: kurtosis with {name} (his one path, and {count:,} of ours)"
        yield compare(item, published, pooled, noise=noise, true=true)
    for name, daily in returns.items():
        yield from _against_the_normal(name, np.sort(daily[0]))


def _against_the_normal(name: str, returns: Floats) -> Iterator[Panel]:
    """Yield the panels of Figure 8, for one path's returns in rising order."""
    label, limit = f"Kurtosis {_kurtosis(returns):.2f}", 1.05 * abs(returns).max()
    series = [histogram(label, returns, np.linspace(-limit, limit, 81))]
    yield Panel(f"Figure 8: histogram, {name}", "Daily log return", "Density", series)
    scores = special.ndtri((np.arange(len(returns)) + 0.5) / len(returns))
    normal = Series("Normal", returns.mean() + returns.std() * scores[[0, -1]], scores[[0, -1]])
    series = [Series("Returns", returns, scores, "dots"), normal]
    title = f"Figure 8: probability plot, {name}"
    yield Panel(title, "Daily log return", "Standard normal quantile", series)


PARTS = _tree, _european, _averages, _asians, _figure_3, _eight_paths, _poisson, _jumps
