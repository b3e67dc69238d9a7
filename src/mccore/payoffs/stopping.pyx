"""Calls and puts that are exercised by a fitted rule."""

import numpy as np

cimport cython

from mccore.exercise.course cimport Course, fill_gains, fill_means, set_course, temper
from mccore.exercise.rule cimport BaseRule, Reading, lend
from mccore.lanes cimport find_negative
from mccore.payoffs.payoff cimport Payoff
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile, state_row


cdef struct Living:
    # The paths that have not been exercised, packed. It fills two rows.
    double balance[TILE]  # of their hedges
    int lane[TILE]
    Py_ssize_t size


@cython.final
cdef class Stopping(Payoff):
    """Pays the gain when the `rule` first exercises, less what its hedges have made until then.

    `course` is as for `set_course`. `places` gives the step of each station from `first`, where
    the paths start and are not exercised. The hedges start at station `hedged_from`.
    """

    cdef BaseRule rule
    cdef Course course
    cdef const double* today
    cdef const double* slots  # for each step, its station or -1
    cdef Py_ssize_t first, last_step, hedged_from

    def __cinit__(
        self, BaseRule rule not None, course, places, spots, Py_ssize_t first,
        Py_ssize_t hedged_from,
    ):
        self.arguments = rule, course, places, spots, first, hedged_from
        self.storage.append(set_course(&self.course, course))
        if not (
            rule.stations == self.course.stations == first + len(places) and first >= 0
            and rule.assets == self.course.assets and self.course.hedged <= rule.width
            and places[0] == 0 == rule.supplied
        ):
            raise ValueError(f"the rule does not suit this course from station {first}")
        self.rule, self.first, self.hedged_from = rule, first, max(hedged_from, first)
        self.last_step = places[len(places) - 1]
        slots = np.full(self.last_step + 1, -1)
        slots[places] = np.arange(first, rule.stations)
        self.today, self.slots = self.keep(spots, rule.assets), self.keep(slots, len(slots))
        self.rows, self.reads = 3 + 2 * rule.width + rule.rows, rule.width

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        return (<Living*>(amounts + TILE)).size == 0

    cdef void gather(self, Tile* tile, const Living* living, double* state) noexcept nogil:
        cdef const double* whole
        cdef double* x
        cdef double today
        cdef Py_ssize_t row, i, n = living.size, assets = self.rule.assets
        for row in range(self.rule.width):
            whole = state_row(tile, row)
            x = state + row * TILE
            for i in range(n):
                x[i] = whole[living.lane[i]]
            if row < assets and not tile.in_levels:
                today = self.today[row]
                for i in range(n):  # vectorised
                    x[i] = today * exp(x[i])
        for i in range(n if tile.has_dividend else 0):
            state[i] += tile.dividend[living.lane[i]]

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef Living* living = <Living*>(amounts + TILE)
        cdef Py_ssize_t row, i
        if date == 0:
            living.size = tile.size
            for i in range(tile.size):
                living.lane[i], living.balance[i] = <int>i, 0
        if date > self.last_step or self.slots[date] < 0 or living.size == 0:
            return
        cdef double gain[TILE]
        cdef double* holdings = amounts + 3 * TILE
        cdef double* state = holdings + self.rule.width * TILE
        cdef Py_ssize_t at = <Py_ssize_t>self.slots[date], n = living.size
        self.gather(tile, living, state)
        for row in range(self.course.hedged if at > self.hedged_from else 0):
            for i in range(n):  # vectorised
                living.balance[i] -= holdings[row * TILE + i] * state[row * TILE + i]
        fill_gains(&self.course, at, state, TILE, gain, n)
        if date < self.last_step:
            self.decide(at, state, gain, living, holdings, amounts)
            return
        for i in range(n):
            amounts[living.lane[i]] = living.balance[i] + gain[i]
        living.size = 0

    cdef void decide(
        self, Py_ssize_t at, double* state, const double* gain, Living* living, double* holdings,
        double* amounts,
    ) noexcept nogil:
        """Pay those that are exercised, and give the rest their next hedges."""
        cdef double margin[TILE]
        cdef double mean[TILE]
        cdef int leavers[TILE]
        cdef Reading reading
        cdef double* holding
        cdef double growth = self.course.station[at].growth
        cdef Py_ssize_t row, i, leaving = 0, n = living.size
        cdef Py_ssize_t hedged = self.course.hedged if at >= self.hedged_from else 0
        cdef bint chooses = at > self.first and self.rule.is_allowed[at]
        if not (chooses or hedged):
            return
        reading.size = n
        lend(self.rule, state + self.rule.width * TILE, &reading)
        self.rule.read(at, state, TILE, gain, &reading)
        if chooses:
            self.rule.judge(at, &reading, gain, growth, margin)
            leaving = find_negative(margin, n, leavers)
        for i in range(leaving):
            amounts[living.lane[leavers[i]]] = (
                living.balance[leavers[i]] + growth * gain[leavers[i]]
            )
        for row in range(hedged):
            holding = holdings + row * TILE
            self.rule.combine(at, &reading, row, holding)
            temper(&self.course, at, row, state + row * TILE, holding, n)
            fill_means(&self.course, at, row, state + row * TILE, mean, n)
            for i in range(n):  # vectorised
                living.balance[i] += holding[i] * mean[i]
        for i in range(leaving - 1, -1, -1):  # the last of the living takes each leaver's place
            n -= 1
            living.lane[leavers[i]], living.balance[leavers[i]] = living.lane[n], living.balance[n]
            for row in range(hedged):
                holdings[row * TILE + leavers[i]] = holdings[row * TILE + n]
        living.size = n


@cython.final
cdef class Extrapolated(Payoff):
    """Pays `fine`, plus `weight` times what that pays more than `coarse`."""

    cdef Stopping fine, coarse
    cdef double weight

    def __cinit__(self, Stopping fine not None, Stopping coarse not None, double weight):
        self.arguments = fine, coarse, weight
        self.fine, self.coarse, self.weight = fine, coarse, weight
        self.rows, self.reads = 1 + fine.rows + coarse.rows, max(fine.reads, coarse.reads)

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        cdef const double* fine = amounts + TILE
        return self.fine.is_settled(fine) and self.coarse.is_settled(fine + self.fine.rows * TILE)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef double* fine = amounts + TILE
        cdef double* coarse = fine + self.fine.rows * TILE
        cdef double weight = self.weight
        cdef Py_ssize_t i
        if date > 0 and self.is_settled(amounts):
            return
        self.fine.observe(tile, date, fine)
        self.coarse.observe(tile, date, coarse)
        for i in range(tile.size if self.is_settled(amounts) else 0):  # vectorised
            amounts[i] = fine[i] + weight * (fine[i] - coarse[i])
