"""The modified Bessel function I of real order and complex argument.

Three methods cover the first quadrant, and symmetry the rest: the power series near the origin,
Debye's expansion far from the origin and from the turning point z = i * order, and in between a
recurrence from an order at which Debye's holds. Equation numbers are those of NIST's DLMF.

These use the C library's functions, because z may be any double. Only entire_by_debye, which keeps
to a narrower range, uses our vector ones.
"""

import numpy as np

from mccore import _checks

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, M_LN2, M_PI, NAN, atan2, copysign, cos, exp, fabs, floor, fma, fmod, hypot, lgamma,
    log, log1p, round, sin, sqrt,
)

from mccore.buffers cimport address
from mccore.special.complexes cimport clog, csqrt, norm, pair, reciprocal, times
from mccore.tile cimport TILE, fill

cdef enum:
    DEBYE_TERMS = 18
    SIGNAL_CHECK_VALUES = 256  # values of bessel_i between two checks for Ctrl-C

# With R^2 = order^2 + z^2, Debye's terms fall like k! / 40^k once |R| is this much:
cdef double DEBYE_RADIUS = 30  # to clear the origin,
cdef double DEBYE_CLEARANCE = 70  # and this times (order / R)^2 more, to clear the turning point
cdef double REFLECTION_RADIUS = 2  # beyond it, a negative order goes through K

# U_k(p) = p^k * sum over j of debye_table[k][j] * p^(2j), by the recurrence 10.41.9.
cdef double debye_table[DEBYE_TERMS][DEBYE_TERMS]


cdef void tabulate_debye() noexcept:
    cdef int k, j, power
    debye_table[0][0] = 1
    for k in range(DEBYE_TERMS - 1):
        for j in range(k + 1):
            power = k + 2 * j
            debye_table[k + 1][j] += debye_table[k][j] * (power / 2. + 1. / (8 * (power + 1)))
            debye_table[k + 1][j + 1] -= debye_table[k][j] * (power / 2. + 5. / (8 * (power + 3)))


tabulate_debye()


cdef inline double modulus(double complex z) noexcept nogil:
    return sqrt(norm(z)) if 1e-280 < norm(z) < 1e280 else hypot(z.real, z.imag)


cdef inline double complex cis(double angle) noexcept nogil:
    return pair(cos(angle), sin(angle))


cdef double complex half_turns(double count) noexcept nogil:
    """exp(i pi count), with exact zeros at whole and half counts."""
    cdef double nearest = round(count), rest = count - nearest
    cdef double complex rotation = pair(sin(M_PI * (0.5 - fabs(rest))), sin(M_PI * rest))
    return rotation if fmod(nearest, 2) == 0 else -rotation


cdef inline double complex exponential(double complex z) noexcept nogil:
    return times(exp(z.real), cis(z.imag))


cdef inline double complex logarithm(double complex z) noexcept nogil:
    return pair(log(modulus(z)), atan2(z.imag, z.real))


cdef inline double complex logarithm_1p(double complex z) noexcept nogil:
    return pair(0.5 * log1p(2 * z.real + norm(z)), atan2(z.imag, 1 + z.real))


cdef double complex root(double complex z) noexcept nogil:
    """The square root, for Re z >= 0."""
    cdef double real = 2 * sqrt(modulus(times(0.125, z)) + 0.125 * z.real)
    return pair(real, 0.5 * z.imag / real if real > 0 else 0)


cdef bint series_holds(double order, double complex z) noexcept nogil:
    """Whether the series is short, and loses under four digits to cancellation."""
    if norm(z) <= 64 + 12 * order:
        return True
    return norm(z) <= 3600 and sqrt(norm(z)) - fabs(z.real) <= 6


cdef double complex series(double b, double complex z) noexcept nogil:
    """0F1(; b; z^2/4), which is I of order b - 1 over its leading term (10.25.2)."""
    cdef double complex quarter = times(0.25, z * z), term = 1, result = 1
    cdef double j = 0
    while True:
        term = times(1 / ((j + 1) * (j + b)), term * quarter)
        result = result + term
        j += 1
        # For b < 0 the terms can swell again as j passes -b.
        if not (fabs(term.real) + fabs(term.imag)
                > (1e-17 if j + b > 0 else 1e-40) * (fabs(result.real) + fabs(result.imag))):
            return result


cdef Scaled by_series(double order, double complex z) noexcept nogil:
    """I e^-z, for any order but a negative whole one."""
    cdef double sign = 1 if order > -1 else copysign(1, -half_turns(order).imag)
    return Scaled(
        times(sign, series(order + 1, z)),
        times(order, logarithm(z) - M_LN2) - lgamma(order + 1) - z,
    )


cdef bint debye_holds(double order, double complex z) noexcept nogil:
    cdef double radius = sqrt(modulus(pair(z.real, z.imag - order)))
    radius *= sqrt(modulus(pair(z.real, z.imag + order)))
    return radius > 0 and radius >= DEBYE_RADIUS + DEBYE_CLEARANCE * (order / radius) ** 2


cdef struct Debye:
    double complex growing  # the sum for I, over sqrt(2 pi R)
    double complex decaying  # the sum for K, likewise
    double complex exponent  # R - z - order * ln((order + R) / z)


cdef int debye_terms(double order, double radius) noexcept nogil:
    """Count the terms that matter at this |R| by a bound, as a term itself may happen to be 0."""
    cdef double bound = 1, shrink = (1 + 3 * (order / radius) * (order / radius)) / radius
    cdef int k
    for k in range(1, DEBYE_TERMS):
        bound *= k * shrink
        if bound < 1e-16:
            return k
    return DEBYE_TERMS


cdef Debye debye(double order, double complex z) noexcept nogil:
    """10.41.3 and 10.41.4, written in R so that order 0 gives Hankel's expansion."""
    cdef double complex radius = z, lead = 0, inverse = 0
    if modulus(z) < 1e100:
        radius = root(pair(z.real, z.imag + order)) * root(pair(z.real, z.imag - order))
        inverse = 1 / radius
        lead = order * order / (radius + z)  # R - z
    cdef double complex p_squared = times(order * order, inverse * inverse)
    cdef double complex power = (1 / sqrt(2 * M_PI)) / root(pair(fabs(radius.real), radius.imag))
    cdef Debye result = Debye(power, power, 0)
    cdef double complex term
    cdef int k, j
    for k in range(1, debye_terms(order, modulus(radius))):
        term = 0
        for j in range(k, -1, -1):
            term = term * p_squared + debye_table[k][j]
        power = power * inverse
        result.growing = result.growing + term * power
        result.decaying = result.decaying + times(1 - 2 * (k & 1), term * power)
    if modulus(z) < 1e100:
        result.exponent = lead - times(order, logarithm_1p((order + lead) / z))
    return result


cdef Scaled i_by_debye(double order, double complex z) noexcept nogil:
    """I e^-z. Above the turning point a second exponential joins in, and I oscillates."""
    cdef Debye parts = debye(order, z)
    cdef double complex mantissa = parts.growing, phase
    cdef double decay = -2 * (parts.exponent.real + z.real)
    if z.imag > order and decay > -45:
        phase = cis(-parts.exponent.imag) * cis(-z.imag)
        phase = phase * phase * half_turns(order) * 1j
        mantissa = mantissa + times(exp(decay), phase * parts.decaying)
    return Scaled(mantissa, parts.exponent)


cdef Scaled recur(
    Scaled behind, Scaled current, double order, double direction, Py_ssize_t steps,
    double complex z,
) noexcept nogil:
    """Carry I down or K up from `current`, of that order: the stable way for each (10.29.1)."""
    cdef double complex previous = behind.mantissa * exponential(behind.exponent - current.exponent)
    cdef double complex value = current.mantissa, two_over_z = 2 / z
    cdef Py_ssize_t i
    for i in range(steps):
        previous, value = value, previous + times(order + i * direction, two_over_z) * value
    return Scaled(value, current.exponent)


cdef Scaled i_first_quadrant(double order, double complex z) noexcept nogil:
    """I e^-z, for order >= -1 and z outside the series' range."""
    if debye_holds(order, z):
        return i_by_debye(order, z)
    cdef Py_ssize_t steps = 1
    while not (debye_holds(order + steps, z) and debye_holds(order + steps + 1, z)):
        steps += 4 + steps // 4
    cdef double top = order + steps
    return recur(i_by_debye(top + 1, z), i_by_debye(top, z), top, -1, steps, z)


cdef Scaled k_direct(double order, double complex z) noexcept nogil:
    """K e^z, where Debye's expansion holds or the order is below 2."""
    cdef Debye parts
    if debye_holds(order, z):
        parts = debye(order, z)
        return Scaled(times(M_PI, parts.decaying), -parts.exponent)
    # The trapezoid rule on 10.32.9 after sinh(t/2) = u / sqrt(2z), which makes it Gaussian in u.
    cdef double step = 0.2
    cdef double complex unit = step / root(2 * z), result = 1, cosh_half, growth
    cdef int j
    for j in range(1, 36):
        cosh_half = root(1 + times(j * j, unit * unit))
        growth = exponential(times(2 * order, logarithm(times(j, unit) + cosh_half)))
        result = result + times(exp(-j * j * step * step), (growth + 1 / growth) / cosh_half)
    return Scaled(result * unit, 0)


cdef Scaled k_first_quadrant(double order, double complex z) noexcept nogil:
    """K e^z, for order >= 0 and |z| >= REFLECTION_RADIUS."""
    if order < 2 or debye_holds(order, z):
        return k_direct(order, z)
    cdef Py_ssize_t steps = 1, most = <Py_ssize_t>order - 1
    while steps < most and not (
        debye_holds(order - steps, z) and debye_holds(order - steps - 1, z)
    ):
        steps = min(steps + 4 + steps // 4, most)
    cdef double bottom = order - steps
    return recur(k_direct(bottom - 1, z), k_direct(bottom, z), bottom, 1, steps, z)


cdef double complex expand(
    Scaled value, double complex z, double complex rotation, bint scaled
) noexcept nogil:
    """rotation * value * e^z, over e^|Re z| if scaled, overflowing only if the result does."""
    cdef double complex unit = value.mantissa * cis(value.exponent.imag) * cis(z.imag)
    if z.imag == 0:
        unit.imag = 0
    unit = unit * rotation
    cdef double half = exp(
        0.5 * (value.exponent.real + (z.real - fabs(z.real) if scaled else z.real))
    )
    return pair(
        unit.real * half * half if unit.real != 0 else 0,
        unit.imag * half * half if unit.imag != 0 else 0,
    )


cdef double complex continuation(double order, double branch) noexcept nogil:
    """exp(2 pi i branch order), by which I changes as z goes `branch` times round the origin.

    This is Broadie and Kaya's equation 22. Whole turns are dropped before the product is rounded.
    """
    return half_turns(2 * fma(branch, fmod(order, 1), -round(branch * fmod(order, 1))))


cdef double complex bessel(
    double order, double complex z, double branch, bint scaled
) noexcept nogil:
    """I at the argument arg z + 2 pi branch, for any finite order and z."""
    if order == floor(order):
        order = fabs(order)
    if z.real == 0 and z.imag == 0:
        if order < 0:
            return copysign(INFINITY, -half_turns(order).imag)
        return 1 if order == 0 else 0

    # 10.34.1 takes z to the right half-plane, and conjugation to the upper one.
    cdef double complex w = pair(fabs(z.real), fabs(z.imag)), result
    cdef double complex rotation = half_turns(-order) if z.real < 0 else pair(1, 0)
    cdef bint conjugated = (z.real < 0) != (z.imag < 0)
    if branch != 0:  # before any overflow, after which a rotation would give NaN
        rotation = rotation * continuation(order, -branch if conjugated else branch)
    if norm(w) <= REFLECTION_RADIUS * REFLECTION_RADIUS:
        result = expand(by_series(order, w), w, rotation, scaled)
    else:
        result = expand(
            by_series(fabs(order), w) if series_holds(fabs(order), w)
            else i_first_quadrant(fabs(order), w),
            w, rotation, scaled,
        )
        if order < 0:  # 10.27.2
            rotation = times(2 / M_PI * half_turns(-order).imag, rotation)
            result = result + expand(k_first_quadrant(-order, w), -w, rotation, scaled)
    return pair(result.real, -result.imag) if conjugated else result


cdef Scaled bessel_entire(double b, double complex z) noexcept nogil:
    """Gamma(b) (z/2)^(1 - b) I(b - 1, z), for b > 0: the part of I that has no branch cut."""
    if series_holds(b - 1, z):
        return Scaled(series(b, z), 0)
    if not modulus(z) < INFINITY:
        return Scaled(NAN, 0)
    cdef double complex w = pair(fabs(z.real), fabs(z.imag))
    cdef Scaled result = i_first_quadrant(b - 1, w)
    result.exponent = result.exponent + w + lgamma(b) - times(b - 1, logarithm(w) - M_LN2)
    if (z.real < 0) != (z.imag < 0):
        return Scaled(result.mantissa.conjugate(), result.exponent.conjugate())
    return result


cdef int entire_series(double b, double largest, double* ratios) noexcept nogil:
    """bessel_entire as a polynomial in z^2/4, for sizes up to `largest`, to run across a vector.

    Fill in each coefficient over the one before, and return the degree, or -1 if SHORT_SERIES
    terms are too few. Its error is a rounding of the value at |z|, however much smaller that at z.
    """
    cdef double term = 1, result = 1
    cdef int j
    for j in range(SHORT_SERIES):
        ratios[j] = 1 / ((j + 1) * (j + b))
        term *= largest * ratios[j]
        if term < 1e-15 * result:
            return j
        result += term
    return -1


cdef bint entire_by_debye(
    double b, Row quarter, Row result, Row exponent, Py_ssize_t n
) noexcept nogil:
    """bessel_entire across a vector of z^2/4, adding to `exponent`. False if it cannot serve.

    Where Re z^2 >= 0, |R| is at least |z| and the order, and the second exponential is nothing.
    """
    cdef double inverse_real[TILE]
    cdef double inverse_imag[TILE]
    cdef double term_real[TILE]
    cdef double term_imag[TILE]
    cdef double order = b - 1, least = INFINITY
    cdef double complex radius, inverse, value
    cdef Py_ssize_t i
    cdef int k, j
    for i in range(n):
        if not (0 <= quarter.real[i] < 1e100 and fabs(quarter.imag[i]) < 1e100):
            return False
        least = min(least, norm(pair(order * order + 4 * quarter.real[i], 4 * quarter.imag[i])))
    least = sqrt(sqrt(least))
    if not (least >= DEBYE_RADIUS + DEBYE_CLEARANCE and order < 1e50):
        return False
    cdef double log_gamma = lgamma(b)
    for i in range(n):  # vectorised
        radius = csqrt(pair(order * order + 4 * quarter.real[i], 4 * quarter.imag[i]))
        inverse = reciprocal(radius)
        inverse_real[i], inverse_imag[i] = inverse.real, inverse.imag
        value = radius - times(order, clog(times(0.5, pair(order + radius.real, radius.imag))))
        exponent.real[i] += value.real + log_gamma
        exponent.imag[i] += value.imag
    fill(result.real, 0, n)
    fill(result.imag, 0, n)
    for k in range(debye_terms(order, least) - 1, -1, -1):  # Horner's rule in 1 / R, and in p^2
        fill(term_real, debye_table[k][k], n)
        fill(term_imag, 0, n)
        for j in range(k - 1, -1, -1):
            for i in range(n):  # vectorised
                value = times(order, pair(inverse_real[i], inverse_imag[i]))
                value = value * value * pair(term_real[i], term_imag[i])
                term_real[i], term_imag[i] = value.real + debye_table[k][j], value.imag
        for i in range(n):  # vectorised
            value = pair(result.real[i], result.imag[i]) * pair(inverse_real[i], inverse_imag[i])
            result.real[i], result.imag[i] = value.real + term_real[i], value.imag + term_imag[i]
    for i in range(n):  # vectorised
        value = csqrt(times(1 / (2 * M_PI), pair(inverse_real[i], inverse_imag[i])))
        value = value * pair(result.real[i], result.imag[i])
        result.real[i], result.imag[i] = value.real, value.imag
    return True


def bessel_i(nu, z, scaled=False, *, branch=0):
    """The modified Bessel function of the first kind, on any branch.

    Parameters
    ----------
    nu : float or array_like
        The order: real, of either sign, and at most 1e12 in size.
    z : complex or array_like
        The argument. It broadcasts against `nu`.
    scaled : bool, default False
        Multiply by ``exp(-abs(z.real))``, as `scipy.special.ive` does.
    branch : int or array_like, default 0
        Continue the function to the argument ``arg(z) + 2 pi branch``, where the principal
        ``arg(z)`` is above -pi and at most pi. That multiplies it by ``exp(2j pi branch nu)``
        (Broadie and Kaya, 2006, equation 22). It is at most 1e12 in size, and broadcasts too.

    Returns
    -------
    complex or ndarray
        Within 1e-10, relative. That bound fails only where the last bit of an input moves the
        answer by more: beside a zero, and at orders above 1e5, where the error is near
        ``1e-15 * nu``. A value beyond the range of a double is infinite.

    Examples
    --------
    >>> import mccore
    >>> print(f"{mccore.bessel_i(0, 713).real:.11e}")
    6.70512826367e+307

    One turn round the origin changes the sign of a function of order 1/2:

    >>> print(f"{mccore.bessel_i(0.5, 1).real:.4f} {mccore.bessel_i(0.5, 1, branch=1).real:.4f}")
    0.9377 -0.9377
    """
    limit = _checks.LARGEST_PARAMETER
    orders, result = _checks.array("nu", nu, -limit, limit), _checks.array("z", z, dtype=complex)
    branches = _checks.array("branch", branch, -limit, limit)
    if (fractional := branches[branches % 1 != 0]).size:
        raise ValueError(f"branch must be a whole number of turns, got {fractional[0]}")
    try:
        arrays = np.broadcast_arrays(orders, result, branches)
    except ValueError:
        raise ValueError(
            f"nu and z must broadcast together, got shapes {orders.shape} and {result.shape}"
            + f", with a branch of shape {branches.shape}" * (branches.ndim > 0)
        ) from None
    orders, result, branches = [each.copy() for each in arrays]
    cdef Py_ssize_t i, size = result.size
    cdef double* order = <double*>address(orders, "float64", size)
    cdef double complex* value = <double complex*>address(result, "complex128", size)
    cdef double* turns = <double*>address(branches, "float64", size)
    cdef bint scale = scaled
    cdef Py_ssize_t start
    for start in range(0, size, SIGNAL_CHECK_VALUES):
        with nogil:
            for i in range(start, min(start + <Py_ssize_t>SIGNAL_CHECK_VALUES, size)):
                value[i] = bessel(order[i], value[i], turns[i], scale)
        PyErr_CheckSignals()
    return result[()]
