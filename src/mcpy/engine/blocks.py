"""Run the blocks of a simulation in batches, here or on an executor, and merge their results.

A batch's size is a power of two, and it starts at a multiple of that. It is thus one branch of the
tree in which `merge` pairs the blocks, and no choice of sizes moves a bit of the result.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from operator import itemgetter

import numpy as np

from mccore.block import CancellationFlag, Simulation, merge
from mcpy.base import Floats, tracked
from mcpy.engine.python_payoffs import WithPythonPayoffs
from mcpy.parallel.pools import QUEUED
from mcpy.parallel.workers import Workers

# In nanoseconds. A task is long compared with handing it over, but Ctrl-C need not wait long.
THREAD_TASK, WORKER_TASK = 8e6, 1e8
SLOT_TASK = 2e7  # for each slot of a large cluster, so that tasks come back no faster as it grows
SLOW_BLOCK = 5e7  # a slower block runs off the main thread, which then stays free for Ctrl-C

BlockLoop = Simulation | WithPythonPayoffs  # either is immutable, and pickles if its payoffs do


def run_blocks(loop: BlockLoop, block_cost: float, workers: Workers) -> Floats:
    """Return each payoff's count, mean and sum of squared deviations, then each group's sum."""
    if not workers.slots():
        return run_here(loop, block_cost, workers)

    def most_blocks(cost: float) -> float:
        slots = workers.slots() or 1
        return min(max(WORKER_TASK, SLOT_TASK * slots) / cost, loop.blocks / (QUEUED * slots))

    # What a payoff in Python costs is unknown until a worker has timed it.
    most = most_blocks(block_cost) if isinstance(loop, Simulation) else 1

    def paced(replies: Iterable[tuple[int, Floats, int]]) -> Iterator[tuple[int, Floats]]:
        nonlocal most
        for size, sums, nanoseconds in replies:
            most = most_blocks(max(nanoseconds, 1) / size)
            yield size, sums

    task = partial(_timed, loop, block_cost)
    with workers.share(task, batches(loop.blocks, lambda: most)) as replies:
        return merged(tracked(paced(replies), "Paths", loop.blocks, itemgetter(0)))


def run_here(
    loop: BlockLoop, block_cost: float, workers: Workers, start: int = 0, stop: int | None = None
) -> Floats:
    """Return the statistics of `run_blocks` for a range of blocks, using only local threads."""
    blocks = (loop.blocks if stop is None else stop) - start

    def batch(first: int, size: int, flag: CancellationFlag) -> tuple[int, Floats]:
        return size, merge(loop.run(start + first, start + min(first + size, blocks), flag))

    most = min(THREAD_TASK / block_cost, blocks / (QUEUED * workers.threads))
    calls = (partial(batch, *each) for each in batches(blocks, lambda: most))
    with workers.on_threads(calls, few=blocks == 1, slow=block_cost > SLOW_BLOCK) as results:
        return merged(tracked(results, "Paths", blocks, itemgetter(0)))


def trace_blocks(
    loop: BlockLoop, block_cost: float, workers: Workers
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each block's outputs on every path, and its first normals."""

    def trace(block: int, flag: CancellationFlag) -> tuple[Floats, Floats]:
        amounts, _, normals = loop.trace(block, flag=flag)
        return amounts, normals

    calls = (partial(trace, block) for block in range(loop.blocks))
    with workers.on_threads(calls, few=loop.blocks == 1, slow=block_cost > SLOW_BLOCK) as traces:
        yield from traces


def _timed(
    loop: BlockLoop, block_cost: float, workers: Workers, start: int, size: int
) -> tuple[int, Floats, int]:
    started = time.perf_counter_ns()
    sums = run_here(loop, block_cost, workers, start, min(start + size, loop.blocks))
    return size, sums, time.perf_counter_ns() - started


def batches(blocks: int, most: Callable[[], float]) -> Iterator[tuple[int, int]]:
    """Yield each batch's start and size, asking for the `most` blocks that it may have.

    The last batch may reach beyond the last block.
    """
    start = 0
    while start < blocks:
        size = 1 << (max(int(most()), 1).bit_length() - 1)
        size = min(size, start & -start or size)
        yield start, size
        start += size


def merged(results: Iterable[tuple[int, Floats]]) -> Floats:
    """Return what `merge` would make of all the blocks, given each batch's size and statistics."""
    held: dict[int, Floats] = {}  # by size, from the earliest and largest
    for size, sums in results:
        while size in held:
            size, sums = 2 * size, merge(np.array([held.pop(size), sums]))
        held[size] = sums
    return reduce(lambda later, earlier: merge(np.array([earlier, later])), reversed(held.values()))
