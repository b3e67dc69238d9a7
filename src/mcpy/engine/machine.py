"""What this process may use: cores and memory."""

import math
import os
from pathlib import Path

from mccore import _checks

MOST_THREADS = 1024
_CONTROL_GROUP = Path("/sys/fs/cgroup")


def _container_limit(*names: str) -> list[int]:
    """The numbers in the first of these files that exists, or none if there is no limit."""
    for name in names:
        try:
            return [int(word) for word in (_CONTROL_GROUP / name).read_text().split()]
        except (OSError, ValueError):
            continue
    return []


def choose_threads(threads: object) -> int:
    """The count asked for, or else the cores that affinity and a container's quota allow."""
    if threads is not None:
        return _checks.whole("threads", threads, 1, MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _container_limit("cpu.max")
    return min(cores or 1, math.ceil(quota[0] / quota[1]) if quota else MOST_THREADS)


def memory() -> float:
    """The bytes of memory installed, or allowed to the container. Infinite if unknown."""
    try:
        installed: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        installed = math.inf
    return min([installed, *_container_limit("memory.max", "memory/memory.limit_in_bytes")])
