"""The samplers beside NumPy's, and each kernel beside the random numbers that it uses."""

from functools import partial

import numpy as np
import pytest

import mcpy as mc
from cases import SV1, SV2, SVCJ, ZOO
from mccore import Stream
from published_exercise import first_put

BATCH = 2**14  # draws in a call, which stay in the cache
SHAPES = 0.04, 0.3, 0.9, 1, 1.01, 2, 2.6, 5, 300
DRAWS = {  # our sampler, NumPy's, their arguments, and the target
    "normal": ("normal", "standard_normal", (), 2.5),
    # GS* up to a shape of 1, where NumPy has an exponential sampler instead. Then GKM1 and GKM2.
    **{f"gamma, shape {shape}": ("gamma", "standard_gamma", (shape,), 2) for shape in SHAPES},
    **{f"fast gamma, shape {shape}": ("fast", "standard_gamma", (shape,), 2) for shape in (0.3, 5)},
    "Poisson, mean 50": ("poisson", "poisson", (50,), 2),
    "Poisson, mean 2": ("poisson", "poisson", (2,), None),
    "uniform": ("uniform", "random", (), None),
}


def sampler_of(rng, name, *arguments):
    """The name "fast" stands for `gamma` by that method."""
    if name == "fast":
        return partial(rng.gamma, *arguments, method="fast")
    return partial(getattr(rng, name), *arguments)


def drawing(count, *samplers):
    """Work that takes so many draws from each."""

    def draw():
        for _ in range(count // BATCH):
            for sampler in samplers:
                sampler(BATCH)
        return count

    return draw


@pytest.mark.parametrize("name", DRAWS)
def test_a_sampler(race, size, name):
    ours, theirs, arguments, target = DRAWS[name]
    samplers = [
        sampler_of(rng, method, *arguments)
        for rng, method in ((Stream(1), ours), (np.random.default_rng(1), theirs))
    ]
    first, second = (sampler(BATCH) for sampler in samplers)
    assert abs(first.mean() - second.mean()) < 4.5 * second.std() * np.sqrt(2 / BATCH)
    race(
        name, "NumPy", target, *(drawing(size(2**22, BATCH), each) for each in samplers), rounds=21
    )


def heston_draws(model, dt, normals, gamma="fast"):
    """The draws of an exact step from the long-run variance, with the gamma's usual shape."""
    spread = model.sigma**2 * -np.expm1(-model.kappa * dt) / (2 * model.kappa)
    count = model.theta * np.exp(-model.kappa * dt) / spread
    shape = 2 * model.kappa * model.theta / model.sigma**2 + round(count)
    return [("poisson", count), (gamma, shape), *[("normal",)] * normals]


GBM, CALL, NORMAL = ZOO["GBM"], mc.European(strike=100, expiry=1), ("normal",)
ASIAN = mc.Asian(strike=100, fixings=np.arange(1, 13) / 12)
KERNELS = {  # a model, a product, its steps, the options, and what a step draws
    "GBM, European": (GBM, CALL, 1, {}, [NORMAL]),
    "GBM, Asian": (GBM, ASIAN, 12, {}, [NORMAL]),
    "GBM, least squares": (*first_put(), 50, {"basis": "cells"}, [NORMAL]),
    "OU, Asian": (ZOO["OU"], mc.Asian(strike=0, fixings=ASIAN.fixings), 12, {}, [NORMAL]),
    "MultiGBM": (ZOO["MultiGBM"], mc.Rainbow(strike=100, expiry=1, on="max"), 1, {}, [NORMAL] * 3),
    "Merton": (ZOO["Merton"], CALL, 1, {}, [NORMAL, NORMAL, ("poisson", 1.2), ("poisson", 0.3)]),
    "Heston, euler": (*SV1[:2], 32, {"scheme": "euler", "steps": 32}, [NORMAL] * 2),
    "Heston, qe": (*SV1[:2], 32, {"scheme": "qe", "steps": 32}, [NORMAL] * 2),
    "Heston, exact, SV1": (*SV1[:2], 1, {}, heston_draws(SV1[0], 1, 3)),
    "Heston, exact, SV2": (*SV2[:2], 1, {}, heston_draws(SV2[0], 5, 3)),
    "Heston, exact, Asian": (SV1[0], ASIAN, 12, {}, heston_draws(SV1[0], 1 / 12, 3)),
    "Heston, broadie-kaya": (
        *SV1[:2],
        1,
        {"scheme": "broadie-kaya"},
        heston_draws(SV1[0], 1, 2, "gamma"),
    ),
    "SVCJ, exact": (*SVCJ[:2], 1, {}, [*heston_draws(SVCJ[0], 1, 3), ("poisson", 0.47)]),
}


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_beside_its_draws(race, size, name):
    """A whole plain price, for each step. A ratio of 1 would mean that only the draws took time."""
    model, product, steps, options, draws = KERNELS[name]
    paths, rng = size(2**15 if "broadie" in name else 2**23 // steps), Stream(1)
    options = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": (), **options}
    samplers = [sampler_of(rng, distribution, *arguments) for distribution, *arguments in draws]

    def ours():
        return steps * mc.price(product, model, paths=paths, **options).paths

    race(f"{name}, a step", "its draws", None, ours, drawing(size(2**21, BATCH), *samplers), 5)
