"""The public names and signatures are those on record, so that none changes by accident.

To record a new one, run `python tests/test_public_names.py`. A line that then goes or changes, but
for a new keyword with a default, breaks someone's program.
"""

import ast
import inspect
import re
from pathlib import Path

import mccore
import mccore.capi
import mcpy
from mcpy.cli.commands import mcpy as command
from mcpy.models import MODELS
from mcpy.products import PRODUCTS

RECORD = Path(__file__).with_name("public_names.txt")
PROTOCOLS = "__call__", "__float__", "__format__"


def signature(function):
    found = inspect.signature(function)
    parameters = (each for each in found.parameters.values() if not each.name.startswith("_"))
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def constructor(kind):
    """A compiled class does not know its own signature, but its stub does."""
    if kind.__init__ is not object.__init__ or issubclass(kind, tuple):
        return signature(kind)
    stub = Path(mccore.get_include(), *kind.__module__.split(".")).with_suffix(".pyi")
    nodes = ast.walk(ast.parse(stub.read_text()))
    (arguments,) = (each.args for each in nodes if getattr(each, "name", "") == "__init__")
    for argument in (*arguments.args, *arguments.kwonlyargs):
        argument.annotation = None
    return f"({ast.unparse(arguments).removeprefix('self, ')})"


def describe(name, thing):
    if inspect.ismodule(thing):
        for each in thing.__all__:
            yield from describe(f"{name}.{each}", getattr(thing, each))
    elif inspect.isclass(thing):
        yield name + constructor(thing)
        ours = [base for base in thing.__mro__ if base.__module__.startswith("mc")]
        fields = getattr(thing, "__dataclass_fields__", ())
        for each in {each for base in ours for each in vars(base)}.difference(fields):
            if each in PROTOCOLS or not each.startswith("_"):
                yield from describe(f"{name}.{each}", getattr(thing, each))
    else:
        yield name + (signature(thing) if callable(thing) else "")


def cython_api():
    text = re.sub(r"#.*", "", Path(mccore.get_include(), "mccore", "capi.pxd").read_text())
    declarations = re.split(r"\n(?=cdef |@)", text)[1:]
    return [f"mccore.capi: {' '.join(each.split())}" for each in declarations]


def flags():
    for name, part in {"": command, **command.commands}.items():
        for flag in part.params:
            choices = "|".join(getattr(flag.type, "choices", ()))
            yield " ".join(filter(None, ["$ mcpy", name, *flag.opts, choices]))


def public_names():
    roots = {"mcpy": mcpy, "mccore": mccore, "mccore.capi.HestonStep": mccore.capi.HestonStep}
    names = [line for root in roots.items() for line in describe(*root)]
    return [*sorted(names), *cython_api(), *flags()]


def test_the_public_names_and_signatures_are_those_on_record():
    """A new model or product is public by its package's `__all__`, and is recorded on release."""
    recorded = RECORD.read_text().splitlines()
    names = (f"mcpy.{kind.__name__}" for kind in (*MODELS, *PRODUCTS))
    new = {name for name in names if not any(line.startswith(f"{name}(") for line in recorded)}
    assert [
        line for line in public_names() if re.match(r"(\w+\.)?\w*", line)[0] not in new
    ] == recorded


if __name__ == "__main__":
    RECORD.write_text("\n".join(public_names()) + "\n")
