"""Broadie and Kaya's formula estimator for forward starts under Heston, Bates and SVCJ.

At the reset the option is worth the spot times a European's price at a spot of 1, which depends on
the variance alone. So paths stop at the reset, and that function is interpolated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev

from mccore.payoffs import returns
from mccore.payoffs.payoff import Payoff
from mcpy.analytic.distributions import distribution_of
from mcpy.analytic.errors import NoFormulaError
from mcpy.base.observables import Observables, row_index
from mcpy.estimators.estimator import Estimator
from mcpy.models.capabilities import is_lognormal
from mcpy.models.model import span
from mcpy.models.square_root import SquareRootVariance
from mcpy.products.linear import Linear
from mcpy.products.product import PathProduct
from mcpy.products.returns import StrikeReset

ACCURACY = 1e-8  # of the interpolation, against the option's value at a usual variance
DEGREES = (16, 32, 64)
MOST_TABLES = 8
FORMULA = "by the formula estimator"


@dataclass(frozen=True, kw_only=True)
class AtReset(PathProduct):
    """Pays the spot times Chebyshev's series in ln(1 + variance / offset), from 0 to `width`."""

    reset: float
    offset: float
    width: float
    coefficients: tuple[float, ...]

    _has_step = False

    @property
    def _dates(self) -> tuple[float, ...]:
        return (self.reset,)

    def _payoff(self, model: Observables, steps: Sequence[int]) -> Payoff:
        row, spot = cast(int, row_index(model, "variance")), model._spots[0]
        return returns.AtReset(steps[0], row, spot, self.offset, self.width, self.coefficients)

    def _controls(self, model: Observables) -> list[PathProduct]:
        return [Linear(dates=self._dates)]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return 0.0, math.inf

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return super()._rare_payment(model, std_dev) * abs(self.coefficients[0])


def with_formulas(estimators: Sequence[Estimator]) -> list[Estimator]:
    """A long list does without, as each table takes longer than the paths that they share."""
    starts = sum(isinstance(estimator.simulated, StrikeReset) for estimator in estimators)
    return [
        by_formula(estimator) if starts <= MOST_TABLES else estimator for estimator in estimators
    ]


def by_formula(estimator: Estimator) -> Estimator:
    """The claim under the formula estimator or, where that does not apply, as it is."""
    option, model = estimator.simulated, estimator.model
    if not (isinstance(option, StrikeReset) and isinstance(model, SquareRootVariance)):
        return estimator
    if not estimator.conditional or is_lognormal(model) or not 0 < option.reset < option.expiry:
        return estimator
    # The variance at the reset passes this once in e^30 paths.
    lasts, (rate, jump) = float(span(model.kappa, option.reset)), model._variance_jumps
    usual = max(model.v0, model.theta)
    lifted = usual + jump * (35 + 3 * rate * lasts)
    highest = (math.sqrt(lifted) + model.sigma * math.sqrt(20 * lasts)) ** 2 + 1e-12
    growth = model._forward(option.expiry) / model._forward(option.reset)
    # With all that does not bear on it rounded away, one table serves most of the Greeks' runs.
    tenor, strike = (
        float(f"{x:.13g}") for x in (option.expiry - option.reset, option.moneyness / growth)
    )
    later = replace(model, spot=1, rate=0, div=0, premium=0, v0=0)
    ceilings = (2.0 ** math.ceil(math.log2(each + 1e-12)) for each in (usual, highest))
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
    model: SquareRootVariance,
    tenor: float,
    strike: float,
    side: int,
    usual: float,
    highest: float,
) -> AtReset | None:
    """A European's price by its first variance, or None if that cannot be had to the accuracy."""
    kept = float(span(model.kappa, tenor))
    offset = max(model.theta * (tenor - kept) / kept / 4, 1e-6 * highest)
    width = math.log1p(highest / offset)

    def value(place: float) -> float:
        variance = offset * math.expm1(width * (place + 1) / 2)
        return distribution_of(replace(model, v0=min(variance, 1e12)), tenor).european(strike, side)

    known: dict[float, float] = {}
    for degree in DEGREES:  # each set of nodes holds the one before
        nodes = np.cos(np.pi * np.arange(degree + 1) / degree).round(15).tolist()
        try:
            known |= {node: value(node) for node in nodes if node not in known}
        except NoFormulaError:
            return None
        series = chebyshev.chebfit(nodes, [known[node] for node in nodes], degree)
        typical = chebyshev.chebval(2 * math.log1p(usual / offset) / width - 1, series)
        if abs(series[-2:]).max() <= ACCURACY * typical:
            return AtReset(reset=0, offset=offset, width=width, coefficients=tuple(series.tolist()))
    return None
