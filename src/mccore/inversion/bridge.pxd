from mccore.inversion.counts cimport Counts
from mccore.inversion.step cimport Step
from mccore.inversion.transform cimport ORDERS, Distribution, Nodes


cdef struct Bridge:
    # The distribution of X + Y given the variance at both ends of a step, but not the count N.
    Distribution base  # given the least N
    Counts counts  # the distribution of N less the least N
    double least_count
    double log_bessel  # ln of the entire part of I at z(kappa)
    double cumulants[ORDERS]
    bint tracks_branch  # false only in the test which shows that the tracking is needed


cdef void set_bridge(Bridge* bridge, const Step* step, double v_start, double v_end) noexcept nogil
cdef void bridge_transform(
    const Bridge* bridge, Nodes* nodes, double* real, double* imag, Py_ssize_t n
) noexcept nogil
cdef double complex bridge_cf(const Bridge* bridge, double a) noexcept nogil


cdef inline double bridge_shape(const Bridge* bridge) noexcept nogil:
    cdef double mean = bridge.cumulants[0], variance = bridge.cumulants[1]
    return mean * (mean / variance) if variance > 0 else 0
