"""What each Greek moves, and over what distance the price can be expected to bend."""

import difflib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mccore._brief import brief
from mcpy.base.parameters import Form, Parameter, Scale
from mcpy.base.terms import fields_of
from mcpy.market.curves import Curve
from mcpy.market.dates import SAME
from mcpy.models import Model
from mcpy.models.capabilities import GaussianDraws, asset_variances, period_of
from mcpy.models.equity import Equity, dividends_until
from mcpy.products import Product
from mcpy.products.capabilities import SmoothInTime, clearance_of
from mcpy.sensitivities.exercise_onset import exercise_scale, is_cornered, is_fleeting

GREEKS = ("delta", "gamma", "vega", "theta", "rho")

# A chance goes like exp(-1 / (vol^2 time)), so it bends well within a field's own size.
_BEND = 1 / 3
_SIZE_SHARE = 1.5 * _BEND  # for any other field, on which the price depends less sharply
_DAY = 1 / 365
# Floors that keep a bump clear of rounding, where the terms leave nothing random.
_SHORTEST_TIME, _LEAST_STD_DEV, _TINY_SIZE = 1e-8, 1e-5, 1e-6
_MOST_STD_DEV = 0.5  # of ln spot, so that a wide difference keeps the spot above 0
_SMALLEST_LEVEL = (
    10  # a level this many times below the spot, such as 0, is bumped as if it were there
)
_DISCOUNT_SCALE = 0.3  # of a rate times a time, where the rate does little but discount
_LEAST_VARIANCE_STRIKE = 0.01  # the price is linear in it, so any step will do
_LEAST_CORRELATION_ROOM = 0.02  # near a correlation of 1, the difference is one-sided instead


class Point(NamedTuple):
    product: Product
    model: Model
    held: float = 1.0


class Bump(NamedTuple):
    move: Callable[[float], Point]  # it raises a ValueError where there is no such point
    scale: float
    span: float  # a large move of the field, which is its scale unless a near date shortens that
    smooth: bool  # does each path move smoothly with it?
    whole: bool = False  # can it move only by whole multiples of the scale?
    cornered: bool = False  # does early exercise start about here?


class Greek(NamedTuple):
    name: str
    order: int
    bumps: list[tuple[object, Bump]]  # each under a key that other Greeks may share
    is_list: bool
    fleeting: bool = False  # would one basis point more of its field start early exercise?


def find_greek(name: object, product: Product, model: Model) -> Greek:
    if not isinstance(name, str):
        raise TypeError(
            f"which must hold names such as 'delta' or 'model.kappa', got {brief(name)}"
        )
    start, fields = Point(product, model), dict(_fields(product, model))
    if name == "theta":
        return Greek(name, 1, [(name, _theta(start))], False)
    role = "delta" if name == "gamma" else name
    path = next((path for path, (each, _) in fields.items() if each.greek == role != ""), name)
    if name == "vega" and (path not in fields or fields[path][0].scale is not Scale.VOLATILITY):
        return Greek(name, 1, [(name, _vega(start))], False)
    if path not in fields:
        nearest = [each for each in fields if each.endswith(f".{name}")]
        nearest = nearest or difflib.get_close_matches(name, [*GREEKS, *fields], 1, 0.8)
        raise ValueError(
            f"which must hold any of {', '.join(map(repr, [*GREEKS, *fields]))}, got {name!r}"
            + "".join(f". Did you mean {each!r}?" for each in nearest[:1])
        )
    (owner, field), (parameter, value) = path.split("."), fields[path]
    is_list = isinstance(value, tuple) and parameter.form is not Form.MATRIX
    smooth = parameter.smooth or (
        isinstance(model, GaussianDraws) and parameter.scale not in (Scale.TIME, Scale.CORRELATION)
    )
    bumps: list[tuple[object, Bump]] = []
    for index in range(len(value)) if is_list else [None]:
        move = partial(_moved, start, owner, field, index)
        own = value if index is None else value[index]
        asset = index if parameter.greek == "delta" else None
        scale, span = (
            _scale(start, parameter, own, asset, date)
            for date in (_first_date(product), product._dates[-1])
        )
        cornered = is_cornered(product, parameter, own, scale)
        bumps.append(((path, index), Bump(move, scale, span, smooth, cornered=cornered)))
    fleeting = not is_list and is_fleeting(product, model, parameter, value)
    return Greek(name, 2 if name == "gamma" else 1, bumps, is_list, fleeting)


def _fields(product: Product, model: Model) -> Iterator[tuple[str, tuple[Parameter, Any]]]:
    """Yield each field that holds a number, a curve or a list of them, under its path."""
    for owner, terms in ("model", model), ("product", product):
        for name, parameter, value in fields_of(terms):
            if parameter.scale and isinstance(value, float | Curve | tuple) and value != ():
                yield f"{owner}.{name}", (parameter, value)


def _plus(value: float | Curve, change: float) -> float | Curve:
    if isinstance(value, Curve):
        return Curve(value.times, np.add(value.values, change).tolist())
    return value + change


def _moved(start: Point, owner: str, field: str, index: int | None, change: float) -> Point:
    terms = getattr(start, owner)
    value = getattr(terms, field)
    if index is None and isinstance(value, tuple):  # a matrix, whose pairs all move at once
        value = value + change * (1 - np.eye(len(value)))
    elif index is None:
        value = _plus(value, change)
    else:
        value = (*value[:index], _plus(value[index], change), *value[index + 1 :])
    return start._replace(**{owner: replace(terms, **{field: value})})


def _first_date(product: Product) -> float:
    return next((date for date in product._dates if date > 0), product._maturity)


def _scale(
    start: Point, parameter: Parameter, value: Any, asset: int | None, first: float  # noqa: ANN401
) -> float:  # fmt: skip
    """Return the distance over which the price bends, if the product's `first` date is that one.

    `asset` is the index of a spot among several.
    """
    product, model, _ = start
    time, spot = max(product._dates[-1], _SHORTEST_TIME), model._spots[asset or 0]

    def std_dev(time: float) -> float:
        """Of ln spot or of a signed spot, within limits."""
        variance = (
            model._total_variance(time) if asset is None else asset_variances(model, time)[asset]
        )
        if model._signed:
            least = _LEAST_STD_DEV * abs(spot)
            return max(math.sqrt(variance), least, 1e-50) if variance or spot else _LEAST_STD_DEV
        return min(max(math.sqrt(variance), _LEAST_STD_DEV), _MOST_STD_DEV)

    match parameter.scale:
        case Scale.VARIANCE_STRIKE:
            return max(float(value), _LEAST_VARIANCE_STRIKE)
        case Scale.PRICE | Scale.MONEYNESS:
            # Near a barrier, the price bends within the first monitoring date's reach.
            clearance = clearance_of(product, spot, model._signed) / 2
            width = min(std_dev(time), max(clearance, std_dev(first)))
            if parameter.scale is Scale.MONEYNESS:
                return width / (max(abs(spot), width) if model._signed else 1)
            return width * (1 if model._signed else max(abs(value), spot / _SMALLEST_LEVEL))
        case Scale.RATE | Scale.YIELD:
            discounts = parameter.scale is Scale.RATE and not isinstance(model, Equity)
            scale = (_DISCOUNT_SCALE if discounts else std_dev(time)) / max(time, product._maturity)
            return min(scale, exercise_scale(product, model, parameter, value, std_dev(time)))
        case Scale.TIME:
            gaps = [abs(date - value) for date in (0, *product._dates)]
            return _BEND * float(min((gap for gap in gaps if gap > SAME * value), default=_DAY))
        case Scale.CORRELATION:
            pairs = value - np.eye(len(value)) if parameter.form is Form.MATRIX else value
            return min(max(1 - float(np.abs(pairs).max()), _LEAST_CORRELATION_ROOM), 1) / 2
    size = abs(float(min(value.values) if isinstance(value, Curve) else value))
    if parameter.scale is Scale.VARIANCE:
        return 2 * _BEND * max(size, min(model._total_variance(time) / time, 1) / 2, _TINY_SIZE)
    if parameter.scale is Scale.VOLATILITY:
        return _BEND * (max(size, _TINY_SIZE) if size else parameter.least_size)
    return _SIZE_SHARE * max(size, parameter.least_size)


def _theta(start: Point) -> Bump:
    def move(time: float) -> Point:
        product, held = start.product._advanced(time)
        return Point(product, _advanced(start.model, time), held)

    span = _BEND * (start.product._dates[-1] or 1)
    if period_of(start.model):
        return Bump(move, period_of(start.model), span, False, whole=True)
    first = _first_date(start.product) or 1
    drop = min(
        (date for date, _ in dividends_until(start.model, start.product._dates[-1])), default=first
    )
    # A step short enough for a first date that is very near would leave mostly noise.
    reach = (
        max(first, start.product._dates[-1] / 4)
        if isinstance(start.product, SmoothInTime)
        else first
    )
    smooth = isinstance(start.model, GaussianDraws) and min(first, drop) > reach / 100
    return Bump(move, _BEND * reach, span, smooth)


def _advanced(model: Model, time: float) -> Model:
    """Return the model once `time` has passed. Only its dividends come nearer."""
    if not (isinstance(model, Equity) and model.dividends):
        return model
    return replace(model, dividends=[(date - time, cash) for date, cash in model.dividends])


def _vega(start: Point) -> Bump:
    """By the root of a variance or, for a list of returns, by their volatility."""
    model = start.model
    found = [(name, value) for name, each, value in fields_of(model) if each.greek == "vega"]
    if not found:
        raise ValueError(
            f"which must name a field, as in 'model.spot', got 'vega': {type(model).__name__} has "
            "no volatility or initial variance"
        )
    name, value = found[0]
    listed = isinstance(value, tuple)
    vol = math.sqrt(model._total_variance(1) if listed else value)

    def move(change: float) -> Point:
        if vol + change < 0 or (listed and vol == 0):
            raise ValueError(f"the volatility is {vol:g}, and cannot be stretched")
        moved = value + change / vol * (value - np.mean(value)) if listed else (vol + change) ** 2
        return start._replace(model=replace(model, **{name: moved}))

    time = max(start.product._dates[-1], _SHORTEST_TIME)
    least = math.sqrt(min(model._total_variance(time) / time, 1)) / 2
    scale = _BEND * max(vol, least, 1e-3)
    return Bump(move, scale, scale, listed or isinstance(model, GaussianDraws))
