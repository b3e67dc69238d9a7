"""Dias (2004), "Monte Carlo Simulation of Stochastic Processes".

He gives pictures, so the verdicts are on his claims. The level, half-life, volatility and jump rate
are those of his Marlim example. The spot, the rate, the premium and the real option are ours.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcpy.base import Estimate, Floats, Paths
from mcpy.models import Dias, Marlim, Schwartz
from mcpy.products import American
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources.findings import Effort, Finding, claim
from mcpy.studies.sources.panels import Panel, Series, histogram

OIL = Dias.from_half_life(half_life=2, spot=18, level=20, vol=0.2, rate=0.04, premium=0.04)
MODEL_2 = Schwartz.from_long_run_mean(
    mean=OIL.level, spot=OIL.spot, kappa=OIL.kappa, vol=OIL.vol, rate=OIL.rate, premium=OIL.premium
)
MARLIM = Marlim(**vars(OIL), jump_rate=0.25)
OPTION = American(strike=18, expiry=5)
CLOSE = 0.05  # the share by which two values may differ and still be "very similar"
ROUNDING = 1e-9  # in ln price, within which two paths count as equal
MONTHS = np.arange(121) / 12

# His formulas for the mean and the variance of ln price, ten years ahead.
VARIANCE = OIL.vol**2 * -math.expm1(-20 * OIL.kappa) / (2 * OIL.kappa)
MEAN = math.log(20) + math.log(18 / 20) * math.exp(-10 * OIL.kappa) - VARIANCE / 2


def _in_ten_years(effort: Effort, scheme: str, steps: int) -> Floats:
    paths = effort.paths(2**20)
    return effort.simulate(OIL, [10], paths, measure="real", scheme=scheme, steps=steps).spot


def _steps(effort: Effort) -> Iterator[Finding]:
    for scheme in ("exact", "euler", "milstein"):
        for steps in (2, 10):
            squares = (np.log(_in_ten_years(effort, scheme, steps)) - MEAN) ** 2
            ratio, exact = float(squares.mean()) / VARIANCE, scheme == "exact"
            right = abs(ratio - 1) < LIMIT * math.sqrt(2 / len(squares))
            item = f"Spread in ten years, {scheme}, {steps} steps"
            ours = f"{ratio:.3f} of the true variance"
            yield claim(item, "right" if exact else "wrong", ours, right == exact)


def _real_options(effort: Effort, spot: float, paths: int) -> list[Estimate]:
    return [effort.price(OPTION, replace(each, spot=spot), paths=paths) for each in (OIL, MODEL_2)]


def _two_models(effort: Effort) -> Iterator[Finding]:
    one, two = _real_options(effort, OIL.spot, effort.paths(2**16))
    allowed = CLOSE * one.value + LIMIT * math.hypot(one.stderr, two.stderr)
    item, ours = "A real option of ours under Models 1 and 2", f"{one:.3f} and {two:.3f}"
    yield claim(item, "very similar", ours, abs(one.value - two.value) < allowed)


def _marlim_paths(effort: Effort, measure: str) -> Paths:
    return effort.simulate(MARLIM, MONTHS, 1000, measure=measure)


def _marlim(effort: Effort) -> Iterator[Finding]:
    real, neutral = _marlim_paths(effort, "real"), _marlim_paths(effort, "risk-neutral")
    shift = OIL.premium * np.expm1(-OIL.kappa * MONTHS) / OIL.kappa
    item = "Marlim's real and risk-neutral paths"
    error = float(abs(np.log(real.spot / neutral.spot) + shift).max())
    holds = error < ROUNDING and np.array_equal(np.asarray(real.jumps), np.asarray(neutral.jumps))
    yield claim(item, "apart by the premium", f"so, to {error:.0e}", holds)


def _histogram_figure(effort: Effort) -> Iterator[Panel]:
    edges, prices = np.linspace(5, 45, 61), np.linspace(5, 45, 200)
    normal = np.exp(-((np.log(prices) - MEAN) ** 2) / (2 * VARIANCE))
    density = normal / math.sqrt(2 * math.pi * VARIANCE) / prices
    exact = histogram("Exact step", _in_ten_years(effort, "exact", 5), edges)
    euler = histogram("Euler, and so Milstein", _in_ten_years(effort, "euler", 5), edges, "outline")
    series = [exact, euler, Series("Lognormal, by formula", prices, density)]
    note = "Our choice: five steps"
    yield Panel("the oil price in ten years", "Dollars a barrel", "Density", series, note)


def _two_models_figure(effort: Effort) -> Iterator[Panel]:
    spots = np.linspace(10, 26, 5 if effort.quick else 9)
    values = [[each.value for each in _real_options(effort, spot, 2**12)] for spot in spots]
    first, second = np.transpose(values)
    series = [Series("Model 1", spots, first, "joined"), Series("Model 2", spots, second, "dashed")]
    note = "Our option: to buy at 18, for five years"
    yield Panel("a real option under two models", "Oil price today", "Value", series, note)


def _marlim_figures(effort: Effort) -> Iterator[Panel]:
    # With no diffusion and no reversion, a path with one jump differs by just that jump.
    model = Marlim(spot=1, level=1, kappa=0, vol=0, jump_rate=1, jump_sd=0.2)
    paths = effort.simulate(model, [1], effort.paths(2**20))
    sizes = np.log(paths.spot[paths.jumps == 1] / paths.spot[paths.jumps == 0][0])
    series = [histogram("Simulated jumps", sizes, np.linspace(-1.5, 1.5, 91))]
    note = "Our choice: a standard deviation of 0.2"
    yield Panel("the sizes of Marlim's jumps", "Jump in ln price", "Density", series, note)

    real, neutral = _marlim_paths(effort, "real"), _marlim_paths(effort, "risk-neutral")
    shown = int(np.argmax(np.asarray(real.jumps)[:, -1] >= 2))  # the first path with jumps to show
    series = [Series("Real", MONTHS, real.spot[shown])]
    series.append(Series("Risk-neutral", MONTHS, neutral.spot[shown]))
    series.append(Series("Long-run level", [0, 10], [MARLIM.level] * 2, "faint"))
    note = "Our spot of 18 and premium of 4%"
    yield Panel("a Marlim path under both measures", "Years", "Dollars a barrel", series, note)


PARTS = _steps, _two_models, _marlim
PICTURES = _histogram_figure, _two_models_figure, _marlim_figures
