import io
import subprocess
import sys
import threading

import pytest

import mcpy as mc
from mcpy.base import progress

pytestmark = pytest.mark.one_build
TRADE = mc.European(strike=100, expiry=1), mc.GBM(spot=100, vol=0.2)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "wanted", "patience", "shown"),
    [(Terminal, True, 0, True), (Terminal, False, 0, False), (io.StringIO, True, 0, False),
     (Terminal, True, 1e3, False)],
)  # fmt: skip
def test_a_bar_needs_a_terminal_a_request_and_a_long_run(
    monkeypatch, stream, wanted, patience, shown
):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(sys, "stderr", errors := stream())
    threads = threading.active_count()
    estimate = mc.price(*TRADE, paths=2**19, seed=1, progress=wanted)
    assert ("Paths" in errors.getvalue()) == bool(errors.getvalue()) == shown
    assert (sys.stderr, threading.active_count()) == (errors, threads)
    assert estimate == mc.price(*TRADE, paths=2**19, seed=1)


def test_progress_is_true_or_false():
    with pytest.raises(TypeError, match="progress must be True or False, got 'yes'"):
        mc.greeks(*TRADE, progress="yes")


def modules_after(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    return printed.splitlines()[-1].split()


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from mcpy import *", "click rich matplotlib openpyxl pandas scipy.linalg scipy.optimize"),
        ("from mcpy.cli import main; main(['--help']); main(['fit', '-h'])", "scipy numpy"),
    ],
)
def test_only_what_is_needed_is_loaded(code, absent):
    loaded = modules_after(code)
    assert "mcpy" in loaded
    if "scipy.linalg" in absent and "scipy.linalg" in modules_after("import scipy.special"):
        absent = absent.replace("scipy.linalg", "")  # as an old SciPy loads it in any case
    assert set(absent.split()).isdisjoint(loaded)
