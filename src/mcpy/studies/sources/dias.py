"""Dias (2004), "Monte Carlo Simulation of Stochastic Processes". He gives pictures, so the verdicts
are on his claims. The model is his Marlim example's, and its spot and premium are ours."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mcpy.engine.simulate import simulate
from mcpy.models import Dias, Marlim, Schwartz
from mcpy.products import American
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources.findings import Effort, Finding, claim

KAPPA, VOL, PREMIUM = math.log(2) / 2, 0.2, 0.04
OIL = Dias(spot=18, level=20, kappa=KAPPA, vol=VOL, rate=0.04, premium=PREMIUM)


def _steps(effort: Effort) -> Iterator[Finding]:
    """His formulas give the mean and the variance of ln price, ten years ahead."""
    paths, left = effort.paths(2**20), math.exp(-10 * KAPPA)
    variance = VOL**2 * (1 - left**2) / (2 * KAPPA)
    mean = math.log(20) + math.log(18 / 20) * left - variance / 2
    run = partial(simulate, OIL, [10], paths=paths, measure="real", threads=effort.threads)
    for scheme in ("exact", "euler", "milstein"):
        for steps in (2, 10):
            scores = (np.log(run(scheme=scheme, steps=steps, seed=effort.seed).spot) - mean) ** 2
            ratio = float(scores.mean()) / variance
            right, exact = abs(ratio - 1) < LIMIT * math.sqrt(2 / paths), scheme == "exact"
            item = f"Spread in ten years, {scheme}, {steps} steps"
            ours = f"{ratio:.3f} of the true variance"
            yield claim(item, "right" if exact else "wrong", ours, right == exact)


def _two_models(effort: Effort) -> Iterator[Finding]:
    second = Schwartz.from_long_run_mean(
        mean=20, spot=18, kappa=KAPPA, vol=VOL, rate=0.04, premium=PREMIUM
    )
    option = American(strike=18, expiry=5)
    one, two = (effort.price(option, each, paths=effort.paths(2**16)) for each in (OIL, second))
    close = abs(one.value - two.value) < 0.05 * one.value + LIMIT * math.hypot(
        one.stderr, two.stderr
    )
    yield claim("A real option under Models 1 and 2", "close", f"{one:.3f} and {two:.3f}", close)


def _marlim(effort: Effort) -> Iterator[Finding]:
    model = Marlim(spot=18, level=20, kappa=KAPPA, vol=VOL, jump_rate=0.25, premium=PREMIUM)
    times = np.arange(1, 121) / 12
    run = partial(simulate, model, times, paths=1000, seed=effort.seed, threads=effort.threads)
    real, neutral = run(measure="real"), run(measure="risk-neutral")
    apart = np.log(real.spot / neutral.spot) + PREMIUM * np.expm1(-KAPPA * times) / KAPPA
    item, miss = "Marlim's real and risk-neutral paths", float(abs(apart).max())
    holds = miss < 1e-9 and np.array_equal(np.asarray(real.jumps), np.asarray(neutral.jumps))
    yield claim(item, "apart by the premium", f"so, to {miss:.0e}", holds)


PARTS = [_steps, _two_models, _marlim]
