# A distribution so narrow that five cumulants describe it: the Cornish-Fisher expansion.
#
# Short steps and small sigmas lead here. The transforms cancel to an error near 1e-15 * shape,
# while the expansion's error is under 1 / shape^2, so the two cross near 1e-10.

from libc.math cimport sqrt

from mccore.special.complexes cimport cexp, pair
from mccore.special.elementary cimport clamp


cdef struct CornishFisher:
    double std_dev
    double third  # standardised cumulants
    double fourth
    double fifth


cdef inline bint is_near_normal(double shape) noexcept nogil:
    return shape > 3e4  # where the two errors above cross


cdef inline CornishFisher make_expansion(const double* cumulants) noexcept nogil:
    cdef double variance = cumulants[1], std_dev = sqrt(variance)
    return CornishFisher(
        std_dev,
        cumulants[2] / variance / std_dev,
        cumulants[3] / variance / variance,
        cumulants[4] / variance / variance / std_dev,
    )


cdef inline double expansion_correction(CornishFisher expansion, double z) noexcept nogil:
    """Abramowitz and Stegun, 26.2.49."""
    cdef double a = expansion.third, b = expansion.fourth, square = z * z
    return (
        a * (square - 1) / 6
        + z * (b * (square - 3) / 24 - a * a * (2 * square - 5) / 36)
        + expansion.fifth * ((square - 6) * square + 3) / 120
        - a * b * ((square - 5) * square + 2) / 24
        + a * a * a * ((12 * square - 53) * square + 17) / 324
    )


cdef inline double expansion_excess(CornishFisher expansion, double z) noexcept nogil:
    """The quantile at the normal score z, less the mean."""
    return expansion.std_dev * (z + expansion_correction(expansion, z))


cdef inline double expansion_score(CornishFisher expansion, double excess) noexcept nogil:
    """Invert expansion_excess. The correction is so slight that iterating on it converges."""
    cdef double standard = clamp(excess / expansion.std_dev, -60, 60), z = standard
    cdef int _
    for _ in range(24):
        z = clamp(standard - expansion_correction(expansion, z), -40, 40)
    return z


cdef inline double complex expansion_cf(CornishFisher expansion, double a) noexcept nogil:
    """E exp(ia (value - mean))."""
    cdef double t = clamp(a * expansion.std_dev, -45, 45), square = t * t
    return cexp(pair(
        square * (expansion.fourth * square / 24 - 0.5),
        t * square * (expansion.fifth * square / 120 - expansion.third / 6),
    ))
