"""Peak memory, each size in a process of its own."""

import subprocess
import sys

import pytest

import mcpy as mc
from cases import SV1

# getrusage would not do: a child starts with the peak of its parent.
PROGRAM = """
import mcpy as mc
mc.price(mc.European(strike=100, expiry=1), mc.{model!r}, paths={paths}, seed=1)
print(*[line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")])
"""


def peak_megabytes(model, paths):
    program = PROGRAM.format(model=model, paths=paths)
    return float(subprocess.check_output([sys.executable, "-c", program])) / 1024


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("model", [mc.GBM(spot=100, vol=0.2), SV1[0]], ids=["GBM", "Heston"])
def test_memory_is_flat(model, capsys):
    small, large = peak_megabytes(model, 10**6), peak_megabytes(model, 10**9)
    with capsys.disabled():
        print(f"\n{type(model).__name__}: {small:.1f} MB at 1e6 paths, {large:.1f} MB at 1e9")
    assert large < small + 2
