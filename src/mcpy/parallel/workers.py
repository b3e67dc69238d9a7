"""Who does a call's work: this process's threads, or the user's executor."""

import contextlib
import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

from mccore import _checks
from mccore.block import CancellationFlag
from mcpy.base.warnings import warn
from mcpy.parallel import pools
from mcpy.parallel.links import DaskLink, Link, PoolLink
from mcpy.parallel.machine import choose_threads
from mcpy.parallel.scheduler import Task, TaskScheduler
from mcpy.parallel.threads import Calls, Results, in_turn, on_new_threads, on_pool

Result = TypeVar("Result")


class DaskClient(Protocol):
    """A `distributed.Client`."""

    def nthreads(self) -> Any: ...  # noqa: ANN401


Executor = futures.Executor | DaskClient


@dataclass(eq=False)
class Workers:
    threads: int
    pool: futures.Executor | None = None  # the user's, which shares our memory
    link: Link | None = None  # to other processes, until they fail
    flag: CancellationFlag | None = (
        None  # where the crew is one thread, doing a task of another's run
    )

    def __reduce__(self) -> tuple[type["Workers"], tuple[int]]:
        """Whatever travels to a worker runs there on one thread."""
        return Workers, (1,)

    def slots(self) -> int:
        """How many tasks the executor can run at once, or 0 if there is none."""
        if self.pool:
            return pools.size_of(self.pool, self.threads)
        try:
            return self.link.slots() if self.link else 0
        except futures.BrokenExecutor as error:
            self._give_up(error)
            return 0

    def share(
        self, work: Callable[..., Result], tasks: Iterable[Task]
    ) -> contextlib.closing[Results[Result]]:
        """Give `work(workers, *task)` for each task, in order, from the executor if there is one.

        That crew is the one on the spot. Leaving the context stops what is still to do.
        """
        return contextlib.closing(self._shared(work, tasks))

    def on_threads(
        self, calls: Calls[Result], *, few: bool, slow: bool
    ) -> contextlib.closing[Results[Result]]:
        """The same for calls that heed a brake, on threads of this process's own.

        Say if they are too `few` to share, and if one would be too `slow` to keep Ctrl-C waiting.
        """
        if self.flag or ((few or self.threads == 1) and not slow):
            return contextlib.closing(in_turn(calls, self.flag or CancellationFlag()))
        return contextlib.closing(on_new_threads(calls, self.threads))

    def _shared(self, work: Callable[..., Result], tasks: Iterable[Task]) -> Results[Result]:
        if self.pool:
            unsent, unfinished = iter(tasks), deque[Task]()

            def calls() -> Calls[Result]:
                for task in unsent:
                    unfinished.append(task)
                    yield partial(_alone, work, task)

            try:
                with contextlib.closing(on_pool(calls(), self.pool, self.slots())) as results:
                    for result in results:
                        unfinished.popleft()
                        yield result
            except futures.BrokenExecutor as error:  # as when its threads' initializer fails
                self._give_up(error)
            tasks = itertools.chain(unfinished, unsent)
        elif self.link:
            scheduler = TaskScheduler(self.link, partial(work, Workers(1)), tasks)
            try:
                yield from scheduler.results()
            except futures.BrokenExecutor as error:
                self._give_up(error)
            tasks = scheduler.left()
        for task in tasks:
            yield work(self, *task)

    def _give_up(self, error: futures.BrokenExecutor) -> None:
        if self.link:
            self.link.has_failed = True
        if self.link or self.pool:
            self.link = self.pool = None
            warn(
                "the executor has failed, so this process is doing the rest of the work, with the "
                f"same result. The cause: {error}"
            )


def choose_workers(threads: object, executor: object = None) -> Workers:
    """Calls that pass one DaskLink as their `executor` all leave it once it has failed."""
    count, dask = choose_threads(threads), sys.modules.get("distributed")
    if executor is None:
        return Workers(count)
    if isinstance(executor, DaskLink):
        return Workers(count, link=None if executor.has_failed else executor)
    if isinstance(executor, futures.Executor):
        pools.check_loads_numpy(executor)
        if not isinstance(executor, futures.ThreadPoolExecutor):
            return Workers(count, link=PoolLink(executor, count))
        return Workers(1) if pools.is_running_us(executor) else Workers(count, pool=executor)
    if not (dask and isinstance(executor, dask.Client)):
        raise _checks.wrong_type(
            "executor", "a concurrent.futures.Executor or a Dask Client", executor
        )
    if executor.status != "running" or executor.asynchronous:
        state = "asynchronous" if executor.status == "running" else executor.status
        raise ValueError(f"executor must be a running, synchronous Client, got one that is {state}")
    return Workers(count, link=DaskLink(executor))


def _alone(work: Callable[..., Result], task: Task, flag: CancellationFlag) -> Result:
    return work(Workers(1, flag=flag), *task)
