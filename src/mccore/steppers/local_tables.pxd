# The tables of a step of local volatility, which are interpolated linearly in the moneyness.

from libc.math cimport fabs
from libc.stdint cimport uint64_t

from mccore.special.elementary cimport rounder, to_bits
from mccore.tile cimport TILE, total

cdef enum:
    CELLS = 512  # A table's nodes are evenly spaced in x / (scale + |x|), from -1 to 1.

# The numbers at a node. Each OTHER is 0 unless the volatility is stochastic.
cdef enum:
    STD_DEV  # of the shock. Under stochastic volatility, of the part that V scales, at V's mean
    SKEW
    OTHER  # the variance of the rest of the shock
    FINAL  # the price's variance a year at the step's end, in the same two parts
    FINAL_OTHER
    COLUMNS

cdef enum:
    TABLE_SIZE = (CELLS + 1) * COLUMNS


cdef struct Places:
    # Where each path is in a table.
    Py_ssize_t size
    const double* log_return
    double forward
    double scale
    uint64_t cells[TILE]
    double shares[TILE]


cdef inline void locate(
    Places* out, const double* log_return, double forward, double scale, Py_ssize_t n
) noexcept nogil:
    cdef double x, place, shifted
    cdef Py_ssize_t i
    out.size, out.log_return, out.forward, out.scale = n, log_return, forward, scale
    for i in range(n):  # vectorised
        x = log_return[i] - forward
        place = (0.5 * CELLS - 1e-9) * (1 + x / (scale + fabs(x)))
        shifted = (place - 0.5) + rounder()  # whose low bits are the cell, even if x is not finite
        out.cells[i], out.shares[i] = to_bits(shifted) & (CELLS - 1), place - (shifted - rounder())


cdef inline void look_up(
    const Places* places, const double* table, Py_ssize_t count, double* out
) noexcept nogil:
    """Interpolate `count` adjacent columns for each path. They stay adjacent, to share a vector."""
    cdef const double* node
    cdef double found[3]
    cdef Py_ssize_t i, k
    for i in range(places.size):
        node = table + places.cells[i] * COLUMNS
        for k in range(count):
            found[k] = node[k] + places.shares[i] * (node[COLUMNS + k] - node[k])
        for k in range(count):
            out[count * i + k] = found[k]


cdef inline double reverse_look_up(
    const Places* places, const double* table, Py_ssize_t count, const double* adjoints,
    double* by_table, double* by_log_return,
) noexcept nogil:
    """Add to the adjoints of the table and of the log returns, and return the forward's."""
    cdef double slopes[TILE]
    cdef double own[3]
    cdef double upper[3]
    cdef const double* node
    cdef double* sums
    cdef double slope, width, scale = places.scale, forward = places.forward
    cdef const double* log_return = places.log_return
    cdef Py_ssize_t i, k, n = places.size
    for i in range(n):
        node, sums = table + places.cells[i] * COLUMNS, by_table + places.cells[i] * COLUMNS
        slope = 0
        for k in range(count):
            own[k] = adjoints[count * i + k]
            upper[k] = places.shares[i] * own[k]
            slope += own[k] * (node[COLUMNS + k] - node[k])
        for k in range(count):
            sums[k] += own[k] - upper[k]
        for k in range(count):
            sums[COLUMNS + k] += upper[k]
        slopes[i] = slope
    for i in range(n):  # vectorised
        width = scale + fabs(log_return[i] - forward)
        slopes[i] *= 0.5 * CELLS * scale / (width * width)
        by_log_return[i] += slopes[i]
    return -total(slopes, n)
