"""Peak memory, each size in a process of its own."""

import pickle
import subprocess
import sys

import pytest

import mcpy as mc
from cases import SV1
from decisions import SHARE, monthly_puts
from published_exercise import first_put

# getrusage would not do: a child starts with the peak of its parent.
PEAK = """
def show_peak():
    print(*[line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")])
"""
ONE_CALL = """
import concurrent.futures, pickle, mcpy as mc
mc.price(*pickle.loads({trade!r}), paths={paths}, seed=1, executor={executor}, basis="cells")
show_peak()
"""
# No two calls share a model. One in a hundred fills the cache of the forward start's tables.
MANY_CALLS = """
import dataclasses, warnings, mcpy as mc
from cases import ZOO, early_on, option_on
warnings.simplefilter("ignore")
for call in range(1, {calls} + 1):
    model = list(ZOO.values())[call % len(ZOO)] if call % 100 else ZOO["Heston"]
    model = dataclasses.replace(model, rate=call / 2e5)
    product = early_on(model)["Bermudan"] if call % 101 == 0 else option_on(model)
    product = product if call % 100 else mc.ForwardStart(reset=0.5, expiry=1)
    mc.price(product, model, paths=2**15 if call % 100 == 0 else 2048, seed=call)
    if call in ({calls} // 5, {calls}):
        show_peak()
"""
CALL, POOL = mc.European(strike=100, expiry=1), "concurrent.futures.ProcessPoolExecutor(2)"


def many_hestons(count):
    market = mc.Market(assets={str(at): SV1[0] for at in range(count)}, corr=0.5)
    return market, mc.Basket(strike=100, expiry=0.1, weights=[1 / count] * count)


CASES = {
    "GBM": (mc.GBM(spot=100, vol=0.2), CALL, 10**7, 10**9, None),
    "Heston": (SV1[0], CALL, 10**7, 10**9, None),
    "Heston on a pool": (SV1[0], CALL, 10**7, 10**9, POOL),
    "10 assets": (*many_hestons(10), 10**5, 4 * 10**6, None),
    "100 assets": (*many_hestons(100), 10**5, 4 * 10**5, None),
    # The fit grows with the paths until they are 2^20.
    "Bermudan": (*first_put(), 2 * 10**6, 10**8, None),
    "swing": (SHARE, monthly_puts(6), 2 * 10**6, 10**8, None),
}
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def peak_megabytes(program):
    program = f"import sys; sys.path[:] = {sys.path!r}" + PEAK + program
    peaks = subprocess.check_output([sys.executable, "-"], input=program.encode()).split()
    return [float(peak) / 1024 for peak in peaks]


@pytest.mark.parametrize("case", CASES)
def test_memory_is_flat_in_the_paths(case, size, capsys):
    model, product, *sizes, executor = CASES[case]
    few, many = map(size, sizes)
    trade = pickle.dumps((product, model))
    (small,), (large,) = (
        peak_megabytes(ONE_CALL.format(trade=trade, paths=n, executor=executor))
        for n in (few, many)
    )
    with capsys.disabled():
        print(f"\n{case}: {small:.1f} MB at {few:.0e} paths, {large:.1f} MB at {many:.0e}")
    assert large < small + 2


def test_memory_is_flat_over_calls_with_different_models(size, capsys):
    early, late = peak_megabytes(MANY_CALLS.format(calls=size(10_000, 10)))
    with capsys.disabled():
        print(f"\n{early:.1f} MB after 2,000 calls, {late:.1f} MB after 10,000")
    assert late < early + size(2, 20)


A_BOOK = """
import warnings, books, mcpy as mc
warnings.simplefilter("ignore")
book, market = books.mixed_book({trades}), books.market("GBM")
show_peak()
mc.greeks(book, market, ["delta", "vega"], seed=1), mc.risk(book, market, horizon=10 / 252, seed=1)
show_peak()
"""


def test_a_portfolios_memory_grows_no_faster_than_its_trades(size, capsys):
    counts = size(50, 8), size(500, 16)
    (idle, small), (_, large) = (peak_megabytes(A_BOOK.format(trades=each)) for each in counts)
    with capsys.disabled():
        print(f"\n{small:.1f} MB for 50 trades and {large:.1f} MB for 500, from {idle:.1f} MB")
    assert large - idle < 10 * (small - idle)
