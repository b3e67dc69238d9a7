"""The public names, which `mcpy` hands out as its own."""

from mccore import __version__
from mcpy import analytic, models, plot, products, reference
from mcpy.base.estimate import Estimate
from mcpy.base.paths import Paths
from mcpy.base.signatures import shorten_signatures
from mcpy.engine.simulate import simulate
from mcpy.exercise.least_squares import LeastSquares, least_squares
from mcpy.files.book import read_book
from mcpy.files.history import read_history
from mcpy.files.quotes import read_quotes
from mcpy.files.saved import load_model, save_model
from mcpy.files.trades import Trade
from mcpy.fitting.calibrate import calibrate
from mcpy.fitting.calibration import Calibration
from mcpy.fitting.fit import fit
from mcpy.fitting.result import Fit
from mcpy.market.calendars import schedule, year_fraction
from mcpy.market.curves import Curve
from mcpy.market.history import History
from mcpy.market.quotes import Quotes
from mcpy.market.surface import VolSurface
from mcpy.models import *  # noqa: F403
from mcpy.models.correlation import nearest_correlation
from mcpy.portfolio.book_risk import Contribution
from mcpy.portfolio.exposure import Exposure, exposure
from mcpy.portfolio.risk import Risk, risk
from mcpy.portfolio.scenarios import Scenarios, scenarios
from mcpy.pricing.bounds import Bounds, bounds
from mcpy.pricing.cashflow_results import Cashflows
from mcpy.pricing.cashflows import cashflows
from mcpy.pricing.price import price
from mcpy.pricing.solve import solve
from mcpy.products import *  # noqa: F403
from mcpy.products.portfolio import Portfolio, Position
from mcpy.products.replay import Payment
from mcpy.sensitivities.greeks import greeks
from mcpy.sensitivities.results import Greeks
from mcpy.studies.convergence import Convergence, convergence
from mcpy.studies.crosscheck import Crosscheck, crosscheck
from mcpy.studies.timing import Timing, timing

__all__ = [
    "Bounds", "Calibration", "Cashflows", "Convergence", "Crosscheck", "Curve", "Estimate", "Fit",
    "LeastSquares", "Paths", "Payment", "Quotes", "Risk", "Timing", "VolSurface", "__version__",
    "analytic", "bounds", "calibrate", "cashflows", "convergence", "crosscheck", "fit", "greeks",
    "least_squares", "load_model", "nearest_correlation", "plot", "price", "reference", "risk",
    "save_model", "simulate", "solve", "timing",
]  # fmt: skip
__all__ += ["Greeks", "History", "Trade", "read_book", "read_history", "read_quotes"]
__all__ += ["Scenarios", "scenarios", "schedule", "year_fraction"]
__all__ += ["Contribution", "Exposure", "Portfolio", "Position", "exposure"]
__all__ += models.__all__
__all__ += products.__all__
shorten_signatures(*(globals()[name] for name in __all__))
