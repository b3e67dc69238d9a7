"""Executors of the standard library, and one that stands in for a pool of processes."""

import itertools
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import time
from concurrent import futures
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mccore
import mcpy as mc
from cases import SV1, ZOO, early_on, products_on
from mcpy.engine import blocks as block_module
from mcpy.parallel import pools
from mcpy.parallel import remote as worker
from mcpy.parallel.links import PoolLink

HESTON, CALL, _ = SV1
GBM = ZOO["GBM"]
price = partial(mc.price, CALL, HESTON, paths=2**20, seed=1)
forks = pytest.mark.skipif(sys.platform != "linux", reason="forks")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


class FakePool(Executor):
    """Workers that share nothing with us but pickles. `pick` names the next task's worker."""

    def __init__(self, pick=lambda: 0, size=2):
        self.pick, self._max_workers, self.memories = pick, size, {}
        self.sent, self.returned = [], []

    def submit(self, function, /, *arguments):
        name, message, future = self.pick(), pickle.dumps((function, arguments)), Future()
        function, arguments = pickle.loads(message)
        memory = self.memories.setdefault(name, {})
        with mock.patch.multiple(worker, _kept=memory, _name=lambda: str(name)):
            reply = pickle.dumps(function(*arguments))
        self.sent.append(len(message))
        self.returned.append(len(reply))
        future.set_result(pickle.loads(reply))
        return future


def forked(workers=2, **options):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), **options)


@pytest.fixture(scope="module")
def serial():
    return price(threads=1)


@pytest.mark.parametrize("make", [ThreadPoolExecutor, pytest.param(forked, marks=forks)])
def test_a_pool_gives_the_bits_of_one_thread_and_stays_open(make, serial):
    with make(3) as pool:
        assert price(executor=pool) == serial
        assert price(executor=pool, seed=2) != serial


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_product_travels_under_every_model(name):
    model = ZOO[name]
    early = list(early_on(model).values())
    for products in list(products_on(model).values()), [early[0], early[2]]:
        work = partial(mc.price, products, model, paths=2048, seed=1)
        assert work(executor=FakePool()) == work()


PUT = early_on(GBM)["Bermudan"]
STUDIES = {
    "tol": partial(mc.price, CALL, GBM, tol=2e-4),
    "American": partial(mc.price, early_on(GBM)["American"], GBM, paths=4096),
    "basis": partial(mc.price, PUT, GBM, paths=4096, basis=lambda state: state ** [1, 2]),
    "formula": partial(mc.price, mc.ForwardStart(reset=0.5, expiry=1), HESTON, paths=2**16),
    "greeks": partial(mc.greeks, CALL, GBM, paths=2**17),
    "bounds": partial(mc.bounds, PUT, GBM, paths=4096, outer=200),
    "crosscheck": lambda **given: mc.crosscheck(CALL, GBM, paths=4096, **given).compiled,
    "risk": lambda **given: mc.risk(PUT, GBM, horizon=0.3, paths=9000, inner=8, **given).var,
}


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.filterwarnings("ignore:the noise")
def test_every_function_that_takes_an_executor_uses_it_and_keeps_its_bits(name):
    work, executor = partial(STUDIES[name], seed=1), FakePool()
    with ThreadPoolExecutor(2) as pool:
        assert work(executor=executor) == work(executor=pool) == work(threads=1)
    assert executor.sent


def test_tables_travel_once_and_only_moments_come_back(monkeypatch):
    monkeypatch.setattr(block_module, "WORKER_TASK", 1e12)  # whatever the machine's speed
    executor = FakePool()
    price(executor=executor, paths=2**22)
    tables, *rest = sorted(executor.sent, reverse=True)
    assert tables > 50_000
    assert max(rest) < 300
    assert 8 <= len(rest) <= 16  # for 256 blocks
    assert max(executor.returned) < 5000


@pytest.mark.parametrize(("seconds", "blocks"), [(1, 1), (0.02, 4), (0.005, 16)])
def test_tasks_are_sized_by_what_a_payoff_is_found_to_cost(seconds, blocks, monkeypatch):
    """Each block advances a fake clock by `seconds`. A task should take at most 0.1 seconds."""
    clock = mock.Mock(now=0, spans=[])
    clock.perf_counter_ns = lambda: clock.now
    monkeypatch.setattr(block_module, "time", clock)
    run_here = block_module.run_here

    def slowly(loop, cost, workers, start, stop):
        clock.now += (stop - start) * seconds * 1e9
        clock.spans.append(stop - start)
        return run_here(loop, cost, workers, start, stop)

    product = mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, 0])
    work = partial(mc.price, product, GBM, paths=2**23, seed=1, sampling="pseudo", reduction=())
    serial = work()
    monkeypatch.setattr(block_module, "run_here", slowly)
    assert work(executor=FakePool(size=1)) == serial
    assert (clock.spans[0], max(clock.spans), clock.spans[-1]) == (1, blocks, blocks)


@forks
def test_real_processes_get_the_tables_about_once_each():
    sizes = []
    with forked() as pool:
        submit = pool.submit
        pool.submit = lambda *task: sizes.append(len(pickle.dumps(task))) or submit(*task)
        price(executor=pool, paths=2**22)
    # Any idle worker may take a task, so one that has them can be sent them again.
    assert 1 <= sum(size > 50_000 for size in sizes) <= 5


@settings(max_examples=15)
@given(st.integers(1, 40), st.sampled_from([1, 3, 10**9]), st.integers(0, 99))
def test_the_bits_depend_on_neither_the_pools_size_nor_where_tasks_land(size, workers, seed):
    """With 1e9 workers, none ever has the work already."""
    work = partial(mc.price, CALL, HESTON, paths=150_001, seed=1, sampling="pseudo", reduction=())
    executor = FakePool(partial(random.Random(seed).randrange, workers), size)
    assert work(executor=executor) == work(threads=1)


def test_a_worker_keeps_a_bounded_cache():
    executor = FakePool()
    for seed in range(worker.MOST_KEPT + 3):
        mc.price(CALL, GBM, paths=256, seed=seed, executor=executor)
    assert len(executor.memories[0]) == worker.MOST_KEPT
    with mock.patch.object(worker, "MOST_BYTES", 1):
        mc.price(CALL, GBM, paths=256, executor=executor)
    assert len(executor.memories[0]) == 1


@forks
def test_a_pool_whose_worker_is_killed_changes_nothing():
    here, blocks = os.getpid(), iter(range(1, 2**20))  # itertools.count will not pickle

    def die_at_the_fifth_block(paths):
        if os.getpid() != here and next(blocks) == 5:
            os.kill(os.getpid(), signal.SIGKILL)
        return paths.spot[:, 0]

    product = mc.Custom(dates=[1], payoff=die_at_the_fifth_block)
    work = partial(mc.price, product, GBM, paths=2**20, seed=1, reduction=())
    with forked() as pool, pytest.warns(RuntimeWarning, match="executor has failed") as caught:
        assert work(executor=pool) == work()
    assert [each.filename for each in caught if each.category is RuntimeWarning] == [__file__]


@pytest.mark.parametrize("broken", [False, "a worker has died"])
def test_a_broken_pool_is_left_to_fail_its_own_tasks(broken):
    future = futures.Future()
    PoolLink(mock.Mock(_broken=broken, _max_workers=1), 1).cancel([future])
    assert future.cancelled() == (not broken)


@pytest.mark.parametrize("name", ["greeks", "bounds", "risk"])
@pytest.mark.filterwarnings("ignore:the noise")
def test_a_study_whose_executor_breaks_is_finished_here_with_one_warning(name):
    def pick():
        if len(executor.sent) == 3:
            raise BrokenExecutor("gone")
        return 0

    work, executor = partial(STUDIES[name], seed=1), FakePool(pick)
    with pytest.warns(RuntimeWarning, match="The cause: gone") as caught:
        assert work(executor=executor) == work()
    assert sum("gone" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize("make", [ThreadPoolExecutor, pytest.param(forked, marks=forks)])
def test_a_pool_that_is_shut_down_before_or_during_a_call_is_named(make):
    pool = make(1)
    submit, tasks = pool.submit, itertools.count(1)

    def shut_down_with_a_full_queue(*task):
        future = submit(*task)
        if next(tasks) == 4:
            pool.shutdown(wait=False, cancel_futures=True)
        return future

    pool.submit = shut_down_with_a_full_queue
    for _ in range(2):
        with pytest.raises(ValueError, match="executor must be one that runs until the call ends"):
            mc.price(CALL, GBM, paths=2**26, executor=pool)


def test_a_task_that_loky_kills_as_it_shuts_down_is_named():
    class ShutdownExecutorError(RuntimeError):
        pass

    killed = Future()
    killed.set_exception(ShutdownExecutorError("before this job could complete"))
    with pytest.raises(ValueError, match="got one that has been shut down"):
        price(executor=mock.Mock(Executor, submit=lambda *task: killed))


def test_a_pool_of_subinterpreters_is_refused():
    stand_in = type("InterpreterPoolExecutor", (ThreadPoolExecutor,), {})  # before Python 3.14
    with (
        getattr(futures, "InterpreterPoolExecutor", stand_in)(1) as pool,
        pytest.raises(TypeError, match="subinterpreters cannot load NumPy"),
    ):
        price(executor=pool)


def test_a_pool_of_threads_that_breaks_changes_nothing(serial):
    with (
        ThreadPoolExecutor(2, initializer=lambda: 1 / 0) as pool,
        pytest.warns(RuntimeWarning, match="executor has failed"),
    ):
        assert price(executor=pool) == serial


def test_tasks_that_are_cancelled_by_someone_else_are_not_waited_for():
    cancelled = Future()
    cancelled.cancel()
    with pytest.raises(ValueError, match="got one that has cancelled its tasks"):
        price(executor=mock.Mock(Executor, submit=lambda *task: cancelled))


def test_a_pools_own_thread_may_name_that_pool(serial):
    class Late(set):
        """A pool lists a thread only after starting it."""

        def add(self, thread):
            time.sleep(0.2)
            super().add(thread)

    pool = ThreadPoolExecutor(1)
    pool._threads = Late()
    try:
        assert pool.submit(price, executor=pool).result(30) == serial
    finally:
        pool.shutdown(cancel_futures=True)


@forks
def test_a_worker_with_another_version_is_named():
    words = f"must have mccore {mccore.__version__}, .* but worker \\d+ on .* has 0.0.1"
    with (
        forked(initializer=setattr, initargs=(mccore, "__version__", "0.0.1")) as pool,
        pytest.raises(RuntimeError, match=words),
    ):
        price(executor=pool)


@forks
def test_a_users_own_errors_come_back_as_they_would_here():
    broken = mc.Custom(dates=[1], payoff=lambda paths: 1 / (os.getpid() == here) * paths.spot[:, 0])
    here = os.getpid()
    with forked() as pool, pytest.raises(ValueError, match="payoff <lambda> raised ZeroDivision"):
        mc.price(broken, GBM, executor=pool)


def test_a_payoff_that_cannot_be_pickled_is_refused_but_runs_on_threads(monkeypatch):
    lock = threading.Lock()
    locked = mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, 0] + lock.locked())
    work = partial(mc.price, locked, GBM, paths=4096, seed=1)
    with ThreadPoolExecutor(2) as pool:
        assert work(executor=pool) == work()
    with pytest.raises(TypeError, match=r"must be one that pickles.*_thread\.lock"):
        work(executor=FakePool())
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(TypeError, match="Define it at the top of a module"):
        work(executor=FakePool())


class Unloadable:
    def __call__(self, paths):
        return np.ones(len(paths.spot))

    def __reduce__(self):
        return __import__, ("desk_payoffs",)


def test_a_module_that_a_worker_lacks_is_named():
    with pytest.raises(RuntimeError, match=r"worker 0 cannot load the work: .*'desk_payoffs'"):
        mc.price(mc.Custom(dates=[1], payoff=Unloadable()), GBM, executor=FakePool())


@pytest.mark.parametrize("executor", [4, "tcp://127.0.0.1:8786", ThreadPoolExecutor])
def test_an_object_that_is_not_an_executor_is_refused(executor):
    with pytest.raises(TypeError, match=r"executor must be a concurrent\.futures\.Executor or a"):
        price(executor=executor)


def test_the_tree_takes_no_executor():
    with pytest.raises(ValueError, match="executor must be left out for method='tree'"):
        mc.bounds(PUT, GBM, method="tree", executor=FakePool())


def test_an_interrupt_at_the_very_end_of_a_wait_is_still_an_interrupt():
    with (
        mock.patch.object(threading.Condition, "_acquire_restore", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        pools.finished([Future()])
