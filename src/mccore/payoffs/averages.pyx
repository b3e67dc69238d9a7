"""Payoffs on an average over dates. `shares` gives each date's weight, up to the last date."""

cimport cython

from mccore.payoffs.observables cimport fill_spots, log_returns, ratios
from mccore.payoffs.payoff cimport Payoff, positive
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile, fill


cdef inline void add(double* total, double share, const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        total[i] += share * x[i]


@cython.final
cdef class Linear(Payoff):
    """Pays `known` plus the average of a weighted sum of the assets, or its conditional mean."""

    cdef const double* shares
    cdef const double* spots
    cdef const double* weights
    cdef Py_ssize_t last, assets
    cdef double known

    def __cinit__(self, shares, spots, weights, double known):
        self.arguments = shares, spots, weights, known
        self.last, self.assets, self.known = len(shares) - 1, len(spots), known
        self.reads, self.shares = self.assets, self.keep(shares, self.last + 1)
        self.spots, self.weights = self.keep(spots, self.assets), self.keep(weights, self.assets)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef double x[TILE]
        cdef Py_ssize_t asset
        if date == 0:
            fill(amounts, self.known, tile.size)
        for asset in range(self.assets if date <= self.last else 0):
            if self.shares[date] * self.weights[asset] != 0:
                fill_spots(tile, asset, self.spots[asset], x)
                add(amounts, self.shares[date] * self.weights[asset], x, tile.size)


@cython.final
cdef class Asian(Payoff):
    """Pays max(side * (average - strike), 0) or, with no strike, max(side * (spot - average), 0).

    `known` is what past fixings add to the average or, if `geometric`, to ln(average / spot).
    """

    cdef const double* shares
    cdef Py_ssize_t last
    cdef double spot, known, strike, side
    cdef bint geometric, floating

    def __cinit__(self, shares, double spot, double known, bint geometric, strike, double side):
        self.arguments = shares, spot, known, geometric, strike, side
        self.last, self.shares = len(shares) - 1, self.keep(shares, len(shares))
        self.spot, self.known, self.geometric, self.side = spot, known, geometric, side
        self.floating, self.strike = strike is None, strike or 0

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last:
            return
        cdef double x[TILE]
        cdef double share = self.shares[date], spot = self.spot
        cdef double strike = self.strike, side = self.side
        cdef Py_ssize_t i, n = tile.size
        if date == 0:
            fill(amounts, self.known, n)
        if share > 0 and self.geometric:
            add(amounts, share, log_returns(tile, spot, x), n)
        elif share > 0 and not tile.in_levels:
            add(amounts, share * spot, ratios(tile), n)
        elif share > 0:
            fill_spots(tile, 0, spot, x)
            add(amounts, share, x, n)
        if date < self.last:
            return
        for i in range(n if self.geometric else 0):  # vectorised
            amounts[i] = spot * exp(amounts[i])
        if self.floating:
            fill_spots(tile, 0, spot, x)
            for i in range(n):  # vectorised
                amounts[i] = positive(side * (x[i] - amounts[i]))
        else:
            for i in range(n):  # vectorised
                amounts[i] = positive(side * (amounts[i] - strike))
