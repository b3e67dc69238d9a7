"""What runs in a worker process.

A caller of any release must be able to learn this one's version. So `serve` keeps its name, its
first argument and the form of its reply, which hold only built-in types. `mcpy._MOVED` keeps the
module in which earlier releases look for it.
"""

import contextlib
import os
import pickle
import socket
import sys
from collections.abc import Callable
from typing import Any

import mccore
from mcpy.parallel import ClusterError

# A worker caches this much work, so that calls which share a cluster do not evict each other's.
MOST_KEPT, MOST_BYTES = 16, 2**27

Reply = tuple[str, str, Any]  # the worker's name, its version, and a result or None

# The cached work and its size by ticket, oldest first. It has no lock, which a fork could
# inherit while held.
_kept: dict[str, tuple[Callable[..., Any], int]] = {}


def serve(version: str, ticket: str, task: tuple[Any, ...], _try: int, *payload: bytes) -> Reply:
    """Do one task of the work with this `ticket`, which any `payload` holds in pickled pieces.

    There is no result if the versions differ, or if the work has yet to be sent here. `_try` keeps
    an executor that caches its results from answering a second try with the reply to the first.
    """
    result = None
    if version == mccore.__version__:
        kept = _kept.get(ticket) or (_keep(ticket, b"".join(payload)) if payload else None)
        result = kept[0](*task) if kept else None
    return _name(), mccore.__version__, result


def _keep(ticket: str, payload: bytes) -> tuple[Callable[..., Any], int]:
    try:
        kept = _kept[ticket] = pickle.loads(payload), len(payload)
    except Exception as error:
        raise ClusterError(
            f"worker {_name()} cannot load the work: {type(error).__name__}: {error}. A payoff or "
            "a basis of your own, and all that it imports, must be importable there."
        ) from None
    total = 0
    for age, (each, (_, size)) in enumerate(reversed(_kept.copy().items())):
        total += size
        if age >= MOST_KEPT or (age and total > MOST_BYTES):
            _kept.pop(each, None)
    return kept


def _name() -> str:
    """Return this worker's name, which under Dask is the address to which a task can be sent."""
    with contextlib.suppress(KeyError, AttributeError, ValueError):
        return str(sys.modules["distributed"].get_worker().address)
    return f"{os.getpid()} on {socket.gethostname()}"
