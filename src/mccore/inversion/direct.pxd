from libc.math cimport INFINITY, log

from mccore.inversion.contour cimport Tails
from mccore.inversion.solver cimport Evaluation
from mccore.inversion.transform cimport Distribution
from mccore.special.normal cimport normal_cdf


cdef void log_quantiles(
    const Distribution* dists, const double* z, double* out, Py_ssize_t n
) noexcept nogil


cdef inline double log_odds(double z) noexcept nogil:
    return log(normal_cdf(z) / normal_cdf(-z))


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
