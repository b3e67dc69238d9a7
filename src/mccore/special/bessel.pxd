cdef enum:
    SHORT_SERIES = 32


cdef struct Scaled:
    # mantissa * exp(exponent), for numbers beyond the range of a double
    double complex mantissa
    double complex exponent


cdef double complex bessel(double order, double complex z, bint scaled) noexcept nogil
cdef Scaled bessel_entire(double b, double complex z) noexcept nogil
cdef int entire_series(double b, double largest, double* coefficients) noexcept nogil
