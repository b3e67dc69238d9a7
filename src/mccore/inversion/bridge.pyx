"""The integrated variance given both ends of a step: Broadie and Kaya's equation 13."""

from libc.math cimport M_PI, exp, fabs, log, round, sqrt

from mccore.inversion.cornish_fisher cimport expansion_cf, is_near_normal, make_expansion
from mccore.inversion.counts cimport set_counts
from mccore.inversion.transform cimport NODES, cumulant, log_transforms
from mccore.special.bessel cimport (
    SHORT_SERIES, Row, Scaled, bessel_entire, entire_by_debye, entire_series,
)
from mccore.special.complexes cimport cexp, pair, times

# Near w = 0 the transforms cancel. Below this |a| the cumulants' series is at least as accurate.
cdef double CUMULANTS_BELOW = 1e-3


cdef void set_bridge(Bridge* bridge, const Step* step, double v_start, double v_end) noexcept nogil:
    cdef double q = (v_start * step.poisson_rate) * (v_end / step.gamma_scale)  # z(kappa)^2 / 4
    cdef double b = step.delta
    bridge.least_count = 0
    if b < 1e-100:  # With no drift upwards V' > 0 needs N >= 1, and I of order -1 is I of order 1.
        bridge.least_count, b = q > 0, 2
    bridge.base = Distribution(
        &step.units, (v_start + v_end) * step.s_rate, step.delta + 2 * bridge.least_count
    )
    bridge.tracks_branch = True
    set_counts(&bridge.counts, q, b)
    cdef Scaled below = bessel_entire(b, 2 * sqrt(q))
    bridge.log_bessel = log(below.mantissa.real) + below.exponent.real

    # Each count adds a Y with n = 2, so the cumulants compose by Faa di Bruno's formula.
    cdef const double* c = bridge.counts.cumulants
    cdef double y[ORDERS]
    cdef double* out = bridge.cumulants
    cdef int m
    for m in range(ORDERS):
        y[m] = 2 * step.units.y[m]
        out[m] = cumulant(bridge.base, m + 1) + c[0] * y[m]
    cdef double square = y[0] * y[0]
    out[1] += c[1] * square
    out[2] += (3 * c[1] * y[1] + c[2] * square) * y[0]
    out[3] += (
        c[1] * (4 * y[0] * y[2] + 3 * y[1] * y[1]) + (6 * c[2] * y[1] + c[3] * square) * square
    )
    out[4] += (
        c[1] * (5 * y[0] * y[3] + 10 * y[1] * y[2])
        + c[2] * y[0] * (10 * y[0] * y[2] + 15 * y[1] * y[1])
        + (10 * c[3] * y[1] + c[4] * square) * square * y[0]
    )


cdef void bessel_part(
    const Bridge* bridge, const Nodes* nodes, double* real, double* imag, double* log_real,
    double* log_imag, Py_ssize_t n,
) noexcept nogil:
    """The entire part of I at z(gamma): a mantissa, and an exponent added to the logarithms."""
    cdef double ratios[SHORT_SERIES]
    cdef double quarter_real[NODES]
    cdef double quarter_imag[NODES]
    cdef Row quarter = Row(&quarter_real[0], &quarter_imag[0])  # Cython would copy a bare array
    cdef double log_q = log(bridge.counts.q), b = bridge.counts.b, highest = nodes.y_real[0]
    cdef double complex value
    cdef Scaled scaled
    cdef Py_ssize_t i
    for i in range(n):
        highest = max(highest, nodes.y_real[i])
    # The series cancels off the real axis, but there |z(gamma)| <= z(kappa), so the transform's
    # absolute error stays a rounding, as a CDF needs. A lone point, as in cf, keeps all its digits.
    cdef int j, degree = entire_series(b, exp(log_q + 2 * highest), ratios) if n > 1 else -1
    if degree != 0:
        for i in range(n):  # vectorised
            value = cexp(pair(log_q + 2 * nodes.y_real[i], 2 * nodes.y_imag[i]))
            quarter_real[i], quarter_imag[i] = value.real, value.imag
    if degree < 0:
        if entire_by_debye(b, quarter, Row(real, imag), Row(log_real, log_imag), n):
            return
        for i in range(n):
            value = times(2, cexp(pair(log_q / 2 + nodes.y_real[i], nodes.y_imag[i])))
            scaled = bessel_entire(b, value)
            real[i], imag[i] = scaled.mantissa.real, scaled.mantissa.imag
            log_real[i] += scaled.exponent.real
            log_imag[i] += scaled.exponent.imag
        return
    # z(gamma) dies away quickly, so most nodes need few terms or none.
    for i in range(n):
        real[i], imag[i] = 1, 0
    for j in range(degree - 1, -1, -1):
        for i in range(n):  # vectorised
            value = pair(real[i], imag[i]) * pair(quarter_real[i], quarter_imag[i])
            real[i], imag[i] = 1 + ratios[j] * value.real, ratios[j] * value.imag


cdef void bridge_transform(
    const Bridge* bridge, Nodes* nodes, double* real, double* imag, Py_ssize_t n
) noexcept nogil:
    """E exp(-p(X + Y)) at the nodes' points p.

    The paper's Bessel ratio has z(gamma) / z(kappa) = exp(y), with y the logarithm of Y's
    transform. Writing I(z) as z^nu times an entire function puts its branch in exp(nu y) alone,
    and y is continuous: that is the continuation formula, equation 22.
    """
    cdef double log_real[NODES]
    cdef double log_imag[NODES]
    cdef double s = bridge.base.s, power = bridge.base.n, start = bridge.log_bessel
    cdef double complex value
    cdef Py_ssize_t i
    log_transforms(bridge.base.units, nodes, n)
    for i in range(n):  # vectorised
        log_real[i] = s * nodes.x_real[i] + power * nodes.y_real[i] - start
        log_imag[i] = s * nodes.x_imag[i] + power * nodes.y_imag[i]
    if not bridge.tracks_branch:
        for i in range(n):
            log_imag[i] -= (bridge.counts.b - 1) * 2 * M_PI * round(nodes.y_imag[i] / (2 * M_PI))
    bessel_part(bridge, nodes, real, imag, log_real, log_imag, n)
    for i in range(n):  # vectorised
        value = cexp(pair(log_real[i], log_imag[i])) * pair(real[i], imag[i])
        real[i], imag[i] = value.real, value.imag


cdef double complex bridge_cf(const Bridge* bridge, double a) noexcept nogil:
    """E exp(ia(X + Y))."""
    cdef double mean = bridge.cumulants[0]
    if is_near_normal(bridge_shape(bridge)):
        return (
            expansion_cf(make_expansion(bridge.cumulants), a) * cexp(pair(0, min(a * mean, 1e300)))
        )
    if fabs(a) < CUMULANTS_BELOW:
        return cexp(pair(
            a * a * (bridge.cumulants[3] * a * a / 24 - bridge.cumulants[1] / 2),
            a * (mean - bridge.cumulants[2] * a * a / 6),
        ))
    cdef Nodes nodes
    cdef double real = 0, imag = 0
    nodes.p_real[0], nodes.p_imag[0] = 0, -max(min(a, 1e150), -1e150)
    bridge_transform(bridge, &nodes, &real, &imag, 1)
    return pair(real, imag)
