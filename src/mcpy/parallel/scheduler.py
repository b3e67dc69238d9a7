"""Hand out tasks, send the work to each worker once, and yield the results in order.

An executor does not say where a task will run. So a task goes with only a ticket for the work,
which may hold megabytes of tables. A worker that lacks the work says so, and the task goes again
with the pickled work as its payload.
"""

import itertools
import pickle
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic

import mccore
from mcpy.parallel import ClusterError
from mcpy.parallel.links import Link
from mcpy.parallel.pools import QUEUED, Result
from mcpy.parallel.remote import Reply
from mcpy.parallel.threads import Results

LIGHT = 2**13  # bytes. A smaller payload has no tables, and costs less to send than to ask for.
RAMP = 16  # more tasks may be pending for each result, so that a long queue builds within a second

Task = tuple[Any, ...]


class TaskScheduler(Generic[Result]):
    """Runs `work(*task)` for each task, through the link. A result must not be None."""

    def __init__(self, link: Link, work: Callable[..., Result], tasks: Iterable[Task]) -> None:
        self.link, self.payload, self.ticket = link, _pack(work), uuid.uuid4().hex
        self.is_light = len(self.payload) < LIGHT
        self.posted: Sequence[object] = ()
        self.unsent, self.tries = enumerate(tasks), itertools.count()
        self.open: dict[int, Task] = {}  # the tasks whose results have yet to be yielded, in order
        self.done: dict[int, Result] = {}
        self.pending: dict[object, tuple[int, bool]] = {}  # a task's number, and has it a payload?
        self.lacking: set[str] = set()  # the workers last heard to be without the work
        self.served = 0  # results so far

    def results(self) -> Results[Result]:
        try:
            while True:
                for number, task in itertools.islice(self.unsent, self._room()):
                    self.open[number] = task
                    self._send(number, with_payload=self.is_light)
                if not self.open:
                    return
                for future, reply in self.link.replies(self.pending).items():
                    self._receive(self.pending.pop(future)[0], reply)
                while (first := next(iter(self.open), -1)) in self.done:
                    del self.open[first]
                    yield self.done.pop(first)
        finally:
            self.link.cancel(self.pending)

    def _room(self) -> int:
        """Return how many more tasks to send.

        The queue grows as results come, since a worker without the work would refuse its tasks, and
        the first results tell how large the tasks should be.
        """
        slots = self.link.slots()
        first = QUEUED * slots if self.is_light else slots
        most = min(first + RAMP * self.served, self.link.backlog(slots))
        # A task that is sent again joins the back of the queue, and later results wait for it.
        return max(min(most - len(self.pending), 2 * most - len(self.open)), 0)

    def _send(self, number: int, with_payload: bool, worker: str | None = None) -> None:
        payload: Sequence[object] = [self.payload] * with_payload
        if worker:
            payload = self.posted = self.posted or self.link.post(self.payload)
        arguments = mccore.__version__, self.ticket, self.open[number], next(self.tries), *payload
        self.pending[self.link.submit(arguments, worker)] = number, with_payload

    def _receive(self, number: int, reply: Reply) -> None:
        worker, version, result = reply
        if version != mccore.__version__:
            raise ClusterError(
                f"every worker must have mccore {mccore.__version__}, as this process does, but "
                f"worker {worker} has {version}. Install the same version on all of them."
            )
        if result is not None:
            self.done[number], self.served = result, self.served + 1
            self.lacking.discard(worker)
            return
        self.lacking.add(worker)
        with_payload = sum(carries for _, carries in self.pending.values()) < len(self.lacking)
        self._send(number, with_payload, worker if with_payload else None)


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
        rule = "a payoff or a basis must be one that pickles, to reach the executor's workers"
        raise TypeError(f"{rule}, got one that does not: {error}.{advice}") from None
