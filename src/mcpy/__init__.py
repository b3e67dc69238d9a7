"""Monte Carlo option pricing: exact simulation with honest error bars.

Times are in years, and rates are continuously compounded. The names in ``__all__`` are public.

Examples
--------
>>> import mcpy as mc
>>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
>>> estimate = mc.price(mc.European(strike=105, expiry=1), model, seed=1)
>>> print(f"{estimate.value:.1f}")
8.0
"""

import functools
import importlib.util
import sys
import types
import typing

# A pickle names a class by its module, so the modules of earlier releases forward to today's. Such
# a release also asks a worker for its version through the last two.
_MOVED = {
    "mcpy.curves": "mcpy.market.curves",
    "mcpy.estimate": "mcpy.base.estimate",
    "mcpy.paths": "mcpy.base.paths",
    "mcpy.studies.risk": "mcpy.portfolio.risk",
    "mcpy.cluster": "mcpy.parallel",
    "mcpy.cluster.worker": "mcpy.parallel.remote",
}


def _forward(module: str, name: str) -> object:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)


for _old, _new in _MOVED.items():
    sys.modules[_old] = types.ModuleType(_old)
    vars(sys.modules[_old]).update(__getattr__=functools.partial(_forward, _new), __path__=[])

if typing.TYPE_CHECKING:
    from mcpy._public import *  # noqa: F403
    from mcpy.models import *  # noqa: F403
    from mcpy.products import *  # noqa: F403
else:
    # The names load when one is first used, so that `mcpy --help` need not wait for SciPy.

    def __getattr__(name: str) -> object:
        if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"mcpy.{name}"):
            return importlib.import_module(f"mcpy.{name}")
        if not name.startswith("_") or name in ("__all__", "__version__"):
            public = importlib.import_module("mcpy._public")
            globals().update({each: getattr(public, each) for each in ["__all__", *public.__all__]})
        if name not in globals():
            raise AttributeError(f"module 'mcpy' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(__getattr__("__all__"))
