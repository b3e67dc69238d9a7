"""Hand out tasks, bring the work to each worker once, and give the results back in order.

An executor does not say where a task will run. So a task goes with only a ticket for the work,
which may hold megabytes of tables. A worker that lacks the work says so, and the task goes again
with the parcel.
"""

import itertools
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import mccore
from mcpy.parallel import ClusterError
from mcpy.parallel.links import Link
from mcpy.parallel.pools import QUEUED
from mcpy.parallel.remote import Reply

LIGHT = 2**13  # bytes. A parcel under this has no tables, and costs less to send than to ask for.
RAMP = 16  # more tasks may be out for each result, so that a long queue is built within a second

Task = tuple[Any, ...]
Result = TypeVar("Result")


class _Sent(NamedTuple):
    number: int
    laden: bool


class TaskScheduler(Generic[Result]):
    """`work(*task)` for each task, through the link. A result must not be None."""

    def __init__(self, link: Link, work: Callable[..., Result], tasks: Iterable[Task]) -> None:
        self.link, self.parcel, self.ticket = link, _pack(work), uuid.uuid4().hex
        self.is_light = len(self.parcel) < LIGHT
        self.posted: Sequence[object] = ()
        self.unsent, self.tries = enumerate(tasks), itertools.count()
        self.open: dict[int, Task] = {}  # those whose results have yet to be given, in order
        self.done: dict[int, Result] = {}
        self.pending: dict[object, _Sent] = {}
        self.lacking: set[str] = set()  # the workers last heard to be without the work
        self.laden = 0  # pending tasks that carry it
        self.served = 0  # results so far

    def results(self) -> Iterator[Result]:
        """After a BrokenExecutor, `left` gives the tasks that are still to do."""
        try:
            while True:
                for number, task in itertools.islice(self.unsent, self._room()):
                    self.open[number] = task
                    self._send(number, laden=self.is_light)
                if not self.open:
                    return
                for future, reply in self.link.replies(self.pending).items():
                    self._receive(self.pending.pop(future), reply)
                while (first := next(iter(self.open), -1)) in self.done:
                    del self.open[first]
                    yield self.done.pop(first)
        finally:
            self.link.cancel(self.pending)

    def left(self) -> Iterator[Task]:
        yield from self.open.values()
        yield from (task for _, task in self.unsent)

    def _room(self) -> int:
        """A queue is built up as results come, since a worker without the work would refuse it,
        and the first results tell how large the tasks should be."""
        slots = self.link.slots()
        first = QUEUED * slots if self.is_light else slots
        most = min(first + RAMP * self.served, self.link.backlog(slots))
        # A task that is sent again joins the back of the queue, and later results wait for it.
        return max(min(most - len(self.pending), 2 * most - len(self.open)), 0)

    def _send(self, number: int, laden: bool, worker: str | None = None) -> None:
        parcel: Sequence[object] = [self.parcel] * laden
        if worker:
            parcel = self.posted = self.posted or self.link.post(self.parcel)
        arguments = mccore.__version__, self.ticket, self.open[number], next(self.tries), *parcel
        self.pending[self.link.submit(arguments, worker)] = _Sent(number, laden)
        self.laden += laden

    def _receive(self, sent: _Sent, reply: Reply) -> None:
        worker, version, result = reply
        if version != mccore.__version__:
            raise ClusterError(
                f"every worker must have mccore {mccore.__version__}, as this process does, but "
                f"worker {worker} has {version}. Install the same version on all of them."
            )
        self.laden -= sent.laden
        if result is not None:
            self.done[sent.number], self.served = result, self.served + 1
            self.lacking.discard(worker)
            return
        self.lacking.add(worker)
        laden = self.laden < len(self.lacking)
        self._send(sent.number, laden, worker if laden else None)


def _pack(work: object) -> bytes:
    try:
        from cloudpickle import dumps  # which Dask brings, and which can send a lambda

        advice = ""
    except ImportError:
        dumps = pickle.dumps
        advice = " Define it at the top of a module, or run `pip install cloudpickle`."
    try:
        return bytes(dumps(work, pickle.HIGHEST_PROTOCOL))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TypeError(
            f"a payoff or a basis must be one that pickles, to reach the executor's workers, got "
            f"one that does not: {error}.{advice}"
        ) from None
