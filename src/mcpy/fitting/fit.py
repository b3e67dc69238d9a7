"""Fit a model to a history of prices."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mcpy.base import heeds_progress
from mcpy.base.parameters import warn_of_rates
from mcpy.fitting.futures import fit_futures
from mcpy.fitting.history import checked_history
from mcpy.fitting.markets import by_name, fit_market
from mcpy.fitting.one_price import FITTED, checked_kind, fit_history
from mcpy.fitting.result import Fit
from mcpy.market.curves import Curve, checked_rate
from mcpy.market.days import moments_of
from mcpy.models import Model, SchwartzSmith


@heeds_progress
def fit(
    model_class: type[Model] | Mapping[str, type[Model]],
    prices: ArrayLike | Mapping[str, ArrayLike], *, period: float | None = None,
    rate: float | Curve = 0.0, div: float | Curve | Mapping[str, Any] = 0.0,
    times: ArrayLike | None = None, maturities: ArrayLike | None = None, progress: bool = False,
) -> Fit:  # fmt: skip
    """Fit a model to a history of prices, by maximum likelihood on its exact transitions.

    Parameters
    ----------
    model_class : GBM, OU, Dias, Schwartz, Merton, Marlim, Empirical or SchwartzSmith
        The class of model to fit. Several histories may have a dict of classes by name.
    prices : array_like, pandas.Series, pandas.DataFrame or dict
        The prices, with the oldest first unless they have `times`. A Series that is indexed by
        dates supplies its own times, and may mark a gap by NaN. A dict of histories by name, or a
        table of them, gives a `Market`: each asset is fitted alone, and then each correlation on
        the dates that the pair shares. SchwartzSmith takes a column of futures prices for each of
        the `maturities`, in which NaN marks a missing price, and is fitted by a Kalman filter.
    period : float
        The years from one price to the next: 1 / 252 for trading days. With dates it may be left
        out.
    rate, div : float or Curve, default 0
        The model's interest rate and dividend yield. An equity model's `premium` is its fitted
        drift less `rate` plus `div`. A history says nothing of a mean-reverting model's premium,
        which is left at 0, unless it is of futures. A market's `div` may be a dict by name.
    times : array_like, optional
        The date of each price, or its time in years, in any order. A gap then counts as several
        periods, but a weekend or a holiday in a daily history does not.
    maturities : array_like, optional
        For SchwartzSmith, each column's constant time to delivery, in years. The spot has 0.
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
    rate = checked_rate("rate", rate)
    period, maturities = moments_of("period", period), moments_of("maturities", maturities)
    warn_of_rates(rate=rate)
    if model_class is SchwartzSmith:
        if div != 0:
            raise ValueError(f"div must be 0 for SchwartzSmith, which has no yield, got {div}")
        return fit_futures(prices, period, times, maturities, rate)
    if maturities is not None:
        raise ValueError("maturities must be left out, as only SchwartzSmith is fitted to futures")
    if (histories := by_name(prices)) is not None:
        return fit_market(model_class, histories, period, times, rate, div)
    kind, paid = checked_kind(model_class), checked_rate("div", div)
    warn_of_rates(div=paid)
    return fit_history(kind, checked_history(kind, prices, period, times, FITTED[kind]), rate, paid)
