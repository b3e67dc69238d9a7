"""What it costs to hand work to other processes."""

import contextlib
import logging
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster

import mcpy as mc
from cases import SV1
from mcpy.parallel.workers import choose_workers

WORKERS = 2
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
price = partial(mc.price, SV1[1], SV1[0], seed=1, threads=1)


@pytest.fixture(scope="module", params=["processes", "Dask"])
def executor(request, size):
    with contextlib.ExitStack() as stack:
        if request.param == "Dask":
            cluster = LocalCluster(
                n_workers=WORKERS, threads_per_worker=1, host="127.0.0.1", scheduler_port=0,
                dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL,
            )  # fmt: skip
            found = Client(stack.enter_context(cluster), set_as_default=False)
        else:
            found = ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"))
        price(
            executor=stack.enter_context(found), paths=size(2**23)
        )  # the workers load the package
        yield request.param, found


def test_two_workers_against_one_thread(executor, race, size):
    name, found = executor

    def run(**options):
        return price(paths=size(2**25), **options).paths

    race(f"SV1 on {WORKERS} of {name}", "one thread", None, partial(run, executor=found), run, 3)


def test_the_cost_of_a_run_and_of_a_task(executor, benchmark, size, capsys):
    """The scheduler runs in this process, so the time that it spends is counted in ours."""
    (name, found), tasks = executor, size(2000, 2)

    def seconds(work):
        started = time.perf_counter(), time.process_time()
        work()
        return np.subtract((time.perf_counter(), time.process_time()), started)

    def empty_tasks():
        reply = np.zeros((4, 67))  # the size of a reply for a call with three controls
        with choose_workers(1, found).share(lambda workers, *_: reply, [(0, 1)] * tasks) as replies:
            assert len(list(replies)) == tasks

    wall, ours = benchmark.pedantic(seconds, (empty_tasks,), rounds=3) / tasks * 1e3
    small = partial(price, paths=2**15)
    extra = np.median(
        [seconds(partial(small, executor=found)) - seconds(small) for _ in range(size(15, 1))], 0
    )
    with capsys.disabled():
        print(
            f"\n{name}: an empty task takes {wall:.2f} ms, and {ours:.2f} ms of this process's CPU."
            f" A run of 2^15 paths takes {extra[0] * 1e3:.0f} ms more than it would here."
        )
