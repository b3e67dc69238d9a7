"""Payoffs on the returns between dates: forward starts and variance swaps.

Their conditional forms need a model in which the conditional variance adds up over the steps.
"""

cimport cython

from mccore.payoffs.black cimport black_values
from mccore.payoffs.observables cimport fill_spots, log_returns
from mccore.payoffs.payoff cimport Payoff, positive
from mccore.special.elementary cimport clamp, exp, log
from mccore.tile cimport TILE, Tile, state_row


@cython.final
cdef class ForwardStart(Payoff):
    """Pays max(side * (spot at expiry - moneyness * spot at reset), 0)."""

    cdef Py_ssize_t reset, expiry
    cdef double spot, moneyness, side

    def __cinit__(
        self, Py_ssize_t reset, Py_ssize_t expiry, double spot, double moneyness, double side
    ):
        self.arguments = reset, expiry, spot, moneyness, side
        self.reset, self.expiry, self.rows = reset, expiry, 3
        self.spot, self.moneyness, self.side = spot, moneyness, side

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef double x[TILE]
        cdef double value[TILE]
        cdef double* forward_return = amounts + TILE
        cdef double* variance = amounts + 2 * TILE
        cdef double moneyness = self.moneyness, side = self.side
        cdef const double* log_return = state_row(tile, 0)
        cdef Py_ssize_t i, n = tile.size
        if date == self.reset:
            fill_spots(tile, 0, self.spot, amounts)
            for i in range(n):
                forward_return[i], variance[i] = log_return[i], tile.conditional_variance[i]
        if date == self.expiry and tile.conditional:
            for i in range(n):  # vectorised
                forward_return[i] = log_return[i] - forward_return[i]
                variance[i] = tile.conditional_variance[i] - variance[i]
            for i in range(n):  # vectorised
                x[i] = exp(forward_return[i])
            black_values(forward_return, x, variance, 1, moneyness, side, value, n)
            for i in range(n):  # vectorised
                amounts[i] *= value[i]
        elif date == self.expiry:
            fill_spots(tile, 0, self.spot, x)
            for i in range(n):  # vectorised
                amounts[i] = positive(side * (x[i] - moneyness * amounts[i]))


@cython.final
cdef class AtReset(Payoff):
    """Broadie and Kaya's formula estimator: the spot at the reset, times a function of V.

    The function is a Chebyshev series in ln(1 + variance / offset), from 0 to `width`.
    """

    cdef Py_ssize_t reset, terms, variance_row
    cdef double spot, offset, width
    cdef const double* coefficients

    def __cinit__(
        self, Py_ssize_t reset, size_t variance_row, double spot, double offset, double width,
        coefficients,
    ):
        self.arguments = reset, variance_row, spot, offset, width, coefficients
        self.variance_row, self.reads = variance_row, variance_row + 1
        self.reset, self.spot, self.offset, self.width = reset, spot, offset, width
        self.terms = len(coefficients)
        self.coefficients = self.keep(coefficients, self.terms)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date != self.reset:
            return
        cdef double x[TILE]
        cdef double b1[TILE]  # b(k + 1) and b(k + 2) of Clenshaw's recurrence
        cdef double b2[TILE]
        cdef double inverse = 1 / self.offset, scale = 2 / self.width, coefficient
        cdef const double* variance = state_row(tile, self.variance_row)
        cdef Py_ssize_t i, term, n = tile.size
        for i in range(n):  # vectorised
            x[i] = clamp(scale * log(1 + variance[i] * inverse) - 1, -1, 1)
            b1[i] = b2[i] = 0
        for term in range(self.terms - 1, -1, -1):  # Clenshaw's recurrence
            coefficient = self.coefficients[term]
            for i in range(n):  # vectorised
                b1[i], b2[i] = coefficient + 2 * x[i] * b1[i] - b2[i], b1[i]
        fill_spots(tile, 0, self.spot, amounts)
        for i in range(n):  # vectorised
            amounts[i] *= positive(b1[i] - x[i] * b2[i])


@cython.final
cdef class VarianceSwap(Payoff):
    """Pays `scale` times the sum of squared log returns, less `strike`.

    `fixed` is 1 for each date that is a fixing and 0 for the others, up to the last.
    """

    cdef const double* fixed
    cdef Py_ssize_t first, last
    cdef double spot, scale, strike

    def __cinit__(self, fixed, double spot, double scale, double strike):
        self.arguments = fixed, spot, scale, strike
        self.first, self.last, self.rows = list(fixed).index(1), len(fixed) - 1, 3
        self.fixed = self.keep(fixed, len(fixed))
        self.spot, self.scale, self.strike = spot, scale, strike

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last or not self.fixed[date]:
            return
        cdef double buffer[TILE]
        cdef const double* now = log_returns(tile, self.spot, buffer)
        cdef double* before = amounts + TILE
        cdef double* variance_before = amounts + 2 * TILE
        cdef double scale = self.scale, mean, variance
        cdef Py_ssize_t i, n = tile.size
        if date == self.first:
            for i in range(n):
                amounts[i] = -self.strike
        else:
            for i in range(n):  # vectorised
                variance = tile.conditional_variance[i] - variance_before[i]
                mean = now[i] - before[i] - 0.5 * variance
                amounts[i] += scale * (mean * mean + variance)
        for i in range(n):
            before[i], variance_before[i] = now[i], tile.conditional_variance[i]
