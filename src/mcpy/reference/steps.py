"""How each model moves."""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np
from scipy import special

from mcpy.models import GBM, Heston, Model
from mcpy.models.model import Floats
from mcpy.reference.square_root import square_root_step

Moves = Iterator[tuple[Floats, Floats]]

# Under this the variance is taken as certain: step 3 would lose more to rounding than that does.
LEAST_SIGMA = 1e-7


@singledispatch
def walk(model: Model, lengths: Floats, size: int, rng: np.random.Generator) -> Moves:
    """Yield two arrays for each step, given which the step of ln(spot / forward) is normal.

    The first is the logarithm of the factor by which the mean spot moves, and the second is the
    normal's variance.
    """
    raise ValueError(f"the reference cannot simulate {model}")


@walk.register
def _gbm(model: GBM, lengths: Floats, size: int, rng: np.random.Generator) -> Moves:
    for dt in lengths:
        yield np.zeros(size), np.full(size, model.vol**2 * dt)


@walk.register
def _heston(model: Heston, lengths: Floats, size: int, rng: np.random.Generator) -> Moves:
    """Broadie and Kaya's four steps."""
    kappa, theta, sigma, rho = model.kappa, model.theta, model.sigma, model.rho
    start = np.full(size, model.v0)
    for dt in lengths:
        if sigma < LEAST_SIGMA or dt < 1e-18:
            end = theta + (start - theta) * np.exp(-kappa * dt)
            integral = np.maximum(dt * (theta + (start - theta) * special.exprel(-kappa * dt)), 0)
            noise = np.sqrt(integral) * rng.standard_normal(size)
        else:
            end, integral = square_root_step(start, kappa, theta, sigma, dt, rng)
            noise = (end - start - kappa * theta * dt + kappa * integral) / sigma
        yield rho * noise - rho**2 * integral / 2, (1 - rho**2) * integral
        start = end
