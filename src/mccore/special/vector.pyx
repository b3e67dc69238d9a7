"""The inline functions, for Python. The complex ones are many times as fast as NumPy's."""

import numpy as np

from libc.math cimport NAN

from mccore.buffers cimport address, doubles
from mccore.special cimport elementary, normal, single
from mccore.special.complexes cimport cexp, cexpm1, clog, clog1p, pair

ctypedef double (*Function)(double) noexcept nogil


cdef object apply(Function function, object values):
    result = np.array(values, dtype=float, order="C")
    cdef double* x = doubles(result, result.size)
    cdef Py_ssize_t i
    for i in range(result.size):
        x[i] = function(x[i])
    return result


cdef enum Kind:
    EXP, EXPM1, LOG, LOG1P


cdef inline void store(double* z, double complex value) noexcept nogil:
    """Overwrite z, unless it has a NaN, which the inline functions would lose."""
    cdef bint is_number = (z[0] == z[0]) & (z[1] == z[1])
    z[0], z[1] = value.real if is_number else NAN, value.imag if is_number else NAN


cdef object apply_complex(Kind kind, object values):
    result = np.array(values, dtype=complex, order="C")
    cdef Py_ssize_t i, n = result.size
    cdef double* z = <double*>address(result, "complex128", n)
    for i in range(n if kind == EXP else 0):  # vectorised
        store(z + 2 * i, cexp(pair(z[2 * i], z[2 * i + 1])))
    for i in range(n if kind == EXPM1 else 0):  # vectorised
        store(z + 2 * i, cexpm1(pair(z[2 * i], z[2 * i + 1])))
    for i in range(n if kind == LOG else 0):  # vectorised
        store(z + 2 * i, clog(pair(z[2 * i], z[2 * i + 1])))
    for i in range(n if kind == LOG1P else 0):  # vectorised
        store(z + 2 * i, clog1p(pair(z[2 * i], z[2 * i + 1])))
    return result


def complex_exp(z):
    return apply_complex(EXP, z)


def complex_expm1(z):
    """The result stops growing at a real part of 709."""
    return apply_complex(EXPM1, z)


def complex_log(z):
    """For moduli from 1e-150 to 1e150."""
    return apply_complex(LOG, z)


def complex_log1p(z):
    return apply_complex(LOG1P, z)


def exp(x):
    return apply(elementary.exp, x)


def expm1(x):
    return apply(elementary.expm1, x)


def log(x):
    return apply(elementary.log, x)


def rough_log(float x):
    return single.rough_log(x)


def rough_log_gap(double d):
    return single.rough_log_gap(<float>(1 + d), <float>d)


def floor(x):
    return apply(elementary.floor, x)


def normal_cdf(x):
    return apply(normal.normal_cdf, x)


def normal_ppf(u):
    return apply(normal.normal_ppf, u)


def normal_scores(u):
    given = np.array(u, dtype=float, order="C")
    result = np.empty_like(given)
    normal.normal_scores(doubles(given, given.size), doubles(result, result.size), given.size)
    return result


def sincos(double x):
    cdef double sine = 0, cosine = 0
    elementary.sincos(x, &sine, &cosine)
    return sine, cosine


def atan2(double y, double x):
    return elementary.atan2(y, x)
