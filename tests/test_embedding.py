"""The library embedded in another program."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import mcpy as mc
from cases import SV2
from truth import LIMIT, assert_moments

EXAMPLE = Path(__file__).parents[1] / "examples" / "embedding"
USE_THE_EXAMPLE = """
import json, mccore, own_engine
terms = dict(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05, strike=100)
prices = [own_engine.asian_call(**terms, expiry=1, fixings=4, threads=n) for n in (1, 3)]
rng = mccore.MT19937(1)
values = [x for _ in range(100) for x in own_engine.variance_gamma(rng, 2, 0.5).tolist()]
print(json.dumps([prices, values]))
"""
# NumPy and SciPy come first, for their BLAS starts threads and SciPy adds filters of warnings.
MONITOR_THE_HOST = """
import atexit, locale, logging, os, random, signal, sys, threading, warnings
import numpy as np
from scipy import integrate, interpolate, linalg, optimize, special, stats

def host():
    tiny, one = float("5e-324"), float("1")
    return {
        "threads": threading.active_count(),
        "native threads": sys.platform == "linux" and os.listdir("/proc/self/task"),
        "denormals": (tiny * 2).hex(),
        "rounding": [(one + one / 2**60).hex(), (one - one / 2**60).hex(), (-one / 10).hex()],
        "long double": np.longdouble(1) / 3,
        "seeds": (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]),
        "logging": (logging.root.level, list(logging.root.handlers), logging.getLoggerClass()),
        "signals": [signal.getsignal(each) for each in signal.valid_signals()],
        "NumPy": (np.geterr(), np.get_printoptions(), special.geterr()),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "process": (dict(os.environ), os.getcwd(), locale.setlocale(locale.LC_ALL)),
        "hooks": (list(sys.path), list(sys.meta_path), sys.excepthook, atexit._ncallbacks()),
    }

def compare():
    assert not (changed := [name for name, now in host().items() if now != before[name]]), changed

before = host()
import mccore, mccore.capi
from mcpy import *
compare()
price(European(strike=1, expiry=1), Heston(spot=1, v0=0.1, kappa=1, theta=0.1, sigma=1, rho=0),
      paths=2**16, threads=1)
compare()
assert not {"click", "rich", "openpyxl", "matplotlib", "pandas", "distributed"} & set(sys.modules)
"""


def test_the_example_builds_as_a_package_of_its_own_and_prices_an_asian(tmp_path):
    source, site = shutil.copytree(EXAMPLE, tmp_path / "source"), tmp_path / "site"
    install = "-m pip install --quiet --no-build-isolation --no-deps --no-index --target"
    quickly = os.environ | {"CFLAGS": "-O0"}
    subprocess.run([sys.executable, *install.split(), site, source], env=quickly, check=True)
    output = subprocess.check_output([sys.executable, "-c", USE_THE_EXAMPLE], cwd=site)
    (on_one, on_three), values = json.loads(output)

    asian = mc.Asian(strike=100, fixings=[0.25, 0.5, 0.75, 1])
    truth = mc.reference.price(asian, SV2[0], paths=100_000, seed=1)
    assert on_one == on_three
    assert abs(on_one[0] - truth.value) < LIMIT * np.hypot(on_one[1], truth.stderr) < 0.25
    assert_moments(np.array(values), 0, 2)


def test_importing_and_pricing_change_nothing_in_the_host():
    done = subprocess.run([sys.executable, "-c", MONITOR_THE_HOST], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
