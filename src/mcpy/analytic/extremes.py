"""Undiscounted prices of continuous barriers and lookbacks under GBM, by reflection."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mcpy.analytic.errors import NoFormulaError
from mcpy.base import fields_of
from mcpy.market.black import black
from mcpy.market.curves import Curve
from mcpy.models import Model
from mcpy.models.equity import BlackScholes
from mcpy.products import Barrier, Lookback, is_continuous

LEAST_VARIANCE = 1e-16  # under this a path is treated as deterministic
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


class _BrownianMotion(NamedTuple):
    spot: float
    growth: float  # ln(forward / spot)
    variance: float

    def surviving(self, level: float, low: float, high: float, power: int) -> float:
        """E[(last price / spot)^power], over the log returns in (low, high) that miss `level`."""
        drift, std_dev = self.growth + (power - 0.5) * self.variance, math.sqrt(self.variance)

        def mass(start: float, log_scale: float) -> float:
            near, far = ((end - start - drift) / std_dev for end in (low, high))
            if near + far > 0:  # the lower tail keeps its digits
                near, far = -far, -near
            lower, upper = (math.exp(log_scale + special.log_ndtr(end)) for end in (near, far))
            return upper - lower

        if low >= high:
            return 0.0
        reflected = mass(2 * level, 2 * level * drift / self.variance)
        return math.exp(power * self.growth) * (mass(0, 0) - reflected)

    def beyond(self, level: float, side: int) -> float:
        """E max(side (extreme - level), 0), for a level that the spot has not passed."""
        # Conze and Viswanathan (1991) give the term added to the European's price. Near its
        # removable singularity at zero growth, it is averaged over a circle in the complex plane.
        european = black(self.spot * math.exp(self.growth), self.variance, level, side)
        if self.variance < LEAST_VARIANCE or level == 0:
            return european
        gap, std_dev = math.log(self.spot / level), math.sqrt(self.variance)
        radius = 0.1 / (1 + 1 / std_dev + abs(gap) / self.variance)
        growth = self.growth + (radius * _CIRCLE if abs(self.growth) < radius / 2 else np.zeros(1))
        d1 = (gap + growth) / std_dev + std_dev / 2
        direct = np.exp(growth + special.log_ndtr(side * d1))
        reflected = special.log_ndtr(side * (d1 - 2 * growth / std_dev))
        terms = (direct - np.exp(reflected - 2 * growth * gap / self.variance)) / (2 * growth)
        return european + side * self.spot * self.variance * float(terms.mean().real)


def _motion(product: Barrier | Lookback, model: Model) -> _BrownianMotion:
    has_curve = any(isinstance(value, Curve) for *_, value in fields_of(model))
    if has_curve or not is_continuous(product) or not isinstance(model, BlackScholes):
        needs = "continuous monitoring, under a GBM with no Curve"
        raise NoFormulaError(f"for a {type(product).__name__} except with {needs}")
    growth = math.log(model._forward(product.expiry) / model.spot)
    return _BrownianMotion(model.spot, growth, model._total_variance(product.expiry))


def barrier(product: Barrier, model: Model) -> float:
    """The formulas of Merton (1973) and Reiner and Rubinstein (1991), for a barrier not yet hit."""
    motion, strike, side = _motion(product, model), product.strike, product._side
    level = math.log(product.barrier / motion.spot)
    european = black(model._forward(product.expiry), motion.variance, strike, side)
    if motion.variance < LEAST_VARIANCE:
        survival = float(product._direction * (motion.growth - level) < 0)
        out = survival * european
    else:
        low, high = (-math.inf, level) if product._direction > 0 else (level, math.inf)
        survival = motion.surviving(level, low, high, 0)
        edge = math.log(strike / motion.spot) if strike else -math.inf
        low, high = (max(low, edge), high) if side > 0 else (low, min(high, edge))
        asset, cash = (motion.surviving(level, low, high, power) for power in (1, 0))
        out = max(side * (motion.spot * asset - strike * cash), 0)
    if product._knocks_in:
        return max(european - out, 0) + product.rebate * survival
    return out + product.rebate * (1 - survival)


def lookback(product: Lookback, model: Model) -> float:
    motion, direction = _motion(product, model), product._direction
    level = product._running_extreme(motion.spot)
    strike = model._forward(product.expiry) if product.strike is None else product.strike
    if product.strike is not None:
        level = direction * max(direction * level, direction * strike)
    return max(direction * (level - strike) + motion.beyond(level, direction), 0)
