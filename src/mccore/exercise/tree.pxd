cdef struct Branch:
    # A path goes to branch `first` if its feature is at most the threshold, and else to the next.
    # A leaf leads back to itself.
    double feature
    double threshold
    double first
    double leaf  # its row of the leaves, or -1


cdef struct Layout:
    Py_ssize_t features  # the numbers come first, and then the flags
    Py_ssize_t numbers
    Py_ssize_t curved  # the first features, whose products are columns too
    Py_ssize_t hedges
    Py_ssize_t hedge_terms  # the first columns, which also multiply each innovation
    Py_ssize_t value_columns
    Py_ssize_t columns


cdef Layout layout_of(Py_ssize_t numbers, Py_ssize_t flags, Py_ssize_t hedges) except *


cdef class RegressionTree:
    cdef readonly Py_ssize_t features, hedges
    cdef Layout layout
    cdef Py_ssize_t depth
    cdef const Branch* branches
    cdef const double* leaves
    cdef tuple arguments

    cdef void predict(
        self, const double* features, Py_ssize_t stride, const double* wanted, Py_ssize_t n,
        double* values, double* holdings,
    ) noexcept nogil
