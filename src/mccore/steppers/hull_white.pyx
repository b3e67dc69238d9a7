"""Hull and White's lognormal variance, stepped in logarithms: Maya (2004), equation 5."""

cimport cython
from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport Stepper, add_own_normal
from mccore.tile cimport TILE, Tile, fill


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

    def factors(self, bint conditional):
        return (1, 0, 0) if conditional else (2, 1, 0)

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(tile.own, sqrt(self.v0), tile.size)  # the volatility, which saves a root a step
        fill(tile.variance, self.v0, tile.size)
        fill(tile.integrated_variance, 0, tile.size)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(tile.size):
            tile.own[i] = sqrt(tile.variance[i])

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double w[TILE]
        cdef double own[TILE]
        cdef double dt = self.lengths[step], root = sqrt(dt), growth = self.growth[step]
        cdef double rho = self.rho, apart = (1 - rho) * (1 + rho), bend = self.bend * root
        cdef double drift = 0.5 * (self.pull - 0.5 * self.xi * self.xi) * dt
        cdef double brake = 0.5 * self.kappa * dt, deviation = 0.5 * self.xi * root, vol, integral
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, w, n)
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
        if tile.twin == NULL:
            add_own_normal(tile, own, source)
        else:
            self.move_both(tile, step, w, own, source)

    cdef void move_both(
        self, Tile* tile, Py_ssize_t step, const double* w, const double* own, Source* source
    ) noexcept nogil:
        """Give the own normal to the twin too, whose variance stays at v0."""
        cdef double z[TILE]
        cdef double whole = self.v0 * self.lengths[step], shared = self.rho * sqrt(whole)
        cdef double rest = (1 - self.rho) * (1 + self.rho) * whole, deviation = sqrt(rest)
        cdef double drift = self.growth[step] - 0.5 * shared * shared
        cdef Tile* twin = tile.twin
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):  # vectorised
            twin.log_return[i] += drift + shared * w[i]
        if tile.conditional:
            for i in range(n):  # vectorised
                tile.undrawn[i] += own[i]
                twin.undrawn[i] += rest
        else:
            draw_normals(source, z, n)
            for i in range(n):  # vectorised
                tile.log_return[i] += sqrt(own[i]) * z[i] - 0.5 * own[i]
                twin.log_return[i] += deviation * z[i] - 0.5 * rest
