"""Where early exercise starts as a rate or a yield moves, which puts a kink in the price."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from mcpy.base import Parameter, Scale
from mcpy.market.curves import Curve
from mcpy.models import Equity, Model
from mcpy.products import Product
from mcpy.products.early import EarlyExercise, EarlyOption

# The scale of a rate or a yield is so many times its distance from a kink, within these limits.
# A short bump keeps clear of the kink, and a long one has less noise.
_DISTANCES, _LEAST_SCALE, _MOST_SCALE = 3, 0.004, 0.08
_ONSET_SHARE = 1 / 4  # of the scale, which is about as far as a difference reaches
_BASIS_POINT = 1e-4
_SHORT_BOUNDARY = 2.5  # standard deviations, at which a basis point outweighs the time value
_SELDOM = 0.05  # a probability of early exercise below which a warning is not worth giving


def exercise_scale(
    product: Product, model: Model, field: Parameter, value: float | Curve, std_dev: float
) -> float:
    """Return the scale of a rate or a yield that keeps a difference clear of the kinks.

    Early exercise is worth what a put's rate or a call's yield earns, so it ends sharply where that
    is 0. It also fades out where the rate and the yield cross.
    """
    if not isinstance(product, EarlyExercise):
        return math.inf
    if _pays_for_exercise(product, field):
        distance = abs(_level(value))
    elif isinstance(model, Equity):
        rate, div = _level(model.rate), _level(model.div)
        distance = abs(rate - div) + 2 * std_dev * max(abs(rate), abs(div))
    else:
        return _MOST_SCALE
    return min(max(_DISTANCES * distance, _LEAST_SCALE), _MOST_SCALE)


def is_at_onset(product: Product, field: Parameter, value: float | Curve, scale: float) -> bool:
    """Does early exercise start within the reach of a difference of this scale?"""
    return _pays_for_exercise(product, field) and abs(_level(value)) < _ONSET_SHARE * scale


def is_before_onset(product: Any, model: Model, field: Parameter, value: float | Curve) -> bool:  # noqa: ANN401
    """Would one basis point more of the field start early exercise?

    With a tiny yield, a long-dated call is exercised at (rate + vol^2 / 2) / yield times its
    strike, and a short-dated one a few standard deviations above rate / yield times it. The test is
    on the probability of that, with the asset as numeraire. A put is the mirror image.
    """
    if not (_pays_for_exercise(product, field) and isinstance(model, Equity)):
        return False
    side, other = (-1, _level(model.div)) if field.scale is Scale.RATE else (1, _level(model.rate))
    time = product._dates[-1]
    variance = model._total_variance(time)
    drift, std_dev = other * time + variance / 2, math.sqrt(variance)
    if abs(_level(value)) >= _BASIS_POINT or min(variance, drift, product.strike) <= 0:
        return False
    long = math.log1p(drift / time / _BASIS_POINT)
    short = math.log(max(other / _BASIS_POINT, 1)) + _SHORT_BOUNDARY * std_dev
    distance = min(long, short) - side * math.log(model.spot / product.strike)
    return bool(ndtr((drift - distance) / std_dev) > _SELDOM)


def _pays_for_exercise(product: Product, field: Parameter) -> bool:
    """Is the field the rate of a put, or the yield of a call, that may be exercised early?"""
    wanted = {Scale.RATE: "put", Scale.YIELD: "call"}.get(field.scale or Scale.SIZE)
    return isinstance(product, EarlyOption) and product.kind == wanted


def _level(value: float | Curve) -> float:
    return float(np.mean(value.values)) if isinstance(value, Curve) else value
