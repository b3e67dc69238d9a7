"""Longstaff and Schwartz's (2001) least squares, with one polynomial a date and no hedges."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.base.arrays import Floats
from mcpy.base.observables import Observables
from mcpy.market.black import Lognormals
from mcpy.models import Model
from mcpy.products.early import EarlyExercise
from mcpy.products.exercise_dates import Schedule
from mcpy.products.linear import Linear
from mcpy.reference.history import History
from mcpy.reference.market import discounts

FIT_PATHS = 2**15
MOST_FITTED = 2**24  # paths times dates times assets


def fit_size(schedule: Schedule, model: Model) -> int:
    states = len(schedule.times) * len(model._spots)
    if (paths := MOST_FITTED // states) < FIT_PATHS // 16:
        raise ValueError(
            f"exercise must have at most {16 * MOST_FITTED // FIT_PATHS // len(model._spots):,} "
            f"dates for the reference to keep its fit in memory, got {len(schedule.times) - 1:,}"
        )
    return min(paths, FIT_PATHS)


class ExerciseDates(Linear):
    """It stands for a right of exercise, to give its dates and to size its error's floor."""

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return 0.0, math.inf

    def _by_component(self, mixture: Lognormals) -> Floats:
        return np.zeros_like(mixture.log_growths)


class Regression(NamedTuple):
    """One date's value of waiting. Each variable is first squeezed to lie between -1 and 1."""

    centres: Floats
    sizes: Floats
    coefficients: Floats

    @classmethod
    def of(cls, variables: Floats, cash: Floats) -> "Regression":
        low, centres, high = np.quantile(variables, [0.1, 0.5, 0.9], axis=0)
        blank = cls(centres, high - low + 1e-9 * abs(centres) + 1e-100, cash)
        columns = blank.columns(variables)
        coefficients = np.linalg.lstsq(columns, cash, rcond=1e-9)[0]
        return blank._replace(coefficients=coefficients.astype(float))

    def columns(self, variables: Floats) -> Floats:
        """A polynomial in the first three variables, plus a line in each other one."""
        x = np.tanh((variables - self.centres) / self.sizes).T
        degrees = range(5 if len(x) == 1 else 4)
        terms = [
            term for n in degrees for term in itertools.combinations_with_replacement(x[:3], n + 1)
        ]
        return np.column_stack(
            [np.ones(len(variables)), *(np.prod(each, axis=0) for each in terms), *x[3:]]
        )


class Rules:
    """The first history that it is given fits them, and later ones follow them."""

    def __init__(self, product: EarlyExercise, schedule: Schedule, history: History) -> None:
        self.product, self.schedule = product, schedule
        self.regressions: dict[tuple[int, int], Regression] = {}
        self.pay(history, fitting=True)

    def pay(self, history: History, fitting: bool = False) -> Floats:
        """What each path pays after today, carried to the last date."""
        schedule = self.schedule
        fine = self._cash(history, 0, schedule.considered, fitting)
        if not schedule.extrapolation:
            return fine
        return fine + schedule.extrapolation * (
            fine - self._cash(history, 1, schedule.coarse, fitting)
        )

    def _cash(self, history: History, rule: int, dates: NDArray[np.bool_], fitting: bool) -> Floats:
        product, times = self.product, self.schedule.times.tolist()
        spots = history.states["spot"] if product._follows_dividends else history.undropped
        growths, cash = (
            discounts(history.model, times) / discounts(history.model, times[-1]),
            product._exercise_values(times[-1], spots[-1]),
        )
        for at in (np.flatnonzero(dates[1:-1]) + 1)[::-1].tolist():
            gains = growths[at] * product._exercise_values(times[at], spots[at])
            paying = np.flatnonzero(gains > 0)
            variables = self._variables(history, at, gains)[paying]
            if fitting and len(paying) >= 100:
                self.regressions[rule, at] = Regression.of(variables, cash[paying] - gains[paying])
            if regression := self.regressions.get((rule, at)):
                taken = paying[regression.columns(variables) @ regression.coefficients < 0]
                cash[taken] = gains[taken]
        return cash

    def _variables(self, history: History, at: int, gains: Floats) -> Floats:
        spots: Floats = history.undropped[at].reshape(len(gains), -1)
        if "variance" in history.states:
            return np.column_stack([spots, np.sqrt(history.states["variance"][at])])
        if spots.shape[1] == 1:
            return spots
        if not (direction := self.product._direction):
            return np.column_stack([gains, spots])
        return np.column_stack([np.sort(-direction * spots, axis=1), spots])
