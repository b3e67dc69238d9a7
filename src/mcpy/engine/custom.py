"""Payoffs in Python: record a block's paths, hand them over, and tally what comes back."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mccore.payoffs.payoff import OnSteps, Payoff
from mccore.payoffs.recorder import Recorder
from mcpy.models import Model
from mcpy.models.model import Floats
from mcpy.paths import Paths
from mcpy.products import Custom


class InPython(Protocol):
    def record(self, first: int, size: int) -> tuple[Payoff, Callable[[], Floats]]:
        """A watcher for the block from path `first`, and what then gives each path's amount."""


class _InPythonOnSteps(NamedTuple):
    inner: InPython
    steps: Sequence[int]

    def record(self, first: int, size: int) -> tuple[Payoff, Callable[[], Floats]]:
        recorder, pay = self.inner.record(first, size)
        return OnSteps(recorder, self.steps), pay


def on_steps(payoff: Payoff | InPython, steps: Sequence[int]) -> Payoff | InPython:
    """The payoff, made to see only these steps and to count its dates along them."""
    return OnSteps(payoff, steps) if isinstance(payoff, Payoff) else _InPythonOnSteps(payoff, steps)


def state_shapes(model: Model, paths: int, dates: int) -> dict[str, tuple[int, ...]]:
    """The shape of each array of `Paths` that the model fills."""
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(model._states, (paths, dates))
    if model._several:
        shapes["spot"] += (len(model._spots),)
    return shapes


def state_type(state: str) -> str:
    return "int64" if state == "jumps" else "float64"


def state_arrays(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, NDArray[Any]]:
    return {state: np.empty(shape, state_type(state)) for state, shape in shapes.items()}


class PathPayoff(NamedTuple):
    product: Custom
    model: Model
    places: list[int]
    steps: int
    seed: int
    growths: Floats  # of money, from each date to the last

    def record(self, first: int, size: int) -> tuple[Payoff, Callable[[], Floats]]:
        arrays = state_arrays(state_shapes(self.model, size, len(self.places)))
        recorder = Recorder(self.places, self.steps, self.model._spots, arrays, first)
        paths = Paths(times=np.array(self.product.dates), seed=self.seed, **arrays)
        return recorder, partial(self.product._pay, paths, self.growths)


def tally(amounts: Floats, first: int, groups: int) -> Floats:
    """What `Simulation.run` gives for one block, from its amounts (payoffs x paths)."""
    size, group = amounts.shape[1], np.arange(first, first + amounts.shape[1]) % max(groups, 1)
    rows = []
    with np.errstate(over="ignore", invalid="ignore"):  # the claim reports it
        for row in amounts:
            gaps = row - row[0]  # so that equal amounts show no spread at all
            moments = size, row[0] + gaps.mean(), size * gaps.var()
            rows.append(np.append(moments, np.bincount(group, row, groups)[:groups]))
    return np.array(rows)
