"""McDonald, "Monte Carlo Valuation", a chapter of Derivatives Markets."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mccore import Stream
from mcpy import analytic
from mcpy.engine.simulate import simulate
from mcpy.exercise.least_squares import least_squares
from mcpy.models import GBM, Merton
from mcpy.pricing.price import Options
from mcpy.products import Asian, Bermudan, European, Product
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources.findings import (
    PLAIN,
    Effort,
    Finding,
    Measured,
    claim,
    figure,
    overruled,
)

STOCK = GBM(spot=40, vol=0.3, rate=0.08)
ASIANS = {  # by the number of fixings: geometric, then arithmetic
    **{1: ("2.78", "2.785†"), 3: ("1.94", "1.978†"), 5: ("1.77", "1.815†")},
    **{10: ("1.65", "1.693†"), 20: ("1.59", "1.631†"), 40: ("1.56", "1.600†")},
}
EIGHT_PATHS = [  # Longstaff and Schwartz's (2001)
    [1.09, 1.08, 1.34], [1.16, 1.26, 1.54], [1.22, 1.07, 1.03], [0.93, 0.97, 0.92],
    [1.11, 1.56, 1.52], [0.76, 0.77, 0.90], [0.92, 0.84, 1.01], [0.88, 1.22, 1.34],
]  # fmt: skip
HIS_NOISE = 0.07  # the relative error of a deviation from his 100 estimates


def _mean(sample: np.ndarray) -> Measured:
    return Measured(float(sample.mean()), float(sample.std(ddof=1)) / math.sqrt(len(sample)))


def _tree(effort: Effort) -> Iterator[Finding]:
    call, model = European(strike=40, expiry=1), replace(STOCK, spot=41, premium=0.07)
    for measure, chance in ("risk-neutral", "0.4568"), ("real", "0.5246"):
        paths = analytic.binomial_paths(call, model, 3, measure=measure)
        up = sum(path.probability for path in paths if path.moves[0] == "u")
        yield figure(f"Three steps, {measure}: chance of a rise", chance, up)
        yield figure(f"Three steps, {measure}: call", "7.074", sum(path.value for path in paths))


def _european(effort: Effort) -> Iterator[Finding]:
    call = European(strike=40, expiry=91 / 365)
    found = effort.price(call, STOCK, **(PLAIN | Options(paths=effort.paths(2**22))))
    yield figure("Call of 91 days", "2.78", found)
    deviation = found.stderr * math.sqrt(found.paths)
    yield figure("Its deviation for one draw", "4.05", deviation, noise=0.1)  # his is of 2,500


def _asians(effort: Effort) -> Iterator[Finding]:
    for count, figures in ASIANS.items():
        fixings = [fixing / (4 * count) for fixing in range(1, count + 1)]
        for average, published in zip(("geometric", "arithmetic"), figures, strict=True):
            asian = Asian(strike=40, fixings=fixings, average=average)
            found = effort.price(asian, STOCK, paths=effort.paths(2**18))
            yield figure(f"Table 3: {average} Asian of {count}", published, found, slack=5e-4)
    months = [1 / 12, 2 / 12, 3 / 12]
    spots = simulate(STOCK, months, paths=2**14, seed=effort.seed, threads=effort.threads).spot
    mean, last = float(spots.mean(axis=1).std()), float(spots[:, -1].std())
    ours = f"{mean:.2f} against {last:.2f}"
    yield claim("Figure 2: the average's spread", "under the last price's", ours, mean < 0.9 * last)


def _reductions(effort: Effort) -> Iterator[Finding]:
    def deviation(product: Product, options: Options) -> Measured:
        """That of an estimate from 200 draws. A stratified run of 12,800 is 64 of those."""
        seeds = range(effort.seed, effort.seed + (8 if effort.quick else 64))
        given = (options | Options(paths=12_800, seed=seed) for seed in seeds)
        runs = (effort.price(product, STOCK, **each) for each in given)
        square = _mean(np.array([64 * run.stderr**2 for run in runs]))
        return Measured(root := math.sqrt(square.value), square.stderr / (2 * root))

    def ceiling(item: str, found: Measured) -> Finding:
        holds = found.value < 0.042 + LIMIT * math.hypot(found.stderr, HIS_NOISE * 0.042)
        ours = f"{found.value:.4f} ± {found.stderr:.4f}"
        return claim(item, "0.042 ± 7%, or less", ours, holds)

    call, paths = European(strike=40, expiry=1), effort.paths(2**18)
    yield figure("Figure 3: call", "6.28", effort.price(call, STOCK, paths=paths))
    yield figure("Its deviation", "0.606", deviation(call, PLAIN), noise=HIS_NOISE * 0.606)
    yield ceiling("The same, stratified", deviation(call, PLAIN | Options(sampling="stratified")))

    asian = Asian(strike=40, fixings=[month / 12 for month in range(1, 13)])
    found = effort.price(asian, STOCK, paths=paths)
    true = figure("The same, on twelve month-ends", "3.679†", found)
    yield overruled(figure("Figure 3: monthly Asian", "3.42", found), true)
    yield true
    yield figure("Its deviation", "0.399", deviation(asian, PLAIN), noise=HIS_NOISE * 0.399)
    controlled = deviation(asian, PLAIN | Options(reduction="control"))
    yield ceiling("The same, with a control", controlled)
    yield figure("The same, with its coefficient fitted", "0.016†", controlled, slack=0.001)


def _jumps(effort: Effort) -> Iterator[Finding]:
    counts = np.asarray(Stream(effort.seed).poisson(0.8, effort.paths(2**22)))
    for most, chance in enumerate(("0.4493", "0.8088", "0.9526", "0.9909")):
        yield figure(f"Poisson with mean 0.8: at most {most}", chance, _mean(counts <= most))
    jumping = Merton(
        spot=40, vol=0.3, rate=0.08, jump_rate=3, jump_return=math.expm1(-0.02), jump_vol=0.05
    )
    for name, model, published in ("no jumps", STOCK, "3.00"), ("jumps", jumping, "5.88†"):
        day = simulate(
            model, [1 / 365], paths=effort.paths(2**23), seed=effort.seed, threads=effort.threads
        )
        returns = np.log(day.spot).reshape(32, -1)
        squares = (returns - returns.mean()) ** 2
        kurtosis = _mean((squares**2).mean(axis=1) / squares.mean(axis=1) ** 2)
        yield figure(f"Figure 8: daily kurtosis with {name}", published, kurtosis)


def _eight_paths(effort: Effort) -> Iterator[Finding]:
    for name, dates, published in ("American", [1, 2, 3], "0.1144"), ("European", [3], "0.0564"):
        put = Bermudan(strike=1.1, exercise=dates, kind="put")
        found = least_squares(EIGHT_PATHS, [1, 2, 3], put, rate=0.06, degree=2)
        yield figure(f"Figure 4: {name} put on eight paths", published, found.value)
        printed = {"1": "-1.07", "S": "2.98", "S^2": "-1.81"}
        for row in found.coefficients[1:].tolist():
            for term, ours in zip(printed, row, strict=True):
                yield figure(f"Its regression at t = 2, on {term}", printed[term], ours)


PARTS = [_tree, _european, _asians, _reductions, _jumps, _eight_paths]
