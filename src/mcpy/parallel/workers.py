"""The workers of a call: this process's threads, or the user's executor."""

import itertools
import sys
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from mccore.block import CancellationFlag
from mcpy.base import _checks, warn
from mcpy.parallel import pools
from mcpy.parallel.links import DaskLink, Link, PoolLink
from mcpy.parallel.machine import choose_threads
from mcpy.parallel.pools import Result
from mcpy.parallel.scheduler import Task, TaskScheduler
from mcpy.parallel.threads import Calls, Results, in_turn, on_new_threads, on_pool


class DaskClient(Protocol):
    """A `distributed.Client`."""

    def nthreads(self) -> Any: ...  # noqa: ANN401


Executor = futures.Executor | DaskClient


@dataclass(eq=False)
class Workers:
    threads: int
    pool: futures.Executor | None = None  # the user's, which shares our memory
    link: Link | None = None  # to other processes, until they fail
    flag: CancellationFlag | None = None  # if this is one thread, doing a task of a larger run

    def __reduce__(self) -> tuple[type["Workers"], tuple[int]]:
        """Pickle as one thread, which is all that a task has on a remote worker."""
        return Workers, (1,)

    def slots(self) -> int:
        """Return how many tasks the executor can run at once, or 0 if there is none."""
        if self.pool:
            return pools.size_of(self.pool, self.threads)
        try:
            return self.link.slots() if self.link else 0
        except futures.BrokenExecutor as error:
            self._give_up(error)
            return 0

    def share(self, work: Callable[..., Result], tasks: Iterable[Task]) -> closing[Results[Result]]:
        """Yield `work(workers, *task)` for each task, in order, from the executor if there is one.

        `workers` are those of the place where the task runs. Leaving the context cancels the rest.
        """
        return closing(self._shared(work, tasks))

    def on_threads(
        self, calls: Calls[Result], *, few: bool, slow: bool
    ) -> closing[Results[Result]]:
        """Yield the results, in order, of calls that take a cancellation flag, from local threads.

        Say if they are too `few` to share, and if one would be too `slow` to keep Ctrl-C waiting.
        """
        if self.flag or ((few or self.threads == 1) and not slow):
            return closing(in_turn(calls, self.flag or CancellationFlag()))
        return closing(on_new_threads(calls, self.threads))

    def _shared(self, work: Callable[..., Result], tasks: Iterable[Task]) -> Results[Result]:
        """Run the tasks on any executor, and here if it fails before they are all done."""
        if self.pool or self.link:
            sent, tasks = itertools.tee(tasks)
            if self.pool:
                calls = (partial(_alone, work, task) for task in sent)
                results = on_pool(calls, self.pool, self.slots())
            elif self.link:
                results = TaskScheduler(self.link, partial(work, Workers(1)), sent).results()
            try:
                with closing(results):
                    for result in results:
                        next(tasks)  # so that only the unfinished ones remain
                        yield result
            except futures.BrokenExecutor as error:  # even threads break, if an initializer fails
                self._give_up(error)
        for task in tasks:
            yield work(self, *task)

    def _give_up(self, error: futures.BrokenExecutor) -> None:
        if self.link:
            self.link.has_failed = True
        if self.link or self.pool:
            self.link = self.pool = None
            outcome = "this process is doing the rest of the work, with the same result"
            warn(f"the executor has failed, so {outcome}. The cause: {error}")


def choose_workers(threads: object, executor: object = None) -> Workers:
    """Check both arguments. Calls that share a DaskLink as `executor` all drop it if it fails."""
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
        allowed = "a concurrent.futures.Executor or a Dask Client"
        raise _checks.wrong_type("executor", allowed, executor)
    if executor.status != "running" or executor.asynchronous:
        state = "asynchronous" if executor.status == "running" else executor.status
        raise ValueError(f"executor must be a running, synchronous Client, got one that is {state}")
    return Workers(count, link=DaskLink(executor))


def _alone(work: Callable[..., Result], task: Task, flag: CancellationFlag) -> Result:
    return work(Workers(1, flag=flag), *task)
