"""Time our work beside a peer's, and print the ratios at the end.

Under `--benchmark-disable`, as in `make test`, each benchmark runs once, at a small size.
Under `--against`, as in `make bench-compare`, one fails if its ratio has fallen.
"""

import os
import statistics
import time

import pytest

import saved_runs

# The peers get one thread, as we do. This must come before NumPy is imported.
os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "DAL")}

RATIOS, SAVED = pytest.StashKey[list](), pytest.StashKey[dict]()


def pytest_addoption(parser):
    parser.addoption("--against", help='a saved run: "last", its number or its file')
    parser.addoption("--slack", type=float, default=0.15, help="the share that a ratio may fall")


def pytest_configure(config):
    if not 0 <= (slack := config.getoption("slack", 0)) < 1:
        raise pytest.UsageError(f"--slack must be a share from 0 to below 1, got {slack:g}")
    name = config.getoption("against", None)
    config.stash[SAVED] = saved_runs.ratios(saved_runs.find(name)) if name else {}


@pytest.fixture(scope="session")
def size(pytestconfig):
    """Choose the `full` size of some work, or a `small` one when nothing is timed."""

    def choose(full, small=2**10):
        return small if pytestconfig.getoption("benchmark_disable") else full

    return choose


@pytest.fixture
def race(benchmark, report):
    """Run `ours` and `peer` in turns, so that a busy period on the machine slows both.

    Each returns the number of paths that it simulated. pytest-benchmark records our times.
    """

    def run(work, against, target, ours, peer, rounds):
        costs = {ours: [], peer: []}

        def timed(function):
            started = time.perf_counter()
            paths = function()
            costs[function].append((time.perf_counter() - started) / paths * 1e9)

        benchmark.pedantic(lambda: timed(ours), setup=lambda: timed(peer), rounds=rounds)
        our_cost, peer_cost = (statistics.median(costs[side]) for side in (ours, peer))
        report(work, against, target, our_cost, peer_cost)

    return run


@pytest.fixture
def report(benchmark, request):
    """Record a ratio, of which `ours` and `theirs` are in like units. Higher is better."""
    config = request.config
    before = config.stash[SAVED].get(request.node.nodeid)

    def record(work, against, target, ours, theirs):
        benchmark.extra_info.update(ratio=theirs / ours, target=target, peer=against)
        row = work, against, ours, theirs, target, before
        config.stash.setdefault(RATIOS, []).append(row)
        if before and theirs / ours < before * (1 - config.getoption("slack")):
            pytest.fail(f"{work}: the ratio fell from {before:.4g} to {theirs / ours:.4g}", False)

    return record


def pytest_terminal_summary(terminalreporter, config):
    import mccore

    if config.getoption("benchmark_disable"):
        return
    terminalreporter.section(
        f"ratios: nanoseconds a path or step, or as named, {mccore.isa()} build"
    )
    write = terminalreporter.write_line
    write(f"{'work':<40}{'peer':<14}{'ours':>11}{'theirs':>14}{'ratio':>12}{'target':>8}")
    for work, against, ours, peer, target, before in config.stash.get(RATIOS, []):
        row = f"{work:<40}{against:<14}{ours:>11,.1f}{peer:>14,.1f}{peer / ours:>12,.2f}"
        if target:
            row += f"{target:>8.4g}" + ("" if peer / ours >= target else "  MISSED")
        if config.stash[SAVED]:
            row = f"{row:<108}  " + (f"was {before:,.2f}" if before else "not in the saved run")
        write(row)
