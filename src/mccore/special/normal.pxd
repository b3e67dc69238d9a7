# The standard normal distribution, in a form that vectorises.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from mccore.special.elementary cimport exp, log, to_bits
from mccore.special.polynomials cimport central_probit_slope, probit_slope, scaled_tail

cdef enum:
    LEAD = 32  # lanes by which `normal_scores` takes each square root ahead of its use


cdef inline double normal_pdf(double x) noexcept nogil:
    return 0.3989422804014327 * exp(-0.5 * x * x)


cdef inline double normal_cdf(double x) noexcept nogil:
    """Within 1e-13 (relative) down to -37, and right at either infinity."""
    cdef double distance = fabs(x) if fabs(x) < 38 else 38
    cdef double tail = exp(-0.5 * distance * distance) * scaled_tail(distance)
    return tail if x < 0 else 1 - tail


cdef inline double normal_ppf(double u) noexcept nogil:
    """Within 1e-12 (relative) for u from 2^-53 to 1 - 2^-53, which is all that we draw."""
    return (u - 0.5) * probit_slope(-log(4 * u * (1 - u)))


cdef inline void normal_scores(const double* u, double* z, Py_ssize_t n) noexcept nogil:
    """normal_ppf of an array, as precise. Only one lane in 8,000 needs the logarithm.

    `z` first holds square roots. Each is taken some lanes ahead, so that nothing waits for it.
    """
    cdef double root, least = 1. / 128  # where the central fit ends
    cdef uint64_t signs = 0  # a count of the far lanes would not vectorise in the baseline build
    cdef Py_ssize_t i, overlapped = max(n - LEAD, 0)
    for i in range(n - overlapped):  # vectorised
        z[i] = sqrt(u[i] * (1 - u[i]))
    for i in range(overlapped):  # vectorised
        root, z[i + LEAD] = z[i], sqrt(u[i + LEAD] * (1 - u[i + LEAD]))
        signs |= to_bits(root - least)
        z[i] = (u[i] - 0.5) * central_probit_slope(root)
    for i in range(overlapped, n):  # vectorised
        signs |= to_bits(z[i] - least)
        z[i] = (u[i] - 0.5) * central_probit_slope(z[i])
    for i in range(n if signs >> 63 else 0):
        if u[i] * (1 - u[i]) < least * least:
            z[i] = normal_ppf(u[i])
