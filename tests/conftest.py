import importlib
import os
import pkgutil
from collections import Counter

import pytest
from hypothesis import settings

import mccore
import mcpy
from mcpy.cli import main

# Hypothesis draws on the constants of the modules that are loaded. With all of them loaded at the
# start, a test's examples do not depend on which tests ran before it.
for module in pkgutil.walk_packages(mcpy.__path__, "mcpy."):
    importlib.import_module(module.name)
os.environ["MPLBACKEND"] = "agg"  # no test opens a window
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"tested the {mccore.isa()} build")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Two cases in three of a costly test are left to `make validate`."""
    seen = Counter()
    for item in items:
        if item.get_closest_marker("costly"):
            if seen[item.function] % 3:
                item.add_marker(pytest.mark.long)
            seen[item.function] += 1


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """The command, in an empty folder. It gives the exit code, the output and the messages."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())
