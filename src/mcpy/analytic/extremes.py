"""Undiscounted prices of continuous barriers and lookbacks under GBM, by reflection."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mcpy.analytic.errors import NoFormulaError
from mcpy.base.terms import fields_of
from mcpy.market.black import Lognormals
from mcpy.market.curves import Curve
from mcpy.models import Model
from mcpy.models.equity import is_black_scholes
from mcpy.products import Barrier, Lookback
from mcpy.products.capabilities import is_continuous

LEAST_VARIANCE = 1e-16  # below which a path is taken as certain
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


class _Motion(NamedTuple):
    spot: float
    growth: float  # ln(forward / spot)
    variance: float

    @classmethod
    def of(cls, product: Barrier | Lookback, model: Model) -> "_Motion":
        if (
            not is_continuous(product)
            or not is_black_scholes(model)
            or any(isinstance(each, Curve) for *_, each in fields_of(model))
        ):
            raise NoFormulaError(
                f"for a {type(product).__name__} but with continuous monitoring, under a GBM "
                "with no Curve"
            )
        growth = math.log(model._forward(product.expiry) / model.spot)
        return cls(model.spot, growth, model._total_variance(product.expiry))

    def surviving(self, level: float, low: float, high: float, power: int) -> float:
        """E (spot ratio)^power on the paths that end between two log returns and miss `level`."""
        drift, deviation = self.growth + (power - 0.5) * self.variance, math.sqrt(self.variance)

        def mass(start: float, log_scale: float) -> float:
            near, far = ((end - start - drift) / deviation for end in (low, high))
            if near + far > 0:  # the lower tail keeps its digits
                near, far = -far, -near
            return math.exp(log_scale + special.log_ndtr(far)) - math.exp(
                log_scale + special.log_ndtr(near)
            )

        if low >= high:
            return 0.0
        reflected = mass(2 * level, 2 * level * drift / self.variance)
        return math.exp(power * self.growth) * (mass(0, 0) - reflected)

    def beyond(self, level: float, side: int) -> float:
        """E max(side (extreme - level), 0), for a level that the spot has not passed.

        The term over the European's is Conze and Viswanathan's (1991). It has a removable pole at
        no growth, where it is averaged round a circle.
        """
        law = Lognormals.single(self.spot * math.exp(self.growth), self.variance)
        if self.variance < LEAST_VARIANCE or level == 0:
            return law.european(level, side)
        gap, deviation = math.log(self.spot / level), math.sqrt(self.variance)
        radius = 0.1 / (1 + 1 / deviation + abs(gap) / self.variance)
        growth = self.growth + (radius * _CIRCLE if abs(self.growth) < radius / 2 else np.zeros(1))
        d1 = (gap + growth) / deviation + deviation / 2
        direct = np.exp(growth + special.log_ndtr(side * d1))
        reflected = special.log_ndtr(side * (d1 - 2 * growth / deviation))
        terms = (direct - np.exp(reflected - 2 * growth * gap / self.variance)) / (2 * growth)
        return law.european(level, side) + side * self.spot * self.variance * float(
            terms.mean().real
        )


def barrier(product: Barrier, model: Model) -> float:
    """Merton's (1973), and Reiner and Rubinstein's (1991), for a barrier that has not been hit."""
    motion, strike, side = _Motion.of(product, model), product.strike, product._side
    level = math.log(product.barrier / motion.spot)
    european = Lognormals.single(model._forward(product.expiry), motion.variance).european(
        strike, side
    )
    if motion.variance < LEAST_VARIANCE:
        missed = float(product._direction * (motion.growth - level) < 0)
        out = missed * european
    else:
        low, high = (-math.inf, level) if product._direction > 0 else (level, math.inf)
        missed = motion.surviving(level, low, high, 0)
        edge = math.log(strike / motion.spot) if strike else -math.inf
        low, high = (max(low, edge), high) if side > 0 else (low, min(high, edge))
        asset, cash = (motion.surviving(level, low, high, power) for power in (1, 0))
        out = max(side * (motion.spot * asset - strike * cash), 0)
    if product._knocks_in:
        return max(european - out, 0) + product.rebate * missed
    return out + product.rebate * (1 - missed)


def lookback(product: Lookback, model: Model) -> float:
    motion, direction = _Motion.of(product, model), product._direction
    level = product._so_far(motion.spot)
    against = model._forward(product.expiry) if product.strike is None else product.strike
    if product.strike is not None:
        level = direction * max(direction * level, direction * against)
    return max(direction * (level - against) + motion.beyond(level, direction), 0)
