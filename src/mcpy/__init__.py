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
from mcpy.curves import Curve
from mcpy.engine.simulate import simulate
from mcpy.estimate import Estimate
from mcpy.exercise.least_squares import LeastSquares, least_squares
from mcpy.models import (
    GBM,
    OU,
    SVCJ,
    Bates,
    Dias,
    Empirical,
    Heston,
    HullWhiteSV,
    Marlim,
    Merton,
    MultiGBM,
    Schwartz,
)
from mcpy.paths import Paths
from mcpy.pricing.bounds import Bounds, bounds
from mcpy.pricing.greeks import greeks
from mcpy.pricing.price import price
from mcpy.products import (
    American,
    Asian,
    Barrier,
    Basket,
    Bermudan,
    Custom,
    Digital,
    European,
    Exercisable,
    ForwardStart,
    Lookback,
    Rainbow,
    VarianceSwap,
)
from mcpy.studies.crosscheck import Crosscheck, crosscheck
from mcpy.studies.risk import Risk, risk
from mcpy.studies.timing import Timing, timing

__all__ = [
    "GBM",
    "OU",
    "SVCJ",
    "American",
    "Asian",
    "Barrier",
    "Basket",
    "Bates",
    "Bermudan",
    "Bounds",
    "Crosscheck",
    "Curve",
    "Custom",
    "Dias",
    "Digital",
    "Empirical",
    "Estimate",
    "European",
    "Exercisable",
    "ForwardStart",
    "Heston",
    "HullWhiteSV",
    "LeastSquares",
    "Lookback",
    "Marlim",
    "Merton",
    "MultiGBM",
    "Paths",
    "Rainbow",
    "Risk",
    "Schwartz",
    "Timing",
    "VarianceSwap",
    "__version__",
    "analytic",
    "bounds",
    "crosscheck",
    "greeks",
    "least_squares",
    "price",
    "reference",
    "risk",
    "simulate",
    "timing",
]
