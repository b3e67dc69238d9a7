"""A product under a model, as its stations see it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from mccore.exercise.backward import Backward
from mcpy.base.arrays import Floats
from mcpy.base.observables import MultiAsset, Row, compounding_factors, forwards_of, markov_rows
from mcpy.engine.options import SimulationOptions
from mcpy.models import Model
from mcpy.models.capabilities import ConditionalMeans, can_jump, price_means
from mcpy.models.equity import dividends_at
from mcpy.models.model import EXACT_SCHEMES
from mcpy.models.square_root import moving_share
from mcpy.products.capabilities import UserFunction
from mcpy.products.early import EarlyExercise, EarlyOption
from mcpy.products.exercise_dates import Schedule, schedule_of, suits_quadrature

WIDE, FAR = (
    0.5,
    2,
)  # a log price's variance, and a multiple of the highest price that the terms name
BURSTS = 0.1  # the share of the paths that carry the variance
WILD_STEP = 4  # the variance of a log price


@dataclass(frozen=True, eq=False)
class StoppingProblem:
    """A state is rows x paths: the prices before any dividend, and then the other Markov rows."""

    product: EarlyExercise
    model: Model
    schedule: Schedule
    scheme: str
    by_quadrature: bool  # is its policy fitted on a grid, and not by least squares?

    @classmethod
    def of(cls, product: EarlyExercise, model: Model, options: SimulationOptions) -> Self:
        by_quadrature = (
            options.basis == "auto" and options.exact and suits_quadrature(product, model)
        )
        schedule = schedule_of(product, model, by_quadrature)
        return cls(product, model, schedule, options.scheme, by_quadrature)

    def moved(self, product: EarlyExercise, model: Model) -> "StoppingProblem":
        """The same method and, if it can be had, the same pattern of dates for other terms."""
        schedule = self.schedule.moved(product, model)
        schedule = schedule or schedule_of(product, model, self.by_quadrature)
        return replace(self, product=product, model=model, schedule=schedule)

    @property
    def last(self) -> int:
        return len(self.schedule.times) - 1

    @property
    def assets(self) -> int:
        return len(self.model._spots)

    @cached_property
    def rows(self) -> list[Row]:
        return markov_rows(self.model)

    @property
    def width(self) -> int:
        return len(self.rows)

    @property
    def today(self) -> Floats:
        """The state of one path."""
        return np.array([[row.today] for row in self.rows], dtype=float)

    @cached_property
    def growths(self) -> Floats:
        """Of money, from each station to the last. Amounts are all in money of the last."""
        return compounding_factors(self.model, self.schedule.times.tolist())

    @cached_property
    def means(self) -> Floats:
        times = self.schedule.times
        rows = [price_means(self.model, times)]
        # Euler's variance is stopped at 0, which can move its mean a long way.
        if self.scheme in (*EXACT_SCHEMES, "qe"):
            variance = cast(ConditionalMeans, self.model)._variance_means(np.diff(times))
            rows += [] if variance is None else [variance]
        return np.concatenate(rows, axis=1)

    @cached_property
    def terms(self) -> tuple[int, float, int, int, Floats, Floats]:
        """For the kernels."""
        product, cash = self.product, dividends_at(self.model, self.schedule.times)
        cap, slope = self._far_prices
        stations = np.column_stack(
            np.broadcast_arrays(
                self.growths, cash, cash * product._follows_dividends, cap,
                slope * np.append(self.growths[1:], 1),
            )
        )  # fmt: skip
        strike, side = (
            (product.strike, product._side) if isinstance(product, EarlyOption) else (0, 0)
        )
        return self.assets, strike, side, product._direction, stations, self.means

    @property
    def _far_prices(self) -> tuple[float, float]:
        """A price beyond which few paths go, and the gain's slope far beyond it, if that is known.

        Over a long, volatile life a few prices grow a millionfold. A hedge that was fitted to the
        others would there be a far greater risk than the one that it is to remove.
        """
        product, model, time = self.product, self.model, float(self.schedule.times[-1])
        width = max(model._total_variance(time), model._tail_weight(2, time, False))
        if model._signed or width < WIDE or self.by_quadrature:
            return math.inf, 0
        cap = FAR * max(*model._spots, *forwards_of(model, time), getattr(product, "strike", 0))
        if isinstance(product, EarlyOption):
            is_put = product.kind == "put"
            return (cap, 0 if is_put else 1) if is_put or self.assets == 1 else (math.inf, 0)
        pays = self.gains(self.last, np.tile([cap, 10 * cap], (self.width, 1))).any()
        return math.inf if pays else cap, 0

    @property
    def leaps(self) -> bool:
        """Can the price move far in one step? So it can if the variance comes in rare bursts."""
        return can_jump(self.model) or moving_share(self.model, self.schedule.times[-1]) < BURSTS

    @property
    def outruns_its_paths(self) -> bool:
        """Does the gain grow with a price whose mean a step ahead rests on unseen paths?"""
        if self.by_quadrature and not isinstance(
            self.product, UserFunction
        ):  # its hedges carry the tail
            return False
        variances = [self.model._total_variance(time) for time in self.schedule.times.tolist()]
        return bool(np.diff(variances).max(initial=0) > WILD_STEP) and self.has_long_tail

    @cached_property
    def has_long_tail(self) -> bool:
        """Does the gain grow with a price that spreads over many times its size?"""
        model = self.model
        if model._signed or model._total_variance(float(self.schedule.times[-1])) < WIDE:
            return False
        high = FAR * max(*model._spots, getattr(self.product, "strike", 0))
        near, far = self.gains(self.last, np.tile([high, 1e3 * high], (self.width, 1)))
        return bool(far > 10 * near)

    @cached_property
    def backward(self) -> Backward:
        return Backward(self.terms)

    def gains(self, at: int, states: Floats) -> Floats:
        """What exercise gives at a station, in money of its own date."""
        if not isinstance(self.product, UserFunction):
            return self.backward.gains(at, states)
        if not self.schedule.rights[at]:
            return np.zeros(states.shape[1])
        spots = states[: self.assets].T if isinstance(self.model, MultiAsset) else states[0]
        return self.product._exercise_values(float(self.schedule.times[at]), spots)

    @property
    def gain_today(self) -> float:
        return float(self.gains(0, self.today.copy())[0]) * bool(self.schedule.rights[0])
