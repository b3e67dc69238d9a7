"""Calls and puts that are exercised by a fitted policy."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log

from mccore.exercise.continuation cimport BasisValues, Continuation, Prices, attach_scratch
from mccore.exercise.problem cimport (
    ConditionalMean, Problem, fade_holdings, fill_deflators, fill_exercise_values, fill_means,
    hedge_of, set_problem,
)
from mccore.lanes cimport find_negative
from mccore.payoffs.payoff cimport Payoff
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile, fill, state_row


cdef struct Unexercised:
    # The paths that have not been exercised, packed. The struct fills two rows.
    double balance[TILE]  # the account that pays for their hedges
    int lane[TILE]
    Py_ssize_t size


cdef inline double log_return(double price, double today) noexcept nogil:
    return log(price / today) if price > 0 and today > 0 else -INFINITY


@cython.final
cdef class Stopping(Payoff):
    """Pays the exercise value when it first beats the `fitted` continuation value.

    The profit of the hedges until then is taken off, starting on date `hedged_from`. `problem` is
    as for `set_problem`. `steps` gives the step index of each date from `first`, on which the
    paths start and are not exercised.
    """

    cdef Continuation fitted
    cdef Problem problem
    cdef const double* today
    cdef const double* date_of_step  # the date that each step ends on, or -1
    cdef Prices* regions  # each date's `exercise_region`
    cdef Prices* log_regions  # in log returns
    cdef Py_ssize_t first, last_step, hedged_from

    def __cinit__(
        self, Continuation fitted not None, problem, steps, spots, Py_ssize_t first,
        Py_ssize_t hedged_from,
    ):
        self.arguments = fitted, problem, steps, spots, first, hedged_from
        self.storage.append(set_problem(&self.problem, problem))
        if not (
            fitted.dates == self.problem.dates == first + len(steps) and first >= 0
            and fitted.assets == self.problem.assets
            and max(self.problem.hedged, self.problem.rows) <= fitted.width
            and steps[0] == 0 == fitted.supplied
        ):
            raise ValueError(f"the continuation values do not suit this problem from date {first}")
        self.fitted, self.first, self.hedged_from = fitted, first, max(hedged_from, first)
        self.last_step = steps[len(steps) - 1]
        date_of_step = np.full(self.last_step + 1, -1)
        date_of_step[steps] = np.arange(first, fitted.dates)
        self.today = self.keep(spots, fitted.assets)
        self.date_of_step = self.keep(date_of_step, len(date_of_step))
        self.regions = <Prices*>self.keep(np.zeros(2 * fitted.dates), 2 * fitted.dates)
        self.log_regions = <Prices*>self.keep(np.zeros(2 * fitted.dates), 2 * fitted.dates)
        cdef Prices region
        cdef Py_ssize_t at
        for at in range(first, fitted.dates):
            region = self.regions[at] = fitted.exercise_region(at)
            self.log_regions[at] = Prices(
                log_return(region.low, self.today[0]), log_return(region.high, self.today[0])
            )
        self.rows, self.reads = 3 + 2 * fitted.width + fitted.rows, fitted.width
        self.is_deflated = True

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        return (<Unexercised*>(amounts + TILE)).size == 0

    cdef Py_ssize_t screen(self, Tile* tile, Py_ssize_t at, Unexercised* alive) noexcept nogil:
        """Move to the front the paths that may be exercised now, and return their count."""
        cdef double signs[TILE]
        cdef int places[TILE]
        cdef const double* prices = state_row(tile, 0)
        cdef Prices region = self.regions[at] if tile.in_levels else self.log_regions[at]
        cdef Py_ssize_t i, j, count
        if tile.dividends != NULL or (region.low == -INFINITY and region.high == INFINITY):
            return alive.size
        for i in range(alive.size):
            signs[i] = prices[alive.lane[i]]
        for i in range(alive.size):  # vectorised
            signs[i] = -1.0 if (signs[i] >= region.low) & (signs[i] <= region.high) else 1.0
        count = find_negative(signs, alive.size, places)
        for i in range(count):
            j = places[i]
            alive.lane[i], alive.lane[j] = alive.lane[j], alive.lane[i]
            alive.balance[i], alive.balance[j] = alive.balance[j], alive.balance[i]
        return count

    cdef void gather(
        self, Tile* tile, const Unexercised* alive, double* state, Py_ssize_t n
    ) noexcept nogil:
        cdef const double* whole
        cdef double* x
        cdef double today
        cdef Py_ssize_t row, i, assets = self.fitted.assets
        for row in range(self.fitted.width):
            whole = state_row(tile, row)
            x = state + row * TILE
            for i in range(n):
                x[i] = whole[alive.lane[i]]
            if row < assets and not tile.in_levels:
                today = self.today[row]
                for i in range(n):  # vectorised
                    x[i] = today * exp(x[i])
            for i in range(n if row < assets and tile.dividends != NULL else 0):
                x[i] += tile.dividends[row * TILE + alive.lane[i]]

    cdef void observe(self, Tile* tile, Py_ssize_t step, double* amounts) noexcept nogil:
        cdef Unexercised* alive = <Unexercised*>(amounts + TILE)
        cdef Py_ssize_t row, i
        if step == 0:
            alive.size = tile.size
            for i in range(tile.size):
                alive.lane[i], alive.balance[i] = <int>i, 0
        if step > self.last_step or self.date_of_step[step] < 0 or alive.size == 0:
            return
        cdef double exercise[TILE]
        cdef double deflators[TILE]
        cdef const ConditionalMean* hedge
        cdef const double* held
        cdef double* holdings = amounts + 3 * TILE
        cdef double* state = holdings + self.fitted.width * TILE
        cdef Py_ssize_t at = <Py_ssize_t>self.date_of_step[step], n = alive.size
        if step < self.last_step and not (self.problem.hedged and at >= self.hedged_from):
            n = self.screen(tile, at, alive)  # a hedge needs every path
        self.gather(tile, alive, state, n)
        fill_deflators(&self.problem, state, TILE, deflators, n)
        for row in range(self.problem.hedged if at > self.hedged_from else 0):
            hedge = hedge_of(&self.problem, at - 1, row)
            held = state + <Py_ssize_t>max(hedge.row, 0) * TILE
            for i in range(n if hedge.is_deflated else 0):  # vectorised
                holdings[row * TILE + i] *= deflators[i]
            for i in range(n):  # vectorised
                alive.balance[i] -= holdings[row * TILE + i] * held[i]
        fill_exercise_values(&self.problem, at, state, TILE, exercise, n)
        if step < self.last_step:
            self.decide(at, state, exercise, deflators, alive, n, holdings, amounts)
            return
        for i in range(n):
            amounts[alive.lane[i]] = alive.balance[i] + deflators[i] * exercise[i]
        alive.size = 0

    cdef void decide(
        self, Py_ssize_t at, double* state, const double* exercise, const double* deflators,
        Unexercised* alive, Py_ssize_t n, double* holdings, double* amounts,
    ) noexcept nogil:
        """Of the first `n` paths, pay those that are exercised, and give the rest their hedges."""
        cdef double excess[TILE]
        cdef double mean[TILE]
        cdef int exercised[TILE]
        cdef BasisValues basis
        cdef const ConditionalMean* hedge
        cdef double* holding
        cdef double compounding = self.problem.date[at].compounding
        cdef Py_ssize_t row, i, j, count = 0
        cdef Py_ssize_t hedged = self.problem.hedged if at >= self.hedged_from else 0
        cdef bint chooses = at > self.first and self.fitted.is_allowed[at]
        if not (chooses or hedged):
            return
        basis.size = n
        attach_scratch(self.fitted, state + self.fitted.width * TILE, &basis)
        self.fitted.evaluate_basis(at, state, TILE, exercise, &basis)
        if chooses:
            self.fitted.fill_excess(at, &basis, exercise, compounding, excess)
            count = find_negative(excess, n, exercised)
        for i in range(count):
            j = exercised[i]
            amounts[alive.lane[j]] = alive.balance[j] + deflators[j] * compounding * exercise[j]
        for row in range(hedged):
            holding, hedge = holdings + row * TILE, hedge_of(&self.problem, at, row)
            if hedge.row < 0:
                fill(holding, 0, n)
                continue
            self.fitted.combine(at, &basis, row, holding)
            fade_holdings(&self.problem, at, row, state + row * TILE, holding, n)
            fill_means(hedge, state, TILE, mean, n)
            for i in range(n):  # vectorised
                alive.balance[i] += deflators[i] * holding[i] * mean[i]
            for i in range(n if self.problem.numeraire and not hedge.is_deflated else 0):
                holding[i] *= deflators[i]
        n = alive.size
        for i in range(count - 1, -1, -1):  # the last unexercised path fills each gap
            n -= 1
            alive.lane[exercised[i]] = alive.lane[n]
            alive.balance[exercised[i]] = alive.balance[n]
            for row in range(hedged):
                holdings[row * TILE + exercised[i]] = holdings[row * TILE + n]
        alive.size = n


@cython.final
cdef class Extrapolated(Payoff):
    """Richardson extrapolation in the exercise dates: fine + weight * (fine - coarse)."""

    cdef Stopping fine, coarse
    cdef double weight

    def __cinit__(self, Stopping fine not None, Stopping coarse not None, double weight):
        self.arguments = fine, coarse, weight
        self.fine, self.coarse, self.weight = fine, coarse, weight
        self.rows, self.reads = 1 + fine.rows + coarse.rows, max(fine.reads, coarse.reads)
        self.is_deflated = True

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        cdef const double* fine = amounts + TILE
        return self.fine.is_settled(fine) and self.coarse.is_settled(fine + self.fine.rows * TILE)

    cdef void observe(self, Tile* tile, Py_ssize_t step, double* amounts) noexcept nogil:
        cdef double* fine = amounts + TILE
        cdef double* coarse = fine + self.fine.rows * TILE
        cdef double weight = self.weight
        cdef Py_ssize_t i
        if step > 0 and self.is_settled(amounts):
            return
        self.fine.observe(tile, step, fine)
        self.coarse.observe(tile, step, coarse)
        for i in range(tile.size if self.is_settled(amounts) else 0):  # vectorised
            amounts[i] = fine[i] + weight * (fine[i] - coarse[i])
