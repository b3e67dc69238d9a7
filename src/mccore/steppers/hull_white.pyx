"""Hull and White's lognormal variance, stepped in logarithms: Maya (2004), equation 5."""

cimport cython
from libc.math cimport sqrt

from mccore.random.twister cimport Twister, fill_normal
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport Stepper, add_own_normal, fill
from mccore.tile cimport TILE, Tile


@cython.final
cdef class LognormalVariance(Stepper):
    """dV / V = (pull - kappa sqrt(V)) dt + xi dW. `process` is (v0, pull, kappa, xi, rho).

    Milstein's scheme lets the volatility move within a step of the price, but for Levy's area.
    """

    cdef double v0, pull, kappa, xi, rho, bend
    cdef const double* lengths
    cdef const double* growth

    def __init__(self, process, lengths, growth, bint milstein):
        self.arguments = process, lengths, growth, milstein
        self.v0, self.pull, self.kappa, self.xi, self.rho = process
        self.steps, self.bend = len(lengths), milstein * self.xi / 4
        self.lengths, self.growth = self.keep(lengths, self.steps), self.keep(growth, self.steps)

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(tile.own, sqrt(self.v0), tile.size)  # the volatility, which saves a root a step
        fill(tile.variance, self.v0, tile.size)
        fill(tile.integrated_variance, 0, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Twister* twister) noexcept nogil:
        cdef double w[TILE]
        cdef double own[TILE]
        cdef double dt = self.lengths[step], root = sqrt(dt), growth = self.growth[step]
        cdef double rho = self.rho, apart = (1 - rho) * (1 + rho), bend = self.bend * root
        cdef double drift = 0.5 * (self.pull - 0.5 * self.xi * self.xi) * dt
        cdef double brake = 0.5 * self.kappa * dt, deviation = 0.5 * self.xi * root, vol, integral
        cdef Py_ssize_t i, n = tile.size
        fill_normal(twister, w, n)
        for i in range(n):  # vectorised
            integral = tile.variance[i] * dt
            tile.integrated_variance[i] += integral
            tile.log_return[i] += growth + rho * (
                tile.own[i] * root * (w[i] + bend * (w[i] * w[i] - 1)) - 0.5 * rho * integral
            )
            own[i] = apart * integral * (1 + bend * w[i]) * (1 + bend * w[i])
        for i in range(n):  # vectorised
            vol = tile.own[i] * exp(drift - brake * tile.own[i] + deviation * w[i])
            tile.own[i] = vol if vol < 1e50 else 1e50
            tile.variance[i] = tile.own[i] * tile.own[i]
        add_own_normal(tile, own, twister)
