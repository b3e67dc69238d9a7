"""Cash dividends, laid over any model of one traded asset."""

cimport cython

from mccore.random.source cimport Source
from mccore.special.elementary cimport exp, log
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport Tile, ruined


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
        self.inner, self.steps, self.spot = inner, inner.steps, spot
        self.cash, self.scratch = self.keep(cash, self.steps), inner.scratch

    def factors(self, bint conditional):
        return self.inner.factors(conditional)

    cdef void start(self, Tile* tile) noexcept nogil:
        self.inner.start(tile)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        self.inner.resume(tile, taken)
        self.drop(tile, self.cash[taken - 1] if taken else 0)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        self.inner.advance(tile, step, source)
        self.drop(tile, self.cash[step])

    cdef void drop(self, Tile* tile, double cash) noexcept nogil:
        cdef double spot = self.spot, inverse = 1 / self.spot, price, logarithm
        cdef Py_ssize_t i, n = tile.size
        tile.has_dropped = cash > 0
        if tile.has_dropped and tile.in_levels:
            for i in range(n):  # vectorised
                tile.dropped[i] = cash if cash < tile.level[i] else tile.level[i]
                tile.level[i] -= tile.dropped[i]
        elif tile.has_dropped:
            for i in range(n):  # vectorised
                price = spot * exp(tile.log_return[i])
                logarithm = log((price - cash) * inverse)
                tile.dropped[i] = cash if cash < price else price
                tile.log_return[i] = logarithm if cash < price else ruined()
