"""Where early exercise starts as a rate or a yield moves, which puts a kink in the price."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from mcpy.base.parameters import Parameter, Scale
from mcpy.market.curves import Curve
from mcpy.models import Model
from mcpy.models.equity import Equity
from mcpy.products import Product
from mcpy.products.early import EarlyExercise, EarlyOption

_EXERCISE_RATE = 0.08
_BASIS_POINT = 1e-4
_SHORT_BOUNDARY = 2.5  # standard deviations, at which a basis point outweighs the time value
_SELDOM = 0.05  # a probability of early exercise that is worth no warning


def exercise_scale(
    product: Product, model: Model, field: Parameter, value: float | Curve, std_dev: float
) -> float:
    """Early exercise is worth what a put's rate or a call's yield earns, and ends sharply at 0.

    It also fades out as the other of the two passes that one.
    """
    if not isinstance(product, EarlyExercise):
        return math.inf
    if _pays_for_exercise(product, field):
        distance = abs(_level(value))
    elif isinstance(model, Equity):
        rate, div = _level(model.rate), _level(model.div)
        distance = abs(rate - div) + 2 * std_dev * max(abs(rate), abs(div))
    else:
        return _EXERCISE_RATE
    return min(max(3 * distance, _EXERCISE_RATE / 20), _EXERCISE_RATE)


def is_cornered(product: Product, field: Parameter, value: float | Curve, scale: float) -> bool:
    """Does early exercise start within the reach of a difference of this scale?"""
    return _pays_for_exercise(product, field) and abs(_level(value)) < scale / 4


def is_fleeting(product: Any, model: Model, field: Parameter, value: float | Curve) -> bool:  # noqa: ANN401
    """Would one basis point more of the field start early exercise?

    With a tiny yield, a lasting call is exercised at (rate + vol^2 / 2) / yield times its strike,
    and a short one a few standard deviations above rate / yield times it. What counts is the
    probability of that, with the asset as numeraire. A put is the mirror image.
    """
    if not (_pays_for_exercise(product, field) and isinstance(model, Equity)):
        return False
    side, other = (-1, _level(model.div)) if field.scale is Scale.RATE else (1, _level(model.rate))
    time = product._dates[-1]
    variance = model._total_variance(time)
    growth, std_dev = other * time + variance / 2, math.sqrt(variance)
    if abs(_level(value)) >= _BASIS_POINT or min(variance, growth, product.strike) <= 0:
        return False
    lasting = math.log1p(growth / time / _BASIS_POINT)
    short = math.log(max(other / _BASIS_POINT, 1)) + _SHORT_BOUNDARY * std_dev
    distance = min(lasting, short) - side * math.log(model.spot / product.strike)
    return bool(ndtr((growth - distance) / std_dev) > _SELDOM)


def _pays_for_exercise(product: Product, field: Parameter) -> bool:
    """Is the field the rate of a put, or the yield of a call, that may be exercised early?"""
    wanted = {Scale.RATE: "put", Scale.YIELD: "call"}.get(field.scale or Scale.SIZE)
    return isinstance(product, EarlyOption) and product.kind == wanted


def _level(value: float | Curve) -> float:
    return float(np.mean(value.values)) if isinstance(value, Curve) else value
