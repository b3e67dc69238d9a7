from mccore.inversion.bridge cimport Bridge

cdef enum:
    MOST_TERMS = 4096


cdef struct Series:
    # The sine series of a Bridge's CDF, equation 18. With no terms, it does not apply.
    const Bridge* bridge
    double reach  # u: the CDF is 1 beyond it
    Py_ssize_t terms
    double real[MOST_TERMS]  # Re Phi(hj), from j = 1


cdef void set_series(Series* series, const Bridge* bridge) noexcept nogil
cdef double series_cdf(const Series* series, double x) noexcept nogil
cdef double series_quantile(const Series* series, double z, double* excess) noexcept nogil
