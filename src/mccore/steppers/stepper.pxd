from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport clamp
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

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL
    cdef void start(self, Tile* tile) noexcept nogil
    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil
    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil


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
        for i in range(n):  # vectorised
            log_return[i] += sqrt(variance[i]) * z[i] - 0.5 * variance[i]
