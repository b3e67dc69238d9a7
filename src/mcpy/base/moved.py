"""Keep the modules that earlier releases had, since a pickle names a class by its module."""

import importlib
import sys
from functools import partial
from types import ModuleType

MOVED = {
    "mcpy.curves": "mcpy.market.curves",
    "mcpy.estimate": "mcpy.base.estimate",
    "mcpy.paths": "mcpy.base.paths",
    "mcpy.studies.risk": "mcpy.portfolio.risk",
    # An earlier release asks a worker for its version through these.
    "mcpy.cluster": "mcpy.parallel",
    "mcpy.cluster.worker": "mcpy.parallel.remote",
}


def keep_old_names() -> None:
    """Register each old name. Its new module is loaded only if something is asked of it."""
    for old, new in MOVED.items():
        module = sys.modules[old] = ModuleType(old)
        vars(module).update(__getattr__=partial(_look_up, new), __path__=[])


def _look_up(module: str, name: str) -> object:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
