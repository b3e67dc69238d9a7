from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport clamp
from mccore.tape cimport Gradient, pass_shock, recall, record
from mccore.tile cimport TILE, Tile, state_row

cdef enum:
    FEW_STEPS = 4  # up to which a step's jumps matter enough to get Sobol dimensions

# The rows of the state under a model of one asset. Only stochastic volatility has the last two.
cdef enum:
    PRICE
    VARIANCE
    INTEGRATED_VARIANCE


cdef class Stepper:
    cdef readonly Py_ssize_t steps
    cdef readonly Py_ssize_t rows  # of the tile's state: the model's, then any working rows
    cdef readonly Py_ssize_t bridge_uniforms, inputs  # the last rows, as for `WithExtraDraws`
    # The bytes that it needs behind source.scratch, for whatever is too large for a thread's stack.
    # A wrapped stepper's bytes come first. They last for many tiles, and start as zeros.
    cdef Py_ssize_t scratch
    cdef tuple arguments  # the constructor's arguments, for pickling
    cdef list storage

    # The reverse pass
    cdef readonly Py_ssize_t slots  # in its gradient, one for each smooth coefficient
    cdef readonly Py_ssize_t recorded  # the most rows that a step adds to the tape
    cdef Py_ssize_t workspace  # the rows that it needs there. A wrapped stepper's come first
    cdef bint passes_shocks  # does it give the adjoints of all its drivers?
    cdef list smooth, rough, enclosed

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL
    cdef void start(self, Tile* tile) noexcept nogil
    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil
    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil
    cdef Py_ssize_t declare(self, list smooth, list rough) except -1
    cdef Py_ssize_t enclose(self, Stepper inner) except -1
    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil
    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil


cdef inline double largest_smooth_rho() noexcept:
    """Beyond this size of a correlation, sqrt(1 - rho^2) is too steep for a pathwise derivative."""
    return 0.995


cdef inline double grow(double spot, double change) noexcept nogil:
    """A step on the level of a price, with a floor at 0. The ceiling only keeps infinity out."""
    return clamp(spot * (1 + change), 0, 1e200)


cdef inline void add_independent_normal(
    Tile* tile, const double* variance, Source* source
) noexcept nogil:
    """Multiply each price by a lognormal of mean 1, or add to its conditional variance."""
    cdef double z[TILE]
    cdef double* log_return = state_row(tile, PRICE)
    cdef Py_ssize_t i, n = tile.size
    if tile.conditional:
        for i in range(n):  # vectorised
            tile.conditional_variance[i] += variance[i]
    else:
        draw_normals(source, z, n)
        record(tile, z)
        for i in range(n):  # vectorised
            log_return[i] += sqrt(variance[i]) * z[i] - 0.5 * variance[i]


cdef inline void reverse_independent_normal(
    Tile* tile, const double* variance, Py_ssize_t normal, double* out
) noexcept nogil:
    """Fill `out` with the variance's adjoint, and pass on that of the step's `normal`."""
    cdef double shock[TILE]
    cdef const double* log_return = state_row(tile, PRICE)
    cdef const double* z
    cdef double root
    cdef Py_ssize_t i, n = tile.size
    if tile.conditional:
        for i in range(n):
            out[i] = tile.conditional_variance[i]
        return
    z = recall(tile)
    for i in range(n):  # vectorised
        root = sqrt(variance[i])
        out[i] = 0.5 * log_return[i] * (z[i] / (root + 1e-150) - 1)
        shock[i] = log_return[i] * root
    pass_shock(tile, normal, 1, shock)


cdef inline void reverse_proportional(
    Tile* tile, const double* before, const double* after
) noexcept nogil:
    """Reverse a step that has multiplied the level of the price by a factor."""
    cdef double* price = state_row(tile, PRICE)
    cdef Py_ssize_t i
    for i in range(tile.size):  # vectorised
        price[i] *= after[i] / (before[i] + 1e-300)
