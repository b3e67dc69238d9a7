"""Gamma and Poisson variates by inversion, each from one normal score, to a CDF error of 1e-8.

They cost more than rejection does. But strata and Sobol points pass through them, and a draw moves
little when its parameter does.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, fabs, sqrt

from mccore.buffers cimport doubles
from mccore.random.poisson cimport search_counts
from mccore.random.rejection cimport Pending, select
from mccore.special.elementary cimport clamp, exp, floor, log
from mccore.special.normal cimport normal_cdf
from mccore.special.polynomials cimport stirling_series
from mccore.tile cimport TILE

cdef double LARGE_SHAPE = 24  # from here the expansion is within 3e-9
cdef double LARGE_MEAN = 40  # so that nearly every count is a large shape
cdef int MOST_STEPS = 40  # two or three are usual
# Halley's method converges cubically, so a step from within this miss in the tail is the last.
cdef double LAST_RELATIVE_MISS = 2e-3, LAST_ABSOLUTE_MISS = 5e-13


cdef inline double near_excess(double r, double z) noexcept nogil:
    """Cornish and Fisher's terms to order 1 / shape, where r is 1 / sqrt(shape)."""
    cdef double s = z * z, third = ((3 * s + 7) * s - 16) * (1. / 810)
    return (s - 1) * (1. / 3) + r * (z * (s - 7) * (1. / 36) - r * third)


cdef inline double gamma_excess(double shape, double z) noexcept nogil:
    """The quantile less the shape, by Cornish and Fisher's expansion to order 1 / shape^3."""
    cdef double root = sqrt(shape), r = 1 / root, s = z * z
    cdef double far = ((((270 * s + 4614) * s - 9513) * s - 104989) * s + 35968) * (1. / 55112400)
    far = r * far - z * (((3753 * s + 4353) * s - 289517) * s - 289717) * (1. / 146966400)
    far = r * far + (((12 * s - 243) * s - 923) * s + 1472) * (1. / 204120)
    far = r * far + z * ((9 * s + 256) * s - 433) * (1. / 38880)
    return root * z + near_excess(r, z) + r * r * r * far


cdef struct Roots:
    # The lanes still to be solved, packed to the front.
    double a[TILE]
    double log_factorial[TILE]  # of a
    double side[TILE]  # 1 where `tail` is the lower one, and -1 where it is the upper
    double tail[TILE]
    double y[TILE]  # ln x


cdef void start_roots(Roots* roots, const double* z, Py_ssize_t n) noexcept nogil:
    """Make the first guess of each root, for Halley's steps to correct.

    It comes from the power law at 0 or, further out, from Cornish and Fisher's expansion or the
    exponential tail. The numbers here only choose and bound those guesses.
    """
    cdef double far[TILE]
    cdef double a, b, x, near_normal
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        roots.tail[i] = normal_cdf(-fabs(z[i]))
        roots.side[i] = 1.0 if z[i] < 0 else -1.0
    for i in range(n):  # vectorised
        b = roots.a[i] + 1
        x = 1 / b
        roots.log_factorial[i] = (b - 0.5) * log(b) - b + x * stirling_series(x * x)
        roots.log_factorial[i] += 0.5 * log(2 * M_PI)
    for i in range(n):  # vectorised
        x = roots.tail[i] if z[i] < 0 else 1 - roots.tail[i]
        roots.y[i] = (log(x) + roots.log_factorial[i]) / roots.a[i]
    for i in range(n):  # vectorised
        far[i] = log(roots.a[i] / roots.tail[i]) - roots.log_factorial[i]
    for i in range(n):  # vectorised
        far[i] -= (1 - roots.a[i]) * log(1 + fabs(far[i]))
    for i in range(n):  # vectorised
        a = roots.a[i]
        near_normal = a + sqrt(a) * z[i] + near_excess(1 / sqrt(a), z[i])
        far[i] = log(clamp(near_normal if a > 0.75 else far[i], 0.1, 100))
    for i in range(n):  # vectorised
        x = exp(roots.y[i]) / (roots.a[i] + 1)
        roots.y[i] = roots.y[i] + x * (1 + 1.2 * x) if x < 0.3 else far[i]


cdef void sum_series(const double* a, const double* x, double* total, Py_ssize_t n) noexcept nogil:
    """1 + x / (a + 1) + x^2 / ((a + 1) (a + 2)) + ..., with one division for eight terms."""
    cdef double term[TILE]
    cdef double top, bottom, b, power, passed = 0
    cdef Py_ssize_t i, j, unfinished = n
    for i in range(n):
        total[i] = term[i] = 1
    while unfinished:
        unfinished = 0
        for i in range(n):  # vectorised
            b, top, bottom, power = a[i] + passed, 0, 1, 1
            for j in range(1, 9):
                power *= x[i]
                top = top * (b + j) + power
                bottom *= b + j
            b = term[i] / bottom
            total[i] += top * b
            term[i] = power * b
        for i in range(n):  # vectorised
            unfinished += term[i] > 1e-15 * total[i]
        passed += 8


cdef void improve_roots(Roots* roots, double* miss, Py_ssize_t n) noexcept nogil:
    """Take Halley's step on ln tail, which is concave in ln x. Lanes with `miss` > 0 need more."""
    cdef double x[TILE]
    cdef double tail[TILE]
    cdef double front[TILE]
    cdef double lower, gap, slope, step
    cdef double relative = LAST_RELATIVE_MISS, absolute = LAST_ABSOLUTE_MISS
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        x[i] = exp(roots.y[i])
    sum_series(roots.a, x, tail, n)
    for i in range(n):  # vectorised
        front[i] = exp(roots.a[i] * roots.y[i] - x[i] - roots.log_factorial[i])
        lower = front[i] * tail[i]
        tail[i] = clamp(lower if roots.side[i] > 0 else 1 - lower, 1e-100, 1)
    for i in range(n):  # vectorised
        gap = log(tail[i] / roots.tail[i])
        slope = roots.side[i] * (roots.a[i] * front[i] + 1e-200) / tail[i]
        # The limits keep a step from a poor guess finite, short and within the series' range.
        step = clamp(-gap / slope, -1e3, 1e3)
        step /= clamp(1 + 0.5 * step * (roots.a[i] - x[i] - slope), 0.5, 2)
        step = roots.y[i] + clamp(step, -1, 1)
        roots.y[i] = step if step < 4.7 else 4.7
        miss[i] = fabs(tail[i] - roots.tail[i]) - (relative * roots.tail[i] + absolute)


cdef void solve_small(Pending* pending, const double* scores, Draws* out) noexcept nogil:
    cdef double z[TILE]
    cdef double miss[TILE]
    cdef Roots roots
    cdef Py_ssize_t _, i, left, n = pending.size
    for i in range(n):
        roots.a[i] = pending.parameter[i] + 1e-200  # a shape of 0 still draws 0
        z[i] = clamp(scores[pending.lane[i]], -12, 6.5)  # beyond, 1 - P is lost in rounding
    start_roots(&roots, z, n)
    for _ in range(MOST_STEPS):
        improve_roots(&roots, miss, n)
        for i in range(n):  # vectorised
            z[i] = exp(roots.y[i])
        left = 0
        for i in range(n):
            out.value[pending.lane[i]], out.excess[pending.lane[i]] = z[i], z[i] - roots.a[i]
            if miss[i] > 0:
                pending.lane[left], roots.a[left] = pending.lane[i], roots.a[i]
                roots.y[left], roots.side[left] = roots.y[i], roots.side[i]
                roots.tail[left], roots.log_factorial[left] = roots.tail[i], roots.log_factorial[i]
                left += 1
        n = left
        if n == 0:
            return


cdef void gamma_quantiles(
    const double* shape, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws of unit scale, each with its own shape >= 0."""
    cdef Pending pending
    cdef double large = LARGE_SHAPE
    cdef Py_ssize_t i
    select(shape, n, -INFINITY, large, &pending)
    for i in range(n if pending.size < n else 0):  # vectorised
        out.excess[i] = gamma_excess(shape[i], clamp(z[i], -9, 9))
        out.value[i] = shape[i] + out.excess[i]
    if pending.size:
        solve_small(&pending, z, out)


cdef void poisson_quantiles(
    const double* mean, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws, each with its own mean >= 0.

    A count reaches k if the kth arrival, a gamma variate, comes before the mean. Giles's (2016)
    expansion leaves only one k for which that must be tested.
    """
    cdef double u[TILE]
    cdef double large = LARGE_MEAN, score, root, whole, offset, excess
    cdef Py_ssize_t i, small = 0
    for i in range(n):  # vectorised
        small += mean[i] <= large
    if small:
        for i in range(n):  # vectorised
            u[i] = clamp(normal_cdf(z[i]), 0, 1 - 1e-14)
        search_counts(mean, large, u, out, n)
    for i in range(n if small < n else 0):  # vectorised
        score, root, whole = clamp(z[i], -7.5, 9), sqrt(mean[i]), floor(mean[i])
        offset = score * (root - (2 + score * score) / (72 * root)) + (2 + score * score) * (1. / 6)
        offset = floor(offset + (mean[i] - whole) + 0.5)
        excess = offset - (mean[i] - whole)
        score = 1.0 if excess + gamma_excess(whole + offset, -score) > 0 else 0.0
        out.value[i] = whole + (offset - score) if mean[i] > large else out.value[i]
        out.excess[i] = excess - score if mean[i] > large else out.excess[i]


def quantiles(str distribution, parameters, scores):
    """The draws of a stepper from "gamma" or "poisson", for pairs of a parameter and a score."""
    parameters, scores = np.array(parameters, dtype=float), np.array(scores, dtype=float)
    cdef Py_ssize_t start, i, n, size = scores.size
    result = np.empty(size)
    cdef double* parameter = doubles(parameters, size)
    cdef double* z = doubles(scores, size)
    cdef double* out = doubles(result, size)
    cdef Draws draws
    for start in range(0, size, TILE):
        n = min(<Py_ssize_t>TILE, size - start)
        if distribution == "gamma":
            gamma_quantiles(parameter + start, z + start, &draws, n)
        else:
            poisson_quantiles(parameter + start, z + start, &draws, n)
        for i in range(n):
            out[start + i] = draws.value[i]
    return result
