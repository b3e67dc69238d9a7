"""Broadie and Kaya's formula estimator for forward starts under Heston, Bates and SVCJ.

At the reset the option is worth the spot times a European's price at a spot of 1, which depends on
the variance alone. So paths stop at the reset, and that function is interpolated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev

from mccore.payoffs import returns
from mccore.payoffs.payoff import Payoff
from mcpy.analytic.distributions import distribution_of
from mcpy.analytic.errors import NoFormulaError
from mcpy.base.observables import Observables, row_index
from mcpy.estimators.estimator import Estimator
from mcpy.models import is_lognormal, span
from mcpy.models.heston import SquareRootVariance
from mcpy.products import PathProduct
from mcpy.products.linear import Linear
from mcpy.products.returns import StrikeReset

ACCURACY = 1e-8  # of the interpolation, against the option's value at a usual variance
DEGREES = (16, 32, 64)  # tried in turn. Each set of Chebyshev nodes holds the one before.
MOST_TABLES = 8  # a longer list does without, as each table takes longer than the shared paths
KEY_DIGITS = 13  # of a table's terms, so that rounding errors do not miss the cache
# Limits that keep a table's range of variances above 0, and within what a model accepts.
LEAST_VARIANCE, MOST_VARIANCE = 1e-12, 1e12
LEAST_OFFSET = 1e-6  # of the highest variance, which bounds the width of the logarithmic range
FORMULA = "by the formula estimator"


@dataclass(frozen=True, kw_only=True)
class AtReset(PathProduct):
    """Pays the spot times a Chebyshev series in ln(1 + variance / offset), from 0 to `width`."""

    reset: float
    offset: float
    width: float
    coefficients: tuple[float, ...]

    _is_discontinuous = False

    @property
    def _dates(self) -> tuple[float, ...]:
        return (self.reset,)

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        row, spot = cast(int, row_index(model, "variance")), model._spots[0]
        return returns.AtReset(indices[0], row, spot, self.offset, self.width, self.coefficients)

    def _controls(self, model: Observables) -> list[PathProduct]:
        return [Linear(dates=self._dates)]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return 0.0, math.inf

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return super()._rare_payment(model, std_dev) * abs(self.coefficients[0])


def with_forward_start_formulas(estimators: Sequence[Estimator]) -> list[Estimator]:
    """Return the estimators, with the formula estimator for each forward start of a short list."""
    if sum(isinstance(each.simulated, StrikeReset) for each in estimators) > MOST_TABLES:
        return list(estimators)
    return [by_formula(each) for each in estimators]


def by_formula(estimator: Estimator) -> Estimator:
    """Return the formula estimator or, where that does not apply, the estimator as it is."""
    option, model = estimator.simulated, estimator.model
    if not (isinstance(option, StrikeReset) and isinstance(model, SquareRootVariance)):
        return estimator
    if not estimator.conditional or is_lognormal(model) or not 0 < option.reset < option.expiry:
        return estimator
    # The coefficients are such that the variance at the reset exceeds `highest` once in e^30 paths.
    to_reset, (rate, jump) = float(span(model.kappa, option.reset)), model._variance_jumps
    usual = max(model.v0, model.theta)
    with_jumps = usual + jump * (35 + 3 * rate * to_reset)
    highest = (math.sqrt(with_jumps) + model.sigma * math.sqrt(20 * to_reset)) ** 2 + LEAST_VARIANCE
    growth = model._forward(option.expiry) / model._forward(option.reset)
    # With the irrelevant fields reset, one table serves most of the Greeks' runs.
    terms = option.expiry - option.reset, option.moneyness / growth
    tenor, strike = (float(f"{each:.{KEY_DIGITS}g}") for each in terms)
    later = replace(model, spot=1, rate=0, div=0, premium=0, v0=0)
    ceilings = (2.0 ** math.ceil(math.log2(each + LEAST_VARIANCE)) for each in (usual, highest))
    if not (table := _tabulate(later, tenor, strike, option._side, *ceilings)):
        return estimator
    coefficients = tuple(growth * each for each in table.coefficients)
    return replace(
        estimator,
        simulated=replace(table, reset=option.reset, coefficients=coefficients),
        route=FORMULA,
        accuracy=max(map(abs, coefficients[-2:])) * model._forward(option.reset),
    )


@lru_cache(maxsize=2 * MOST_TABLES)
def _tabulate(
    model: SquareRootVariance, tenor: float, strike: float, side: int, usual: float, highest: float
) -> AtReset | None:
    """Interpolate a European's price in the initial variance, or return None if not to ACCURACY."""
    to_expiry = float(span(model.kappa, tenor))
    offset = max(model.theta * (tenor - to_expiry) / to_expiry / 4, LEAST_OFFSET * highest)
    width = math.log1p(highest / offset)

    @cache
    def value(node: float) -> float:
        variance = min(offset * math.expm1(width * (node + 1) / 2), MOST_VARIANCE)
        return distribution_of(replace(model, v0=variance), tenor).european(strike, side)

    for degree in DEGREES:
        nodes = np.cos(np.pi * np.arange(degree + 1) / degree).round(15).tolist()
        try:
            series = chebyshev.chebfit(nodes, [value(node) for node in nodes], degree)
        except NoFormulaError:
            return None
        typical = chebyshev.chebval(2 * math.log1p(usual / offset) / width - 1, series)
        if abs(series[-2:]).max() <= ACCURACY * typical:
            return AtReset(reset=0, offset=offset, width=width, coefficients=tuple(series.tolist()))
    return None
