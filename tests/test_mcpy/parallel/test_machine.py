import os
from types import SimpleNamespace

import pytest

from mcpy.parallel import machine


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lay out the kernel's files, on a machine of 64 cores."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    machine._quota.cache_clear()
    yield write
    machine._quota.cache_clear()


FIRST = {"cpu/cpu.cfs_period_us": "100000", "membership": "3:cpu,cpuacct:/docker/f00\n0::/"}


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "250000 100000", "membership": "0::/"}, 3),
        ({"membership": "0::/a/b", "a/b/cpu.max": "800000 100000", "a/cpu.max": "4000 1000"}, 4),
        ({"membership": "0::/a", "a/cpu.max": "max 100000", "other/cpu.max": "1000 1000"}, 64),
        (FIRST | {"cpu/cpu.cfs_quota_us": "-1"}, 64),
        (FIRST | {"cpu/cpu.cfs_quota_us": "200000"}, 2),
        ({"cpu.max": "9900000 100000", "membership": "nonsense"}, 64),
    ],
)
def test_the_thread_count_keeps_to_the_tightest_quota(container, files, threads):
    container(files)
    assert machine.choose_threads(None) == threads


def test_a_new_quota_takes_effect_within_a_second(container, monkeypatch):
    for now, cores in (0.0, 3), (1.0, 5):
        container({"cpu.max": f"{cores}000 1000"})
        monkeypatch.setattr(machine, "time", SimpleNamespace(monotonic=lambda now=now: now))
        assert machine.choose_threads(None) == cores


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": "1000000"},
        {"membership": "4:memory:/job", "memory/job/memory.limit_in_bytes": "1000000"},
    ],
)
def test_memory_is_the_containers(container, files):
    container(files)
    assert machine.memory() == 10**6


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_thread_count_keeps_to_the_affinity():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert machine.choose_threads(None) == 1
    finally:
        os.sched_setaffinity(0, cores)
