"""Fit a model to the implied volatilities of European options."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpy.analytic.implied import log_value_and_slope
from mcpy.base import Floats, heeds_progress, warn
from mcpy.fitting.quotes import Quotes, checked_quotes
from mcpy.fitting.smile_search import FIELDS, LIMITS, Search, Solution
from mcpy.fitting.surface import model_vols
from mcpy.market.curves import Curve
from mcpy.models import Model, checked_class

LEAST_QUOTE = 1e-10  # a time value, as a share of the price. No market quotes less.
NEAR_LIMIT = 0.999  # a field beyond this share of a limit of the search is at that limit


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """A model fitted to quotes. It prints as a table. The arrays have an entry for each quote.

    Attributes
    ----------
    model : a model
        The fitted model. It holds rates or yields that differ by expiry as a `Curve`.
    errors : ndarray
        The model's implied volatility less the market's: 0.01 is one point.
    strike, expiry, implied_vol : ndarray
        The quotes.
    """

    model: Model
    errors: Floats
    strike: Floats
    expiry: Floats
    implied_vol: Floats

    def _rows(self) -> list[list[str]]:
        return [[name, f"{getattr(self.model, name):.5g}"] for name in FIELDS[type(self.model)]]

    @property
    def _summary(self) -> str:
        points = 100 * self.errors
        return (
            f"{type(self.model).__name__} on {points.size:,} quotes. Errors in volatility points: "
            f"RMS {math.sqrt(np.mean(points**2)):.3g}, largest {abs(points).max():.3g}, "
            f"sum of squares {np.sum(points**2):.4g}"
        )

    def __repr__(self) -> str:
        return "\n".join([self._summary, *(f"{name:<15}{value}" for name, value in self._rows())])


@heeds_progress
def calibrate(
    model_class: type[Model], *, spot: float, strike: ArrayLike, expiry: ArrayLike,
    implied_vol: ArrayLike, rate: ArrayLike | Curve = 0.0, div: ArrayLike | Curve = 0.0,
    progress: bool = False,
) -> Calibration:  # fmt: skip
    """Find the model whose implied volatilities are nearest to the market's, by least squares.

    It needs no starting point, and gives the same answer each time.

    Parameters
    ----------
    model_class : Heston, Bates, SVCJ or Merton
        The class of model to calibrate.
    spot : float
        Today's price of the asset.
    strike, expiry, implied_vol : array_like
        The quotes of European options, with 0.2 for a volatility of 20%. They broadcast, so a
        column of expiries and a row of strikes go with a table of volatilities.
    rate, div : float, Curve or array_like, default 0
        The interest rate and the dividend yield. An array holds each option's zero rate.
    progress : bool, default False
        As for `price`.

    Returns
    -------
    Calibration

    Warns
    -----
    RuntimeWarning
        If a field ends at a limit of the search, if the quotes cannot tell the fields apart, or if
        some are too far from the money to have a price.

    Examples
    --------
    >>> import mcpy as mc
    >>> vols = [[0.252, 0.209, 0.178], [0.238, 0.207, 0.183], [0.226, 0.206, 0.189]]
    >>> found = mc.calibrate(mc.Heston, spot=100, strike=[85, 100, 115],
    ...                      expiry=[[0.5], [1], [2]], implied_vol=vols)
    >>> found.model.rho < 0, bool(abs(found.errors).max() < 0.002)
    (True, True)
    """
    kind = checked_class(model_class, FIELDS, "For a history of prices, see fit.")
    quotes, shape = checked_quotes(spot, strike, expiry, implied_vol, rate, div)
    used = _usable_quotes(kind, quotes)
    found = Search(kind, used).best()
    terms: dict[str, Any] = {"spot": quotes.spot, "rate": quotes.rate, "div": quotes.div}
    model = kind(**terms, **found.fields)
    _warn_of_a_weak_fit(found, used)
    errors = model_vols(model, quotes.strikes, quotes.times, quotes.vols) - quotes.vols
    arrays = errors, quotes.strikes, quotes.times, quotes.vols
    errors, strike, expiry, vols = (each.reshape(shape) for each in arrays)
    return Calibration(model=model, errors=errors, strike=strike, expiry=expiry, implied_vol=vols)


def _usable_quotes(kind: type[Model], quotes: Quotes) -> Quotes:
    """Return the quotes whose time value is large enough to fit."""
    levels = log_value_and_slope(quotes.vols * np.sqrt(quotes.times), quotes.moneyness)[0]
    kept = levels > math.log(LEAST_QUOTE)
    times, strikes = quotes.times[kept], quotes.strikes[kept]
    count = len(np.unique([times, strikes], axis=1).T)
    if count < (needed := len(FIELDS[kind])):
        raise ValueError(
            f"implied_vol must hold at least {needed} different quotes for {kind.__name__}, "
            f"got {count}" + " with a price. Are the strikes far from the spot?" * (not kept.all())
        )
    if not kept.all():
        warn(
            f"{(~kept).sum():,} of the quotes are left out of the fit, as they are worth under "
            f"{LEAST_QUOTE:g} of the spot. The first has strike {quotes.strikes[~kept][0]:g} and "
            f"expiry {quotes.times[~kept][0]:g}."
        )
    vols, moneyness = quotes.vols[kept], quotes.moneyness[kept]
    return quotes._replace(strikes=strikes, times=times, vols=vols, moneyness=moneyness)


def _warn_of_a_weak_fit(found: Solution, quotes: Quotes) -> None:
    stuck = [
        f"{name} = {value:.3g}"
        for name, value in found.fields.items()
        if value > NEAR_LIMIT * (limits := LIMITS[name]).high
        or (not limits.in_logs and value < NEAR_LIMIT * limits.low)
    ]
    if stuck:
        warn(f"the fit ends at a limit of its search, with {' and '.join(stuck)}")
    if "kappa" in found.fields and np.ptp(quotes.times) == 0:
        warn("quotes of one expiry cannot tell v0, kappa and theta apart, so it holds there only")
    elif not found.converged:
        warn("the search had not converged when it stopped: other fields fit about as well")
