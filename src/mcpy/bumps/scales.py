"""The scale of each kind of field: the change in it over which a price is curved."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mccore._reuse import store_of
from mcpy.base import Form, Parameter, Scale
from mcpy.bumps.edits import Position
from mcpy.bumps.exercise_onset import exercise_scale
from mcpy.market.curves import Curve
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import Equity, Model
from mcpy.models.capabilities import asset_variances
from mcpy.products import Product
from mcpy.products.capabilities import clearance_of

# A scale as a share of a volatility or a time. A probability goes like exp(-1 / (vol^2 time)), so
# it curves well within their own size. The price depends less sharply on any other field.
SHARP_SHARE, _SIZE_SHARE = 1 / 3, 1 / 2
_DAY = 1 / 365
# Floors that keep a bump clear of rounding, where the terms leave nothing random.
_SHORTEST_TIME, _LEAST_STD_DEV, _TINY_SIZE, _LEAST_VOL = 1e-8, 1e-5, 1e-6, 1e-3
_MOST_STD_DEV = 0.5  # of ln spot, so that a wide difference keeps the spot above 0
_SPOT_OVER_LEVEL = 10  # a level further below the spot, such as 0, is bumped as if it were there
_DISCOUNT_SCALE = 0.3  # of a rate times a time, where the rate does little but discount
_LEAST_VARIANCE_STRIKE = 0.01  # the price is linear in the strike, so any step will do
_PROBES_IN_A_SCALE = 100  # a user's field is probed by a move this many times shorter
_LEAST_CORRELATION_ROOM = 0.02  # near a correlation of 1, the difference is one-sided instead


def scale_of(
    start: Position, model: Model, parameter: Parameter, value: Any, asset: int | None,  # noqa: ANN401
    first: float,
) -> float:  # fmt: skip
    """Return the scale of the model's field, or an `asset`'s spot, if the next date is `first`."""
    product, whole, _ = start
    time, spot = max(product._dates[-1], _SHORTEST_TIME), model._spots[asset or 0]

    def std_dev(t: float) -> float:
        """Return the standard deviation of ln spot, or of a spot that may be negative."""
        variance = model._total_variance(t) if asset is None else asset_variances(model, t)[asset]
        if model._signed:
            least = _LEAST_STD_DEV * abs(spot)
            return max(math.sqrt(variance), least, 1e-50) if variance or spot else _LEAST_STD_DEV
        return min(max(math.sqrt(variance), _LEAST_STD_DEV), _MOST_STD_DEV)

    match parameter.scale:
        case Scale.VARIANCE_STRIKE:
            return max(float(value), _LEAST_VARIANCE_STRIKE)
        case Scale.PRICE | Scale.MONEYNESS | Scale.RELATIVE:
            # Near a barrier, the scale is only the spot's typical move by the first date.
            clearance = _clearance(product, whole, spot) / 2
            clearance /= spot if whole._signed and not model._signed else 1
            width = min(std_dev(time), max(clearance, std_dev(first)))
            if parameter.scale is not Scale.PRICE:
                size = abs(value) or 1 if parameter.scale is Scale.RELATIVE else 1
                return size * width / (max(abs(spot), width) if model._signed else 1)
            level = min(value.values) if isinstance(value, Curve) else value
            return width * (1 if model._signed else max(abs(level), spot / _SPOT_OVER_LEVEL))
        case Scale.RATE | Scale.YIELD:
            shares = [each for each in model._members if isinstance(each, Equity)]
            if shares and model._signed:  # a rate moves ln spot, so a spread in money will not do
                return min(scale_of(start, each, parameter, value, None, first) for each in shares)
            discounts = parameter.scale is Scale.RATE and not shares
            scale = (_DISCOUNT_SCALE if discounts else std_dev(time)) / max(time, product._maturity)
            return min(scale, exercise_scale(product, model, parameter, value, std_dev(time)))
        case Scale.TIME:
            gaps = [abs(date - value) for date in (0, *product._dates)]
            nearest = min((gap for gap in gaps if gap > DATE_ROUNDING * value), default=_DAY)
            return SHARP_SHARE * float(nearest)
        case Scale.CORRELATION:
            pairs = value - np.eye(len(value)) if parameter.form is Form.MATRIX else value
            return min(max(1 - float(np.abs(pairs).max()), _LEAST_CORRELATION_ROOM), 1) / 2
    size = abs(float(min(value.values) if isinstance(value, Curve) else value))
    if parameter.scale is Scale.VARIANCE:
        least = min(model._total_variance(time) / time, 1) / 2
        return 2 * SHARP_SHARE * max(size, least, _TINY_SIZE)
    if parameter.scale is Scale.VOLATILITY:
        return SHARP_SHARE * (max(size, _TINY_SIZE) if size else parameter.least_size)
    return _SIZE_SHARE * max(size, parameter.least_size)


def _clearance(product: Product, model: Model, spot: float) -> float:
    """Return the distance to a barrier. It is cached, as a contract must be analysed for it."""
    kept, key = store_of("clearances"), (id(product), id(model), spot)
    if key not in kept:  # Holding the two keeps their identities from being used again.
        kept[key] = clearance_of(product._under(model), spot, model._signed), product, model
    return float(kept[key][0])


def volatility_scale(start: Position, model: Model, vol: float) -> float:
    """Return the scale of the square root of a variance."""
    time = max(start.product._dates[-1], _SHORTEST_TIME)
    least = math.sqrt(min(model._total_variance(time) / time, 1)) / 2
    return SHARP_SHARE * max(vol, least, _LEAST_VOL)


def within_spread(
    start: Position, move: Callable[[float], Position], asset: int, scale: float
) -> float:
    """Shorten the scale of a user's own field, until it moves the price by one standard deviation.

    The field's size says little, as it may be a logarithm of the price, or a level for it.
    """
    model, time = start.model._members[asset], start.product._dates[-1]
    for probe in scale / _PROBES_IN_A_SCALE, -scale / _PROBES_IN_A_SCALE:
        with suppress(ValueError):
            here, there = (x._forward(time) for x in (model, move(probe).model._members[asset]))
            shift = _PROBES_IN_A_SCALE * abs(there - here) / (1 if model._signed else here)
            spread = math.sqrt(model._total_variance(time))
            return scale * spread / shift if shift > spread > 0 else scale
    return scale
