# Pick out the few lanes of a tile that need more work. A lane is one path's slot in a tile.

from libc.stdint cimport uint64_t

from mccore.special.elementary cimport to_bits


cdef inline Py_ssize_t find_negative(const double* x, Py_ssize_t n, int* lanes) noexcept nogil:
    """List the lanes whose sign bit is set, which includes -0, and return their count."""
    cdef uint64_t signs = 0
    cdef Py_ssize_t i, size = 0
    for i in range(n):  # vectorised
        signs |= to_bits(x[i])
    for i in range(n if signs >> 63 else 0):
        lanes[size] = <int>i
        size += to_bits(x[i]) >> 63
    return size
