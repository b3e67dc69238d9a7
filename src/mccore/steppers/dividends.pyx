"""Cash dividends, added to any model of one traded asset."""

import numpy as np

cimport cython

from mccore.random.source cimport Source
from mccore.special.elementary cimport exp, log
from mccore.steppers.stepper cimport PRICE, Stepper
from mccore.tape cimport Gradient, recall, record
from mccore.tile cimport TILE, Tile, fill, ruined, state_row, total


@cython.final
cdef class Paying(Stepper):
    """At the end of each step the price drops by that step's `cash`, but not below 0.

    The price is then no longer lognormal given all else, so there is no conditional form.
    """

    cdef Stepper inner
    cdef const double* cash
    cdef double spot

    def __init__(self, Stepper inner not None, cash, double spot):
        self.arguments = inner, cash, spot
        self.inner, self.steps, self.rows, self.spot = inner, inner.steps, inner.rows, spot
        self.cash, self.scratch = self.keep(cash, self.steps), inner.scratch
        self.enclose(inner)
        self.declare([cash, spot], [np.greater(cash, 0)])
        self.recorded += 1

    def factors(self, bint conditional):
        return self.inner.factors(conditional)

    cdef void start(self, Tile* tile) noexcept nogil:
        self.inner.start(tile)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        self.inner.resume(tile, taken)
        self.pay_dividend(tile, self.cash[taken - 1] if taken else 0)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        self.inner.advance(tile, step, source)
        if self.cash[step] > 0:
            record(tile, state_row(tile, PRICE))
        self.pay_dividend(tile, self.cash[step])

    cdef void pay_dividend(self, Tile* tile, double cash) noexcept nogil:
        cdef double spot = self.spot, inverse = 1 / self.spot, cum_dividend, logarithm
        cdef double* price = state_row(tile, PRICE)
        cdef Py_ssize_t i, n = tile.size
        tile.dividends = &tile.dividend[0] if cash > 0 else NULL
        if cash > 0 and tile.in_levels:
            for i in range(n):  # vectorised
                tile.dividend[i] = cash if cash < price[i] else price[i]
                price[i] -= tile.dividend[i]
        elif cash > 0:
            for i in range(n):  # vectorised
                cum_dividend = spot * exp(price[i])
                logarithm = log((cum_dividend - cash) * inverse)
                tile.dividend[i] = cash if cash < cum_dividend else cum_dividend
                price[i] = logarithm if cash < cum_dividend else ruined()

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        if self.cash[step] > 0:
            self.reverse_dividend(tile, step, gradient.sums + self.inner.slots)
        self.inner.reverse(tile, step, gradient)

    cdef void reverse_dividend(self, Tile* tile, Py_ssize_t step, double* sums) noexcept nogil:
        cdef double by_cash[TILE]
        cdef double by_spot[TILE]
        cdef const double* before = recall(tile)
        cdef const double* dividend = tile.dividends
        cdef double* price = state_row(tile, PRICE)
        cdef double cash = self.cash[step], spot = self.spot, cum_dividend, by_level, paid
        cdef Py_ssize_t i, n = tile.size
        if dividend == NULL:
            fill(tile.dividend, 0, n)
            dividend = tile.dividend
        for i in range(n if tile.in_levels else 0):  # vectorised
            by_level, paid = price[i], dividend[i]
            by_cash[i] = paid - by_level if cash < before[i] else 0
            price[i], by_spot[i] = by_level if cash < before[i] else paid, 0
        for i in range(0 if tile.in_levels else n):  # vectorised
            cum_dividend, paid = spot * exp(before[i]), dividend[i]
            by_level = price[i] / (cum_dividend - cash)
            by_cash[i] = paid - by_level if cash < cum_dividend else 0
            by_spot[i] = by_level * cash if cash < cum_dividend else paid * cum_dividend
            price[i] = cum_dividend * (by_level if cash < cum_dividend else paid)
        sums[step] += total(by_cash, n)
        sums[self.steps] += total(by_spot, n) / spot

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        self.inner.reverse_start(tile, gradient)
