"""The Laplace transforms and cumulants of X and Y, which transform.pxd defines."""

from mccore.special.complexes cimport cexp, clog, csqrt, pair, reciprocal, times
from mccore.special.elementary cimport expm1, horner
from mccore.tile cimport fill

cdef enum:
    HALF = 11
    SERIES_TERMS = 2 * HALF  # summed in two halves, as GCC unrolls no longer loop
    TERMS = ORDERS + 1  # of the Taylor series of S that the cumulants need

cdef double SERIES_BELOW = 1  # in k
cdef double COTH_IS_ONE_ABOVE = 25  # in k

# Every cumulant comes from S(q) = sum over j >= 1 of 1 / (q + pi^2 j^2) = (k coth k - 1) / 2q, at
# q = k^2. It solves 2q S' = 1/2 - 3S - 2q S^2, which gives its Taylor series about any q.
cdef double near_zero[TERMS][SERIES_TERMS]  # each Taylor coefficient of S, as a power series in q


cdef inline double square_term(const double* series, int order) noexcept nogil:
    cdef double result = 0
    cdef int i
    for i in range(order + 1):
        result += series[i] * series[order - i]
    return result


cdef void expand_at_zero() noexcept:
    cdef double series[SERIES_TERMS + TERMS]
    cdef double binomial
    cdef int i, m
    series[0] = 1. / 6
    for m in range(1, SERIES_TERMS + TERMS):
        series[m] = -2 * square_term(series, m - 1) / (2 * m + 3)
    for i in range(SERIES_TERMS):
        binomial = 1
        for m in range(TERMS):
            near_zero[m][i] = binomial * series[i + m]
            binomial *= (i + m + 1.0) / (m + 1)


expand_at_zero()


cdef void expand(
    const double* k, const double* coth_excess, double[TERMS][NODES] taylor, Py_ssize_t n
) noexcept nogil:
    """The first Taylor coefficients of S about each q = k^2, by the differential equation."""
    cdef double inverse[NODES]  # 1 / 2q
    cdef double squares[TERMS][NODES]  # the coefficient m of S^2 is in row m + 1
    cdef Py_ssize_t i, j, m
    for i in range(n):  # vectorised
        inverse[i], squares[0][i] = 0.5 / (k[i] * k[i]), -0.25
        taylor[0][i] = (coth_excess[i] + (k[i] - 1)) * inverse[i]
    for m in range(TERMS - 1):
        fill(squares[m + 1], 0, n)
        for j in range(m + 1):
            for i in range(n):  # vectorised
                squares[m + 1][i] += taylor[j][i] * taylor[m - j][i]
        for i in range(n):  # vectorised
            taylor[m + 1][i] = (-1. / (m + 1)) * (
                (2 * squares[m][i] + (2 * m + 3) * taylor[m][i]) * inverse[i] + squares[m + 1][i]
            )


cdef void expand_at_the_ends(
    const double* k, double[TERMS][NODES] taylor, Py_ssize_t n
) noexcept nogil:
    """Replace the coefficients where k is so small or so large that the equation cancels."""
    cdef double power[NODES]  # q to the power of HALF
    cdef double q, first, second, low = SERIES_BELOW
    cdef Py_ssize_t i, m
    for i in range(n):  # vectorised
        q = k[i] * k[i]
        first = (q * q) * (q * q)
        power[i] = first * first * (q * q * q)
    for m in range(TERMS):
        for i in range(n):  # vectorised
            q = k[i] * k[i]
            first = horner(near_zero[m], HALF - 1, q)
            second = horner(&near_zero[m][HALF], HALF - 1, q)
            taylor[m][i] = first + power[i] * second if k[i] < low else taylor[m][i]
    for i in range(n):
        if k[i] > COTH_IS_ONE_ABOVE:
            q = k[i] * k[i]
            first, second = 0.5 / k[i], 0.5 / q
            for m in range(TERMS):
                taylor[m][i] = first - second
                first *= -(m + 0.5) / ((m + 1) * q)
                second /= -q


cdef void set_each_units(Units* units, const double* k, Py_ssize_t n) noexcept nogil:
    """Set the `units` for each k, of which there may be up to NODES."""
    cdef double taylor[TERMS][NODES]
    cdef double coth_excess[NODES]
    cdef double factor
    cdef Py_ssize_t i, m
    for i in range(n):  # vectorised
        factor = 2 * k[i] / expm1(2 * k[i] if k[i] < 354 else 708)
        coth_excess[i] = factor if k[i] > 0 else 1
    expand(k, coth_excess, taylor, n)
    expand_at_the_ends(k, taylor, n)
    for i in range(n):
        units[i].k, units[i].coth_excess, factor = k[i], coth_excess[i], 1
        units[i].sinh_factor = coth_excess[i] + 2 * k[i]
        for m in range(ORDERS):
            units[i].x[m] = factor * (m + 1) * 2 * (taylor[m][i] + k[i] * k[i] * taylor[m + 1][i])
            units[i].y[m] = factor * taylor[m][i]
            factor *= -(m + 1)


cdef void log_transforms(const Units* units, Nodes* nodes, Py_ssize_t n) noexcept nogil:
    """`log_transforms_each`, where all the points have one k."""
    cdef double k[NODES]
    cdef double coth_excess[NODES]
    cdef double sinh_scale[NODES]
    fill(k, units.k, n)
    fill(coth_excess, units.coth_excess, n)
    fill(sinh_scale, 1 / units.sinh_factor, n)
    log_transforms_each(k, coth_excess, sinh_scale, nodes, n)


cdef void log_transforms_each(
    const double* k, const double* coth_excess, const double* sinh_scale, Nodes* nodes, Py_ssize_t n
) noexcept nogil:
    """Fill in the transforms at `n` points p, none of them at or next to its own -k^2.

    `sinh_scale` is 1 over the `sinh_factor` of `Units`.

    Y's logarithm is continuous in p, however often the transform winds round the origin: the
    winding is all in the term w, and neither factor under the logarithm leaves the right
    half-plane. This is the tracking of the argument that Broadie and Kaya ask for.
    """
    cdef double w_real[NODES]
    cdef double w_imag[NODES]
    cdef double complex w, decay, rise, factor
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        w = csqrt(pair(k[i] * k[i] + nodes.p_real[i], nodes.p_imag[i]))
        w_real[i], w_imag[i] = w.real, w.imag
    for i in range(n):  # vectorised
        decay = cexp(pair(-2 * w_real[i], -2 * w_imag[i]))
        nodes.x_real[i], nodes.x_imag[i] = decay.real, decay.imag
    for i in range(n):  # vectorised
        w, decay = pair(w_real[i], w_imag[i]), pair(nodes.x_real[i], nodes.x_imag[i])
        rise = pair(nodes.p_real[i], nodes.p_imag[i]) * reciprocal(pair(w.real + k[i], w.imag))
        factor = times(2, w) * reciprocal(pair(1 - decay.real, -decay.imag))
        decay = factor * decay  # w coth w - w
        nodes.x_real[i] = (coth_excess[i] - decay.real) - rise.real
        nodes.x_imag[i] = -decay.imag - rise.imag
        factor = times(sinh_scale[i], factor)
        nodes.y_real[i], nodes.y_imag[i] = factor.real, factor.imag
        w_real[i], w_imag[i] = rise.real, rise.imag  # w - k, without cancellation
    for i in range(n):  # vectorised
        factor = clog(pair(nodes.y_real[i], nodes.y_imag[i]))
        nodes.y_real[i], nodes.y_imag[i] = factor.real - w_real[i], factor.imag - w_imag[i]
