"""The inline functions, for Python: the tests and the check of a table use them."""

import numpy as np

from mccore.buffers cimport doubles
from mccore.special cimport elementary, normal, single

ctypedef double (*Function)(double) noexcept nogil


cdef object apply(Function function, object values):
    result = np.array(values, dtype=float, order="C")
    cdef double* x = doubles(result, result.size)
    cdef Py_ssize_t i
    for i in range(result.size):
        x[i] = function(x[i])
    return result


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
