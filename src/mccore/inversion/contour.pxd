from libc.math cimport INFINITY, log

from mccore.inversion.solver cimport Local
from mccore.inversion.transform cimport Law


cdef struct Tails:
    # A law at a point x. The smaller tail keeps its relative precision.
    double lower
    double upper
    double density  # of ln x
    double bend  # the derivative of that in ln x


cdef Tails tails(Law law, double x) noexcept nogil
cdef double log_quantile(Law law, double z) noexcept nogil
cdef double refine_log_quantile(Law law, double z, double guess) noexcept nogil
cdef double guess_log_quantile(Law law, double z) noexcept nogil
cdef double lowest(Law law) noexcept nogil
cdef double highest(Law law) noexcept nogil
cdef double log_odds(double z) noexcept nogil


cdef inline Local odds_gap(Tails at, double wanted) noexcept nogil:
    """ln(F / (1 - F)) less its wanted value. In ln x it is nearly straight, where F is flat."""
    if not (at.lower > 0 and at.upper > 0):
        return Local(INFINITY if at.lower > at.upper else -INFINITY, 1, 0)
    cdef double slope = at.density / (at.lower * at.upper)
    return Local(
        log(at.lower / at.upper) - wanted,
        slope,
        at.bend / (at.lower * at.upper) - slope * slope * (at.upper - at.lower),
    )
