# Elementary functions with no branch and no call, so that a loop over them vectorises.
# Each is good to a few units in the last place over the range that it states.

from cython cimport floating
from libc.math cimport INFINITY, M_LN2, M_PI, copysign, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from mccore.special.polynomials cimport atan_series, cos_series, exp_series, log_series, sin_series


cdef inline uint64_t to_bits(double x) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &x, 8)
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double x = 0
    memcpy(&x, &bits, 8)
    return x


cdef inline double clamp(double x, double low, double high) noexcept nogil:
    x = x if x > low else low
    return x if x < high else high


cdef inline floating horner(const floating* c, int degree, floating x) noexcept nogil:
    """c[0] + c[1] x + ... A loop over this vectorises if the degree is a constant, up to 16."""
    cdef floating result = c[degree]
    cdef int i
    for i in range(degree - 1, -1, -1):
        result = result * x + c[i]
    return result


cdef inline double rounder() noexcept nogil:
    """1.5 * 2^52. Adding it rounds to a whole number, and leaves that in the low bits."""
    return 6755399441055744.0


cdef inline double floor(double x) noexcept nogil:
    cdef double shift = copysign(2.0 ** 52 if fabs(x) < 2.0 ** 52 else 0.0, x)
    cdef double nearest = (x + shift) - shift
    return nearest - (1.0 if nearest > x else 0.0)


cdef inline double split_exp(double x, double* power) noexcept nogil:
    """Write e^x as power * (1 + result), for x from -709 (power is 0) to 710 (it is infinite)."""
    cdef double shifted = x * (1 / M_LN2) + rounder()
    cdef double n = shifted - rounder()
    cdef double r = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10  # ln 2, in two parts
    power[0] = from_bits((to_bits(shifted) + 1023) << 52)
    return r + r * r * exp_series(r)


cdef inline double exp(double x) noexcept nogil:
    cdef double power = 0
    cdef double rest = split_exp(x, &power)
    # Choosing afterwards takes fewer instructions than GCC makes of a clamp on x.
    cdef double result = power * (1 + rest) if x < 710 else INFINITY
    return result if x > -709 else 0


cdef inline double expm1(double x) noexcept nogil:
    """e^x - 1, for x up to 709."""
    cdef double power = 0
    cdef double rest = split_exp(x, &power)
    cdef double result = power * rest + (power - 1)
    return result if x > -709 else -1


cdef inline double log(double x) noexcept nogil:
    """For normal x > 0. Zero gives -709, so that no NaN spreads from it."""
    cdef uint64_t root_half = 0x3FE6A09E667F3BCDULL, one = 0x3FF0000000000000ULL
    cdef uint64_t bits = to_bits(x) + (one - root_half)
    cdef double n = from_bits(to_bits(rounder()) + (bits >> 52)) - (rounder() + 1023)
    cdef double m = from_bits((bits & 0x000FFFFFFFFFFFFFULL) + root_half)  # x = m 2^n, m near 1
    cdef double r = (m - 1) / (m + 1)
    return n * M_LN2 + r * (2 + r * r * log_series(r * r))


cdef inline double log1p(double x) noexcept nogil:
    """ln(1 + x), for x > -1. The second term makes up for the rounding of 1 + x."""
    cdef double whole = 1 + x
    return log(whole) + (x - (whole - 1)) / whole


cdef inline double log_gap(double x, double d) noexcept nogil:
    """x - 1 - ln x, given d = x - 1 as well, within 1e-12 (relative) however small d is."""
    cdef double series = 1. / 5 - d * (1. / 6 - d * (1. / 7 - d * (1. / 8)))
    series = d * d * (1. / 2 - d * (1. / 3 - d * (1. / 4 - d * series)))
    cdef double direct = d - log(x)
    return series if fabs(d) < 0.02 else direct


cdef inline void sincos(double x, double* sine, double* cosine) noexcept nogil:
    """The absolute error is that of x itself, past |x| = 1e6."""
    cdef double shifted = x * (1 / M_PI) + rounder()
    cdef double n = shifted - rounder()
    cdef double r = clamp((x - n * 3.1415926534682512) - n * 1.2154201013012384e-10, -1.58, 1.58)
    cdef uint64_t odd = to_bits(shifted) << 63
    sine[0] = from_bits(to_bits(r + r * r * r * sin_series(r * r)) ^ odd)
    cosine[0] = from_bits(to_bits(1 + r * r * cos_series(r * r)) ^ odd)


cdef inline double atan2(double y, double x) noexcept nogil:
    """For any point but the origin."""
    cdef double across = fabs(x), up = fabs(y)
    cdef double near = up if up < across else across
    cdef double far = across if up < across else up
    cdef double past_eighth = 1.0 if near > 0.41421356237309503 * far else 0.0  # past pi/8
    cdef double r = (near - past_eighth * far) / (far + past_eighth * near)
    cdef double angle = past_eighth * (M_PI / 4) + r + r * r * r * atan_series(r * r)
    angle = angle if up < across else M_PI / 2 - angle
    return copysign(angle if x >= 0 else M_PI - angle, y)
