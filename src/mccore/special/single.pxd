# Logarithms in single precision, of which a vector holds twice as many. They give a first look at
# a test that double precision repeats where the answer is close.

from libc.math cimport M_LN2
from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy

from mccore.special.polynomials cimport rough_gap_series


cdef inline float split_power(float x, int32_t* n) noexcept nogil:
    """Write a normal x > 0 as (1 + result) 2^n, with the result near 0."""
    cdef uint32_t bits = 0, root_half = 0x3F3504F3  # unsigned, so that any other x just wraps
    memcpy(&bits, &x, 4)
    n[0] = <int32_t>(bits - root_half) >> 23
    bits = ((bits - root_half) & 0x007FFFFF) + root_half
    memcpy(&x, &bits, 4)
    return x - <float>1


cdef inline float rough_log(float x) noexcept nogil:
    """For normal x > 0, within 1e-5 (relative)."""
    cdef int32_t n = 0
    cdef float f = split_power(x, &n)
    return (n * <float>M_LN2 + f) - f * f * rough_gap_series(f)


cdef inline float rough_log_gap(float x, float d) noexcept nogil:
    """x - 1 - ln x, given d = x - 1 as well, within 3e-5 (relative) until d^2 underflows."""
    cdef int32_t n = 0
    cdef float f = split_power(x, &n)
    f = f if n else d
    return (d - f - n * <float>M_LN2) + f * f * rough_gap_series(f)
