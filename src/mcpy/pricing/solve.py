"""Find the value of a field that gives a price."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Unpack

import numpy as np
import scipy  # its submodules load when first used

from mcpy.base import Estimate, Form, Parameter, _checks, brief
from mcpy.bumps.fields import advice_on, movable_fields
from mcpy.engine.options import checked_paths, choose_seed
from mcpy.market.curves import Curve
from mcpy.models import Model, checked_model
from mcpy.pricing.price import PriceKeywords, price
from mcpy.products import Product, checked_product

SEARCH_PATHS = 2**14  # on which the solution is found roughly, and the price's slope measured
# The search's first step is FIRST_STEP times the field's value, or times LEAST_SIZE if that is 0.
FIRST_STEP, LEAST_SIZE = 0.05, 0.2
MOST_STEPS = 24  # each way. Each doubles the last, or goes halfway to a value that was refused
# The slope is measured over a change of the price by so many of its standard errors, within these
# shares of the field's size.
SLOPE_ERRORS, SHORTEST, LONGEST = 10, 1e-6, 0.1
VAGUE = 1e3  # times the field's size: an error in it so large that the answer says nothing
MOST_CORRECTIONS = 8  # by Newton's method, on all the paths
ROUNDING = 1e-11  # of a price, relative to the target


def solve(
    product: Product, model: Model, field: str, *, target: float, **options: Unpack[PriceKeywords]
) -> Estimate:
    """Find the value of a field at which a product has a given price, such as a fair coupon.

    Parameters
    ----------
    product, model
        As for `price`, with a single product. The search starts from the field's value in them, and
        finds the nearest solution.
    field : str
        A field that holds one number, such as "product.strike" or "model.vol". For a `Contract`,
        "product.coupon" is that one of its `params`. A list of equal numbers moves as one, and so
        does a "model.corr" that is the same for every pair.
    target : float
        The price.
    **options
        As for `price`. `tol` is the standard error wanted of the field's value.

    Returns
    -------
    Estimate
        The field's value. Its standard error is the price's, over the price's slope in the field.

    Raises
    ------
    ValueError
        If no value that the field may take gives that price.

    Examples
    --------
    The strike at which a call costs 5, which is 113.165:

    >>> import mcpy as mc
    >>> call, model = mc.European(strike=100, expiry=1), mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> round(mc.solve(call, model, "product.strike", target=5, paths=2**16, seed=1).value, 1)
    113.2
    """
    started, target = time.perf_counter(), _checks.real("target", target)
    terms: dict[str, Any] = {"product": checked_product(product), "model": checked_model(model)}
    start, count = _find(field, terms)
    owner, name = field.split(".", 1)
    given: dict[str, Any] = {**options, "seed": choose_seed(options.get("seed"))}
    paths, tol = given.get("paths"), given.get("tol")
    tol = None if tol is None else _checks.positive("tol", tol)
    few = SEARCH_PATHS if paths is None else min(checked_paths(paths), SEARCH_PATHS)

    def priced(value: float, **changes: Any) -> Estimate:  # noqa: ANN401
        moved = terms | {owner: terms[owner]._replaced(name, [value] * count if count else value)}
        found: Estimate = price(moved["product"], moved["model"], **(given | changes))
        return found

    @cache
    def rough(value: float) -> Estimate:
        return priced(value, paths=max(few, given.get("replicates") or 0), tol=None, progress=False)

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        low, high = _bracket(lambda x: rough(x).value, start, target, field)
        precision = SHORTEST * (high - low) or 1.0
        value = scipy.optimize.brentq(lambda x: rough(x).value - target, low, high, xtol=precision)
        slope = _slope(rough, value, low, high, field)
        if rough(value).stderr > VAGUE * abs(slope) * max(abs(low), abs(high)):
            raise ValueError(
                f"target must be a price that {field} can give, got {target:g}: the price only "
                "tends to it, or hardly moves there"
            )
    earlier = None
    for _ in range(MOST_CORRECTIONS):
        found = priced(value, tol=tol and tol * abs(slope))
        miss = target - found.value
        rounding = ROUNDING * abs(target)
        if earlier and abs(earlier[1] - miss) > SLOPE_ERRORS * found.stderr + rounding:
            slope = (earlier[1] - miss) / (value - earlier[0])
        earlier, value = (value, miss), value + miss / slope
        if abs(miss) <= max(2 * found.stderr, rounding):
            seconds, stderr = time.perf_counter() - started, found.stderr / abs(slope)
            method = f"{found.method}, solved on common random numbers"
            return replace(
                found, value=value, stderr=stderr, seconds=seconds, method=method,
                _freedom=vars(found)["_freedom"], _coefficients=(), _intrinsic=None,
            )  # fmt: skip
    raise ValueError(
        f"target must be a price that {field} can give, got {target:g}: the price jumps past it "
        f"near {value:.6g}"
    )


def _find(field: str, terms: dict[str, Any]) -> tuple[float, int]:
    """Return the field's one number, and how many times a list repeats it, or else 0."""
    fields = movable_fields(**terms)
    if not isinstance(field, str) or field not in fields:
        raise ValueError(
            f"field must be one that holds a number, of {', '.join(map(repr, fields))}, got "
            + brief(field)
            + advice_on(str(field), fields, terms["product"])
        )
    parameter, value = fields[field]
    if (number := _one_number(value, parameter)) is None:
        raise ValueError(
            f"field must be one that holds a number, got {field!r}, which holds several"
        )
    return number, len(value) if np.ndim(value) == 1 else 0


def _one_number(value: float | tuple[Any, ...] | Curve, parameter: Parameter) -> float | None:
    """A list or a matrix will do if one number could have been given for all its entries."""
    if isinstance(value, tuple) and parameter.form is Form.MATRIX:
        value = tuple(np.array(value)[np.triu_indices(len(value), 1)].tolist())
    if isinstance(value, tuple) and len(set(value)) == 1:
        value = value[0]
    return value if isinstance(value, float) else None


def _bracket(
    value_at: Callable[[float], float], start: float, target: float, field: str
) -> tuple[float, float]:
    """Search ever further on both sides, and return two values between which the target lies."""
    prices = {start: value_at(start)}
    reached, limits = {1: start, -1: start}, {1: math.inf, -1: math.inf}
    for count in range(MOST_STEPS):
        for side, last in reached.items():
            step = min(FIRST_STEP * (abs(start) or LEAST_SIZE) * 2**count, limits[side] / 2)
            try:
                prices[last + side * step] = value_at(value := last + side * step)
            except (ValueError, OverflowError):
                limits[side] = step
                continue
            if (prices[value] - target) * (prices[last] - target) <= 0:
                return min(last, value), max(last, value)
            reached[side], limits[side] = value, limits[side] - step
    raise ValueError(
        f"target must be a price that {field} can give, got {target:g}. From {min(prices):.4g} to "
        f"{max(prices):.4g}, it gives prices from {min(prices.values()):.6g} to "
        f"{max(prices.values()):.6g}."
    )


def _slope(
    rough: Callable[[float], Estimate], at: float, low: float, high: float, field: str
) -> float:
    """Return the price's slope, from a difference that is just wide enough to beat the noise."""
    chord, size = (rough(high).value - rough(low).value) / (high - low), max(abs(at), high - low)
    if not chord:
        raise ValueError(f"field must be one that moves the price, got {field!r}")
    step = min(max(SLOPE_ERRORS * rough(at).stderr / abs(chord), SHORTEST * size), LONGEST * size)
    points = []
    for end, limit in (at - step, low), (at + step, high):
        try:
            points.append((end, rough(end).value))
        except ValueError:
            points.append((limit, rough(limit).value))
    (x0, y0), (x1, y1) = points
    return (y1 - y0) / (x1 - x0) if (y1 - y0) * chord > 0 else chord
