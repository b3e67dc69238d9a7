# Complex functions that vectorise, on the principal branch, for moduli from 1e-150 to 1e150.

from libc.math cimport copysign, fabs, sqrt

from mccore.special.elementary cimport atan2, exp, expm1, log, sincos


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


cdef inline double complex choose(bint first, double complex a, double complex b) noexcept nogil:
    """`a if first else b`, in a form that vectorises."""
    return pair(a.real if first else b.real, a.imag if first else b.imag)


cdef inline double complex cexpm1(double complex z) noexcept nogil:
    """e^z - 1, by the half angle so that nothing cancels."""
    cdef double sine = 0, cosine = 0, rise = expm1(z.real if z.real < 709 else 709)
    sincos(0.5 * z.imag, &sine, &cosine)
    cdef double chord = 2 * (1 + rise) * sine
    return pair(rise - chord * sine, chord * cosine)


cdef inline double complex clog1p(double complex z) noexcept nogil:
    """ln(1 + z). Near 0, a second term makes up for the rounding of the modulus."""
    cdef double square = norm(pair(1 + z.real, z.imag))
    cdef double lost = (z.real * (2 + z.real) + z.imag * z.imag - (square - 1)) / square
    lost = lost if norm(z) < 0.25 else 0
    return pair(0.5 * (log(square) + lost), atan2(z.imag, 1 + z.real))
