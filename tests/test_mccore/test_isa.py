import os
import pickle
import platform
import subprocess
import sys
from pathlib import Path

import pytest

import mccore
from mccore._cpu import instruction_sets


def python(program, isa):
    environment = os.environ | {"MCCORE_ISA": isa}
    return subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)


def test_the_best_build_is_picked_unless_another_is_asked_for():
    assert mccore.isa() == (os.environ.get("MCCORE_ISA") or [*instruction_sets(), "baseline"][0])


def test_every_compiled_module_comes_from_that_build():
    files = [
        Path(module.__file__) for name, module in sys.modules.items() if name.startswith("mccore.")
    ]
    compiled = [file for file in files if file.suffix != ".py" and "_cpu" not in file.name]
    assert len(compiled) > 10
    folders = {file.parent.name for file in compiled}
    assert {name[1:] if name[0] == "_" else "baseline" for name in folders} == {mccore.isa()}


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="only Linux lists the flags")
def test_the_probe_agrees_with_the_operating_system():
    is_x86 = platform.machine() == "x86_64"  # an emulator of ARM lists the flags of its host
    flags = set(Path("/proc/cpuinfo").read_text().split() * is_x86)
    needs = {"avx512": {"avx512f", "avx512dq", "avx512bw", "avx512vl"}, "avx2": {"avx2", "fma"}}
    assert instruction_sets() == [name for name in needs if needs[name] <= flags]


def test_a_stream_pickled_by_the_baseline_carries_on_in_this_build():
    program = "import mccore, pickle, sys; pickle.dump(mccore.Stream(1), sys.stdout.buffer)"
    stream = pickle.loads(python(program, "baseline").stdout)
    assert stream.normal(100) == pytest.approx(mccore.Stream(1).normal(100), rel=1e-14)


def test_an_unknown_build_is_refused():
    assert b"'baseline' on this machine, got 'sse9'" in python("import mccore", "sse9").stderr
