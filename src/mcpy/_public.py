"""The public names, which `mcpy` hands out as its own."""

from mccore import __version__
from mcpy import analytic, plot, reference
from mcpy.curves import Curve
from mcpy.engine.simulate import simulate
from mcpy.estimate import Estimate
from mcpy.exercise.least_squares import LeastSquares, least_squares
from mcpy.files.saved import load_model, save_model
from mcpy.fitting.calibrate import Calibration, calibrate
from mcpy.fitting.fit import fit
from mcpy.fitting.result import Fit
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
from mcpy.signatures import shorten_signatures
from mcpy.studies.convergence import Convergence, convergence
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
    "Calibration",
    "Convergence",
    "Crosscheck",
    "Curve",
    "Custom",
    "Dias",
    "Digital",
    "Empirical",
    "Estimate",
    "European",
    "Exercisable",
    "Fit",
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
    "calibrate",
    "convergence",
    "crosscheck",
    "fit",
    "greeks",
    "least_squares",
    "load_model",
    "plot",
    "price",
    "reference",
    "risk",
    "save_model",
    "simulate",
    "timing",
]

shorten_signatures(*(globals()[name] for name in __all__))
