"""Cash dividends, added to any model of one traded asset."""

cimport cython

from mccore.random.source cimport Source
from mccore.special.elementary cimport exp, log
from mccore.steppers.stepper cimport PRICE, Stepper
from mccore.tile cimport Tile, ruined, state_row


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

    def factors(self, bint conditional):
        return self.inner.factors(conditional)

    cdef void start(self, Tile* tile) noexcept nogil:
        self.inner.start(tile)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        self.inner.resume(tile, taken)
        self.pay_dividend(tile, self.cash[taken - 1] if taken else 0)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        self.inner.advance(tile, step, source)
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
