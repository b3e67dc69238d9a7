"""Returns drawn from a list."""

import numpy as np

cimport cython
from libc.stdint cimport uint32_t, uint64_t

from mccore.random.source cimport Source, draw_uniforms
from mccore.random.twister cimport Twister, fill_words
from mccore.steppers.stepper cimport PRICE, Stepper
from mccore.tape cimport Gradient
from mccore.tile cimport TILE, Tile, state_row, total


@cython.final
cdef class Resampled(Stepper):
    """Each step adds its `shift` and as many draws from the log `returns` as it has `periods`."""

    cdef const double* returns
    cdef const double* ranked  # the returns in rising order
    cdef const double* periods
    cdef const double* shift
    cdef uint32_t choices

    def __init__(self, returns, periods, shift):
        if not len(returns):
            raise ValueError("returns must not be empty")
        self.arguments = returns, periods, shift
        self.steps, self.choices = len(periods), len(returns)
        self.returns = self.keep(returns, self.choices)
        self.ranked = self.keep(np.sort(returns), self.choices)
        self.periods, self.shift = self.keep(periods, self.steps), self.keep(shift, self.steps)
        self.declare([shift], [returns, periods])

    def factors(self, bint conditional):
        return int(max(self.arguments[1], default=0)), 0, 0

    cdef void add_random_picks(self, Twister* twister, double* sums, Py_ssize_t n) noexcept nogil:
        # Lemire's (2019) method: one word a draw, and the few words that would favour some
        # choices over others are drawn again.
        cdef uint32_t words[TILE]
        cdef uint32_t choices = self.choices, biased_below = (0U - choices) % choices
        cdef int rejected = 0
        cdef const double* returns = self.returns
        cdef Py_ssize_t i
        fill_words(twister, words, n)
        for i in range(n):  # vectorised
            rejected += <uint32_t>(words[i] * choices) < biased_below
        for i in range(n if rejected else 0):
            while <uint32_t>(words[i] * choices) < biased_below:
                fill_words(twister, &words[i], 1)
        for i in range(n):
            sums[i] += returns[(<uint64_t>words[i] * choices) >> 32]

    cdef void add_quantiles(self, Source* source, double* sums, Py_ssize_t n) noexcept nogil:
        cdef double u[TILE]
        cdef Py_ssize_t i, last = self.choices - 1
        draw_uniforms(source, u, n)
        for i in range(n):
            sums[i] += self.ranked[last - min(<Py_ssize_t>(u[i] * self.choices), last)]

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double shift = self.shift[step]
        cdef double* log_return = state_row(tile, PRICE)
        cdef Py_ssize_t _, i, n = tile.size
        for _ in range(<Py_ssize_t>self.periods[step]):
            if tile.cancelled[0]:
                return
            if source.layout.by_inversion:
                self.add_quantiles(source, log_return, n)
            else:
                self.add_random_picks(source.twister, log_return, n)
        for i in range(n):  # vectorised
            log_return[i] += shift

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        gradient.sums[step] += total(state_row(tile, PRICE), tile.size)
