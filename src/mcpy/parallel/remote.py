"""What runs in a worker process.

A caller of any release must be able to learn this one's version. So `serve` keeps its name, its
first argument and the form of its reply, which hold only built-in types. `base/moved.py` keeps the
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

# So that calls which share a cluster do not drive out each other's work.
MOST_KEPT, MOST_BYTES = 16, 2**27

Reply = tuple[str, str, Any]  # the worker's name, its version, and a result or None

# By ticket, oldest first, each with its size. There is no lock, as a fork could inherit it held.
_kept: dict[str, tuple[Callable[..., Any], int]] = {}


def serve(version: str, ticket: str, task: tuple[Any, ...], _try: int, *parcel: bytes) -> Reply:
    """Do one task of the work with this `ticket`, which the pieces of any `parcel` bring.

    There is no result if the versions differ, or if the work has yet to be brought here. `_try`
    keeps an executor that remembers its answers from giving a second try that of the first.
    """
    result = None
    if version == mccore.__version__:
        kept = _kept.get(ticket) or (_keep(ticket, b"".join(parcel)) if parcel else None)
        result = kept[0](*task) if kept else None
    return _name(), mccore.__version__, result


def _keep(ticket: str, parcel: bytes) -> tuple[Callable[..., Any], int]:
    try:
        kept = _kept[ticket] = pickle.loads(parcel), len(parcel)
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
    """Under Dask, the address to which a task can be sent."""
    with contextlib.suppress(KeyError, AttributeError, ValueError):
        return str(sys.modules["distributed"].get_worker().address)
    return f"{os.getpid()} on {socket.gethostname()}"
