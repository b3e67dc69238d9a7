# The standard normal law, in a form that vectorises.

from libc.math cimport fabs

from mccore.special.elementary cimport exp, log
from mccore.special.polynomials cimport probit_slope, scaled_tail


cdef inline double normal_pdf(double x) noexcept nogil:
    return 0.3989422804014327 * exp(-0.5 * x * x)


cdef inline double normal_cdf(double x) noexcept nogil:
    """Within 1e-13 (relative) down to -37, and right at either infinity."""
    cdef double distance = fabs(x) if fabs(x) < 38 else 38
    cdef double tail = exp(-0.5 * distance * distance) * scaled_tail(distance)
    return tail if x < 0 else 1 - tail


cdef inline double normal_ppf(double u) noexcept nogil:
    """Within 1e-12 (relative) for u from 2^-53 to 1 - 2^-53, which is all that we draw.

    One rational function spans the centre and both tails, so no lane needs a second pass.
    """
    return (u - 0.5) * probit_slope(-log(4 * u * (1 - u)))
