"""Payoffs that depend on the price at one date: European and digital options."""

cimport cython
from libc.math cimport INFINITY, log, sqrt

from mccore.payoffs.payoff cimport Payoff
from mccore.special.elementary cimport exp
from mccore.special.normal cimport normal_cdf, normal_pdf
from mccore.tile cimport TILE, Tile, ruined


cdef inline double score(double gap, double deviation) noexcept nogil:
    """gap / deviation. With no deviation it is as good as infinite."""
    return gap / deviation if deviation > 0 else (1e300 if gap > 0 else -1e300)


cdef class Vanilla(Payoff):
    """`side` is 1 for a call and -1 for a put."""

    cdef Py_ssize_t date
    cdef double spot, strike, side, boundary

    def __cinit__(self, Py_ssize_t date, double spot, double strike, double side):
        self.date, self.spot, self.strike, self.side = date, spot, strike, side
        if strike > 0:
            self.boundary = log(strike / spot)
        else:  # a ruined price is neither above the strike nor below it
            self.boundary = ruined() / 2 if side > 0 else -INFINITY

    def __reduce__(self):
        return type(self), (self.date, self.spot, self.strike, self.side)

    cdef void black_scores(self, const Tile* tile, double* d1, double* d2) noexcept nogil:
        """Black's d1 and d2, times the side."""
        cdef double side = self.side, boundary = self.boundary, deviation, centre
        cdef Py_ssize_t i
        for i in range(tile.size):  # vectorised
            deviation = sqrt(tile.undrawn[i])
            centre = score(side * (tile.log_return[i] - boundary), deviation)
            d1[i], d2[i] = centre + side * deviation / 2, centre - side * deviation / 2


@cython.final
cdef class European(Vanilla):
    """Pays max(side * (spot - strike), 0)."""

    cdef void observe(self, const Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date != self.date:
            return
        cdef double d1[TILE]
        cdef double d2[TILE]
        cdef double spot = self.spot, strike = self.strike, side = self.side, gain, deviation, d
        cdef Py_ssize_t i, n = tile.size
        if tile.in_levels and tile.conditional:  # Bachelier's formula
            for i in range(n):
                gain, deviation = side * (tile.level[i] - strike), sqrt(tile.undrawn[i])
                d = score(gain, deviation)
                amounts[i] = max(gain * normal_cdf(d) + deviation * normal_pdf(d), 0.0)
        elif tile.in_levels:
            for i in range(n):  # vectorised
                gain = side * (tile.level[i] - strike)
                amounts[i] = gain if gain > 0 else 0
        elif tile.conditional:
            self.black_scores(tile, d1, d2)
            for i in range(n):  # vectorised
                d1[i] = normal_cdf(d1[i])
            for i in range(n):  # vectorised
                d2[i] = normal_cdf(d2[i])
            for i in range(n):  # vectorised
                gain = side * (spot * exp(tile.log_return[i]) * d1[i] - strike * d2[i])
                amounts[i] = gain if gain > 0 else 0
        else:
            for i in range(n):  # vectorised
                gain = side * (spot * exp(tile.log_return[i]) - strike)
                amounts[i] = gain if gain > 0 else 0


@cython.final
cdef class Digital(Vanilla):
    """Pays 1 if side * (spot - strike) > 0."""

    cdef void observe(self, const Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date != self.date:
            return
        cdef double d1[TILE]
        cdef double d2[TILE]
        cdef double side = self.side, boundary = self.boundary, strike = self.strike
        cdef Py_ssize_t i, n = tile.size
        if tile.in_levels and tile.conditional:
            for i in range(n):
                d2[i] = score(side * (tile.level[i] - strike), sqrt(tile.undrawn[i]))
                amounts[i] = normal_cdf(d2[i])
        elif tile.in_levels:
            for i in range(n):  # vectorised
                amounts[i] = 1.0 if side * (tile.level[i] - strike) > 0 else 0.0
        elif tile.conditional:
            self.black_scores(tile, d1, d2)
            for i in range(n):  # vectorised
                amounts[i] = normal_cdf(d2[i])
        else:
            for i in range(n):  # vectorised
                amounts[i] = 1.0 if side * (tile.log_return[i] - boundary) > 0 else 0.0
