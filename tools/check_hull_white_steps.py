"""Measure the bias that HullWhiteSV's default steps leave, in standard errors, on random models.

The bias is of first order, so it is twice what halving the step takes away. Both runs follow one
Brownian path, which leaves their difference little noise. Usage: check_hull_white_steps.py [MODELS]
"""

import sys
import warnings
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

import mcpy as mc
from mcpy.market.dates import make_grid
from mcpy.reference.batch import Batch
from mcpy.reference.history import History, follow
from mcpy.reference.payoffs import payoff

PATHS, STEPS = 100_000, 64


def random_case(rng: np.random.Generator) -> tuple[mc.HullWhiteSV, float]:
    def between(low: float, high: float) -> float:
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    time = between(0.1, 5)
    return mc.HullWhiteSV(
        spot=1,
        v0=between(0.05, 0.5) ** 2,
        xi=between(0.05, 3) / np.sqrt(time),
        rho=rng.choice([0, rng.uniform(-1, 0.7)]),
        kappa=rng.choice([0, between(0.5, 10)]),
        long_run_vol=between(0.1, 0.4),
        vol_premium=rng.choice([0, rng.uniform(-0.3, 0.3)]),
    ), time


def driven(model: mc.HullWhiteSV, time: float, normals: NDArray[np.float64]) -> History:
    rows = iter(normals)
    batch = Batch(model, PATHS, True, SimpleNamespace(standard_normal=lambda _: next(rows)))
    product = mc.European(strike=1, expiry=time)  # any with that one date
    return follow(product, model, batch, make_grid([time], len(normals)), "euler", 0)


def biases(model: mc.HullWhiteSV, time: float, rng: np.random.Generator) -> Iterator[list[float]]:
    """For each product, the bias over the error: by the plain estimator, then the conditional."""
    normals = rng.standard_normal((2 * STEPS, PATHS))
    fine = driven(model, time, normals)
    coarse = driven(model, time, (normals[::2] + normals[1::2]) / np.sqrt(2))
    for score in (-2, -1, 0, 1, 2):
        terms = {"strike": np.exp(score * np.sqrt(model._total_variance(time))), "expiry": time}
        for product in mc.European(**terms, kind="put"), mc.Digital(**terms):
            amounts = payoff(product, fine)
            per_step = 2 * STEPS * abs(np.mean(payoff(product, coarse) - amounts))
            plain = mc.price(product, model, paths=PATHS, seed=1, steps=16, reduction=()).stderr
            yield [
                per_step / (plain * np.sqrt(PATHS) * model._step_need(time, conditional=False)),
                per_step / (amounts.std() * model._step_need(time, conditional=True)),
            ]


def main() -> None:
    warnings.filterwarnings("ignore", "too few")  # of the paths reach the furthest strikes
    rng, count = np.random.default_rng(1), int(sys.argv[1]) if sys.argv[1:] else 200
    worst = np.array([np.max(list(biases(*random_case(rng), rng)), axis=0) for _ in range(count)])
    for name, column in zip(("plain", "conditional"), worst.T, strict=True):
        print(f"{name}: median {np.median(column):.2f}, largest {column.max():.2f}")


if __name__ == "__main__":
    main()
