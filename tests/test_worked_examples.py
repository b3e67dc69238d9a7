"""The model and the product of docs/architecture.md build, and pass, in a copy of the source."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXPORTS = {"models": ("cev", "CEV"), "products": ("ranges", "RangeAccrual")}


@pytest.mark.one_build
def test_a_model_and_a_product_each_take_five_files(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("*.egg-info"))
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    files = dict(re.findall(r"```\w+\n# (src/\S+)\n(.*?)```", page, re.DOTALL))
    for name, code in files.items():
        with (tmp_path / name).open("a", encoding="utf-8") as file:
            file.write(code)
    for package, (module, name) in EXPORTS.items():
        path = tmp_path / "src/mcpy" / package / "__init__.py"
        export = f'from mcpy.{package}.{module} import {name}\n__all__ = ["{name}",'
        path.write_text(path.read_text("utf-8").replace("__all__ = [", export), "utf-8")
    assert len(files) + len(EXPORTS) == 2 * 5

    def run(*arguments, cwd):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "src"), "CFLAGS": "-O1"}
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    kernels = [str(tmp_path / name) for name in files if name.endswith(".pyx")]
    run(
        "Cython.Build.Cythonize",
        "--inplace",
        "-X",
        "cdivision=True",
        *kernels,
        cwd=tmp_path / "src",
    )
    tests = [f"tests/test_{name}.py" for name in ("conformance", "examples", "public_names")]
    found = run(
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "-k",
        "CEV or RangeAccrual or on_record",
        *tests,
        cwd=ROOT,
    )
    assert "14 passed" in found, found
