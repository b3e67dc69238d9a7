"""Turn Black's formula round: from a price to its volatility."""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx

from mccore import _checks
from mcpy.base.arrays import Floats
from mcpy.base.estimate import Estimate
from mcpy.base.parameters import LARGEST_AMOUNT
from mcpy.base.percentages import warn_of_rates
from mcpy.market.curves import Curve, accrued
from mcpy.models.model import LARGEST_EXPONENT, check_exponent

ROUNDING = 4e-16
_LARGEST = {"strike": LARGEST_AMOUNT, "expiry": _checks.LONGEST_TIME}


def implied_vol(
    price: ArrayLike,
    *,
    spot: float,
    strike: ArrayLike,
    expiry: ArrayLike,
    rate: ArrayLike | Curve = 0.0,
    div: ArrayLike | Curve = 0.0,
    kind: ArrayLike = "call",
    errors: str = "raise",
) -> float | Floats:
    """Return the volatility at which Black and Scholes give a European option this price.

    Parameters
    ----------
    price : float, Estimate or array_like
        From the discounted payoff of the forward, which to its rounding gives 0, to below what an
        infinite volatility would give.
    spot : float
    strike, expiry : float or array_like
        Above 0.
    rate, div : float, Curve or array_like, default 0
        An array holds each option's zero rate to its expiry.
    kind : {"call", "put"} or array_like of them, default "call"
    errors : {"raise", "nan"}, default "raise"
        What to do with an option that has no volatility, because one of its numbers is missing or
        out of range. "raise" names the index of the first such option. "nan" gives NaN for each,
        and the volatilities of the rest. A bad `spot`, `kind`, type or shape raises under both.

    Returns
    -------
    float, or an array if any argument is one

    Examples
    --------
    >>> import mcpy as mc
    >>> round(mc.analytic.implied_vol(8.021352, spot=100, strike=105, expiry=1, rate=0.05), 6)
    0.2

    The second price of this chain is below the option's intrinsic value:

    >>> mc.analytic.implied_vol([7.9656, 15, 14.292], spot=100, strike=[100, 80, 110], expiry=1,
    ...                         kind=["call", "call", "put"], errors="nan").round(2)
    array([0.2, nan, 0.2])
    """
    strict = _checks.choice("errors", errors, ("raise", "nan")) == "raise"
    spot = _checks.positive("spot", spot, LARGEST_AMOUNT)
    arrays = {"price": _numbers("price", price, strict), "kind": _sides(kind)}
    prices, sides, strikes, times, rates, divs = _options(arrays, strike, expiry, rate, div, strict)
    asset, cash = spot * np.exp(-divs * times), strikes * np.exp(-rates * times)
    least, most = np.maximum(sides * (asset - cash), 0), np.where(sides > 0, asset, cash)
    slack = 4 * ROUNDING * (asset + cash) * (least > 0)
    good = (prices >= least - slack) & (prices < most)  # which any NaN makes false
    if strict and not good.all():
        at, count = int(good.argmin()), good.size - good.sum()
        advice = f". {count:,} of the {good.size:,} prices {'are' if count > 1 else 'is'} out of "
        advice += 'range: errors="nan" gives NaN there'
        raise ValueError(
            f"price must be from {least.flat[at]:.9g} to below {most.flat[at]:.9g} for a "
            f"{'call' if sides.flat[at] > 0 else 'put'} with strike {strikes.flat[at]:g} and "
            f"expiry {times.flat[at]:g}, got {prices.flat[at]:.9g}"
            f"{_checks.at_index(at, good.shape)}{advice * bool(good.ndim)}"
        )
    time_value = np.where(prices - least > slack, prices - least, 0)[good]
    asset, cash, vols = asset[good], cash[good], np.full(good.shape, np.nan)
    value = time_value / np.sqrt(asset) / np.sqrt(cash)
    vols[good] = std_dev_of(value, np.log(asset / cash)) / np.sqrt(times[good])
    return vols if vols.ndim else float(vols)


def checked_options(
    name: str, values: Floats, strike: object, expiry: object, rate: object, div: object
) -> list[Floats]:
    """The values, strikes, expiries, zero rates and zero yields of some options, in one shape."""
    return _options({name: values}, strike, expiry, rate, div, strict=True)


def _options(
    first: dict[str, Floats],
    strike: object,
    expiry: object,
    rate: object,
    div: object,
    strict: bool,
) -> list[Floats]:
    """Broadcast the `first` arrays with the rest. Unless `strict`, a bad number becomes NaN."""
    arrays = dict(first)
    for name, given in ("strike", strike), ("expiry", expiry):
        values = _numbers(name, given, strict)
        bad = (values <= 0) | (values > _LARGEST[name])
        _checks.each(values, bad & strict, partial(_checks.positive, name, high=_LARGEST[name]))
        arrays[name] = np.where(bad, np.nan, values)
    times = arrays["expiry"]
    for name, given in ("rate", rate), ("div", div):
        if isinstance(given, Curve):
            given = np.reshape([accrued(given, time) / time for time in times.flat], times.shape)
        arrays[name] = _numbers(name, given, strict)
    try:
        arrays = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items() if each.ndim)
        raise ValueError(f"the arrays must have one entry an option, got {shapes}") from None
    for name in "rate", "div":
        arrays[name] = _usable_rates(name, arrays[name], arrays["expiry"], strict)
    warn_of_rates(rate=arrays["rate"], div=arrays["div"])
    return list(arrays.values())


def _usable_rates(name: str, rates: Floats, times: Floats, strict: bool) -> Floats:
    with np.errstate(over="ignore"):
        bad = abs(rates) * times > LARGEST_EXPONENT
    for at in np.flatnonzero(bad & strict).tolist():
        with _checks.naming_index(at, bad.shape):
            check_exponent(name, rates.flat[at], times.flat[at])
    return np.where(bad, np.nan, rates)


def _numbers(name: str, given: object, strict: bool) -> Floats:
    """Return an array of floats. Unless `strict`, an item that is missing or infinite is NaN."""
    _checks.refuse_units(name, "a number or an array of numbers", given)
    if getattr(getattr(given, "dtype", None), "kind", None) in ("f", "i", "u"):
        values = np.asarray(given)
    else:
        values = np.asarray(given, dtype=object)
    if values.dtype == object:
        items = np.empty(values.size)
        for at, item in enumerate(values.flat):
            items[at] = _number(name, item, at, values.shape)
        values = items.reshape(values.shape)
    masked = given.mask if isinstance(given, np.ma.MaskedArray) else False
    values = np.where(masked, np.nan, values.astype(float))
    return _checks.array(name, values) if strict else np.where(np.isinf(values), np.nan, values)


def _number(name: str, item: object, at: int, shape: tuple[int, ...]) -> float:
    """Return an item as a float, which is NaN for a table's mark of a missing value."""
    if item is None or item is getattr(sys.modules.get("pandas"), "NA", None):
        return math.nan
    if isinstance(item, float | np.floating | Estimate):
        return float(item)
    with _checks.naming_index(at, shape):
        return _checks.real(name, item)


def _sides(kind: object) -> Floats:
    """Return 1 for each call and -1 for each put."""
    kinds: NDArray[Any] = np.asarray(kind, dtype=object)
    words = np.reshape([each if isinstance(each, str) else "" for each in kinds.flat], kinds.shape)
    unknown = ~np.isin(words, ("call", "put"))
    _checks.each(kinds, unknown, partial(_checks.choice, "kind", allowed=("call", "put")))
    return np.where(words == "call", 1.0, -1.0)


def log_value_and_slope(deviation: Floats, moneyness: Floats) -> tuple[Floats, Floats]:
    """ln of Black's time value, and its slope in the total deviation, which must be above 0.

    The value is in units of sqrt(forward strike), and `moneyness` is ln(forward / strike).
    """
    score, half = abs(moneyness) / deviation, deviation / 2
    # The difference of Mills ratios cancels for a tiny deviation, where its derivative serves.
    apart = erfcx((score - half) / math.sqrt(2)) - erfcx((score + half) / math.sqrt(2))
    slope = math.sqrt(2 / math.pi) - score * erfcx(score / math.sqrt(2))
    apart = np.maximum(np.where(half < 1e-5, deviation * slope, apart), 1e-300)
    return np.log(apart / 2) - (score**2 + half**2) / 2, math.sqrt(2 / math.pi) / apart


def std_dev_of(value: Floats, moneyness: Floats) -> Floats:
    """The total deviation that gives each such time value.

    ln value is concave in it, so Newton's method rises to the root from any lower bound.
    """
    worth = np.minimum(np.where(value > 0, value, 1e-300), np.exp(-abs(moneyness) / 2))
    target = np.log(worth) - ROUNDING
    deviation = np.maximum(math.sqrt(2 * math.pi) * worth, abs(moneyness) / np.sqrt(-2 * target))
    for _ in range(60):
        level, slope = log_value_and_slope(deviation, moneyness)
        step = np.minimum((target - level) / slope, 1 + deviation)
        deviation = np.clip(deviation + step, deviation / 2, 40)
        if (abs(step) <= 1e-9 * deviation).all():
            break
    return np.where(value > 0, deviation, 0)
