"""Turn Black's formula round: from a price to its volatility."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from mccore import _checks
from mcpy.curves import Curve, accrued
from mcpy.models.model import LARGEST_EXPONENT, Floats, check_exponent
from mcpy.terms import LARGEST_AMOUNT

ROUNDING = 4e-16


def implied_vol(
    price: ArrayLike,
    *,
    spot: float,
    strike: ArrayLike,
    expiry: ArrayLike,
    rate: ArrayLike | Curve = 0.0,
    div: ArrayLike | Curve = 0.0,
    kind: str = "call",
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
    kind : {"call", "put"}

    Returns
    -------
    float, or an array if any argument is one

    Examples
    --------
    >>> import mcpy as mc
    >>> round(mc.analytic.implied_vol(8.021352, spot=100, strike=105, expiry=1, rate=0.05), 6)
    0.2
    """
    side = 1 if _checks.choice("kind", kind, ("call", "put")) == "call" else -1
    given = np.asarray(price, dtype=object)
    values = _checks.array("price", [getattr(each, "value", each) for each in given.flat])
    prices, strikes, times, rates, divs = checked_options(
        "price", values.reshape(given.shape), strike, expiry, rate, div
    )
    asset = _checks.positive("spot", spot, LARGEST_AMOUNT) * np.exp(-divs * times)
    cash = strikes * np.exp(-rates * times)
    least, most = np.maximum(side * (asset - cash), 0), asset if side > 0 else cash
    slack = 4 * ROUNDING * (asset + cash) * (least > 0)
    for at in np.flatnonzero((prices < least - slack) | (prices >= most)):
        raise ValueError(
            f"price must be from {least.flat[at]:.9g} to below {most.flat[at]:.9g} for a {kind} "
            f"with strike {strikes.flat[at]:g} and expiry {times.flat[at]:g}, "
            f"got {prices.flat[at]:.9g}"
        )
    value = np.where(prices - least > slack, prices - least, 0) / np.sqrt(asset) / np.sqrt(cash)
    vols: Floats = deviation_of(value, np.log(asset / cash)) / np.sqrt(times)
    return vols if vols.ndim else float(vols)


def checked_options(
    name: str, values: Floats, strike: object, expiry: object, rate: object, div: object
) -> list[Floats]:
    """The values, strikes, expiries, zero rates and zero yields of some options, in one shape."""
    arrays = {name: values}
    for field, given, most in (
        ("strike", strike, LARGEST_AMOUNT),
        ("expiry", expiry, _checks.LONGEST_TIME),
    ):
        arrays[field] = _checks.array(field, given, high=most)
        _checks.positive(field, arrays[field].min(initial=1))
    times = arrays["expiry"]
    for field, given in ("rate", rate), ("div", div):
        if isinstance(given, Curve):
            given = np.reshape([accrued(given, time) / time for time in times.flat], times.shape)
        arrays[field] = _checks.array(field, given)
    try:
        alike = list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{field} {each.shape}" for field, each in arrays.items() if each.ndim)
        raise ValueError(f"the arrays must have one entry an option, got {shapes}") from None
    for field, rates in zip(("rate", "div"), alike[3:], strict=True):
        for at in np.flatnonzero(abs(rates) * alike[2] > LARGEST_EXPONENT):
            check_exponent(field, rates.flat[at], alike[2].flat[at])
    return alike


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


def deviation_of(value: Floats, moneyness: Floats) -> Floats:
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
