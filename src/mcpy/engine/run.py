"""Spread a plan's blocks over threads, and merge their moments in block order."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from mccore.block import Brake, merge
from mcpy.engine.plan import Plan

TASK_COST = 5e6  # nominal nanoseconds: long beside a hand-over, short beside a Ctrl-C
QUEUED = 4  # tasks for each thread, so that memory does not grow with the run


def run(plan: Plan, threads: int) -> NDArray[np.float64]:
    """Return each payoff's count, mean and sum of squared deviations (payoffs x 3)."""
    simulation, blocks = plan.simulation, plan.simulation.blocks
    batch = max(min(int(TASK_COST / plan.block_cost), blocks // (QUEUED * threads)), 1)
    tasks = ((start, min(start + batch, blocks)) for start in range(0, blocks, batch))
    moments = np.zeros((plan.payoffs, 3))
    # This thread hears Ctrl-C only between its own tasks, so it hands over any that are long.
    if (threads == 1 or blocks == 1) and plan.block_cost < 10 * TASK_COST:
        for task in tasks:
            merge(moments, simulation.run(*task))
        return moments

    queue: deque[Future[NDArray[np.float64]]] = deque()
    pool, brake = ThreadPoolExecutor(threads, thread_name_prefix="mcpy"), Brake()
    try:
        for task in tasks:
            queue.append(pool.submit(simulation.run, *task, brake))
            if len(queue) > QUEUED * threads:
                merge(moments, queue.popleft().result())
        for future in queue:
            merge(moments, future.result())
    finally:
        brake.apply()
        pool.shutdown(cancel_futures=True)
    return moments
