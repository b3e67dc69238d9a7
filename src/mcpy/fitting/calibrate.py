"""Fit a model to the implied volatilities of European options."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import Floats, _checks, brief, heeds_progress, warn, with_article
from mcpy.base.parameters import parameters_of
from mcpy.fitting.calibration import Calibration
from mcpy.fitting.model_smiles import model_vols
from mcpy.fitting.smile_search import FIELDS, LIMITS, Fields, Search, Solution
from mcpy.fitting.weights import balanced_weights
from mcpy.market.curves import Curve
from mcpy.market.days import Day, agreed_today, checked_today
from mcpy.market.quotes import LEAST_TIME_VALUE, Quotes, checked_quotes
from mcpy.market.surface import VolSurface
from mcpy.models import Heston, LocalVol, Model, StochasticLocalVol, checked_class

NEAR_LIMIT = 0.999  # a field beyond this share of a limit of the search is at that limit
# The fields that a search finds, for each model that can be calibrated.
CALIBRATED: dict[type[Model], tuple[str, ...]] = {
    **FIELDS, LocalVol: (), StochasticLocalVol: FIELDS[Heston],
}  # fmt: skip


@heeds_progress
def calibrate(
    model_class: type[Model], *, spot: float | None = None, strike: ArrayLike | None = None,
    expiry: ArrayLike | None = None, implied_vol: ArrayLike | None = None,
    rate: ArrayLike | Curve = 0.0, div: ArrayLike | Curve = 0.0, quotes: Quotes | None = None,
    weights: ArrayLike | None = None, start: Mapping[str, float] | Model | None = None,
    fixed: Mapping[str, float] | None = None, today: Day | None = None, progress: bool = False,
) -> Calibration:  # fmt: skip
    """Find the model whose implied volatilities are nearest to the market's, by least squares.

    It needs no starting point, and gives the same answer each time.

    Parameters
    ----------
    model_class : Heston, Bates, SVCJ, Merton, LocalVol or StochasticLocalVol
        The class of model to calibrate. The last two fit a `VolSurface`. The variance of
        `StochasticLocalVol` is that of the best `Heston`, but for the fields that are `fixed`.
    spot : float
        Today's price of the asset.
    strike, expiry, implied_vol : array_like
        The quotes of European options, with 0.2 for a volatility of 20%. They broadcast, so a
        column of expiries and a row of strikes go with a table of volatilities.
    rate, div : float, Curve or array_like, default 0
        The interest rate and the dividend yield. An array holds each option's zero rate.
    quotes : Quotes, optional
        In place of the six arguments above, as from `read_quotes`.
    weights : array_like, optional
        The weight of each quote's squared error. By default arrays have equal weights, and a whole
        chain in `quotes` is balanced over its expiries. A surface weights by spread as well.
    start : dict or a model, optional
        Fields from which to search, such as yesterday's. The result is the nearest minimum.
    fixed : dict, optional
        Fields to hold at these values, such as ``{"kappa": 2}``.
    progress : bool, default False
        As for `price`.
    today : date or str, optional
        The day from which any expiry that is a date counts. The model keeps it.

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
    kind = checked_class(model_class, CALIBRATED, "For a history of prices, see fit.")
    arrays = {"spot": spot, "strike": strike, "expiry": expiry, "implied_vol": implied_vol}
    market = _market(quotes, arrays, {"rate": rate, "div": div}, today)
    held, first = checked_fields("fixed", kind, fixed), checked_fields("start", kind, start)
    given = None if weights is None else market._checked_weights(weights)
    default = np.ones(len(market)) if quotes is None else balanced_weights(market)
    fields: dict[str, Any] = dict(held)
    if kind in FIELDS or len(held) < len(CALIBRATED[kind]):
        searched = kind if kind in FIELDS else Heston
        fields |= _search(searched, market, default if given is None else given, first, held)
    if kind in FIELDS:
        model = kind(**fields | market._market)
        errors = model_vols(model, market.strike, market.expiry, market.implied_vol)
        errors -= market.implied_vol
    else:
        surface = fields["surface"] = VolSurface.from_quotes(market, weights=given)
        surface._warn_of_misses()
        model, errors = kind(**fields), surface.errors
    found = market._quoted | {"errors": errors}
    shaped = {name: each.reshape(market._shape).copy() for name, each in found.items()}
    return Calibration(model=model, **shaped)


def _market(
    quotes: object, arrays: dict[str, Any], rates: dict[str, Any], today: Day | None
) -> Quotes:
    if quotes is None:
        if missing := [name for name, each in arrays.items() if each is None]:
            raise TypeError(f"calibrate needs quotes, or else {', '.join(missing)} as well")
        return Quotes(**arrays, **rates, today=today)
    given = [name for name, each in arrays.items() if each is not None]
    given += [name for name, each in rates.items() if not (isinstance(each, float) and each == 0)]
    if given:
        raise TypeError(f"{given[0]} must be left out, as the quotes have their own")
    found = checked_quotes(quotes)
    day = agreed_today(checked_today(today), {"the quotes": found.today})
    return found if found.today == day else copy.copy(found)._dated(day)


def checked_fields(name: str, kind: type[Model], given: object) -> Fields:
    """Check the fields that are given to hold or to start from."""
    names = CALIBRATED[kind]
    if name.endswith("start") and isinstance(given, Model):
        model, given = given, {field: x for field, _, x in given._parameters() if field in names}
        if not given:
            allowed = f"a model with fields of {kind.__name__}" if names else "left out"
            raise ValueError(f"{name} must be {allowed}, got {with_article(type(model))}")
    if given is None or (isinstance(given, Mapping) and not given):
        return {}
    if not names:
        raise ValueError(f"{name} must be left out, as {kind.__name__} has only its surface to fit")
    if not isinstance(given, Mapping):
        raise _checks.wrong_type(name, f"a dict of fields of {kind.__name__}", given)
    found = {}
    for field, value in given.items():
        if field not in names:
            allowed = f"fields of {kind.__name__}, {', '.join(names)}"
            raise ValueError(f"{name} must hold only the fitted {allowed}, got {brief(field)}")
        label = f"{name}[{field!r}]"
        found[field] = _checks.real(label, value)
        parameters_of(kind)[field].checked(label, found[field])
    return found


def _search(
    kind: type[Model], quotes: Quotes, weights: Floats, start: Fields, fixed: Fields
) -> Fields:
    kept, is_worthless = (weights > 0) & quotes._has_price, (weights > 0) & ~quotes._has_price
    count = len(np.unique([quotes.expiry[kept], quotes.strike[kept]], axis=1).T)
    if count < (needed := max(len(FIELDS[kind]) - len(fixed), 1)):
        advice = " with a price. Are the strikes far from the spot?" * bool(is_worthless.any())
        raise ValueError(
            f"implied_vol must hold at least {needed} different quotes for {kind.__name__}, "
            f"got {count}{advice}"
        )
    if is_worthless.any():
        warn(
            f"{is_worthless.sum():,} of the quotes are left out of the fit, as they are worth "
            f"under {LEAST_TIME_VALUE:g} of the spot. The first has strike "
            f"{quotes.strike[is_worthless][0]:g} and expiry {quotes.expiry[is_worthless][0]:g}."
        )
    search = Search(kind, quotes.select(kept), weights[kept], fixed)
    found = search.nearest(start) if start else search.best()
    _warn_of_a_weak_fit(found, search)
    return found.fields


def _warn_of_a_weak_fit(found: Solution, search: Search) -> None:
    stuck = [
        f"{name} = {value:.3g}"
        for name in search.names
        if (value := found.fields[name]) > NEAR_LIMIT * (limits := LIMITS[name]).high
        or (not limits.in_logs and value < NEAR_LIMIT * limits.low)
    ]
    if stuck:
        warn(f"the fit ends at a limit of its search, with {' and '.join(stuck)}")
    if len({"v0", "kappa", "theta"} & {*search.names}) > 1 and np.ptp(search.quotes.expiry) == 0:
        warn("quotes of one expiry cannot tell v0, kappa and theta apart, so it holds there only")
    elif not found.converged:
        warn("the search had not converged when it stopped: other fields fit about as well")
