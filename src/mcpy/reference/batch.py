"""The paths that a walk moves."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcpy.base.arrays import Floats
from mcpy.base.observables import MultiAsset
from mcpy.models import Model

Lanes = slice | NDArray[np.intp]
EVERY = slice(None)
Walk = Iterator[None]  # it pauses after each step


class Batch:
    """If `conditional`, a price's own normal is not drawn. Then `spot` is its mean given all else,
    and `undrawn` is the variance of its logarithm or, if it is `signed`, of the price itself."""

    # Each row of the model's state is an attribute. These are the usual ones.
    variance: Floats
    integrated_variance: Floats
    jumps: NDArray[np.int64]

    def __init__(
        self, model: Model, size: int, conditional: bool, rng: np.random.Generator
    ) -> None:
        self.size, self.conditional, self.rng, self.signed = size, conditional, rng, model._signed
        self.spot = np.tile(model._spots, (size, 1) if isinstance(model, MultiAsset) else size)
        self.undrawn = np.zeros(size)
        for row in model._state[len(model._spots) :]:
            setattr(self, row.name, np.full(size, row.today, np.int64 if row.is_count else float))

    def snapshot(self, states: Iterable[str]) -> dict[str, NDArray[Any]]:
        return {state: getattr(self, state).copy() for state in states}

    def multiply(
        self, log_mean: float | Floats, variance: float | Floats, lanes: Lanes = EVERY
    ) -> None:
        """Multiply prices by a lognormal, given the log of its mean and the variance of its log."""
        if self.conditional:
            self.undrawn[lanes] += variance
            self.spot[lanes] *= np.exp(log_mean)
        else:
            z = self.rng.standard_normal(self.size if isinstance(lanes, slice) else len(lanes))
            self.spot[lanes] *= np.exp(log_mean - variance / 2 + np.sqrt(variance) * z)


def poisson(mean: Floats, rng: np.random.Generator) -> Floats:
    """NumPy's sampler loses accuracy at huge means, where the law is normal."""
    huge = mean > 1e10
    count = rng.poisson(np.where(huge, 0, mean)).astype(float)
    count[huge] = rng.normal(mean[huge], np.sqrt(mean[huge]))
    return count
