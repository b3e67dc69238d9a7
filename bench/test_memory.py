"""Peak memory, each size in a process of its own."""

import subprocess
import sys

import pytest

import mcpy as mc
from cases import SV1
from published_exercise import first_put

# getrusage would not do: a child starts with the peak of its parent.
PROGRAM = """
import mcpy as mc
mc.price(mc.{product!r}, mc.{model!r}, paths={paths}, seed=1)
print(*[line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")])
"""
CALL = mc.European(strike=100, expiry=1)
CASES = {
    "GBM": (mc.GBM(spot=100, vol=0.2), CALL, 10**6, 10**9),
    "Heston": (SV1[0], CALL, 10**6, 10**9),
    # The fit grows with the paths until they are 2^20.
    "Bermudan": (*first_put(), 2 * 10**6, 10**8),
}


def peak_megabytes(model, product, paths):
    program = PROGRAM.format(model=model, product=product, paths=paths)
    return float(subprocess.check_output([sys.executable, "-c", program])) / 1024


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("case", CASES)
def test_memory_is_flat(case, capsys):
    model, product, few, many = CASES[case]
    small, large = (peak_megabytes(model, product, paths) for paths in (few, many))
    with capsys.disabled():
        print(f"\n{case}: {small:.1f} MB at {few:.0e} paths, {large:.1f} MB at {many:.0e}")
    assert large < small + 2
