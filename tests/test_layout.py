import ast
import re
from pathlib import Path

import pytest

import mccore
import mcpy

SOURCE = Path(__file__).parents[1] / "src"
# A part of mcpy may import its own layer and those after it.
LAYERS = [
    {"__init__", "__main__", "_public"},
    {"cli"},
    {"plot"},
    {"files"},
    {"studies", "fitting"},
    {"pricing"},
    {"exercise"},
    {"engine"},
    {"cluster"},
    {"analytic", "reference"},
    {"claims", "grids", "options", "rare_jumps", "schedules"},
    {"models", "products"},
    {"percentages"},
    {"black", "callbacks", "cautions", "curves", "dates", "estimate", "paths", "terms"},
    {"pools", "progress", "signatures"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
MODULES = sorted((SOURCE / "mcpy").rglob("*.py"))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    for path in MODULES:
        own = DEPTH[path.relative_to(SOURCE / "mcpy").parts[0].removesuffix(".py")]
        for package, *parts in imported(path):
            if package == "mcpy" and parts != ["__version__"]:
                assert DEPTH[parts[0]] >= own, (path, parts)


def test_the_reference_imports_nothing_from_the_core():
    packages = {name[0] for path in MODULES if "reference" in path.parts for name in imported(path)}
    assert "numpy" in packages
    assert "mccore" not in packages


def test_the_core_never_imports_the_pricers():
    for pattern in ("*.py", "*.pyx", "*.pxd"):
        for path in (SOURCE / "mccore").rglob(pattern):
            assert not re.search(r"^\s*(from|c?import) mcpy", path.read_text(), re.MULTILINE), path


def test_every_compiled_module_has_a_stub():
    assert all(path.with_suffix(".pyi").exists() for path in SOURCE.rglob("*.pyx"))


@pytest.mark.parametrize("package", [mccore, mcpy, mcpy.analytic, mcpy.reference, mcpy.plot])
def test_every_public_name_is_documented(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
