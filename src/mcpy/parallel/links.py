"""The two kinds of executor, behind one interface."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent import futures
from typing import Any, Protocol

from mcpy.parallel import pools
from mcpy.parallel.remote import Reply, serve

RECOUNT = 1  # seconds between two counts of a cluster's workers
PATIENCE = 30  # seconds for which a cluster may have none
PIECE = 2**22  # bytes. Dask warns of a task over 10 MB.
# An adaptive cluster asks for a core for each 5 seconds of work that its scheduler holds. A task
# takes up to 0.1 seconds, so this many for each core let it grow severalfold at a time.
BACKLOG = 256
MOST_BACKLOG = 4096  # tasks in all, as this process looks at each of them between two results


class Link(Protocol):
    """A method raises BrokenExecutor if no more work can be done there."""

    has_failed: bool

    def slots(self) -> int:
        """How many tasks can run at once."""

    def backlog(self, slots: int) -> int:
        """How many tasks it should be given ahead of their results."""

    def post(self, parcel: bytes) -> Sequence[object]:
        """The arguments by which a task may carry the parcel."""

    def submit(self, arguments: Sequence[object], worker: str | None) -> object:
        """Start `serve`, on that worker if one can be chosen, and return its future."""

    def replies(self, pending: Collection[Any]) -> dict[object, Reply]:
        """Those that are ready, by future, after a short wait."""

    def cancel(self, pending: Collection[Any]) -> None: ...


class PoolLink:
    """To a concurrent.futures.Executor, which is taken to have `guess` workers if it hides them."""

    def __init__(self, executor: futures.Executor, guess: int) -> None:
        self.executor, self.size, self.has_failed = executor, pools.size_of(executor, guess), False

    def slots(self) -> int:
        return self.size

    def backlog(self, slots: int) -> int:
        return pools.QUEUED * slots

    def post(self, parcel: bytes) -> Sequence[object]:
        return [parcel]

    def submit(self, arguments: Sequence[Any], worker: str | None) -> object:
        return pools.submit(self.executor, serve, *arguments)

    def replies(self, pending: Collection[Any]) -> dict[object, Reply]:
        return {future: future.result() for future in pools.finished(pending)}

    def cancel(self, pending: Collection[Any]) -> None:
        for future in pending:
            future.cancel()


def _portable() -> Callable[..., Reply]:
    """A local function travels whole. One that Dask could not import would kill its worker."""

    def mccore_task(*arguments: Any) -> Reply:  # noqa: ANN401
        try:
            from mcpy.parallel.remote import serve
        except ImportError as error:
            from distributed import get_worker

            return get_worker().address, f"none that it can load ({error})", None
        return serve(*arguments)

    mccore_task.__annotations__ = {}  # or they would travel too
    return mccore_task


_PORTABLE_SERVE = _portable()


class DaskLink:
    """To a Dask Client. Its scheduler runs a dead worker's tasks again by itself."""

    def __init__(self, client: Any) -> None:  # noqa: ANN401
        self.client, self.size, self.has_failed = client, 0, False
        self.counted, self.staffed = -float("inf"), time.monotonic()
        self.fetching: tuple[list[object], futures.Future[list[Reply]]] | None = None

    def slots(self) -> int:
        if (now := time.monotonic()) > self.counted + RECOUNT:
            with self._running():
                self.size = sum(self.client.nthreads().values())
            # The caller's own work between two runs is no part of the wait.
            if self.size or now > self.counted + 2 * RECOUNT:
                self.staffed = now
            self.counted = time.monotonic()
            if now > self.staffed + PATIENCE:
                raise futures.BrokenExecutor(f"it has had no workers for {PATIENCE} seconds")
        return max(self.size, 1)

    def backlog(self, slots: int) -> int:
        return max(min(BACKLOG * slots, MOST_BACKLOG), pools.QUEUED * slots)

    def post(self, parcel: bytes) -> Sequence[object]:
        # Workers fetch these from each other. Scattered data would be lost with its worker.
        pieces = (parcel[at : at + PIECE] for at in range(0, len(parcel), PIECE))
        with self._running():
            return [self.client.submit(bytes, piece, pure=False, priority=1) for piece in pieces]

    def submit(self, arguments: Sequence[object], worker: str | None) -> object:
        # A worker refuses every task until the one with the parcel, so that one goes first.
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
        while not (done := [each for each in pending if each.done()]):
            if time.monotonic() > deadline:
                break
            time.sleep(1e-3 + 1e-5 * len(pending))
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
