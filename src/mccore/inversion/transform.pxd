# The integrated variance over a step is (sigma^2 dt^2 / 2) (X + Y), given the variance at both
# ends and the Poisson count N that led from one to the other (Choi and Kwok, 2023). With
# k = kappa dt / 2 and w = sqrt(k^2 + p), X and Y are independent, and
#
#     E exp(-pX) = exp(-s (w coth w - k coth k)),     s = 2 (V + V') / (sigma^2 dt)
#     E exp(-pY) = (w sinh k / (k sinh w))^n,         n = 2 kappa theta / sigma^2 + 2N
#
# Everything in this package works in the units of X + Y.

from libc.math cimport M_PI

cdef enum:
    ORDERS = 5  # cumulants kept
    NODES = 64  # the most points, or lanes, in one call of the functions below


cdef struct Units:
    # All that depends on k alone: the distributions of X at s = 1 and of Y at n = 1.
    double k
    double x[ORDERS]  # cumulants, the mean first
    double y[ORDERS]
    double coth_excess  # k coth k - k
    double sinh_factor  # 2k / (1 - e^(-2k)), which is e^k k / sinh k


cdef struct Distribution:
    # The distribution of X + Y.
    const Units* units
    double s
    double n


cdef struct Nodes:
    # Points p, and at each ln E exp(-pX) for s = 1 and ln E exp(-pY) for n = 1.
    double p_real[NODES]
    double p_imag[NODES]
    double x_real[NODES]
    double x_imag[NODES]
    double y_real[NODES]
    double y_imag[NODES]


cdef void set_each_units(Units* units, const double* k, Py_ssize_t n) noexcept nogil
cdef void log_transforms(const Units* units, Nodes* nodes, Py_ssize_t n) noexcept nogil
cdef void log_transforms_each(
    const double* k, const double* coth_excess, const double* sinh_scale, Nodes* nodes, Py_ssize_t n
) noexcept nogil


cdef inline void set_units(Units* units, double k) noexcept nogil:
    set_each_units(units, &k, 1)


cdef inline double cumulant(Distribution dist, int order) noexcept nogil:
    return dist.s * dist.units.x[order - 1] + dist.n * dist.units.y[order - 1]


cdef inline double shape(Distribution dist) noexcept nogil:
    """mean^2 / variance: large if nearly normal, and small for a spike with a long tail."""
    cdef double mean = cumulant(dist, 1), variance = cumulant(dist, 2)
    return mean * (mean / variance) if variance > 0 else 0


cdef inline double tail_rate(const Units* units) noexcept nogil:
    """The right tail falls like exp(-rate x), and the transform's first pole is at p = -rate."""
    return units.k * units.k + M_PI * M_PI
