import ast
import re
from pathlib import Path

import pytest

import mccore
import mcpy
from mcpy.models import MODELS
from mcpy.products import PRODUCTS

SOURCE = Path(__file__).parents[1] / "src"
# A package of mcpy may import its own layer and those before it.
LAYERS = [
    "base", "market", "tracing", "models", "products", "bumps", "analytic", "parallel", "engine",
    "estimators", "reference", "exercise", "pricing", "adjoints", "sensitivities", "portfolio",
    "fitting", "studies", "files", "plot", "cli", "_public", "__init__", "__main__",
]  # fmt: skip
DEPTH = {part: depth for depth, part in enumerate(LAYERS)}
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
                assert DEPTH[parts[0]] <= own, (path, parts)


def test_no_module_is_loose_and_no_package_hides_a_public_function():
    loose = {path.stem for path in (SOURCE / "mcpy").glob("*.py")}
    assert loose == {"__init__", "__main__", "_public"}
    assert set(LAYERS) & set(mcpy.__all__) == {"analytic", "plot", "reference"}


def calls_of(*names):
    for path in MODULES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            function = getattr(node, "func", None)
            if getattr(function, "id", getattr(function, "attr", None)) in names:
                yield path.relative_to(SOURCE / "mcpy").as_posix(), node


def test_no_layer_asks_which_model_or_product_it_has():
    concrete = {kind.__name__ for kind in (*MODELS, *PRODUCTS)}
    concrete |= {"Linear", "AtReset", "PolicyProduct"}
    for module, call in calls_of("isinstance", "issubclass"):
        assert not concrete & set(re.findall(r"\w+", ast.unparse(call.args[1]))), module


def test_a_simulation_is_assembled_in_one_place():
    """A model may build on another's stepper, and a `Process` samples itself to find its scale."""
    modules = {
        module for module, _ in calls_of("Sampler", "Simulation", "AdjointSimulation", "Resumed")
    }
    assert modules == {"engine/simulation.py", "models/rough_moments.py"}
    callers = {module for module, _ in calls_of("_stepper") if not module.startswith("models/")}
    assert callers == {"engine/simulation.py"}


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


def test_no_abstract_method_is_implemented_by_raising():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES)
    classes = [node for tree in trees for node in ast.walk(tree) if type(node) is ast.ClassDef]
    methods = [each for node in classes for each in node.body if type(each) is ast.FunctionDef]
    abstract = {
        each.name for each in methods if "abstractmethod" in map(ast.unparse, each.decorator_list)
    }
    assert {"_payoff", "_stepper"} <= abstract
    for method in methods:
        body = [type(each) for each in method.body if type(each) is not ast.Expr]
        assert method.name not in abstract or body != [ast.Raise], method.name
