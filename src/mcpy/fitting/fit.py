"""Fit a model to a history of prices."""

from numpy.typing import ArrayLike

from mcpy.base import heeds_progress
from mcpy.base.parameters import warn_of_rates
from mcpy.fitting.equities import Rate, fit_empirical, fit_gbm, fit_merton
from mcpy.fitting.history import History, checked_history
from mcpy.fitting.result import Fit
from mcpy.fitting.reversion import fit_reverting
from mcpy.market.curves import Curve, checked_rate
from mcpy.models import GBM, OU, Dias, Empirical, Marlim, Merton, Model, Schwartz, checked_class
from mcpy.models.reversion import MeanReverting

# Each model that can be fitted, and the fewest prices that it takes.
FITTED: dict[type[Model], int] = {GBM: 3, OU: 5, Dias: 5, Schwartz: 5}
FITTED |= {Merton: 20, Marlim: 20, Empirical: 3}
_EQUITIES = {GBM: fit_gbm, Merton: fit_merton, Empirical: fit_empirical}


@heeds_progress
def fit(
    model_class: type[Model], prices: ArrayLike, *, period: float | None = None,
    rate: float | Curve = 0.0, div: float | Curve = 0.0, times: ArrayLike | None = None,
    progress: bool = False,
) -> Fit:  # fmt: skip
    """Fit a model to a history of prices, by maximum likelihood on its exact transitions.

    Parameters
    ----------
    model_class : GBM, OU, Dias, Schwartz, Merton, Marlim or Empirical
        The class of model to fit.
    prices : array_like or pandas.Series
        The prices, with the oldest first unless they have `times`. A Series that is indexed by
        dates supplies its own times, and may mark a gap by NaN.
    period : float
        The years from one price to the next: 1 / 252 for trading days. With dates it may be left
        out.
    rate, div : float or Curve, default 0
        The model's interest rate and dividend yield. An equity model's `premium` is its fitted
        drift less `rate` plus `div`. A history says nothing of a mean-reverting model's premium,
        which is left at 0.
    times : array_like, optional
        The date of each price, or its time in years, in any order. A gap then counts as several
        periods, but a weekend or a holiday in a daily history does not.
    progress : bool, default False
        As for `price`.

    Returns
    -------
    Fit

    Warns
    -----
    RuntimeWarning
        If the prices cannot tell reversion from a random walk, if they show no clear jumps, or if
        very different fields fit them about equally well.

    Examples
    --------
    >>> import mcpy as mc
    >>> oil = mc.Schwartz(spot=20, level=20, kappa=1, vol=0.3)
    >>> prices = mc.simulate(oil, [month / 12 for month in range(600)], paths=1, seed=1).spot[0]
    >>> found = mc.fit(mc.Schwartz, prices, period=1 / 12)
    >>> print(f"{found.model.vol:.1f} {found.stderr['vol']:.2f}")
    0.3 0.01
    """
    kind = checked_class(model_class, FITTED, "For stochastic volatility, see calibrate.")
    rate, div = checked_rate("rate", rate), checked_rate("div", div)
    warn_of_rates(rate=rate, div=div)
    return fit_history(kind, checked_history(kind, prices, period, times, FITTED[kind]), rate, div)


def fit_history(kind: type[Model], history: History, rate: Rate = 0.0, div: Rate = 0.0) -> Fit:
    if not issubclass(kind, MeanReverting):
        return _EQUITIES[kind](history, rate, div)
    if div != 0:
        raise ValueError(f"div must be 0 for {kind.__name__}, which has no yield, got {div}")
    return fit_reverting(kind, history, rate)
