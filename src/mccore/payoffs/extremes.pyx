"""Barrier and lookback options on a list of dates. Continuous monitoring runs as a program."""

cimport cython

from mccore.payoffs.heights cimport fill_heights, to_heights, to_prices
from mccore.payoffs.observables cimport fill_spots
from mccore.payoffs.payoff cimport Payoff, positive
from mccore.tile cimport TILE, Tile, fill


cdef class Monitor(Payoff):
    """Keeps the extreme height. `monitoring` is (monitored, spot, may_be_negative, direction).

    `monitored` is 1 for each date that counts and 0 for the others, up to expiry. `direction` is 1
    for the highest price and -1 for the lowest, and multiplies the heights that are kept.
    """

    cdef const double* monitored
    cdef Py_ssize_t last
    cdef double spot, direction, initial
    cdef bint may_be_negative

    def __cinit__(self, monitoring, *terms):
        self.arguments = monitoring, *terms
        monitored, self.spot, self.may_be_negative, self.direction = monitoring
        self.last, self.monitored = len(monitored) - 1, self.keep(monitored, len(monitored))

    cdef double height(self, double price) noexcept nogil:
        cdef double height = 0
        to_heights(&price, self.spot, self.may_be_negative, &height, 1)
        return self.direction * height

    cdef void pay(self, const double* spots, double* amounts, Py_ssize_t n) noexcept nogil:
        """Turn the extremes in `amounts` into cash flows."""

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last:
            return
        cdef double x[TILE]
        cdef double direction = self.direction
        cdef Py_ssize_t i, n = tile.size
        if date == 0:
            fill(amounts, self.initial, n)
        if self.monitored[date]:
            fill_heights(tile, 0, self.spot, self.may_be_negative, x)
            for i in range(n):  # vectorised
                amounts[i] = max(amounts[i], direction * x[i])
        if date == self.last:
            fill_spots(tile, 0, self.spot, x)
            self.pay(x, amounts, n)


@cython.final
cdef class Barrier(Monitor):
    """Pays a European if it is knocked in, or is not knocked out, and otherwise pays `rebate`."""

    cdef double level, strike, side, rebate
    cdef bint knocks_in

    def __cinit__(
        self, monitoring, double barrier, bint knocks_in, double strike, double side, double rebate,
    ):
        self.initial, self.level, self.knocks_in = -1e300, self.height(barrier), knocks_in
        self.strike, self.side, self.rebate = strike, side, rebate

    cdef void pay(self, const double* spots, double* amounts, Py_ssize_t n) noexcept nogil:
        cdef double level = self.level, strike = self.strike, side = self.side
        cdef double rebate = self.rebate, vanilla
        cdef bint knocks_in = self.knocks_in
        cdef Py_ssize_t i
        for i in range(n):
            vanilla = positive(side * (spots[i] - strike))
            amounts[i] = vanilla if (amounts[i] >= level) == knocks_in else rebate


@cython.final
cdef class Lookback(Monitor):
    """Pays how far the running extreme, which starts at `extreme`, passes the strike or spot."""

    cdef double strike
    cdef bint floating

    def __cinit__(self, monitoring, double extreme, strike):
        self.initial = self.height(extreme)
        self.floating, self.strike = strike is None, strike or 0

    cdef void pay(self, const double* spots, double* amounts, Py_ssize_t n) noexcept nogil:
        cdef double extremes[TILE]
        cdef double direction = self.direction, strike = self.strike
        cdef bint floating = self.floating
        cdef Py_ssize_t i
        for i in range(n):  # vectorised
            amounts[i] *= direction
        to_prices(amounts, self.spot, self.may_be_negative, extremes, n)
        for i in range(n):  # vectorised
            amounts[i] = positive(direction * (extremes[i] - (spots[i] if floating else strike)))
