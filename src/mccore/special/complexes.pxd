# Complex functions that vectorise, on the principal branch, for moduli from 1e-150 to 1e150.

from libc.math cimport copysign, fabs, sqrt

from mccore.special.elementary cimport atan2, exp, log, sincos


cdef inline double complex pair(double real, double imag) noexcept nogil:
    cdef double complex z = 0
    z.real = real
    z.imag = imag
    return z


cdef inline double complex times(double factor, double complex z) noexcept nogil:
    return pair(factor * z.real, factor * z.imag)


cdef inline double norm(double complex z) noexcept nogil:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


cdef inline double complex reciprocal(double complex z) noexcept nogil:
    return times(1 / norm(z), pair(z.real, -z.imag))


cdef inline double complex csqrt(double complex z) noexcept nogil:
    cdef double large = sqrt(0.5 * (sqrt(norm(z)) + fabs(z.real)))
    cdef double small = 0.5 * fabs(z.imag) / large
    return pair(large if z.real >= 0 else small, copysign(small if z.real >= 0 else large, z.imag))


cdef inline double complex cexp(double complex z) noexcept nogil:
    cdef double sine = 0, cosine = 0
    sincos(z.imag, &sine, &cosine)
    return times(exp(z.real), pair(cosine, sine))


cdef inline double complex clog(double complex z) noexcept nogil:
    return pair(0.5 * log(norm(z)), atan2(z.imag, z.real))
