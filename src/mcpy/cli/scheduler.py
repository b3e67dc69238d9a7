"""`--scheduler`: a client of a running Dask cluster."""

import contextlib
import logging
from collections.abc import Iterator
from typing import cast

from mcpy.files.faults import quoted
from mcpy.parallel.links import DaskLink
from mcpy.parallel.workers import Executor

PATIENCE = 5  # seconds, for the scheduler to answer


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ImportError("--scheduler needs Dask: run `pip install distributed`") from None
    for name in "distributed", "distributed.client":  # the error below replaces its traceback
        logging.getLogger(name).setLevel(logging.CRITICAL)
    allowed = "--scheduler must be the address of a running Dask scheduler, such as tcp://HOST:8786"
    try:
        distributed.comm.get_address_host_port(address, strict=False)
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except OSError:
        raise ValueError(f"{allowed}, got {quoted(address)}, where none answers") from None
    except (ValueError, TypeError, NotImplementedError, OverflowError) as error:
        raise ValueError(f"{allowed}, got {quoted(address)}: {error}") from None
    with contextlib.closing(client):
        # There may be no workers yet, as an adaptive cluster starts them only once it sees work.
        yield cast(Executor, DaskLink(client))  # one link, so that a book gives up on it only once
