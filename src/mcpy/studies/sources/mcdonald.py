"""McDonald, "Monte Carlo Valuation", a chapter of Derivatives Markets.

Each simulation has his own size, so ours is as noisy as his, and the verdicts allow for both.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from mccore import Stream
from mcpy import analytic
from mcpy.base.arrays import Floats
from mcpy.exercise.least_squares import least_squares
from mcpy.models import GBM, Merton
from mcpy.pricing.price import PriceKeywords, price
from mcpy.pricing.request import Keywords
from mcpy.products import Asian, Bermudan, European, Product
from mcpy.studies.sources.findings import (
    PLAIN,
    Effort,
    Finding,
    Measured,
    Part,
    claim,
    corrected,
    figure,
    mean_of,
    unprinted,
)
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
DAYS = np.arange(3651) / 365


def _stdev(value: float, count: int, kurtosis: float = CALL_KURTOSIS) -> Measured:
    """A standard deviation from a sample of that count, with its own standard error."""
    return Measured(value, value * math.sqrt((kurtosis - 1) / (4 * count)))


def _as_noisy(item: str, published: str, ours: Measured) -> Finding:
    """His figure is from a run of the same size as ours, and so has the same relative error."""
    return figure(item, published, ours, noise=float(published) * ours.stderr / ours.value)


def _tree(effort: Effort) -> Iterator[Finding | Panel]:
    call, model = European(strike=40, expiry=1), replace(STOCK, spot=41, premium=0.07)
    neutral, real = (
        analytic.binomial_paths(call, model, 3, measure=each) for each in ("risk-neutral", "real")
    )
    for name, paths, published in ("Figure 1", neutral, "0.4568"), ("Table 1", real, "52.46%"):
        up = sum(path.probability for path in paths if path.moves[0] == "u")
        yield figure(f"{name}: probability of a move up", published, up)
        yield figure(f"{name}: call", "7.074", sum(path.value for path in paths))
    ends = {ups: [path for path in neutral if path.moves.count("u") == ups] for ups in FIGURE_1}
    shares = {ups: sum(path.probability for path in paths) for ups, paths in ends.items()}
    for ups, published in FIGURE_1.items():
        yield figure(f"Figure 1: probability of {ups} of 3 moves up", published, shares[ups])
    columns = (
        *(f"discount rate at step {step}" for step in (1, 2, 3)),
        *("discount rate of the path", "probability", "payoff", "discounted"),
    )
    for path in (path for path in real if path.moves in TABLE_1):
        row = *path.node_rates, path.rate, path.probability, path.payoff, path.value
        for column, published, ours in zip(columns, TABLE_1[path.moves].split(), row, strict=True):
            yield figure(f"Table 1, {path.moves}: {column}", published, ours)

    def spot(step: int, ups: int) -> float:
        return 41 * math.exp(0.08 * step / 3 + 0.3 * (2 * ups - step) / math.sqrt(3))

    nodes = [(step, ups) for step in range(4) for ups in range(step + 1)]
    texts = [
        f"{spot(step, ups):.3f}"
        + (f"\npays {ends[ups][0].payoff:.3f}\np = {shares[ups]:.4f}" if step == 3 else "")
        for step, ups in nodes
    ]
    series = [
        Series(
            "", range(4), [spot(step, path.moves[:step].count("u")) for step in range(4)], "faint"
        )
        for path in neutral
    ]
    series.append(
        Series("", [step for step, _ in nodes], [spot(*at) for at in nodes], "dots", texts)
    )
    yield Panel("Figure 1: the risk-neutral tree", "Step", "Stock price", series)


def _european(effort: Effort) -> Iterator[Finding]:
    call = European(strike=40, expiry=91 / 365)
    yield figure("Table 2: Black-Scholes price", "2.78", analytic.price(call, STOCK))
    seeds = range(len(TABLE_2) * effort.seed, len(TABLE_2) * (effort.seed + 1))
    runs = [effort.price(call, STOCK, **(PLAIN | Keywords(paths=500, seed=each))) for each in seeds]
    for trial, (published, found) in enumerate(zip(TABLE_2, runs, strict=True), 1):
        yield figure(f"Table 2: trial {trial}, of 500 draws", published, found, noise=found.stderr)
    stdev = math.sqrt(500 * np.mean([run.stderr**2 for run in runs]))
    average = Measured(float(np.mean([run.value for run in runs])), stdev / math.sqrt(2500))
    yield _as_noisy("Table 2: average of the five", "2.804", average)
    yield _as_noisy("Table 2: standard deviation of one draw", "4.05", _stdev(stdev, 2500))


def _averages(effort: Effort) -> Iterator[Finding | Panel]:
    spots = effort.simulate(STOCK, [1 / 12, 2 / 12, 3 / 12], 100_000).spot
    last, mean = spots[:, -1], spots.mean(axis=1)
    item, ours = "Figure 2: the average's spread", f"{mean.std():.2f} against {last.std():.2f}"
    yield claim(item, "under the last price's", ours, bool(mean.std() < 0.9 * last.std()))
    edges = np.linspace(20, 70, 51)
    series = [
        histogram("Price after three months", last, edges),
        histogram("Average of three month-ends", mean, edges),
    ]
    yield Panel("Figure 2: the last price and the average", "Price", "Density", series)


def _asians(effort: Effort) -> Iterator[Finding]:
    """Table 3. One seed gives the two averages the same random numbers."""
    his = PLAIN | Keywords(paths=10_000)
    for count, (arithmetic, geometric, exact, error, true) in TABLE_3.items():
        item, noise = f"Table 3, {count} fixing{'s' * (count > 1)}", float(error)
        asian = Asian(strike=40, fixings=[fixing / (4 * count) for fixing in range(1, count + 1)])
        control = replace(asian, average="geometric")
        first, second = (effort.price(each, STOCK, **his) for each in (asian, control))
        yield figure(f"{item}: arithmetic, 10,000 draws", arithmetic, first, noise, true=true)
        yield figure(f"{item}: geometric, 10,000 draws", geometric, second, noise)
        yield figure(f"{item}: geometric, exact", exact, analytic.price(control, STOCK))
        yield _as_noisy(f"{item}: standard error", error, _stdev(first.stderr, first.paths))
        found = effort.price(asian, STOCK, paths=effort.paths(2**18))
        yield unprinted(f"{item}: arithmetic, on {found.paths:,} paths", true, found)


def _reductions(effort: Effort) -> Iterator[Finding | Panel]:
    """Figure 3."""

    def valuations(product: Product, options: PriceKeywords) -> Floats:
        seeds = range(VALUATIONS * effort.seed, VALUATIONS * (effort.seed + 1))
        given = PriceKeywords(sampling="pseudo", reduction=(), paths=DRAWS, threads=1) | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of each run's own error bar, which is not used
            runs = [price(product, STOCK, **(given | PriceKeywords(seed=each))) for each in seeds]
        return np.array([run.value for run in runs])

    def spread(values: Floats) -> Measured:
        kurtosis = max(float(_kurtosis(values)), 3)
        return _stdev(float(values.std(ddof=1)), len(values), kurtosis)

    call = European(strike=40, expiry=1)
    asian = Asian(strike=40, fixings=[month / 12 for month in range(1, 13)])
    runs = {
        "Asian, simple": valuations(asian, {}),
        "Asian, control variate": valuations(
            asian, {"controls": [replace(asian, average="geometric")]}
        ),
        "call, simple": valuations(call, {}),
        "call, stratified": valuations(call, {"sampling": "stratified", "replicates": 1}),
    }
    simple_asian, controlled, simple_call, stratified = runs.values()
    item = f"Figure 3: standard deviation on {DRAWS} draws"

    found = mean_of(controlled)
    yield figure(
        "Figure 3: monthly Asian", "3.42", found, 0.042 / math.sqrt(VALUATIONS), true="3.679"
    )
    yield _as_noisy(f"{item}, Asian, simple", "0.399", spread(simple_asian))
    # He does not give his coefficient. Ours is fitted, so his figure is a ceiling for it.
    ours = spread(controlled)
    fitted = unprinted("", "0.016", ours, slack=0.001)
    ceiling = claim(f"{item}, Asian, control (a ceiling)", "0.042", fitted.ours, ours.value < 0.042)
    yield corrected(ceiling, fitted)._replace(correction="0.016†, if fitted")
    yield figure("Figure 3: call, by Black-Scholes", "6.28", analytic.price(call, STOCK))
    yield figure("Figure 3: call, mean of the stratified valuations", "6.28", mean_of(stratified))
    yield _as_noisy(f"{item}, call, simple", "0.606", spread(simple_call))
    yield _as_noisy(f"{item}, call, stratified", "0.042", spread(stratified))

    for name, values in runs.items():
        edges = values.mean() + np.linspace(-2, 2, 81)  # one scale, on which to compare them
        label = f"Standard deviation {values.std(ddof=1):.3f}"
        series = [histogram(label, values, edges)]
        yield Panel(f"Figure 3: {name}", f"Estimate from {DRAWS} draws", "Density", series)


def _eight_paths(effort: Effort) -> Iterator[Finding | Panel]:
    american, european = (
        least_squares(
            EIGHT_PATHS, [1, 2, 3], Bermudan(strike=1.1, exercise=dates, kind="put"), rate=0.06
        )
        for dates in ([1, 2, 3], [3])
    )
    yield figure("Figure 4: American put on eight paths", "0.1144", american.value)
    yield figure("Figure 4: European put on eight paths", "0.0564", european.value)
    printed = {"1": "-1.07", "S": "2.98", "S^2": "-1.81"}
    for term, ours in zip(printed, american.coefficients[1].tolist(), strict=True):
        yield figure(f"Figure 4: regression at t = 2, on {term}", printed[term], ours)
    for number, spots in enumerate(EIGHT_PATHS, 1):
        if number in TABLE_4:
            value, (published, result) = (
                american.continuation_values[number - 1, 1],
                TABLE_4[number],
            )
            yield figure(f"Table 4, path {number}: continuation value", published, float(value))
            decision = "Exercise" if 1.1 - spots[1] > value else "Wait"
            yield claim(f"Table 4, path {number}: result", result, decision, decision == result)

    stopped = np.flatnonzero(np.isfinite(american.exercise_times))
    times = american.exercise_times[stopped].astype(int)
    label = f"Exercise of paths {', '.join(map(str, stopped + 1))}"
    series = [
        *(Series("", range(4), [1, *spots], "faint") for spots in EIGHT_PATHS),
        Series("Strike", [0, 3], [1.1, 1.1], "dashed"),
        Series(label, times, np.array(EIGHT_PATHS)[stopped, times - 1], "dots"),
    ]
    yield Panel("Figures 4 and 5: exercise on the eight paths", "Years", "Stock price", series)


def _poisson(effort: Effort) -> Iterator[Finding | Panel]:
    """He computes these probabilities. Ours are the frequencies of the engine's draws."""
    stream, draws = Stream(effort.seed), effort.paths(2**22)
    ours = f"(ours from {draws:,} draws)"
    for crashes, years, published in EXAMPLE_3:
        item = f"Example 3: {crashes} crashes by year {years} {ours}"
        yield figure(item, published, mean_of(stream.poisson(0.02 * years, draws) == crashes))
    counts = np.asarray(stream.poisson(0.8, draws))
    for count, (single, cumulative) in enumerate(TABLE_5):
        yield figure(f"Table 5: exactly {count} {ours}", single, mean_of(counts == count))
        yield figure(f"Table 5: at most {count} {ours}", cumulative, mean_of(counts <= count))
    series = []
    for rate in (0.01, 0.025, 0.05):
        shares = np.bincount(stream.poisson(10 * rate, draws), minlength=6)[:6] / draws
        series.append(Series(f"{100 * rate:g}% a year", range(6), shares, "joined"))
    yield Panel("Figure 6: the Poisson distribution", "Events in ten years", "Probability", series)


def _kurtosis(sample: Floats) -> Floats:
    """Along the last axis."""
    squares = (sample - sample.mean(axis=-1, keepdims=True)) ** 2
    result: Floats = (squares**2).mean(axis=-1) / squares.mean(axis=-1) ** 2
    return result


def _jumps(effort: Effort) -> Iterator[Finding | Panel]:
    """Figures 7 and 8. The expected return is the caption's 9%, where his text has 8%."""
    jumping = Merton(
        spot=40, vol=0.3, rate=0.09, jump_rate=3, jump_return=math.expm1(-0.02), jump_vol=0.05
    )
    models = {"no jumps": replace(STOCK, rate=0.09), "jumps": jumping}
    count = max(effort.paths(2**11), 128)
    paths = {name: effort.simulate(model, DAYS, count) for name, model in models.items()}
    returns = {name: np.diff(np.log(each.spot)) for name, each in paths.items()}

    calm = np.diff(np.asarray(paths["jumps"].jumps)) == 0
    drift = -3 * math.expm1(-0.02) / 365  # which makes up for the jumps
    miss = float(abs(returns["jumps"] - returns["no jumps"] - drift)[calm].max())
    item = "Figure 7: the two series' shocks, between jumps"
    yield claim(item, "the same", f"the same, to {miss:.0e}", miss < 1e-9)
    series = [Series(name.capitalize(), 365 * DAYS, each.spot[0]) for name, each in paths.items()]
    yield Panel("Figure 7: with and without jumps", "Days", "Stock price", series)

    for name, published, true in ("no jumps", "2.93", "3.00"), ("jumps", "7.40", "5.88"):
        noise = float(_kurtosis(returns[name]).std())  # that of one path, such as his
        pooled = Measured(float(_kurtosis(returns[name].ravel())), noise / math.sqrt(count))
        item = f"Figure 8: kurtosis with {name} (his one path, and {count:,} of ours)"
        yield figure(item, published, pooled, noise=noise, true=true)
    for name, daily in returns.items():
        yield from _against_the_normal(name, np.sort(daily[0]))


def _against_the_normal(name: str, returns: Floats) -> Iterator[Panel]:
    """Figure 8, for one path's returns in rising order."""
    label, reach = f"Kurtosis {_kurtosis(returns):.2f}", 1.05 * abs(returns).max()
    series = [histogram(label, returns, np.linspace(-reach, reach, 81))]
    yield Panel(f"Figure 8: histogram, {name}", "Daily log return", "Density", series)
    scores = special.ndtri((np.arange(len(returns)) + 0.5) / len(returns))
    series = [
        Series("Returns", returns, scores, "dots"),
        Series("Normal", returns.mean() + returns.std() * scores[[0, -1]], scores[[0, -1]]),
    ]
    title = f"Figure 8: probability plot, {name}"
    yield Panel(title, "Daily log return", "Standard normal quantile", series)


PARTS: list[Part] = [
    _tree, _european, _averages, _asians, _reductions, _eight_paths, _poisson, _jumps,
]  # fmt: skip
