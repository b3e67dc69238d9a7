"""Compile every Cython module once for each instruction set. See docs/architecture.md."""

import os
import platform
import shutil
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Cython's bounds checks, and C that a debugger or a sanitizer can follow.
CHECKED = os.environ.get("MCCORE_CHECKED") == "1"
GENERATED = Path("build/cython-checked" if CHECKED else "build/cython")
PROBE = "mccore._cpu"  # picks the build, so it must run anywhere

# Never -ffast-math, -march=native or OpenMP: each can break the program that imports us.
COMMON_FLAGS = {
    # The warning is for a scratch tile that is filled only up to its size, as every tile is.
    "unix": [
        *(("-O1", "-g1") if CHECKED else ("-O3", "-g0")),
        *("-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-Wno-uninitialized"),
    ],
    "msvc": ["/O2"],
}
TUNED_FLAGS = {
    "avx2": {"unix": ["-mavx2", "-mfma"], "msvc": ["/arch:AVX2"]},
    "avx512": {
        "unix": ["-mavx512dq", "-mavx512bw", "-mavx512vl", "-mfma", "-mprefer-vector-width=512"],
        "msvc": ["/arch:AVX512"],
    },
}

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
}


def tuned_builds() -> list[str]:
    target = sysconfig.get_platform() + os.environ.get("ARCHFLAGS", "")
    only_x86 = platform.machine().lower() in ("x86_64", "amd64") and not any(
        other in target for other in ("arm64", "aarch64", "universal")
    )
    wanted = os.environ.get("MCCORE_BUILDS", " ".join(TUNED_FLAGS)).split()
    if not set(wanted) <= TUNED_FLAGS.keys():
        raise SystemExit(f"MCCORE_BUILDS may name {' and '.join(TUNED_FLAGS)}, got {wanted}")
    return [isa for isa in TUNED_FLAGS if isa in wanted and only_x86]


def extension(name: str, source: Path, depends: tuple[str, ...] = ()) -> Extension:
    # Cython's own complex type is a plain struct, which vectorises and which MSVC accepts.
    macros = [("CYTHON_CCOMPLEX", "0")]
    return Extension(name, [source.as_posix()], define_macros=macros, depends=list(depends))


def tuned_extension(baseline: Extension, isa: str) -> Extension:
    """Compile a baseline module's C again as package._isa.module, through a wrapper file."""
    package, _, module = baseline.name.rpartition(".")
    source = Path(baseline.sources[0])
    wrapper = source.with_name(f"{module}_{isa}.c")
    if not wrapper.exists():
        wrapper.write_text(f'#include "{source.name}"\n')
    return extension(f"{package}._{isa}.{module}", wrapper, (source.as_posix(),))


def extensions() -> list[Extension]:
    modules = [
        extension(".".join(source.with_suffix("").parts[1:]), source)
        for source in sorted(Path("src").rglob("*.pyx"))
    ]
    baseline = cythonize(
        modules,
        build_dir=str(GENERATED),
        include_path=["src"],
        compiler_directives=DIRECTIVES,
        # Where workers are spawned and not forked, each would run this file again.
        nthreads=os.cpu_count() if platform.system() == "Linux" else 0,
    )
    hot = [module for module in baseline if module.name != PROBE]
    return baseline + [tuned_extension(module, isa) for isa in tuned_builds() for module in hot]


class BuildEachInstructionSet(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extension(self, ext: Extension) -> None:
        compiler = "msvc" if self.compiler.compiler_type == "msvc" else "unix"
        tuned = TUNED_FLAGS.get(ext.name.split(".")[-2].removeprefix("_"), {})
        ext.extra_compile_args = COMMON_FLAGS[compiler] + tuned.get(compiler, [])
        super().build_extension(ext)

    def copy_extensions_to_source(self) -> None:
        for isa in TUNED_FLAGS.keys() - tuned_builds():  # which would be left out of date
            for folder in list(Path("src").rglob(f"_{isa}")):
                shutil.rmtree(folder)
        for ext in self.extensions:
            Path("src", *ext.name.split(".")[:-1]).mkdir(exist_ok=True)
        super().copy_extensions_to_source()


if __name__ == "__main__":
    setup(ext_modules=extensions(), cmdclass={"build_ext": BuildEachInstructionSet})
