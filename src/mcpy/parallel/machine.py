"""What this process may use: cores and memory."""

import contextlib
import math
import os
import time
from functools import lru_cache
from pathlib import Path, PurePosixPath

from mcpy.base import _checks

MOST_THREADS = 1024
_CONTROL_GROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def choose_threads(threads: object) -> int:
    """Return the count asked for, or else the cores that affinity and a container's quota allow."""
    if threads is not None:
        return _checks.whole("threads", threads, 1, MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _quota(int(time.monotonic())))


@lru_cache(1)
def _quota(_second: int) -> int:
    """Return the CPU quota in cores, cached for a second: reading it is a fifth of a small call."""
    quotas = _limits("", "cpu.max") + _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min([MOST_THREADS, *(math.ceil(share / period) for share, period in quotas)])


def memory() -> float:
    """Return the bytes of memory installed or allowed to the container, or infinity if unknown."""
    try:
        installed: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        installed = math.inf
    limits = _limits("", "memory.max") + _limits("memory", "memory.limit_in_bytes")
    return min([installed, *(size for (size,) in limits)])


def _limits(controller: str, *names: str) -> list[list[int]]:
    """Return the numbers in these files, for each of our control groups that sets a limit there.

    `controller` names a controller of cgroup v1, and "" stands for cgroup v2.
    """
    found = []
    for folder in _groups(_CONTROL_GROUP, _MEMBERSHIP, controller, names[0]):
        try:
            numbers = [int(word) for name in names for word in (folder / name).read_bytes().split()]
        except (OSError, ValueError):  # as for "max"
            continue
        if numbers and min(numbers) > 0:
            found.append(numbers)
    return found


@lru_cache(8)
def _groups(root: Path, membership: Path, controller: str, name: str) -> list[Path]:
    """Return the folders that have such a file, from this process's own group up to the root."""
    own = PurePosixPath()
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text(errors="replace").splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
    # A container may see its own group as the root, under a name that still has the host's path.
    folders = (root / controller / each for each in (own, *own.parents))
    return [folder for folder in folders if os.path.exists(folder / name)]
