# Pick out the few lanes of a tile that need more work. A lane is one path's slot in a tile.

from libc.stdint cimport uint64_t

from mccore.special.elementary cimport to_bits

cdef extern from *:
    """
    #if defined(_MSC_VER)
    #include <intrin.h>
    static int mccore_lowest_bit(unsigned long long word) {
        unsigned long place;
        _BitScanForward64(&place, word);
        return (int)place;
    }
    #else
    #define mccore_lowest_bit __builtin_ctzll
    #endif
    """
    int lowest_bit "mccore_lowest_bit" (uint64_t word) noexcept nogil


cdef inline Py_ssize_t find_negative(const double* x, Py_ssize_t n, int* lanes) noexcept nogil:
    """List the lanes whose sign bit is set, which includes -0, and return their count."""
    cdef uint64_t signs, i
    cdef Py_ssize_t size = 0, first = 0
    while first < n:
        signs = 0  # a bit for each of the next 64 lanes
        for i in range(<uint64_t>min(n - first, 64)):  # vectorised
            signs |= (to_bits(x[first + i]) >> 63) << i
        while signs:
            lanes[size] = <int>first + lowest_bit(signs)
            size += 1
            signs &= signs - 1
        first += 64
    return size
