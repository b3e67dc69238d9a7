"""What each Greek moves, and over what distance the price can be expected to bend."""

import dataclasses
import difflib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mccore._brief import brief
from mcpy.curves import Curve
from mcpy.dates import DATE_LISTS, SAME, TIMES
from mcpy.models import Empirical, Model
from mcpy.pricing.exercise_onset import exercise_scale, is_cornered, is_fleeting
from mcpy.products import Product

GREEKS = ("delta", "gamma", "vega", "theta", "rho")

_LEVELS = {"spot", "spots", "level", "strike", "barrier", "extreme", "moneyness"}
_RATES = {"rate", "div", "divs", "premium"}
_NOT_NUMBERS = {*DATE_LISTS, "returns", "period", "dividends"}
# These leave every count, and every choice between two formulas, as it was.
_SMOOTH = {
    *(_LEVELS | _RATES),
    *("vol", "cash", "rebate", "past_fixings", "rho", "jump_return", "jump_vol", "jump_slope"),
}
# The least size at which a field is taken to matter, for when it is itself near 0.
_LEAST_SIZES = {"jump_slope": 1, "kappa": 0.3, "jump_rate": 0.2, "cash": 1}
# A chance goes like exp(-1 / (vol^2 time)), so it bends well within a field's own size.
_BEND = 1 / 3
_DAY = 1 / 365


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
    start, fields = Point(product, model), _fields(product, model)
    if name == "theta":
        return Greek(name, 1, [(name, _theta(start))], False)
    if name == "vega" and not {"model.vol", "model.vols"} & set(fields):
        return Greek(name, 1, [(name, _vega(start))], False)
    alias = {"delta": "spot", "gamma": "spot", "vega": "vol", "rho": "rate"}.get(name)
    path = f"model.{alias}{'s' * (model._several and name != 'rho')}" if alias else name
    if path not in fields:
        nearest = [each for each in fields if each.endswith(f".{name}")]
        nearest = nearest or difflib.get_close_matches(name, [*GREEKS, *fields], 1, 0.8)
        raise ValueError(
            f"which must hold any of {', '.join(map(repr, [*GREEKS, *fields]))}, got {name!r}"
            + "".join(f". Did you mean {each!r}?" for each in nearest[:1])
        )
    owner, field = path.split(".")
    value = fields[path]
    is_list = isinstance(value, tuple) and field != "corr"
    smooth = field in _SMOOTH or (field not in {*TIMES, "corr"} and model._is_gaussian)
    bumps: list[tuple[object, Bump]] = []
    for index in range(len(value)) if is_list else [None]:
        move = partial(_moved, start, owner, field, index)
        own = value if index is None else value[index]
        scale, span = (
            _scale(start, field, own, index, date)
            for date in (_first_date(product), product._dates[-1])
        )
        cornered = field in _RATES and is_cornered(product, field, own, scale)
        bumps.append(((path, index), Bump(move, scale, span, smooth, cornered=cornered)))
    fleeting = field in _RATES and not is_list and is_fleeting(product, model, field, value)
    return Greek(name, 2 if name == "gamma" else 1, bumps, is_list, fleeting)


def _fields(product: Product, model: Model) -> dict[str, Any]:
    """Those that hold a number, a curve or a list of them."""
    return {
        f"{owner}.{field.name}": value
        for owner, terms in (("model", model), ("product", product))
        for field in dataclasses.fields(terms)  # type: ignore[arg-type]  # each is a dataclass
        if isinstance(value := getattr(terms, field.name), float | Curve | tuple)
        and value != ()
        and field.name not in _NOT_NUMBERS
    }


def _plus(value: float | Curve, change: float) -> float | Curve:
    if isinstance(value, Curve):
        return Curve(value.times, np.add(value.values, change).tolist())
    return value + change


def _moved(start: Point, owner: str, field: str, index: int | None, change: float) -> Point:
    terms = getattr(start, owner)
    value = getattr(terms, field)
    if field == "corr":  # every pair at once
        value = value + change * (1 - np.eye(len(value)))
    elif index is None:
        value = _plus(value, change)
    else:
        value = (*value[:index], _plus(value[index], change), *value[index + 1 :])
    return start._replace(**{owner: replace(terms, **{field: value})})


def _first_date(product: Product) -> float:
    return next((date for date in product._dates if date > 0), product._maturity)


def _scale(start: Point, field: str, value: Any, index: int | None, first: float) -> float:  # noqa: ANN401
    """The distance over which the price bends, if the product first looks at it on that date."""
    product, model, _ = start
    time, spot = max(product._dates[-1], 1e-8), model._spots[index or 0 if field == "spots" else 0]

    def deviation(time: float) -> float:
        """Of ln spot or of a signed spot, within limits."""
        variance = model._total_variance(time)
        if field == "spots":
            variance = model._asset_variances(time)[index or 0]
        if model._signed:
            return max(math.sqrt(variance), 1e-5 * abs(spot), 1e-50) if variance or spot else 1e-5
        return min(max(math.sqrt(variance), 1e-5), 0.5)

    if field == "strike" and not product._grows_with_price:
        return max(float(value), 0.01)
    if field in _LEVELS | {"past_fixings", "rebate"}:
        # Near a barrier, the price bends within the first monitoring date's reach.
        clearance = product._clearance(spot, model._signed) / 2
        width = min(deviation(time), max(clearance, deviation(first)))
        if field == "moneyness":
            return width / (max(abs(spot), width) if model._signed else 1)
        return width * (1 if model._signed else max(abs(value), spot / 10))
    if field in _RATES:
        discounts = field == "rate" and (model._signed or not model._independent)
        scale = (0.3 if discounts else deviation(time)) / max(time, product._maturity)
        return min(scale, exercise_scale(product, model, field, value, deviation(time)))
    if field in TIMES:
        gaps = [abs(date - value) for date in (0, *product._dates)]
        return _BEND * float(min((gap for gap in gaps if gap > SAME * value), default=_DAY))
    if field in ("rho", "corr"):
        strongest = float(abs(value - np.eye(len(value))).max() if field == "corr" else abs(value))
        return min(max(1 - strongest, 0.02), 1) / 2
    size = abs(float(min(value.values) if isinstance(value, Curve) else value))
    if field in ("v0", "theta"):
        return 2 * _BEND * max(size, min(model._total_variance(time) / time, 1) / 2, 1e-6)
    if field in ("vol", "vols"):
        return _BEND * (max(size, 1e-6) if size else 0.05)
    return 1.5 * _BEND * max(size, _LEAST_SIZES.get(field, 0.05))


def _theta(start: Point) -> Bump:
    def move(time: float) -> Point:
        product, held = start.product._advanced(time)
        return Point(product, start.model._advanced(time), held)

    span = _BEND * (start.product._dates[-1] or 1)
    if start.model._tick:
        return Bump(move, start.model._tick, span, False, whole=True)
    first = _first_date(start.product) or 1
    drop = min((date for date, _ in start.model._drops(start.product._dates[-1])), default=first)
    # A step short enough for a first date that is very near would leave mostly noise.
    reach = max(first, start.product._dates[-1] / 4) if start.product._waits_smoothly else first
    smooth = start.model._is_gaussian and min(first, drop) > reach / 100
    return Bump(move, _BEND * reach, span, smooth)


def _vega(start: Point) -> Bump:
    """By the root of v0 or, for a list of returns, by their deviation over a year."""
    model: Any = start.model
    listed = isinstance(model, Empirical)
    if not (listed or hasattr(model, "v0")):
        raise ValueError(
            f"which must name a field, as in 'model.spot', got 'vega': {type(model).__name__} has "
            "no vol, vols or v0"
        )
    vol = math.sqrt(model._total_variance(1) if listed else model.v0)

    def move(change: float) -> Point:
        if vol + change < 0 or (listed and vol == 0):
            raise ValueError(f"the volatility is {vol:g}, and cannot be stretched")
        if not listed:
            return start._replace(model=replace(model, v0=(vol + change) ** 2))
        returns = np.array(model.returns)
        stretched = returns + change / vol * (returns - returns.mean())
        return start._replace(model=replace(model, returns=stretched))

    time = max(start.product._dates[-1], 1e-8)
    least = math.sqrt(min(model._total_variance(time) / time, 1)) / 2
    scale = _BEND * max(vol, least, 1e-3)
    return Bump(move, scale, scale, listed or model._is_gaussian)
