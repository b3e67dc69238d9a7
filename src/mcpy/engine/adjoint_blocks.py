"""Run the blocks of an adjoint simulation, here or on an executor, and sum them by unit.

Every block comes back alone and is added in order, so the workers change no bit of the result.
"""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

import numpy as np

from mccore.adjoint import AdjointSimulation
from mccore.block import MOMENT_COLUMNS, merge
from mcpy.base import Floats, tracked
from mcpy.engine.blocks import SLOW_BLOCK, THREAD_TASK, WORKER_TASK, batches
from mcpy.parallel.pools import QUEUED
from mcpy.parallel.threads import Results
from mcpy.parallel.workers import Workers

MOST_SENT, MOST_HELD = 2**19, 2**22  # numbers in a task's result, and in a group of units' sums


class UnitSums:
    """Iterating gives the sums of the loop's columns over each unit, a few units at a time.

    A program's count and mean become the unit's count and sum. Afterwards, `moments` has each
    program's count, mean and squared deviations over the whole run.
    """

    def __init__(self, loop: AdjointSimulation, block_cost: float, workers: Workers) -> None:
        self.loop, self.block_cost, self.workers = loop, block_cost, workers
        self.moments = np.zeros((len(loop.columns) - 1, MOMENT_COLUMNS))

    def __iter__(self) -> Iterator[Floats]:
        loop, units = self.loop, self.loop.blocks // self.loop.unit_blocks
        group, firsts = max(MOST_HELD // loop.width, 1), loop.columns[:-1]
        columns = firsts[:, None] + np.arange(MOMENT_COLUMNS)
        for block, row in enumerate(self._blocks()):
            unit, place = divmod(block, loop.unit_blocks)
            if not (place or unit % group):
                sums = np.zeros((min(group, units - unit), loop.width))
            self.moments = merge(np.array([self.moments, row[columns]])) if block else row[columns]
            row[firsts + 1] *= row[firsts]
            sums[unit % group] += row
            if place == loop.unit_blocks - 1 and unit % group == len(sums) - 1:
                yield sums

    def _blocks(self) -> Iterator[Floats]:
        loop, cost, workers = self.loop, self.block_cost, self.workers
        if slots := workers.slots():
            most = min(WORKER_TASK / cost, MOST_SENT / loop.width, loop.blocks / (QUEUED * slots))
            running = workers.share(
                partial(_gathered, loop, cost), batches(loop.blocks, lambda: most)
            )
        else:
            running = _on_threads(loop, cost, workers, 0, loop.blocks)
        with running as results:
            for rows in tracked(results, "Paths", loop.blocks, len):
                yield from rows


def _on_threads(
    loop: AdjointSimulation, cost: float, workers: Workers, start: int, stop: int
) -> closing[Results[Floats]]:
    count = stop - start
    most = min(THREAD_TASK / cost, MOST_SENT / loop.width, count / (QUEUED * workers.threads))
    calls = (
        partial(loop.run, start + first, min(start + first + size, stop))
        for first, size in batches(count, lambda: most)
    )
    return workers.on_threads(calls, few=count * cost < THREAD_TASK / 8, slow=cost > SLOW_BLOCK)


def _gathered(
    loop: AdjointSimulation, cost: float, workers: Workers, start: int, size: int
) -> Floats:
    with _on_threads(loop, cost, workers, start, min(start + size, loop.blocks)) as results:
        return np.concatenate(list(results))
