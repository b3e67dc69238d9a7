"""Time our work beside a peer's, and print the ratios at the end."""

import os
import statistics
import time

import pytest

# The peers get one thread, as we do. This must come before NumPy is imported.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

RATIOS = pytest.StashKey[list]()


@pytest.fixture
def race(benchmark, request):
    """Run `ours` and `peer` in turns, so that a busy spell on the machine slows both.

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
        benchmark.extra_info.update(ratio=peer_cost / our_cost, target=target, peer=against)
        row = work, against, our_cost, peer_cost, target
        request.config.stash.setdefault(RATIOS, []).append(row)

    return run


def pytest_terminal_summary(terminalreporter, config):
    import mccore

    terminalreporter.section(f"ratios: median nanoseconds a path or a step, {mccore.isa()} build")
    write = terminalreporter.write_line
    write(f"{'work':<32}{'peer':<12}{'ours':>11}{'theirs':>14}{'ratio':>8}{'target':>8}")
    for work, against, ours, peer, target in config.stash.get(RATIOS, []):
        row = f"{work:<32}{against:<12}{ours:>11,.1f}{peer:>14,.1f}{peer / ours:>8.2f}"
        if target:
            row += f"{target:>8}" + ("" if peer / ours >= target else "  MISSED")
        write(row)
