"""Use a concurrent.futures.Executor that belongs to the user, and may be shut down at any time."""

import contextlib
import re
import threading
from collections.abc import Callable, Collection
from concurrent import futures
from typing import TypeVar

QUEUED = 4  # tasks for each worker that may be pending or unread, so that memory does not grow
POLL = 0.2  # seconds. On Windows, a wait with no limit would ignore Ctrl-C.

Result = TypeVar("Result")

_ALLOWED = "executor must be one that runs until the call ends"
_SHUT_DOWN = f"{_ALLOWED}, got one that has been shut down"
_SHUTDOWN_WORDS = re.compile(r"cannot schedule new futures|shut ?down", re.IGNORECASE)


def size_of(pool: futures.Executor, guess: int) -> int:
    """Return the pool's number of workers, or `guess` if it hides that."""
    sizes = (getattr(pool, name, None) for name in ("_max_workers", "num_workers"))
    return next((size for size in sizes if isinstance(size, int) and size > 0), guess)


def check_loads_numpy(pool: futures.Executor) -> None:
    """Refuse Python 3.14's pool of subinterpreters, which passes for a pool of threads."""
    if any(kind.__name__ == "InterpreterPoolExecutor" for kind in type(pool).__mro__):
        raise TypeError(
            "executor must be a pool of threads or of processes, got an InterpreterPoolExecutor, "
            "whose subinterpreters cannot load NumPy. A ThreadPoolExecutor runs in parallel here."
        )


def is_running_us(pool: futures.Executor) -> bool:
    """Is this thread one of the pool's? A task given to the pool might then wait for it forever."""
    # A pool starts a thread before it lists it, and holds this lock across both.
    with getattr(pool, "_shutdown_lock", contextlib.nullcontext()):
        return threading.current_thread() in getattr(pool, "_threads", ())


def is_broken(pool: futures.Executor) -> bool:
    """A broken pool fails its own tasks. Python 3.11's crashes if one is cancelled meanwhile."""
    return bool(getattr(pool, "_broken", False))


def submit(
    pool: futures.Executor, call: Callable[..., Result], *arguments: object
) -> futures.Future[Result]:
    try:
        return pool.submit(call, *arguments)
    except RuntimeError as error:
        if isinstance(error, futures.BrokenExecutor) or not _SHUTDOWN_WORDS.search(str(error)):
            raise
        raise ValueError(_SHUT_DOWN) from None


def finished(pending: Collection[futures.Future[Result]]) -> list[futures.Future[Result]]:
    """Return the futures that have a result or an error, after a short wait for one."""
    try:
        done, _ = futures.wait(pending, POLL, futures.FIRST_COMPLETED)
    except RuntimeError as error:
        # If Ctrl-C comes just as a wait ends, Python goes on to release a lock that it never took.
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
    # `wait` is never notified of a future that a shutdown has cancelled.
    if any(future.cancelled() for future in done or pending):
        raise ValueError(f"{_ALLOWED}, got one that has cancelled its tasks")
    # loky fails the tasks of the workers that a shutdown kills, with an error of its own.
    if any(type(future.exception()).__name__ == "ShutdownExecutorError" for future in done):
        raise ValueError(_SHUT_DOWN)
    return list(done)
