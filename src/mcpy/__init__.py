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

from mccore import __version__
from mcpy import analytic, reference
from mcpy.engine.paths import Paths, simulate
from mcpy.estimate import Estimate
from mcpy.models import GBM, Heston
from mcpy.pricing.price import price
from mcpy.products import Digital, European
from mcpy.studies.crosscheck import Crosscheck, crosscheck

__all__ = [
    "GBM",
    "Crosscheck",
    "Digital",
    "Estimate",
    "European",
    "Heston",
    "Paths",
    "__version__",
    "analytic",
    "crosscheck",
    "price",
    "reference",
    "simulate",
]
