from mccore.inversion.cornish_fisher cimport CornishFisher, make_expansion
from mccore.inversion.transform cimport ORDERS, Distribution, cumulant, tail_rate

cdef enum:
    BATCH = 128  # the most lanes that are integrated in one call
    DERIVATIVES = 9  # of F, for the Taylor polynomial from which direct.pyx takes a root


cdef struct Batch:
    # Each lane has a distribution and a point x. The smaller tail keeps its relative precision.
    Py_ssize_t size
    Distribution dist[BATCH]
    double x[BATCH]
    double lower[BATCH]
    double upper[BATCH]
    # Row m has x^m times the mth derivative of F. Row 0 leaves out the pole's share.
    double derivatives[DERIVATIVES + 1][BATCH]


cdef struct Tails:
    # One distribution at a point x.
    double lower
    double upper
    double density  # of ln x
    double density_slope  # the derivative of that density in ln x


cdef void integrate(Batch* batch) noexcept nogil
cdef Tails tails(Distribution dist, double x) noexcept nogil


cdef inline Tails tails_of(const Batch* batch, Py_ssize_t i) noexcept nogil:
    cdef double density = batch.derivatives[1][i]
    return Tails(batch.lower[i], batch.upper[i], density, density + batch.derivatives[2][i])


cdef inline bint is_levy(double shape) noexcept nogil:
    """Is X + Y at its Levy limit, (s + n)^2 / 2Z^2? The error in that CDF is about the shape."""
    return shape < 1e-18


cdef inline double lowest(Distribution dist) noexcept nogil:
    """F is under 1e-300 below this."""
    return max(1e-4 * min(cumulant(dist, 1), (dist.s + dist.n) * (dist.s + dist.n)), 1e-300)


cdef inline double highest(Distribution dist) noexcept nogil:
    """1 - F is under 1e-19 above this, by Chernoff's bound at half the tail's rate."""
    return 4 * cumulant(dist, 1) + 90 / tail_rate(dist.units)


cdef inline CornishFisher expansion_of(Distribution dist) noexcept nogil:
    cdef double cumulants[ORDERS]
    cdef int m
    for m in range(ORDERS):
        cumulants[m] = cumulant(dist, m + 1)
    return make_expansion(cumulants)
