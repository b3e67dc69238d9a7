"""Threads for the length of one call."""

import contextlib
from collections.abc import Callable
from concurrent import futures
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Threads(futures.Executor):
    """A thread pool that runs a call in the caller's thread if it has no threads, or can get none.

    The system may have no more to give, and Python's own pool takes no work once the main thread
    has ended, though a host's other threads may go on pricing.
    """

    def __init__(self, count: int) -> None:
        self.pool: futures.Executor | None = None
        if count:
            with contextlib.suppress(RuntimeError):
                self.pool = futures.ThreadPoolExecutor(count, thread_name_prefix="mccore")

    def submit(
        self, call: Callable[Arguments, Result], /, *args: Arguments.args, **named: Arguments.kwargs
    ) -> futures.Future[Result]:
        if self.pool:
            with contextlib.suppress(RuntimeError):
                return self.pool.submit(call, *args, **named)
            self.shutdown()  # it may have queued the call, which must not run twice at once
        done = futures.Future[Result]()
        done.set_result(call(*args, **named))
        return done

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self.pool:
            self.pool.shutdown(wait, cancel_futures=cancel_futures)
        self.pool = None
