"""Plots drawn with Matplotlib, which the extra "plot" installs.

Each function returns the figure. It draws on `ax` if given one, and otherwise on a new figure of
pyplot's, so ``pyplot.show()`` and ``figure.savefig(...)`` both work.
"""

from mcpy.plot.books import exposure, profit
from mcpy.plot.decisions import npv, states, switch_prices, tornado
from mcpy.plot.results import boundary, convergence
from mcpy.plot.simulations import distribution, fan, paths
from mcpy.plot.surfaces import local_vol, smile, vega

__all__ = [
    "boundary",
    "convergence",
    "distribution",
    "exposure",
    "fan",
    "local_vol",
    "npv",
    "paths",
    "profit",
    "smile",
    "states",
    "switch_prices",
    "tornado",
    "vega",
]
