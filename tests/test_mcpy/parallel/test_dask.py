"""A real Dask cluster, on the loopback address."""

import json
import logging
import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import pytest
from distributed import Client, LocalCluster

import mccore
import mcpy as mc
from cases import SV1, ZOO
from mcpy.cli import scheduler
from mcpy.parallel import links

HESTON, CALL, _ = SV1
BOOK = Path(__file__).parents[3] / "examples" / "book.csv"
price = partial(mc.price, CALL, HESTON, paths=2**20, seed=1)
# Dask leaves some sockets to the garbage collector.
pytestmark = [pytest.mark.one_build, pytest.mark.filterwarnings("ignore::ResourceWarning")]


def local_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", scheduler_port=0,
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL, **options,
    )  # fmt: skip


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_cluster_gives_the_bits_of_one_thread(client):
    assert price(executor=client) == price(executor=client.get_executor()) == price(threads=1)
    put = mc.Custom(dates=[1], payoff=lambda paths: (100 - paths.spot[:, 0]).clip(0))
    work = partial(mc.price, put, ZOO["GBM"], paths=2**18, seed=1)
    assert work(executor=client) == work()


def test_each_worker_is_sent_the_tables_once_in_any_number_of_pieces(client, monkeypatch):
    carried, submit = [], links.DaskLink.submit

    def record(link, arguments, worker):
        carried.extend([worker] * (len(arguments) > 4))
        return submit(link, arguments, worker)

    monkeypatch.setattr(links.DaskLink, "submit", record)
    monkeypatch.setattr(links, "PIECE", 2**16)
    assert price(executor=client, paths=2**22) == price(paths=2**22)
    assert sorted(carried) == sorted(client.nthreads())


def test_a_worker_with_another_version_is_named(client):
    odd = next(iter(client.nthreads()))

    def claim(version):
        mccore.__version__ = version

    client.run(claim, "0.0.1", workers=[odd])
    try:
        with pytest.raises(RuntimeError, match=f"but worker {odd} has 0.0.1"):
            price(executor=client)
    finally:
        client.run(claim, mccore.__version__)


def test_a_worker_without_the_package_is_named(client):
    odd = next(iter(client.nthreads()))

    def hide(hidden):
        name = "mcpy.parallel.remote"
        sys.modules.update({name: None}) if hidden else sys.modules.pop(name)

    client.run(hide, True, workers=[odd])
    try:
        with pytest.raises(RuntimeError, match=f"but worker {odd} has none that it can load"):
            price(executor=client)
    finally:
        client.run(hide, False, workers=[odd])


def test_a_book_gives_up_on_a_failed_cluster_once_and_is_still_priced(client, run, monkeypatch):
    flags = "price", BOOK, "--seed=1", "--paths=4096", "--which=delta", "--format=json"
    failing = mock.Mock(side_effect=BrokenExecutor("its scheduler has gone"))
    monkeypatch.setattr(links.DaskLink, "replies", failing)
    code, out, messages = run(*flags, "--scheduler", client.scheduler.address)
    assert (code, failing.call_count, messages.count("the executor has failed")) == (0, 1, 1)
    ours, serial = ([row["greeks"] for row in json.loads(text)] for text in (out, run(*flags)[1]))
    assert ours == serial


def test_the_command_uses_a_running_cluster(client, run):
    def tasks():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    def values(*flags):
        code, out, messages = run("price", BOOK, "--seed=1", "--paths=1e5", "--format=json", *flags)
        assert (code, messages) == (0, "")
        return [(row["value"], row["stderr"]) for row in json.loads(out)]

    before = tasks()
    assert values("--scheduler", client.scheduler.address) == values()
    assert tasks() > before


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_worker_killed_in_mid_run_changes_nothing(client, monkeypatch):
    pids, replies, killed = client.run(os.getpid), links.DaskLink.replies, []

    def kill_one_while_tasks_are_out(link, pending):
        found = replies(link, pending)
        for worker, _, result in found.values():
            if result is not None and len(pending) > len(found) + 1 and not killed:
                killed.append(worker)
                os.kill(pids[worker], signal.SIGKILL)
        return found

    monkeypatch.setattr(links.DaskLink, "replies", kill_one_while_tasks_are_out)
    assert price(executor=client, paths=2**23) == price(paths=2**23)
    assert killed
    client.wait_for_workers(2)


def test_a_cluster_with_no_workers_is_not_waited_for_indefinitely(monkeypatch, run):
    monkeypatch.setattr(links, "PATIENCE", 0.3)
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as idle:
        with pytest.warns(RuntimeWarning, match="it has had no workers"):
            assert price(executor=idle) == price()
        flags = "--paths=4096", "--scheduler", cluster.scheduler_address
        code, _, messages = run("price", BOOK, *flags)
        assert (code, messages.count("it has had no workers")) == (0, 1)
    with pytest.raises(ValueError, match="synchronous Client, got one that is closed"):
        price(executor=idle)


def test_a_result_that_is_lost_with_the_last_worker_is_not_waited_for(monkeypatch):
    def lose_the_worker_first(*arguments, **keywords):
        cluster.scale(0)
        while cluster.scheduler.workers:
            time.sleep(0.01)
        monkeypatch.setattr(links, "PATIENCE", 0.3)
        return gather(*arguments, **keywords)

    with (
        local_cluster(1, processes=False, protocol="tcp://") as cluster,
        Client(cluster, set_as_default=False) as lone,
    ):
        gather, lone.gather = lone.gather, lose_the_worker_first
        with pytest.warns(RuntimeWarning, match="it has had no workers"):
            assert price(executor=lone) == price()


def test_the_command_starts_an_adaptive_cluster_from_no_workers(run):
    with local_cluster(0, processes=False, protocol="tcp://") as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        flags = "--paths=4096", "--scheduler", cluster.scheduler_address
        assert run("price", BOOK, *flags)[::2] == (0, "")
        assert cluster.scheduler.workers


def test_a_long_run_shows_enough_work_for_an_adaptive_cluster_to_grow(client, monkeypatch):
    class EnoughError(Exception):
        pass

    replies, rounds = links.DaskLink.replies, iter(range(300))

    def until_more_workers_are_wanted(link, pending):
        if client.sync(client.scheduler.adaptive_target) > 2:
            raise EnoughError
        assert next(rounds, None) is not None
        return replies(link, pending)

    monkeypatch.setattr(links.DaskLink, "replies", until_more_workers_are_wanted)
    with pytest.raises(EnoughError):
        price(executor=client, paths=2**33)


def test_a_scheduler_that_goes_away_changes_nothing():
    with (
        dask.config.set({"distributed.comm.timeouts.connect": 0.5}),
        local_cluster(0) as cluster,
        Client(cluster, set_as_default=False) as idle,
    ):

        def close_once_busy():
            while not cluster.scheduler.tasks:
                time.sleep(0.01)
            cluster.sync(cluster.scheduler.close)

        closer = threading.Thread(target=close_once_busy)
        closer.start()
        with pytest.warns(RuntimeWarning, match="its scheduler has gone"):
            assert price(executor=idle) == price()
        closer.join()


def test_an_address_with_no_scheduler_is_refused(run, monkeypatch):
    monkeypatch.setattr(scheduler, "PATIENCE", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "", "x://y:1", "127.0.0.1:port":
            code, out, messages = run("price", BOOK, "--scheduler", address)
            assert (code, out) == (2, "")
            assert messages.startswith("--scheduler must be the address of a running Dask")
