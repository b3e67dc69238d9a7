cdef enum:
    SHORT_SERIES = 128


cdef struct Scaled:
    # mantissa * exp(exponent), for numbers beyond the range of a double
    double complex mantissa
    double complex exponent


cdef struct Row:
    # Complex numbers with their parts apart, so that a loop over them vectorises
    double* real
    double* imag


cdef Scaled bessel_entire(double b, double complex z) noexcept nogil
cdef int entire_series(double b, double largest, double* ratios) noexcept nogil
cdef bint entire_by_debye(
    double b, Row quarter, Row result, Row exponent, Py_ssize_t n
) noexcept nogil
