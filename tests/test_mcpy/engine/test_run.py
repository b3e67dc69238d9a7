import gc
import multiprocessing
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import pytest
from numpy.testing import assert_array_equal

import mcpy as mc
from cases import SCHEMES, SV1, ZOO, early_on, products_on
from mccore.block import CancellationFlag
from mcpy.engine.costs import default_paths
from mcpy.engine.options import SimulationOptions
from mcpy.engine.time_grid import EventDates
from mcpy.pricing.request import make_request
from mcpy.pricing.run import PricingRun, choose_estimators

HESTON, CALL, _ = SV1
GBM = mc.GBM(spot=100, vol=0.2)


@pytest.mark.parametrize(
    ("model", "scheme", "paths"),
    [(GBM, "exact", 1_000_003), (HESTON, "exact", 200_001), (HESTON, "broadie-kaya", 1500)],
)
def test_any_number_of_threads_gives_the_same_bits(model, scheme, paths):
    before = threading.active_count()
    results = {
        mc.price(CALL, model, paths=paths, seed=0, scheme=scheme, threads=threads)
        for threads in (1, 2, 3, 16, None)
    }
    assert len(results) == 1
    assert threading.active_count() == before


@pytest.mark.parametrize(("name", "scheme"), SCHEMES)
@pytest.mark.costly
def test_a_pickled_block_loop_gives_the_same_bits(name, scheme):
    model, paths = ZOO[name], 64 if scheme == "broadie-kaya" else 2001
    products = list(products_on(model).values())
    request = make_request(
        products, model, seed=1, scheme=scheme, steps=8, sampling="sobol", reduction="control"
    )
    run = PricingRun.prepare(request, choose_estimators(request, paths), paths)
    columns = [(each.simulated, False) for each in run.estimators]
    columns += [each.column for each in run.estimators[0].controls]
    loop = run.simulation.block_loop(run.simulation.payoffs(columns))
    flag = CancellationFlag()
    assert_array_equal(pickle.loads(pickle.dumps(loop)).run(0, 1, flag), loop.run(0, 1, flag))


def test_many_threads_at_once_each_get_the_serial_result():
    products = [*products_on(HESTON).values(), early_on(HESTON)["Bermudan"]]
    together = threading.Barrier(len(products))

    def one(seed):
        return mc.price(products[seed], HESTON, paths=4096, seed=seed, steps=4)

    with ThreadPoolExecutor(len(products), initializer=together.wait) as pool:
        assert list(pool.map(one, range(len(products)))) == list(map(one, range(len(products))))


@pytest.mark.one_build
def test_a_spawned_child_gets_the_serial_result():
    work = partial(mc.price, CALL, HESTON, paths=100_000, seed=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(work, threads=2).result() == work(threads=1)


@pytest.mark.one_build
def test_a_thread_that_outlives_the_main_one_gets_the_serial_result():
    script = f"""if 1:
        import threading
        from mcpy import *

        def late():
            threading.main_thread().join()
            print(price({CALL!r}, {HESTON!r}, paths=2**17, seed=1, threads=2).value)

        threading.Thread(target=late).start()
    """
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert float(printed) == mc.price(CALL, HESTON, paths=2**17, seed=1, threads=1).value


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_system_that_has_no_more_threads_gives_the_serial_result(allowed, monkeypatch):
    work, start = partial(mc.price, CALL, HESTON, paths=2**17, seed=1), threading.Thread.start
    most = threading.active_count() + allowed

    def start_if_allowed(thread):
        if threading.active_count() >= most:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    assert work(threads=3) == work(threads=1)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_repeat_a_given_seed_and_draw_their_own():
    ours = mc.price(CALL, GBM, paths=300_000, seed=1, threads=2)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        futures = [
            pool.submit(mc.price, CALL, GBM, paths=300_000, seed=seed, threads=2)
            for seed in (1, None, None, None)
        ]
        results = [future.result() for future in futures]
    assert results[0] == ours
    assert len({result.value for result in results}) == 4


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (HESTON, {"steps": 1e5, "scheme": "broadie-kaya"}),
        (replace(ZOO["SVCJ"], jump_rate=1e5), {}),
        (replace(ZOO["SVCJ"], jump_rate=1e5), {"scheme": "broadie-kaya"}),
        (replace(ZOO["Marlim"], jump_rate=1e6), {}),
    ],
    ids=["many steps", "many jump processes", "many splits", "many jumps"],
)
@pytest.mark.one_build
@pytest.mark.costly
def test_ctrl_c_ends_a_run_of_hours_and_leaves_no_thread(model, options, threads):
    before = threading.active_count()
    timer = threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a CI job may ignore it
    gc.disable()  # Hypothesis has a callback on each collection, which would swallow Ctrl-C
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            mc.price(CALL, model, paths=1e6, threads=threads, **options)
    finally:
        gc.enable()
        timer.join()
        signal.signal(signal.SIGINT, handler)
    assert threading.active_count() == before


def test_the_default_run_allows_for_the_tables_of_uneven_dates():
    options = SimulationOptions("exact", True)
    even, uneven = (EventDates([t**power for t in range(1, 50)]) for power in (1, 0.5))
    assert default_paths(HESTON, options, uneven, 1) * 8 < default_paths(HESTON, options, even, 1)
