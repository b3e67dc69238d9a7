"""Links to the two kinds of executor that reach other processes, with the same methods.

A method raises BrokenExecutor if no more work can be done there.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent import futures
from typing import Any

from mcpy.parallel import pools
from mcpy.parallel.remote import Reply, serve

RECOUNT = 1  # seconds between two counts of a cluster's workers
PATIENCE = 30  # seconds for which a cluster may have no workers
PIECE = 2**22  # bytes of a payload in one task, as Dask warns of a task over 10 MB
NAP, NAP_PER_TASK = 1e-3, 1e-5  # seconds between polls, each of which checks every pending task
# An adaptive cluster asks for a core for each 5 seconds of work that its scheduler holds. A task
# takes up to 0.1 seconds, so this many for each core let it grow severalfold at a time.
BACKLOG = 256
MOST_BACKLOG = 4096  # tasks in all, as this process looks at each of them between two results


class PoolLink:
    """A link to a concurrent.futures.Executor, taken to have `guess` workers if it hides them."""

    def __init__(self, executor: futures.Executor, guess: int) -> None:
        self.executor, self.size, self.has_failed = executor, pools.size_of(executor, guess), False

    def slots(self) -> int:
        """Return how many tasks can run at once."""
        return self.size

    def backlog(self, slots: int) -> int:
        """Return how many tasks may be submitted ahead of their results."""
        return pools.QUEUED * slots

    def post(self, payload: bytes) -> Sequence[object]:
        """Return the arguments by which a task can carry the payload."""
        return [payload]

    def submit(self, arguments: Sequence[Any], worker: str | None) -> object:
        """Start `serve`, on the given worker if one can be chosen, and return its future."""
        return pools.submit(self.executor, serve, *arguments)

    def replies(self, pending: Collection[Any]) -> dict[object, Reply]:
        """Return the replies that are ready after a short wait, by future."""
        return {future: future.result() for future in pools.finished(pending)}

    def cancel(self, pending: Collection[Any]) -> None:
        for future in () if pools.is_broken(self.executor) else pending:
            future.cancel()


def _portable() -> Callable[..., Reply]:
    """Wrap `serve` in a local function, which pickles by value. A failed import kills a worker."""

    def mccore_task(*arguments: Any) -> Reply:  # noqa: ANN401
        try:
            from mcpy.parallel.remote import serve
        except ImportError as error:
            from distributed import get_worker

            return get_worker().address, f"none that it can load ({error})", None
        return serve(*arguments)

    mccore_task.__annotations__ = {}  # or they would be pickled too
    return mccore_task


_PORTABLE_SERVE = _portable()


class DaskLink:
    """A link to a Dask Client. Its scheduler runs a dead worker's tasks again by itself."""

    def __init__(self, client: Any) -> None:  # noqa: ANN401
        self.client, self.size, self.has_failed = client, 0, False
        self.counted, self.had_workers = -float("inf"), time.monotonic()
        self.fetching: tuple[list[object], futures.Future[list[Reply]]] | None = None

    def slots(self) -> int:
        if (now := time.monotonic()) > self.counted + RECOUNT:
            with self._running():
                self.size = sum(self.client.nthreads().values())
            # The caller's own work between two runs is no part of the wait.
            if self.size or now > self.counted + 2 * RECOUNT:
                self.had_workers = now
            self.counted = time.monotonic()
            if now > self.had_workers + PATIENCE:
                raise futures.BrokenExecutor(f"it has had no workers for {PATIENCE} seconds")
        return max(self.size, 1)

    def backlog(self, slots: int) -> int:
        return max(min(BACKLOG * slots, MOST_BACKLOG), pools.QUEUED * slots)

    def post(self, payload: bytes) -> Sequence[object]:
        # Workers fetch these from each other. Scattered data would be lost with its worker.
        pieces = (payload[at : at + PIECE] for at in range(0, len(payload), PIECE))
        with self._running():
            return [self.client.submit(bytes, piece, pure=False, priority=1) for piece in pieces]

    def submit(self, arguments: Sequence[object], worker: str | None) -> object:
        # A worker refuses every task until the one with the payload, so that one goes first.
        place = {"workers": [worker], "allow_other_workers": True, "priority": 1} if worker else {}
        with self._running():
            return self.client.submit(_PORTABLE_SERVE, *arguments, pure=False, **place)

    def replies(self, pending: Collection[Any]) -> dict[object, Reply]:
        with self._running():
            if not self.fetching:
                if not (done := self._done(pending)):
                    return {}
                # A result dies with its worker, and `gather` then waits until another has made it
                # again. So it runs on the client's own loop, while the caller counts the workers.
                gather = self.client.gather(done, asynchronous=True)
                loop = self.client.loop.asyncio_loop
                self.fetching = done, asyncio.run_coroutine_threadsafe(gather, loop)
            done, fetch = self.fetching
            try:
                fetch.exception(pools.POLL)
            except TimeoutError:
                return {}
            self.fetching = None
            return dict(zip(done, fetch.result(), strict=True))

    def _done(self, pending: Collection[Any]) -> list[object]:
        # Dask's own `wait` needs the default client, and its callbacks leave a thread behind.
        deadline = time.monotonic() + pools.POLL
        while not (done := [f for f in pending if f.done()]) and time.monotonic() <= deadline:
            time.sleep(NAP + NAP_PER_TASK * len(pending))
        return done

    def cancel(self, pending: Collection[Any]) -> None:
        # Releasing its futures ends a fetch. Cancelling it would cancel other threads' with it.
        self.fetching = None
        for future in pending:
            future.release()

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        if self.client.status != "running":
            raise futures.BrokenExecutor("its scheduler has gone")
        try:
            yield
        except KilledWorker as error:
            raise futures.BrokenExecutor("one task has seen several workers die") from error
        # An older Dask raises asyncio's kind of cancellation.
        except (futures.CancelledError, asyncio.CancelledError, CommClosedError) as error:
            raise futures.BrokenExecutor("its scheduler has gone, or has restarted") from error


Link = PoolLink | DaskLink
