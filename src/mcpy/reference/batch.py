"""A batch of paths, which a model's `walk` advances a step at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mcpy.base import Floats, MultiAsset
from mcpy.models import Model

Selection = slice | NDArray[np.intp]
EVERY = slice(None)
Walk = Iterator[None]  # it pauses after each step
LARGEST_POISSON_MEAN = 1e10  # NumPy's sampler loses accuracy above it, where a normal is close


class Batch:
    """The current state of some paths.

    If `conditional`, the price's independent normal is not drawn. Then `spot` is the conditional
    mean, and `conditional_variance` is that of ln spot or, if `signed`, of the spot itself.
    """

    # Each row of the model's state is an attribute. These are the usual ones.
    variance: Floats
    variance_factor: Floats
    integrated_variance: Floats
    _variance_slope: Floats
    jumps: NDArray[np.int64]

    def __init__(self, model: Model, size: int, conditional: bool, rng: Generator) -> None:
        self.size, self.conditional, self.rng, self.signed = size, conditional, rng, model._signed
        self.spot = np.tile(model._spots, (size, 1) if isinstance(model, MultiAsset) else size)
        self.conditional_variance = np.zeros(size)
        self.drivers: list[Floats] = []  # the step's correlated normals, which a market supplies
        self.is_monitored = False  # does a product need the variance of each bridge?
        for row in model._state[len(model._spots) :]:
            setattr(self, row.name, np.full(size, row.today, np.int64 if row.is_count else float))

    def normals(self, count: int | None = None) -> Floats:
        """Return the step's next driver or, once there is none, new normals."""
        if self.drivers:
            return self.drivers.pop(0)
        return self.rng.standard_normal(self.size if count is None else count)

    def multiply(
        self, log_mean: float | Floats, variance: float | Floats, paths: Selection = EVERY
    ) -> None:
        """Multiply prices by a lognormal, given the log of its mean and the variance of its log."""
        if self.conditional:
            self.conditional_variance[paths] += variance
            self.spot[paths] *= np.exp(log_mean)
        else:
            z = self.normals(None if isinstance(paths, slice) else len(paths))
            self.spot[paths] *= np.exp(log_mean - variance / 2 + np.sqrt(variance) * z)


def poisson(mean: Floats, rng: Generator) -> Floats:
    huge = mean > LARGEST_POISSON_MEAN
    count = rng.poisson(np.where(huge, 0, mean)).astype(float)
    count[huge] = rng.normal(mean[huge], np.sqrt(mean[huge]))
    return count
