"""Install what `make dist` built, in fresh environments, and use it from another folder.

This takes about a quarter of an hour, and needs a package index. A test whose tool is missing is
skipped: they are clang, qemu-x86_64 and aarch64-linux-gnu-gcc with
qemu-aarch64 and Debian's libpython3-dev:arm64.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest

from cases import SV1, SV2
from truth import LIMIT

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
TEST_TOOLS = [
    "pytest",
    "pytest-benchmark",
    "pytest-xdist",
    "hypothesis",
    "mpmath",
    "pandas",
    "setuptools>=77",
    "Cython",
]
NUMBA = """
import mccore, numba, numpy as np
draw = numba.njit(lambda rng: rng.standard_normal(1000).sum() + rng.random())
seed = np.random.SeedSequence(1)
ours, numpys = (np.random.Generator(kind(seed)) for kind in (mccore.MT19937, np.random.MT19937))
print(draw(ours) == draw(numpys), ours.random() == numpys.random())
"""
KERNEL_TESTS = (
    "test_mccore",
    "test_mcpy/products/test_extremes.py",
    "test_mcpy/engine/test_sampling.py",
)
ARM_PYTHON = Path(f"/usr/lib/aarch64-linux-gnu/libpython{sysconfig.get_python_version()}.so")
LAUNCHER = "#include <Python.h>\nint main(int n, char** words) { return Py_BytesMain(n, words); }"
pytestmark = pytest.mark.shipped


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"needs {tool}")


def built(pattern):
    (found,) = (ROOT / "dist").glob(pattern)
    return found


def sources():
    listed = subprocess.check_output(["git", "ls-files", "src"], cwd=ROOT, text=True)
    return set(listed.splitlines())


class Environment:
    def __init__(self, folder, *requirements, **variables):
        self.folder, self.python = folder, folder / "venv" / "bin" / "python"
        self.run(sys.executable, "-m", "venv", "venv")
        self.run(self.python, "-m", "pip", "install", "--no-cache-dir", *requirements, **variables)

    def run(self, *command, **variables):
        # The last would tie NumPy to the real processor, under an emulator of an older one.
        ours = "PYTHONPATH", "MCCORE_ISA", "PYTHONDONTWRITEBYTECODE", "OPENBLAS_CORETYPE"
        variables |= {name: value for name, value in os.environ.items() if name not in ours}
        done = subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
        return done.stdout

    def prices(self, *emulator, **variables):
        """The main job: the paper's two cases, from a book, by the command."""
        shutil.copy(ROOT / "examples" / "book.csv", self.folder)
        command = self.python, self.python.with_name("mcpy"), "price", "book.csv"
        flags = "--seed=1", "--paths=65536", "--format=json"
        rows = json.loads(self.run(*emulator, *command, *flags, **variables))
        for row, (_, _, truth) in zip(rows, (SV1, SV2), strict=True):
            assert abs(row["value"] - truth) < LIMIT * row["stderr"] < 0.01
        return [row["value"] for row in rows]

    def passes(self, *tests, chosen="not long and not shipped"):
        arguments = (
            "-q",
            "-n2",
            f"-m={chosen}",
            "-p",
            "no:cacheprovider",
            *(ROOT / "tests" / each for each in tests),
        )
        output = self.run(self.python, "-m", "pytest", *arguments, OPENBLAS_NUM_THREADS="1")
        return " passed" in output


@pytest.fixture(scope="module")
def with_the_wheel(tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("wheel"), built("*.whl"))


def test_the_sdist_holds_the_source_and_no_more():
    with tarfile.open(built("*.tar.gz")) as archive:
        names = {each.name.split("/", 1)[1] for each in archive if each.isfile()}
    beside = [
        "LICENSE",
        "LICENSE-JOE-KUO",
        "MANIFEST.in",
        "PKG-INFO",
        "README.md",
        "pyproject.toml",
        "setup.cfg",
        "setup.py",
    ]
    assert {name for name in names if ".egg-info/" not in name} == sources() | set(beside)


def test_the_wheel_holds_every_build_the_stubs_and_the_headers_and_no_more():
    suffix, expected = sysconfig.get_config_var("EXT_SUFFIX"), set()
    for path in (Path(name).relative_to("src") for name in sources()):
        expected.add(path.with_suffix(suffix) if path.suffix == ".pyx" else path)
        if path.suffix == ".pyx" and path.stem != "_cpu" and "x86_64" in suffix:
            expected |= {path.parent / isa / f"{path.stem}{suffix}" for isa in ("_avx2", "_avx512")}
    with zipfile.ZipFile(built("*manylinux*.whl")) as wheel:
        names = [name for name in wheel.namelist() if not name.endswith("/")]
        assert {Path(name) for name in names if ".dist-info/" not in name} == expected
        for folder in (sys.base_prefix + "/lib", str(ROOT)):
            assert not [name for name in names if folder.encode() in wheel.read(name)]


def test_the_sdist_and_the_wheel_carry_and_declare_both_licences():
    with tarfile.open(built("*.tar.gz")) as sdist, zipfile.ZipFile(built("*.whl")) as wheel:
        archives = [
            {Path(x.name).name: sdist.extractfile(x).read() for x in sdist if x.isfile()},
            {Path(name).name: wheel.read(name) for name in wheel.namelist()},
        ]
    for files, metadata in zip(archives, ("PKG-INFO", "METADATA"), strict=True):
        assert b"License-Expression: MIT AND BSD-3-Clause" in files[metadata]
        assert b"Copyright (c) 2008, Frances Y. Kuo and Stephen Joe" in files["LICENSE-JOE-KUO"]
        for name in "LICENSE", "LICENSE-JOE-KUO":
            assert files[name] == (ROOT / name).read_bytes()


def test_the_wheel_prices_with_nothing_but_its_own_requirements(with_the_wheel):
    baseline = with_the_wheel.prices(MCCORE_ISA="baseline")
    assert with_the_wheel.prices() == pytest.approx(baseline, rel=1e-9)


@needs("qemu-x86_64")
@pytest.mark.parametrize(("processor", "isa"), [("Nehalem", "baseline"), ("Haswell", "avx2")])
def test_the_wheel_runs_on_an_older_processor(with_the_wheel, processor, isa):
    old, ask = ("qemu-x86_64", "-cpu", processor), "import mccore; print(mccore.isa())"
    assert with_the_wheel.run(*old, with_the_wheel.python, "-c", ask) == f"{isa}\n"
    assert with_the_wheel.prices(*old) == pytest.approx(with_the_wheel.prices(), rel=1e-9)


def test_the_example_builds_against_the_wheel_and_numba_draws_from_it(tmp_path):
    environment = Environment(tmp_path, built("*.whl"), "numba", *TEST_TOOLS)
    assert environment.passes("test_embedding.py", "test_mccore/test_capi.py")
    assert environment.run(environment.python, "-c", NUMBA) == "True True\n"


def test_the_lowest_versions_that_we_declare_pass_the_tests(tmp_path):
    extras = PROJECT["optional-dependencies"]
    declared = [*PROJECT["dependencies"], *extras["plot"], *extras["dask"]]
    lowest = [re.sub(">=", "==", each) for each in declared]
    lowest.append("pyparsing<3.3")  # a newer one warns of that Matplotlib, and warnings fail a test
    tools = *TEST_TOOLS, "QuantLib", "nbclient", "ipykernel"
    assert Environment(tmp_path, built("*.whl"), *lowest, *tools).passes("")


def test_a_git_url_installs(tmp_path, with_the_wheel):
    """It is the last commit that is installed."""
    assert Environment(tmp_path, f"git+{ROOT.as_uri()}").prices() == with_the_wheel.prices()


@pytest.mark.parametrize("compiler", ["gcc", pytest.param("clang", marks=needs("clang"))])
def test_the_sdist_installs(tmp_path, compiler):
    environment = Environment(tmp_path, built("*.tar.gz"), *TEST_TOOLS, CC=compiler)
    (module,) = tmp_path.glob("venv/lib/*/site-packages/mccore/block.*.so")
    assert (b"clang version" in module.read_bytes()) == (compiler == "clang")
    environment.prices()
    assert environment.passes("test_mccore", "test_mcpy/pricing/test_matrix.py")


@needs("aarch64-linux-gnu-gcc")
@needs("qemu-aarch64")
@pytest.mark.skipif(not ARM_PYTHON.exists(), reason=f"needs {ARM_PYTHON}")
def test_an_arm_wheel_passes_the_kernels_tests_under_emulation(tmp_path, with_the_wheel):
    """The wheel is cross-compiled from the sdist, for Debian's Python."""
    host, version = Environment(tmp_path, "pip"), sysconfig.get_python_version()
    compiler, headers = "aarch64-linux-gnu-gcc", f"-I/usr/include/python{version}"
    pip = host.python, "-m", "pip"
    host.run(
        *(*pip, "wheel", "--no-deps", "--no-cache-dir", built("*.tar.gz")),
        CC=compiler,
        CFLAGS=f"{headers} -DNDEBUG -Werror",
        LDSHARED=f"{compiler} -shared",
        SETUPTOOLS_EXT_SUFFIX=f".cpython-{version.replace('.', '')}-aarch64-linux-gnu.so",
        _PYTHON_HOST_PLATFORM="linux-aarch64",
    )
    (wheel,) = tmp_path.glob("*linux_aarch64.whl")
    tags = "linux", "manylinux2014", "manylinux_2_27", "manylinux_2_28"
    platforms = [f"--platform={tag}_aarch64" for tag in tags]
    host.run(*pip, "install", "--target=arm", "--only-binary=:all:", *platforms, wheel, *TEST_TOOLS)

    # The script stands for the interpreter, so that the tests can start further processes.
    (tmp_path / "launcher.c").write_text(LAUNCHER)
    host.run(compiler, headers, "launcher.c", ARM_PYTHON, "-o", "launcher")
    host.python = tmp_path / "python"
    host.python.write_text(
        f'#!/bin/sh\nexport PYTHONHOME=/usr PYTHONPATH="{tmp_path}/arm:$PYTHONPATH"\n'
        f'exec qemu-aarch64 -cpu neoverse-n1 -0 "$0" "{tmp_path}/launcher" "$@"\n'
    )
    host.python.chmod(0o755)
    shutil.copy(tmp_path / "arm/bin/mcpy", tmp_path)
    ask = "import mccore, platform; print(platform.machine(), mccore.isa())"
    assert host.run(host.python, "-c", ask) == "aarch64 baseline\n"
    assert host.prices() == pytest.approx(with_the_wheel.prices(), rel=1e-9)
    assert host.passes(*KERNEL_TESTS, chosen="not long and not one_build")
