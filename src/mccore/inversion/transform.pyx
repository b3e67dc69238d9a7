"""The Laplace transforms and cumulants of X and Y, which transform.pxd defines."""

from libc.math cimport expm1, sqrt, tan, tanh

from mccore.special.complexes cimport cexp, clog, csqrt, pair, reciprocal, times

cdef enum:
    SERIES_TERMS = 26

cdef double SERIES_BELOW = 1  # in |k^2|
cdef double COTH_IS_ONE_ABOVE = 25  # in k

# Every cumulant comes from S(q) = sum over j >= 1 of 1 / (q + pi^2 j^2) = (k coth k - 1) / 2q, at
# q = k^2. It solves 2q S' = 1/2 - 3S - 2q S^2, which gives its Taylor series about any q.
cdef double at_zero[SERIES_TERMS]


cdef inline double square_term(const double* series, int order) noexcept nogil:
    cdef double result = 0
    cdef int i
    for i in range(order + 1):
        result += series[i] * series[order - i]
    return result


cdef void expand_at_zero() noexcept:
    cdef int m
    at_zero[0] = 1. / 6
    for m in range(1, SERIES_TERMS):
        at_zero[m] = -2 * square_term(at_zero, m - 1) / (2 * m + 3)


expand_at_zero()


cdef void expand(double q, int terms, double* taylor) noexcept nogil:
    """The first Taylor coefficients of S about any q > -pi^2."""
    cdef double k = sqrt(q if q > 0 else -q), first, second
    cdef int m, i
    if k * k < SERIES_BELOW:
        for m in range(terms):
            taylor[m] = 0
        for i in range(SERIES_TERMS - 1, -1, -1):
            for m in range(terms - 1, 0, -1):
                taylor[m] = taylor[m] * q + taylor[m - 1]
            taylor[0] = taylor[0] * q + at_zero[i]
    elif k > COTH_IS_ONE_ABOVE:
        first, second = 0.5 / k, 0.5 / q
        for m in range(terms):
            taylor[m] = first - second
            first *= -(m + 0.5) / ((m + 1) * q)
            second /= -q
    else:
        taylor[0] = (k / (tanh(k) if q > 0 else tan(k)) - 1) / (2 * q)
        for m in range(terms - 1):
            first = 0.5 if m == 0 else -2 * square_term(taylor, m - 1)
            second = (2 * m + 3) * taylor[m] + 2 * q * square_term(taylor, m)
            taylor[m + 1] = (first - second) / (2 * q * (m + 1))


cdef void unit_cumulants(double k_squared, int orders, double* x, double* y) noexcept nogil:
    """The first cumulants of X at s = 1 and Y at n = 1. Exponential tilting by p adds p to k^2."""
    cdef double taylor[ORDERS + 1]
    cdef double factor = 1
    cdef int m
    expand(k_squared, orders + 1, taylor)
    for m in range(orders):
        x[m] = factor * (m + 1) * 2 * (taylor[m] + k_squared * taylor[m + 1])
        y[m] = factor * taylor[m]
        factor *= -(m + 1)


cdef void set_units(Units* units, double k) noexcept nogil:
    units.k = k
    unit_cumulants(k * k, ORDERS, units.x, units.y)
    units.coth_excess = 2 * k / expm1(2 * k) if k > 0 else 1
    units.sinh_factor = units.coth_excess + 2 * k


cdef void log_transforms(const Units* units, Nodes* nodes, Py_ssize_t n) noexcept nogil:
    """Fill in the transforms at `n` points p, none of them at or next to -k^2.

    Y's logarithm is continuous in p, however often the transform winds round the origin: the
    winding is all in the term w, and neither factor under the logarithm leaves the right
    half-plane. This is the tracking of the argument that Broadie and Kaya ask for.
    """
    cdef double k = units.k, coth_excess = units.coth_excess, sinh_scale = 1 / units.sinh_factor
    cdef double w_real[NODES]
    cdef double w_imag[NODES]
    cdef double complex w, decay, rise, factor
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        w = csqrt(pair(k * k + nodes.p_real[i], nodes.p_imag[i]))
        w_real[i], w_imag[i] = w.real, w.imag
    for i in range(n):  # vectorised
        decay = cexp(pair(-2 * w_real[i], -2 * w_imag[i]))
        nodes.x_real[i], nodes.x_imag[i] = decay.real, decay.imag
    for i in range(n):  # vectorised
        w, decay = pair(w_real[i], w_imag[i]), pair(nodes.x_real[i], nodes.x_imag[i])
        rise = pair(nodes.p_real[i], nodes.p_imag[i]) * reciprocal(pair(w.real + k, w.imag))
        factor = times(2, w) * reciprocal(pair(1 - decay.real, -decay.imag))
        decay = factor * decay  # w coth w - w
        nodes.x_real[i] = (coth_excess - decay.real) - rise.real
        nodes.x_imag[i] = -decay.imag - rise.imag
        nodes.y_real[i], nodes.y_imag[i] = sinh_scale * factor.real, sinh_scale * factor.imag
        w_real[i], w_imag[i] = rise.real, rise.imag  # w - k, without cancellation
    for i in range(n):  # vectorised
        factor = clog(pair(nodes.y_real[i], nodes.y_imag[i]))
        nodes.y_real[i], nodes.y_imag[i] = factor.real - w_real[i], factor.imag - w_imag[i]
