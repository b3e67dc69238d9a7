# A law so narrow that five cumulants describe it: the Cornish-Fisher expansion.
#
# Short steps and small sigmas lead here. The transforms cancel to an error near 1e-15 * shape,
# while the expansion's error is under 1 / shape^2, so the two cross near 1e-10.

from libc.math cimport sqrt

from mccore.special.complexes cimport cexp, pair
from mccore.special.elementary cimport clamp


cdef struct Bell:
    double deviation
    double third  # standardised cumulants
    double fourth
    double fifth


cdef inline bint is_bell(double shape) noexcept nogil:
    return shape > 3e4


cdef inline Bell make_bell(const double* cumulants) noexcept nogil:
    cdef double variance = cumulants[1], deviation = sqrt(variance)
    return Bell(
        deviation,
        cumulants[2] / variance / deviation,
        cumulants[3] / variance / variance,
        cumulants[4] / variance / variance / deviation,
    )


cdef inline double bell_correction(Bell bell, double z) noexcept nogil:
    """Abramowitz and Stegun, 26.2.49."""
    cdef double a = bell.third, b = bell.fourth, square = z * z
    return (
        a * (square - 1) / 6
        + z * (b * (square - 3) / 24 - a * a * (2 * square - 5) / 36)
        + bell.fifth * ((square - 6) * square + 3) / 120
        - a * b * ((square - 5) * square + 2) / 24
        + a * a * a * ((12 * square - 53) * square + 17) / 324
    )


cdef inline double bell_excess(Bell bell, double z) noexcept nogil:
    """The quantile at the normal score z, less the mean."""
    return bell.deviation * (z + bell_correction(bell, z))


cdef inline double bell_score(Bell bell, double excess) noexcept nogil:
    """The inverse of bell_excess. The correction is so slight that iterating on it converges."""
    cdef double standard = clamp(excess / bell.deviation, -60, 60), z = standard
    cdef int _
    for _ in range(24):
        z = clamp(standard - bell_correction(bell, z), -40, 40)
    return z


cdef inline double complex bell_cf(Bell bell, double a) noexcept nogil:
    """E exp(ia (value - mean))."""
    cdef double t = clamp(a * bell.deviation, -45, 45), square = t * t
    return cexp(pair(
        square * (bell.fourth * square / 24 - 0.5),
        t * square * (bell.fifth * square / 120 - bell.third / 6),
    ))
