"""Spread a plan's blocks over threads, and gather their results in block order."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from mccore.block import Brake, merge
from mcpy.engine.plan import Plan
from mcpy.models.model import Floats
from mcpy.progress import tracked

TASK_COST = 5e6  # nominal nanoseconds: long beside a hand-over, short beside a Ctrl-C
QUEUED = 4  # tasks for each thread, so that memory does not grow with the run

Result = TypeVar("Result")


def run(plan: Plan, payoffs: int, threads: int) -> Floats:
    """For each payoff: its count, mean and sum of squared deviations, then each group's sum."""
    blocks, whole = plan.simulation.blocks, np.zeros((payoffs, 3 + plan.simulation.groups))
    batch = max(min(int(TASK_COST / plan.block_cost), blocks // (QUEUED * threads)), 1)
    tasks = (partial(plan.run, at, min(at + batch, blocks)) for at in range(0, blocks, batch))
    _spread(plan, tracked(tasks, "Paths", -(-blocks // batch)), partial(merge, whole), threads)
    return whole


def trace(plan: Plan, threads: int) -> tuple[Floats, Floats]:
    """Every path's amounts (payoffs x paths) and its first dimensions' scores, for a small run."""
    parts: list[tuple[Floats, Floats, Floats]] = []
    tasks = (partial(plan.trace, block) for block in range(plan.simulation.blocks))
    _spread(plan, tasks, parts.append, threads)
    return np.hstack([part[0] for part in parts]), np.hstack([part[2] for part in parts])


def _spread(
    plan: Plan,
    tasks: Iterable[Callable[[Brake], Result]],
    gather: Callable[[Result], None],
    threads: int,
) -> None:
    brake = Brake()
    # This thread hears Ctrl-C only between its own tasks, so it hands over any that are long.
    if (threads == 1 or plan.simulation.blocks == 1) and plan.block_cost < 10 * TASK_COST:
        for task in tasks:
            gather(task(brake))
        return

    queue: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="mcpy")
    try:
        for task in tasks:
            queue.append(pool.submit(task, brake))
            if len(queue) > QUEUED * threads:
                gather(queue.popleft().result())
        for future in queue:
            gather(future.result())
    finally:
        brake.apply()
        pool.shutdown(cancel_futures=True)
