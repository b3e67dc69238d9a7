"""Run the block loop where some payoffs call the user's own functions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mccore.block import CancellationFlag, Simulation
from mccore.payoffs.payoff import OnSteps, Payoff
from mcpy.base import Floats
from mcpy.products.product import PythonPayoff


class WithPythonPayoffs(NamedTuple):
    """Acts as the compiled `Simulation`, which records each block for the payoffs in Python."""

    kernel: Simulation
    in_python: dict[int, PythonPayoff]  # by their first row among the outputs
    seed: int

    @property
    def blocks(self) -> int:
        return self.kernel.blocks

    def run(self, start: int, stop: int, flag: CancellationFlag) -> Floats:
        results = []
        for block in range(start, stop):
            amounts, weights, _ = self.trace(block, flag=flag)
            first = block * self.kernel.block_paths
            results.append(_block_sums(amounts * weights, first, self.kernel.groups))
        return np.array(results)

    def trace(self, block: int, *, flag: CancellationFlag) -> tuple[Floats, Floats, Floats]:
        first = block * self.kernel.block_paths
        size = min(self.kernel.block_paths, self.kernel.paths - first)
        records = {at: each.record(first, size, self.seed) for at, each in self.in_python.items()}
        recorders = [recorder for recorder, _ in records.values()]
        amounts, weights, normals = self.kernel.trace(block, recorders, flag)
        for at, (_, pay) in records.items():
            if not flag.is_set():
                amounts[at : at + self.in_python[at].outputs] = pay()
        return amounts, weights, normals


class _PythonOnSteps(NamedTuple):
    inner: PythonPayoff
    steps: Sequence[int]

    @property
    def outputs(self) -> int:
        return self.inner.outputs

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        recorder, pay = self.inner.record(first, size, seed)
        return OnSteps(recorder, self.steps), pay


def on_steps(payoff: Payoff | PythonPayoff, steps: Sequence[int]) -> Payoff | PythonPayoff:
    """Return the payoff, made to see only these steps and to count its dates along them."""
    return OnSteps(payoff, steps) if isinstance(payoff, Payoff) else _PythonOnSteps(payoff, steps)


def _block_sums(amounts: Floats, first: int, groups: int) -> Floats:
    """Return what `Simulation.run` gives for one block, from its amounts (payoffs x paths)."""
    size, group = amounts.shape[1], np.arange(first, first + amounts.shape[1]) % max(groups, 1)
    rows = []
    with np.errstate(over="ignore", invalid="ignore"):  # the estimator reports it
        for row in amounts:
            gaps = row - row[0]  # so that equal amounts show no spread at all
            moments = size, row[0] + gaps.mean(), size * gaps.var()
            rows.append(np.append(moments, np.bincount(group, row, groups)[:groups]))
    return np.array(rows)
