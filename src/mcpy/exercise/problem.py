"""The optimal stopping problem of a product under a model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mccore.exercise.backward import BackwardInduction
from mcpy.base import Floats
from mcpy.base.observables import (
    NUMERAIRE,
    MultiAsset,
    Row,
    compounding_factors,
    forwards_of,
    motion_rows,
    row_index,
)
from mcpy.engine.options import SimulationOptions
from mcpy.exercise.hedges import hedges_of
from mcpy.models import Model
from mcpy.models.capabilities import can_jump
from mcpy.models.equity import dividends_at, dividends_by_asset
from mcpy.models.heston import volatile_share
from mcpy.products import UserFunction
from mcpy.products.early import EarlyExercise, EarlyOption, weights_of
from mcpy.products.exercise_dates import Schedule, schedule_of, suits_quadrature

# Variances of the log price: over a life that has a long tail, and over a step whose mean rests on
# paths that are seldom drawn.
LONG_TAIL, UNSAMPLED_TAIL = 0.5, 4
FAR = 2  # times the highest price that the terms name. Few paths go beyond it.
BURSTS = 0.1  # if a smaller share of the paths carries the variance, it comes in rare bursts


class KernelTerms(NamedTuple):
    """A stopping problem as the kernels take it. See mccore/exercise/problem.pxd."""

    weights: Floats  # of a basket, and otherwise 1 for each asset
    strike: float
    side: int  # 1 for a call, -1 for a put, and 0 for a user's payoff
    direction: int
    dates: Floats
    means: Floats
    early_dividends: Floats
    numeraire: int = 0


@dataclass(frozen=True, eq=False)
class StoppingProblem:
    """The dates are those of the schedule, and `at` is always an index into them.

    A state is rows x paths: the prices before any dividend, the other Markov rows, and any that are
    carried. Cash flows and continuation values are in money of the last date. Under random rates a
    cash flow is also multiplied by the `deflators` of its date.
    """

    product: EarlyExercise
    model: Model
    schedule: Schedule
    scheme: str
    by_quadrature: bool  # is its policy fitted on a grid, and not by least squares?

    @classmethod
    def of(cls, product: EarlyExercise, model: Model, options: SimulationOptions) -> Self:
        on_grid = options.basis == "auto" and options.exact and suits_quadrature(product, model)
        return cls(product, model, schedule_of(product, model, on_grid), options.scheme, on_grid)

    def moved(self, product: EarlyExercise, model: Model) -> Self:
        """Return the problem for other terms, with this method and, if it can, this pattern."""
        schedule = self.schedule.moved(product, model)
        schedule = schedule or schedule_of(product, model, self.by_quadrature)
        return replace(self, product=product, model=model, schedule=schedule)

    @cached_property
    def times(self) -> list[float]:
        return cast(list[float], self.schedule.times.tolist())

    @property
    def last(self) -> int:
        return len(self.times) - 1

    @property
    def assets(self) -> int:
        return len(self.model._spots)

    @property
    def strike(self) -> float:
        return self.product.strike if isinstance(self.product, EarlyOption) else 0

    @cached_property
    def rows(self) -> list[Row]:
        return [row for row in self.model._state if row.is_markov or row.is_carried]

    @property
    def width(self) -> int:
        return len(self.rows)

    @property
    def today(self) -> Floats:
        """Today's state, as one path."""
        return np.array([[row.today] for row in self.rows], dtype=float)

    @cached_property
    def compounding(self) -> Floats:
        return compounding_factors(self.model, self.times)

    @cached_property
    def dividends(self) -> Floats:
        return dividends_at(self.model, self.schedule.times)

    @cached_property
    def variances(self) -> Floats:
        return np.array([self.model._total_variance(time) for time in self.times])

    @cached_property
    def hedges(self) -> Floats:
        return hedges_of(self.model, self.schedule.times, self.scheme)

    @property
    def means(self) -> Floats:
        """Steps x hedges x (shift, scale, power): the conditional means of the rows held."""
        return self.hedges[:, :, :3]

    @cached_property
    def numeraire(self) -> int:
        return row_index(self.model, NUMERAIRE) or 0

    def deflators(self, states: Floats) -> Floats | float:
        """Return the random part of the discount factor from today to these states."""
        return np.exp(-states[self.numeraire]) if self.numeraire else 1.0

    @cached_property
    def terms(self) -> KernelTerms:
        product, (cap, slope) = self.product, self._hedge_cap()
        far_holdings = slope * np.append(self.compounding[1:], 1)
        dates = np.column_stack(np.broadcast_arrays(self.compounding, cap, far_holdings))
        early = dividends_by_asset(self.model, self.schedule.times) * product._follows_dividends
        side = product._side if isinstance(product, EarlyOption) else 0
        weights = np.array(weights_of(product) or [1.0] * self.assets)
        return KernelTerms(
            weights, self.strike, side, product._direction, dates, self.hedges, early,
            self.numeraire,
        )  # fmt: skip

    def _hedge_cap(self) -> tuple[float, float]:
        """Return the price beyond which a hedge fades, and the exercise value's slope far out.

        Over a long, volatile life a few prices grow a millionfold. A hedge that was fitted to the
        others would there be a far greater risk than the one that it is to remove.
        """
        product, model, time = self.product, self.model, self.times[-1]
        spread = max(model._total_variance(time), model._tail_weight(2, time, False))
        has_price_hedges = not any(motion_rows(model))
        if model._signed or spread < LONG_TAIL or self.by_quadrature or not has_price_hedges:
            return math.inf, 0
        highest = max(*model._spots, *forwards_of(model, time))
        if weights_of(product):
            is_bounded = product._only_at(time)._bounds(model)[1] < math.inf
            return FAR * highest if is_bounded else math.inf, 0
        cap = FAR * max(highest, self.strike)
        if isinstance(product, EarlyOption):
            is_put = product.kind == "put"
            return (cap, 0 if is_put else 1) if is_put or self.assets == 1 else (math.inf, 0)
        return math.inf if self.final_payoffs([cap, 10 * cap]).any() else cap, 0

    @property
    def has_large_moves(self) -> bool:
        """Can the price move far in one step, by a jump or by a rare burst of variance?"""
        return can_jump(self.model) or volatile_share(self.model, self.times[-1]) < BURSTS

    @property
    def has_unsampled_tail(self) -> bool:
        """Does the payoff grow with a price whose mean a step ahead rests on unseen paths?"""
        if self.by_quadrature and not isinstance(self.product, UserFunction):
            return False  # the hedges carry the tail
        return bool(np.diff(self.variances).max(initial=0) > UNSAMPLED_TAIL) and self.has_long_tail

    @cached_property
    def has_long_tail(self) -> bool:
        """Does the payoff grow with a price that spreads over many times its size?"""
        if self.model._signed or self.model._total_variance(self.times[-1]) < LONG_TAIL:
            return False
        high = FAR * max(*self.model._spots, self.strike)
        near, far = self.final_payoffs([high, 1e3 * high])
        return bool(far > 10 * near)  # which a bounded or a logarithmic payoff is not

    @cached_property
    def backward(self) -> BackwardInduction:
        return BackwardInduction(self.terms)

    def exercise_values(self, at: int, states: Floats) -> Floats:
        """Return each path's exercise value on one date, in money of that date."""
        if not isinstance(self.product, UserFunction):
            return self.backward.exercise_values(at, states)
        if not self.schedule.rights[at]:
            return np.zeros(states.shape[1])
        spots = states[: self.assets].T if isinstance(self.model, MultiAsset) else states[0]
        return self.product._exercise_values(self.times[at], spots)

    def final_payoffs(self, prices: ArrayLike) -> Floats:
        """Return the exercise values on the last date, with every asset at each of these prices."""
        return self.exercise_values(self.last, np.tile(prices, (self.width, 1)))

    @property
    def exercise_value_today(self) -> float:
        return float(self.exercise_values(0, self.today)[0]) * bool(self.schedule.rights[0])
