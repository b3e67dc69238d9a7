"""Options on several assets at one date. They have no conditional form."""

cimport cython

from mccore.payoffs.observables cimport fill_spots
from mccore.payoffs.payoff cimport Payoff, positive
from mccore.tile cimport TILE, Tile


cdef class Several(Payoff):
    """Pays max(side * (x - strike), 0), where x combines the assets' prices, each times its weight.
    """

    cdef Py_ssize_t date, assets
    cdef const double* spots
    cdef const double* weights
    cdef double strike, side

    def __cinit__(self, Py_ssize_t date, spots, weights, double strike, double side):
        self.arguments = date, spots, weights, strike, side
        self.date, self.assets, self.strike, self.side = date, len(spots), strike, side
        self.reads = self.assets
        self.spots, self.weights = self.keep(spots, self.assets), self.keep(weights, self.assets)

    cdef void combine(self, double* x, const double* another, Py_ssize_t n) noexcept nogil:
        """Fold one more asset into x."""

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date != self.date:
            return
        cdef double another[TILE]
        cdef double* target
        cdef double strike = self.strike, side = self.side, weight
        cdef Py_ssize_t asset, i, n = tile.size
        for asset in range(self.assets):
            target, weight = &another[0] if asset else amounts, self.weights[asset]
            fill_spots(tile, asset, self.spots[asset], target)
            for i in range(n):  # vectorised
                target[i] *= weight
            if asset:
                self.combine(amounts, another, n)
        for i in range(n):  # vectorised
            amounts[i] = positive(side * (amounts[i] - strike))


@cython.final
cdef class OnSum(Several):
    """x is the sum."""

    cdef void combine(self, double* x, const double* another, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):  # vectorised
            x[i] += another[i]


@cython.final
cdef class OnLargest(Several):
    """x is the largest. Weights of -1 make it minus the smallest."""

    cdef void combine(self, double* x, const double* another, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):  # vectorised
            x[i] = another[i] if another[i] > x[i] else x[i]
