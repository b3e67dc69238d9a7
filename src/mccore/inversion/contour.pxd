from libc.math cimport INFINITY, log

from mccore.inversion.solver cimport Evaluation
from mccore.inversion.transform cimport Distribution


cdef struct Tails:
    # A distribution at a point x. The smaller tail keeps its relative precision.
    double lower
    double upper
    double density  # of ln x
    double density_slope  # the derivative of that density in ln x


cdef Tails tails(Distribution dist, double x) noexcept nogil
cdef double log_quantile(Distribution dist, double z) noexcept nogil
cdef double refine_log_quantile(Distribution dist, double z, double guess) noexcept nogil
cdef double guess_log_quantile(Distribution dist, double z) noexcept nogil
cdef double lowest(Distribution dist) noexcept nogil
cdef double highest(Distribution dist) noexcept nogil
cdef double log_odds(double z) noexcept nogil


cdef inline Evaluation odds_gap(Tails at, double wanted) noexcept nogil:
    """ln(F / (1 - F)) less its wanted value. In ln x it is nearly straight, where F is flat."""
    if not (at.lower > 0 and at.upper > 0):
        return Evaluation(INFINITY if at.lower > at.upper else -INFINITY, 1, 0)
    cdef double slope = at.density / (at.lower * at.upper)
    return Evaluation(
        log(at.lower / at.upper) - wanted,
        slope,
        at.density_slope / (at.lower * at.upper) - slope * slope * (at.upper - at.lower),
    )
