"""Run calls on threads and yield their results in order. Closing the generator cancels the rest."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent import futures

from mccore._threads import Threads
from mccore.block import CancellationFlag
from mcpy.parallel import pools
from mcpy.parallel.pools import Result

Calls = Iterable[Callable[[CancellationFlag], Result]]
Results = Generator[Result, None, None]


def in_turn(calls: Calls[Result], flag: CancellationFlag) -> Results[Result]:
    for call in calls:
        result = call(flag)
        if flag.is_set():
            raise futures.CancelledError
        yield result


def on_new_threads(calls: Calls[Result], threads: int) -> Results[Result]:
    with Threads(threads) as pool:
        yield from on_pool(calls, pool, threads)


def on_pool(calls: Calls[Result], pool: futures.Executor, threads: int) -> Results[Result]:
    flag, queue = CancellationFlag(), deque[futures.Future[Result]]()

    def first() -> Result:
        while not pools.finished([queue[0]]):
            pass
        return queue.popleft().result()

    try:
        for call in calls:
            queue.append(pools.submit(pool, call, flag))
            if len(queue) > pools.QUEUED * threads:
                yield first()
        while queue:
            yield first()
    finally:
        flag.set()
        futures.wait([future for future in queue if not future.cancel()])
