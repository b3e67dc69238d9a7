"""Implied volatility, the inverse of Black's formula."""

import datetime
import math
import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx

from mcpy.base import Estimate, Floats, _checks
from mcpy.base.parameters import LARGEST_AMOUNT, warn_of_rates
from mcpy.market.curves import LARGEST_EXPONENT, Curve, accruals, check_exponent, curve_as_of
from mcpy.market.days import Day, checked_today, years_of

ROUNDING = 4e-16  # the relative error of a few operations
# Newton's method stops at this relative step, after which its error is about the square.
MOST_ITERATIONS, TOLERANCE = 60, 1e-9
LARGEST_STD_DEV = 40  # at which a price equals its upper bound, to rounding
TINY_STD_DEV = 2e-5  # under this a difference of Mills ratios cancels, so its derivative serves
_LARGEST = {"strike": LARGEST_AMOUNT, "expiry": _checks.LONGEST_TIME}


def implied_vol(
    price: ArrayLike, *, spot: float, strike: ArrayLike, expiry: ArrayLike,
    rate: ArrayLike | Curve = 0.0, div: ArrayLike | Curve = 0.0, kind: ArrayLike = "call",
    errors: str = "raise", today: Day | None = None,
) -> float | Floats:  # fmt: skip
    """Return the volatility at which Black and Scholes give a European option this price.

    Parameters
    ----------
    price : float, Estimate or array_like
        At least the discounted payoff at the forward price, which gives a volatility of 0, and
        below the price at an infinite volatility.
    spot : float
        Today's price of the asset, above 0.
    strike, expiry : float or array_like
        Above 0. The expiry is in years.
    rate, div : float, Curve or array_like, default 0
        The interest rate and the dividend yield. An array holds each option's zero rate.
    kind : {"call", "put"} or array_like of them, default "call"
        The type of each option.
    errors : {"raise", "nan"}, default "raise"
        What to do with an option that has no volatility, because one of its numbers is missing or
        out of range. "raise" names the index of the first such option. "nan" gives NaN for each,
        and the volatilities of the rest. A bad `spot`, `kind`, type or shape raises under both.
    today : date or str, optional
        The day from which any expiry that is a date counts.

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
    expiry, rate, div = timed_options(expiry, rate, div, checked_today(today))
    arrays = {"price": _numbers("price", price, strict), "kind": _sides(kind)}
    prices, sides, strikes, times, rates, divs = _options(arrays, strike, expiry, rate, div, strict)
    warn_of_rates(rate=rates, div=divs)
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


def timed_options(
    expiry: object, rate: object, div: object, today: datetime.date | None
) -> tuple[Any, Any, Any]:
    """Return the arguments with times in place of their dates and tenors."""
    curves = curve_as_of("rate", rate, today), curve_as_of("div", div, today)
    return years_of("expiry", expiry, today), *curves


def checked_options(
    arrays: dict[str, Floats], strike: object, expiry: object, rate: object, div: object
) -> dict[str, Floats]:
    """Return these arrays, and the options' strikes, expiries and zero rates, in one shape."""
    names = *arrays, "strike", "expiry", "rate", "div"
    return dict(zip(names, _options(arrays, strike, expiry, rate, div, strict=True), strict=True))


def _options(
    arrays: dict[str, Floats], strike: object, expiry: object, rate: object, div: object,
    strict: bool,
) -> list[Floats]:  # fmt: skip
    """Add the other arguments to `arrays` and broadcast. Unless `strict`, a bad number is NaN."""
    for name, given in ("strike", strike), ("expiry", expiry):
        values = _numbers(name, given, strict)
        bad = (values <= 0) | (values > _LARGEST[name])
        _checks.each(values, bad & strict, partial(_checks.positive, name, high=_LARGEST[name]))
        arrays[name] = np.where(bad, np.nan, values)
    times = arrays["expiry"]
    for name, given in ("rate", rate), ("div", div):
        if isinstance(given, Curve):
            given = accruals(given, times) / times
        arrays[name] = _numbers(name, given, strict)
    try:
        arrays = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items() if each.ndim)
        raise ValueError(f"the arrays must have one entry an option, got {shapes}") from None
    for name in "rate", "div":
        rates, times = arrays[name], arrays["expiry"]
        with np.errstate(over="ignore"):
            bad = abs(rates) * times > LARGEST_EXPONENT
        for at in np.flatnonzero(bad & strict).tolist():
            with _checks.naming_index(at, bad.shape):
                check_exponent(name, rates.flat[at], times.flat[at])
        arrays[name] = np.where(bad, np.nan, rates)
    return list(arrays.values())


def _numbers(name: str, given: object, strict: bool) -> Floats:
    """Return an array of floats. Unless `strict`, an item that is missing or infinite is NaN."""
    _checks.refuse_units(name, "a number or an array of numbers", given)
    is_numeric = getattr(getattr(given, "dtype", None), "kind", None) in ("f", "i", "u")
    values = np.asarray(given, dtype=None if is_numeric else object)
    if values.dtype == object:
        items = [_number(name, item, at, values.shape) for at, item in enumerate(values.flat)]
        values = np.reshape(items, values.shape)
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


def log_value_and_slope(std_dev: Floats, moneyness: Floats) -> tuple[Floats, Floats]:
    """ln of Black's time value, and its slope in `std_dev` = vol sqrt(expiry), which is above 0.

    The value is in units of sqrt(forward strike), and `moneyness` is ln(forward / strike).
    """
    score, half = abs(moneyness) / std_dev, std_dev / 2
    difference = erfcx((score - half) / math.sqrt(2)) - erfcx((score + half) / math.sqrt(2))
    slope = math.sqrt(2 / math.pi) - score * erfcx(score / math.sqrt(2))
    difference = np.maximum(np.where(std_dev < TINY_STD_DEV, std_dev * slope, difference), 1e-300)
    return np.log(difference / 2) - (score**2 + half**2) / 2, math.sqrt(2 / math.pi) / difference


def std_dev_of(value: Floats, moneyness: Floats, near: Floats | None = None) -> Floats:
    """The total standard deviation that gives each time value, in units of sqrt(forward strike).

    A guess that is `near` it saves some iterations.
    """
    # ln value is concave in it, so Newton's method rises to the root from any lower bound.
    capped = np.minimum(np.where(value > 0, value, 1e-300), np.exp(-abs(moneyness) / 2))
    target = np.log(capped) - ROUNDING
    least = np.maximum(math.sqrt(2 * math.pi) * capped, abs(moneyness) / np.sqrt(-2 * target))
    std_dev = least if near is None else near
    for _ in range(MOST_ITERATIONS):
        level, slope = log_value_and_slope(std_dev, moneyness)
        step = np.minimum((target - level) / slope, 1 + std_dev)
        std_dev = np.minimum(np.maximum(std_dev + step, std_dev / 2), LARGEST_STD_DEV)
        if (abs(step) <= TOLERANCE * std_dev).all():
            break
    return np.where(value > 0, std_dev, 0)
