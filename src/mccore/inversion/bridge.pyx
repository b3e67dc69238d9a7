"""The integrated variance given both ends of a step: Broadie and Kaya's equation 13."""

from libc.math cimport M_PI, fabs, round, sqrt

from mccore.inversion.bell cimport bell_cf, is_bell, make_bell
from mccore.inversion.counts cimport set_counts
from mccore.inversion.transform cimport NODES, cumulant, log_transforms
from mccore.special.bessel cimport Scaled, bessel_entire
from mccore.special.complexes cimport cexp, pair, times


cdef void set_bridge(Bridge* bridge, const Step* step, double v_start, double v_end) noexcept nogil:
    cdef double q = (v_start * step.arrivals) * (v_end / step.spread)  # z(kappa)^2 / 4
    cdef double b = step.delta
    bridge.least_count = 0
    if b < 1e-200:  # With no drift upwards V' > 0 needs N >= 1, and I of order -1 is I of order 1.
        bridge.least_count, b = q > 0, 2
    bridge.base = Law(
        &step.units, (v_start + v_end) * step.s_rate, step.delta + 2 * bridge.least_count
    )
    bridge.tracks_branch = True
    set_counts(&bridge.counts, q, b)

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
    out[3] += c[1] * (4 * y[0] * y[2] + 3 * y[1] * y[1]) + (6 * c[2] * y[1] + c[3] * square) * square
    out[4] += (
        c[1] * (5 * y[0] * y[3] + 10 * y[1] * y[2])
        + c[2] * y[0] * (10 * y[0] * y[2] + 15 * y[1] * y[1])
        + (10 * c[3] * y[1] + c[4] * square) * square * y[0]
    )


cdef void bridge_transform(
    const Bridge* bridge, Nodes* nodes, double* real, double* imag, Py_ssize_t n
) noexcept nogil:
    """E exp(-p(X + Y)) at the nodes' points p.

    The paper's Bessel ratio has z(gamma) / z(kappa) = exp(y), with y the logarithm of Y's
    transform. Writing I(z) as z^nu times an entire function puts its branch in exp(nu y) alone,
    and y is continuous: that is the continuation formula, equation 22.
    """
    cdef double size_real[NODES]
    cdef double size_imag[NODES]
    cdef double z_real[NODES]
    cdef double z_imag[NODES]
    cdef double s = bridge.base.s, power = bridge.base.n, b = bridge.counts.b
    cdef double z_kappa = 2 * sqrt(bridge.counts.q), winding
    cdef double complex value
    cdef Py_ssize_t i
    log_transforms(bridge.base.units, nodes, n)
    for i in range(n):  # vectorised
        size_real[i] = s * nodes.x_real[i] + power * nodes.y_real[i]
        size_imag[i] = s * nodes.x_imag[i] + power * nodes.y_imag[i]
        value = times(z_kappa, cexp(pair(nodes.y_real[i], nodes.y_imag[i])))
        z_real[i], z_imag[i] = value.real, value.imag
    if not bridge.tracks_branch:
        for i in range(n):
            winding = round(nodes.y_imag[i] / (2 * M_PI))
            size_imag[i] -= (b - 1) * 2 * M_PI * winding

    cdef Scaled above, below = bessel_entire(b, z_kappa)
    cdef double complex inverse = 1 / below.mantissa
    for i in range(n):
        above = bessel_entire(b, pair(z_real[i], z_imag[i]))
        value = above.mantissa * inverse
        z_real[i], z_imag[i] = value.real, value.imag
        size_real[i] += above.exponent.real - below.exponent.real
        size_imag[i] += above.exponent.imag - below.exponent.imag
    for i in range(n):  # vectorised
        value = cexp(pair(size_real[i], size_imag[i])) * pair(z_real[i], z_imag[i])
        real[i], imag[i] = value.real, value.imag


cdef double complex bridge_cf(const Bridge* bridge, double a) noexcept nogil:
    """E exp(ia(X + Y))."""
    cdef double mean = bridge.cumulants[0]
    if is_bell(bridge_shape(bridge)):
        return bell_cf(make_bell(bridge.cumulants), a) * cexp(pair(0, min(a * mean, 1e300)))
    # Near w = 0 the transforms cancel, but so near a = 0 the cumulants do as well as they could.
    if fabs(a) < 1e-3:
        return cexp(pair(
            a * a * (bridge.cumulants[3] * a * a / 24 - bridge.cumulants[1] / 2),
            a * (mean - bridge.cumulants[2] * a * a / 6),
        ))
    cdef Nodes nodes
    cdef double real = 0, imag = 0
    nodes.p_real[0], nodes.p_imag[0] = 0, -max(min(a, 1e150), -1e150)
    bridge_transform(bridge, &nodes, &real, &imag, 1)
    return pair(real, imag)
