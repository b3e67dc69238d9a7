# The tools of a stepper's reverse pass. The adjoint of a value is the payoff's derivative by it.
#
# Going forwards, a step records rows on the tape. Going backwards it recalls them in the opposite
# order. Its tile then holds adjoints in place of the state, the conditional variance and the
# dividends, and it adds the sums of its coefficients' adjoints to the gradient.

from libc.string cimport memcpy

from mccore.tile cimport TILE, Tile


cdef struct Gradient:
    double* sums  # one for each coefficient
    const int* wanted  # for each coefficient and for the end, how many before it are wanted


cdef inline Gradient beyond(Gradient gradient, Py_ssize_t slots) noexcept nogil:
    return Gradient(gradient.sums + slots, gradient.wanted + slots)


cdef inline bint wants(Gradient gradient, Py_ssize_t first, Py_ssize_t slots) noexcept nogil:
    """Is any of these coefficients wanted? A stepper may save work on those that are not."""
    return gradient.wanted[first + slots] > gradient.wanted[first]


cdef inline double* reserve(Tile* tile) noexcept nogil:
    """A new row of the tape, for the caller to fill."""
    tile.tape.top += tile.tape.stride
    return tile.tape.top - tile.tape.stride


cdef inline void record(Tile* tile, const double* row) noexcept nogil:
    if tile.tape != NULL:
        memcpy(reserve(tile), row, tile.size * sizeof(double))


cdef inline const double* recall(Tile* tile) noexcept nogil:
    tile.tape.top -= tile.tape.stride
    return tile.tape.top


cdef inline void pass_shock(
    Tile* tile, Py_ssize_t normal, double factor, const double* row
) noexcept nogil:
    """Set the adjoint of one of the step's normals to a multiple of a row, if it is a driver."""
    cdef double* out = tile.tape.shocks + normal * TILE
    cdef Py_ssize_t i
    for i in range(tile.size if normal < tile.tape.drivers else 0):  # vectorised
        out[i] = factor * row[i]


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """Use sixteen partial sums: a compiler may not reorder one running sum to vectorise it."""
    cdef double partial[16]
    cdef double rest = 0
    cdef Py_ssize_t i, j
    for j in range(16):
        partial[j] = 0
    for i in range(n >> 4):
        for j in range(16):
            partial[j] += x[16 * i + j] * y[16 * i + j]
    for i in range(n & ~15, n):
        rest += x[i] * y[i]
    for j in range(4):
        rest += (partial[j] + partial[j + 8]) + (partial[j + 4] + partial[j + 12])
    return rest
