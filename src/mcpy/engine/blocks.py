"""Run the blocks of a simulation in batches, here or on an executor, and merge their results.

A batch's size is a power of two, and it starts at a multiple of that. It is thus one branch of the
tree in which `merge` pairs the blocks, and no choice of sizes moves a bit of the result.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mccore.block import CancellationFlag, Simulation, merge
from mccore.payoffs.payoff import OnSteps, Payoff
from mcpy.base import Floats, tracked
from mcpy.parallel.pools import QUEUED
from mcpy.parallel.workers import Workers
from mcpy.products.product import PythonPayoff

# In nanoseconds. A task is long compared with handing it over, but Ctrl-C need not wait long.
THREAD_TASK, WORKER_TASK = 8e6, 1e8
SLOT_TASK = 2e7  # for each slot of a large cluster, so that tasks come back no faster as it grows
SLOW_BLOCK = 5e7  # a slower block runs off the main thread, which then stays free for Ctrl-C


class BlockLoop(NamedTuple):
    """The compiled loop, with any payoffs in Python. It is immutable, and pickles if they do."""

    kernel: Simulation
    in_python: dict[int, PythonPayoff]  # by their index among the payoffs
    seed: int
    block_cost: float

    def run(self, start: int, stop: int, flag: CancellationFlag) -> Floats:
        """As for `Simulation.run`."""
        if not self.in_python:
            return self.kernel.run(start, stop, flag)
        results = []
        for block in range(start, stop):
            amounts, weights, _ = self.trace(block, flag)
            first = block * self.kernel.block_paths
            results.append(_block_sums(amounts * weights, first, self.kernel.groups))
        return np.array(results)

    def trace(self, block: int, flag: CancellationFlag) -> tuple[Floats, Floats, Floats]:
        """As for `Simulation.trace`."""
        first = block * self.kernel.block_paths
        size = min(self.kernel.block_paths, self.kernel.paths - first)
        records = {at: each.record(first, size, self.seed) for at, each in self.in_python.items()}
        recorders = [recorder for recorder, _ in records.values()]
        amounts, weights, normals = self.kernel.trace(block, recorders, flag)
        for at, (_, pay) in records.items():
            if not flag.is_set():
                amounts[at] = pay()
        return amounts, weights, normals


class _PythonOnSteps(NamedTuple):
    inner: PythonPayoff
    steps: Sequence[int]

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        recorder, pay = self.inner.record(first, size, seed)
        return OnSteps(recorder, self.steps), pay


def on_steps(payoff: Payoff | PythonPayoff, steps: Sequence[int]) -> Payoff | PythonPayoff:
    """Return the payoff, made to see only these steps and to count its dates along them."""
    return OnSteps(payoff, steps) if isinstance(payoff, Payoff) else _PythonOnSteps(payoff, steps)


def run_blocks(loop: BlockLoop, workers: Workers) -> Floats:
    """Return each payoff's count, mean and sum of squared deviations, then each group's sum."""
    if not workers.slots():
        return run_here(loop, workers)
    blocks = loop.kernel.blocks

    def most(block_cost: float) -> float:
        slots = workers.slots() or 1
        return min(max(WORKER_TASK, SLOT_TASK * slots) / block_cost, blocks / (QUEUED * slots))

    def paced(replies: Iterable[tuple[int, Floats, int]]) -> Iterator[tuple[int, Floats]]:
        for size, sums, nanoseconds in replies:
            batches.most = most(max(nanoseconds, 1) / size)
            yield size, sums

    # What a payoff in Python costs is unknown until a worker has timed it.
    batches = Batches(blocks, 1 if loop.in_python else most(loop.block_cost))
    with workers.share(partial(_timed, loop), batches) as replies:
        return merged(tracked(paced(replies), "Paths", blocks, itemgetter(0)))


def run_here(loop: BlockLoop, workers: Workers, start: int = 0, stop: int | None = None) -> Floats:
    """Return the statistics of `run_blocks` for a range of blocks, using only local threads."""
    blocks = (loop.kernel.blocks if stop is None else stop) - start

    def batch(first: int, size: int, flag: CancellationFlag) -> tuple[int, Floats]:
        return size, merge(loop.run(start + first, start + min(first + size, blocks), flag))

    most = min(THREAD_TASK / loop.block_cost, blocks / (QUEUED * workers.threads))
    calls = (partial(batch, *each) for each in Batches(blocks, most))
    with workers.on_threads(calls, few=blocks == 1, slow=loop.block_cost > SLOW_BLOCK) as results:
        return merged(tracked(results, "Paths", blocks, itemgetter(0)))


def trace_blocks(loop: BlockLoop, workers: Workers) -> tuple[Floats, Floats]:
    """Return every path's amounts (payoffs x paths) and its first normals, for a small run."""
    blocks = loop.kernel.blocks
    calls = (partial(loop.trace, block) for block in range(blocks))
    with workers.on_threads(calls, few=blocks == 1, slow=loop.block_cost > SLOW_BLOCK) as traces:
        amounts, _, normals = zip(*traces, strict=True)
    return np.hstack(amounts), np.hstack(normals)


def _timed(loop: BlockLoop, workers: Workers, start: int, size: int) -> tuple[int, Floats, int]:
    started = time.perf_counter_ns()
    sums = run_here(loop, workers, start, min(start + size, loop.kernel.blocks))
    return size, sums, time.perf_counter_ns() - started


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


@dataclass
class Batches:
    """Yields each batch's start and size. The last batch may reach beyond the last block."""

    blocks: int
    most: float  # blocks in a batch, which may be changed during the iteration

    def __iter__(self) -> Iterator[tuple[int, int]]:
        start = 0
        while start < self.blocks:
            size = 1 << (max(int(self.most), 1).bit_length() - 1)
            size = min(size, start & -start or size)
            yield start, size
            start += size


def merged(batches: Iterable[tuple[int, Floats]]) -> Floats:
    """Return what `merge` would make of all the blocks, given each batch's size and statistics."""
    held: dict[int, Floats] = {}  # by size, from the earliest and largest
    for size, sums in batches:
        while size in held:
            size, sums = 2 * size, merge(np.array([held.pop(size), sums]))
        held[size] = sums
    return reduce(lambda later, earlier: merge(np.array([earlier, later])), reversed(held.values()))
