"""Hull and White's lognormal variance, stepped in logarithms: Maya (2004), equation 5."""

cimport cython
from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport INTEGRATED_VARIANCE, PRICE, VARIANCE, Stepper, add_own_normal
from mccore.tile cimport TILE, Tile, fill, state_row

cdef enum:
    VOLATILITY = INTEGRATED_VARIANCE + 1  # a working row, which saves a square root a step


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
        self.steps, self.rows, self.bend = len(lengths), VOLATILITY + 1, milstein * self.xi / 4
        self.lengths, self.growth = self.keep(lengths, self.steps), self.keep(growth, self.steps)

    def factors(self, bint conditional):
        return (1, 0, 0) if conditional else (2, 1, 0)

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, VOLATILITY), sqrt(self.v0), tile.size)
        fill(state_row(tile, VARIANCE), self.v0, tile.size)
        fill(state_row(tile, INTEGRATED_VARIANCE), 0, tile.size)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* volatility = state_row(tile, VOLATILITY)
        cdef Py_ssize_t i
        for i in range(tile.size):
            volatility[i] = sqrt(variance[i])

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double w[TILE]
        cdef double own[TILE]
        cdef double dt = self.lengths[step], root = sqrt(dt), growth = self.growth[step]
        cdef double rho = self.rho, apart = (1 - rho) * (1 + rho), bend = self.bend * root
        cdef double drift = 0.5 * (self.pull - 0.5 * self.xi * self.xi) * dt
        cdef double brake = 0.5 * self.kappa * dt, deviation = 0.5 * self.xi * root, vol, integral
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
        cdef double* volatility = state_row(tile, VOLATILITY)
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, w, n)
        for i in range(n):  # vectorised
            integral = variance[i] * dt
            integrated_variance[i] += integral
            log_return[i] += growth + rho * (
                volatility[i] * root * (w[i] + bend * (w[i] * w[i] - 1)) - 0.5 * rho * integral
            )
            own[i] = apart * integral * (1 + bend * w[i]) * (1 + bend * w[i])
        for i in range(n):  # vectorised
            vol = volatility[i] * exp(drift - brake * volatility[i] + deviation * w[i])
            volatility[i] = vol if vol < 1e50 else 1e50
            variance[i] = volatility[i] * volatility[i]
        if tile.control_path == NULL:
            add_own_normal(tile, own, source)
        else:
            self.move_both(tile, step, w, own, source)

    cdef void move_both(
        self, Tile* tile, Py_ssize_t step, const double* w, const double* own, Source* source
    ) noexcept nogil:
        """Give the own normal to the control path too, whose variance stays at v0."""
        cdef double z[TILE]
        cdef double whole = self.v0 * self.lengths[step], shared = self.rho * sqrt(whole)
        cdef double rest = (1 - self.rho) * (1 + self.rho) * whole, deviation = sqrt(rest)
        cdef double drift = self.growth[step] - 0.5 * shared * shared
        cdef Tile* control = tile.control_path
        cdef double* control_return = state_row(control, PRICE)
        cdef double* log_return = state_row(tile, PRICE)
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):  # vectorised
            control_return[i] += drift + shared * w[i]
        if tile.conditional:
            for i in range(n):  # vectorised
                tile.conditional_variance[i] += own[i]
                control.conditional_variance[i] += rest
        else:
            draw_normals(source, z, n)
            for i in range(n):  # vectorised
                log_return[i] += sqrt(own[i]) * z[i] - 0.5 * own[i]
                control_return[i] += deviation * z[i] - 0.5 * rest
