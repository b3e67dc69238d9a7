"""Longstaff and Schwartz's (2001) least squares, with one polynomial a date and no controls."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mcpy.base import Flags, Floats
from mcpy.base.observables import Observables, markov_rows
from mcpy.market.black import Lognormals
from mcpy.models import Model
from mcpy.products import EarlyExercise
from mcpy.products.exercise_dates import Schedule
from mcpy.products.linear import Linear
from mcpy.reference.history import History
from mcpy.reference.market import discounts

FIT_PATHS, LEAST_FIT_PATHS = 2**15, 2**11
MOST_FITTED = 2**24  # paths times dates times assets, which limits the memory
LEAST_IN_THE_MONEY = 100  # paths for a regression. With fewer, nothing is exercised on that date.


def fit_size(dates: int, model: Model) -> int:
    states = dates * len(model._spots)
    if (paths := MOST_FITTED // states) < LEAST_FIT_PATHS:
        raise ValueError(
            f"exercise must have at most {MOST_FITTED // LEAST_FIT_PATHS // len(model._spots):,} "
            f"dates for the reference to keep its fit in memory, got {dates - 1:,}"
        )
    return min(paths, FIT_PATHS)


class ExerciseDates(Linear):
    """A stand-in for a product with early exercise, which gives its dates and its error floor."""

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return 0.0, math.inf

    def _by_component(self, mixture: Lognormals) -> Floats:
        return np.zeros_like(mixture.log_means)


class Regression(NamedTuple):
    """One date's continuation value less its exercise value. Each variable is mapped to (-1, 1)."""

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
        """A quintic in one variable, or a quartic in the first three and a line in each other."""
        x = np.tanh((variables - self.centres) / self.sizes).T
        degrees = range(1, 6 if len(x) == 1 else 5)
        terms = (itertools.combinations_with_replacement(x[:3], degree) for degree in degrees)
        products = (np.prod(factors, axis=0) for factors in itertools.chain(*terms))
        return np.column_stack([np.ones(len(variables)), *products, *x[3:]])


class Policy:
    """An exercise policy. It is fitted to the first history, and followed on later ones."""

    def __init__(self, product: EarlyExercise, schedule: Schedule, history: History) -> None:
        self.product, self.schedule = product, schedule
        self.regressions: dict[tuple[str, int], Regression] = {}
        self.pay(history, fitting=True)

    def pay(self, history: History, fitting: bool = False) -> Floats:
        """Return each path's cash flow after today, compounded to the last date."""
        fine = self._cash(history, "fine", self.schedule.considered, fitting)
        if not self.schedule.extrapolation:
            return fine
        coarse = self._cash(history, "coarse", self.schedule.coarse, fitting)
        return fine + self.schedule.extrapolation * (fine - coarse)

    def _cash(self, history: History, grid: str, dates: Flags, fitting: bool) -> Floats:
        product, times = self.product, self.schedule.times.tolist()
        spots = history.states["spot"] if product._follows_dividends else history.cum_dividend
        compounding = discounts(history.model, times) / discounts(history.model, times[-1])
        deflators = np.broadcast_to(history.deflators, (len(times), history.batch.size))
        cash: Floats = product._exercise_values(times[-1], spots[-1]) * deflators[-1]
        for at in (np.flatnonzero(dates[1:-1]) + 1)[::-1].tolist():
            values = compounding[at] * product._exercise_values(times[at], spots[at])
            in_the_money = np.flatnonzero(values > 0)
            variables = self._variables(history, at, values)[in_the_money]
            if fitting and len(in_the_money) >= LEAST_IN_THE_MONEY:
                excess = (cash / deflators[at] - values)[in_the_money]
                self.regressions[grid, at] = Regression.of(variables, excess)
            if regression := self.regressions.get((grid, at)):
                excess = regression.columns(variables) @ regression.coefficients
                exercised = in_the_money[excess < 0]
                cash[exercised] = (values * deflators[at])[exercised]
        return cash

    def _variables(self, history: History, at: int, exercise_values: Floats) -> Floats:
        spots: Floats = history.cum_dividend[at].reshape(len(exercise_values), -1)
        rows = markov_rows(history.model)[spots.shape[1] :]
        others = [history.states[x.name][at] ** (0.5 if x.is_variance else 1) for x in rows]
        if spots.shape[1] == 1:
            return np.column_stack([spots, *others])
        if not (direction := self.product._direction):
            return np.column_stack([exercise_values, spots, *others])
        return np.column_stack([np.sort(-direction * spots, axis=1), spots, *others])
