"""Payoffs that depend on the price at one date: European and digital options."""

cimport cython
from libc.math cimport sqrt

from mccore.payoffs.black cimport black_probabilities, black_values, log_strike, score
from mccore.payoffs.observables cimport ratios
from mccore.payoffs.payoff cimport Payoff, positive
from mccore.special.normal cimport normal_cdf, normal_pdf
from mccore.tile cimport Tile, state_row


cdef class Vanilla(Payoff):
    """`side` is 1 for a call and -1 for a put."""

    cdef Py_ssize_t date
    cdef double spot, strike, side, boundary

    def __cinit__(self, Py_ssize_t date, double spot, double strike, double side):
        self.date, self.spot, self.strike, self.side = date, spot, strike, side
        self.arguments = date, spot, strike, side
        self.boundary = log_strike(strike / spot, side)


@cython.final
cdef class European(Vanilla):
    """Pays max(side * (spot - strike), 0)."""

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date != self.date:
            return
        cdef const double* ratio
        cdef double spot = self.spot, strike = self.strike, side = self.side, intrinsic, std_dev, d
        cdef const double* price = state_row(tile, 0)
        cdef Py_ssize_t i, n = tile.size
        if tile.in_levels and tile.conditional:  # Bachelier's formula
            for i in range(n):
                intrinsic, std_dev = side * (price[i] - strike), sqrt(tile.conditional_variance[i])
                d = score(intrinsic, std_dev)
                amounts[i] = max(intrinsic * normal_cdf(d) + std_dev * normal_pdf(d), 0.0)
        elif tile.in_levels:
            for i in range(n):  # vectorised
                amounts[i] = positive(side * (price[i] - strike))
        elif tile.conditional:
            black_values(
                state_row(tile, 0), ratios(tile), tile.conditional_variance, spot, strike, side,
                amounts, n,
            )
        else:
            ratio = ratios(tile)
            for i in range(n):  # vectorised
                amounts[i] = positive(side * (spot * ratio[i] - strike))


@cython.final
cdef class Digital(Vanilla):
    """Pays 1 if side * (spot - strike) > 0."""

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date != self.date:
            return
        cdef double side = self.side, boundary = self.boundary, strike = self.strike
        cdef const double* price = state_row(tile, 0)
        cdef Py_ssize_t i, n = tile.size
        if tile.in_levels and tile.conditional:
            for i in range(n):
                amounts[i] = normal_cdf(
                    score(side * (price[i] - strike), sqrt(tile.conditional_variance[i]))
                )
        elif tile.in_levels:
            for i in range(n):  # vectorised
                amounts[i] = 1.0 if side * (price[i] - strike) > 0 else 0.0
        elif tile.conditional:
            black_probabilities(price, tile.conditional_variance, boundary, side, amounts, n)
        else:
            for i in range(n):  # vectorised
                amounts[i] = 1.0 if side * (price[i] - boundary) > 0 else 0.0
