"""Gamma and Poisson variates by inversion, each from one normal score, to a CDF error of 1e-8.

Unlike rejection, inversion lets strata and Sobol points pass through, and a draw moves little when
its parameter does. A gamma quantile is a fitted polynomial, or in the far tails a root of the CDF.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, fabs, sqrt

from mccore.buffers cimport doubles
from mccore.lanes cimport find_negative
from mccore.random.gamma_fits cimport large_gamma_log_ratio, small_gamma_ratio
from mccore.random.poisson cimport search_counts
from mccore.random.rejection cimport Pending, select
from mccore.special.elementary cimport clamp, exp, floor, log, log1p, split_exp
from mccore.special.normal cimport normal_cdf
from mccore.special.polynomials cimport stirling_series
from mccore.tile cimport TILE

# One polynomial serves up to SMALL_SHAPE, and the other above it. Both hold for the normal scores
# within REACH, and from LARGE_SHAPE on for those within LARGE_REACH.
cdef double SMALL_SHAPE = 2, LARGE_SHAPE = 24, REACH = 5, LARGE_REACH = 9
# Giles's expansion of a count holds above SMALL_MEAN for the scores within COUNT_REACH,
# and above LARGE_MEAN for all.
cdef double SMALL_MEAN = 1.5, LARGE_MEAN = 40, COUNT_REACH = 3
cdef int MOST_STEPS = 40  # two or three are usual
# Halley's method converges cubically, so a step from within this miss in the tail is the last.
cdef double LAST_RELATIVE_MISS = 2e-3, LAST_ABSOLUTE_MISS = 5e-13


cdef inline double near_excess(double r, double z) noexcept nogil:
    """Cornish and Fisher's terms to order 1 / shape, where r is 1 / sqrt(shape)."""
    cdef double s = z * z, third = ((3 * s + 7) * s - 16) * (1. / 810)
    return (s - 1) * (1. / 3) + r * (z * (s - 7) * (1. / 36) - r * third)


cdef void large_quantiles(
    const double* shape, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Temme's (1992) expansion is in z / sqrt(shape) and 1 / shape, and so is this polynomial."""
    cdef double eta[TILE]
    cdef double inverse[TILE]
    cdef double root, rest, power = 0, reach = LARGE_REACH
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        root = 1 / sqrt(fabs(shape[i]) + 1e-200)
        eta[i], inverse[i] = clamp(z[i], -reach, reach) * root, root * root
    for i in range(n):  # vectorised
        eta[i] = large_gamma_log_ratio(eta[i], inverse[i])
    for i in range(n):  # vectorised
        rest = split_exp(eta[i], &power)
        out.value[i] = shape[i] * (power + power * rest)
        out.excess[i] = shape[i] * ((power - 1) + power * rest)


cdef void small_quantiles(const Pending* pending, const double* scores, Draws* out) noexcept nogil:
    """Correct the quantile w of a generalised exponential distribution, which has like tails."""
    cdef double z[TILE]
    cdef double w[TILE]
    cdef const double* shape = &pending.parameter[0]
    cdef double lower
    cdef Py_ssize_t i, n = pending.size
    for i in range(n):
        z[i] = scores[pending.lane[i]]
    for i in range(n):  # vectorised
        w[i] = normal_cdf(-fabs(z[i]))
    for i in range(n):  # vectorised
        lower = w[i] if z[i] < 0 else 1 - w[i]
        # The second term makes up for the rounding of 1 - w. A shape of 0 still draws 0.
        w[i] = (log(lower) - (0 if z[i] < 0 else w[i] + (lower - 1))) / (shape[i] + 1e-200)
    for i in range(n):  # vectorised
        w[i] = exp(w[i])
    for i in range(n):  # vectorised
        w[i] = fabs(log1p(-w[i]))
    for i in range(n):  # vectorised
        w[i] *= small_gamma_ratio(w[i] / (w[i] + 5) - 0.4, shape[i] - 1)
    for i in range(n):
        out.value[pending.lane[i]], out.excess[pending.lane[i]] = w[i], w[i] - shape[i]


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


cdef void solve_tails(Pending* pending, const double* scores, Draws* out) noexcept nogil:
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
    cdef double room[TILE]
    cdef double reach = REACH, large = LARGE_SHAPE
    cdef Py_ssize_t i
    select(shape, n, -INFINITY, SMALL_SHAPE, &pending)
    if pending.size < n:
        large_quantiles(shape, z, out, n)
    small_quantiles(&pending, z, out)
    for i in range(n):  # vectorised
        room[i] = reach - fabs(z[i]) if shape[i] < large else 1
    pending.size = find_negative(room, n, pending.lane)
    for i in range(pending.size):
        pending.parameter[i] = shape[pending.lane[i]]
    if pending.size:
        solve_tails(&pending, z, out)


cdef void searched_counts(
    const double* mean, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil:
    cdef double u[TILE]
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        u[i] = clamp(normal_cdf(z[i]), 0, 1 - 1e-14)
    search_counts(mean, LARGE_MEAN, u, out, n)


cdef void expanded_counts(
    const double* mean, const double* z, Draws* out, double* room, Py_ssize_t n
) noexcept nogil:
    """Round down Giles's (2016) expansion of the count's continuous inverse CDF.

    `room` is negative where that is within its error bound of a whole number. The draw is then
    that number, and may be 1 too high.
    """
    cdef double score, square, root, inverse, whole, offset, bound, nearest
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        score, root, whole = clamp(z[i], -7.5, 9), sqrt(mean[i]), floor(mean[i])
        square, inverse = score * score, 1 / root
        offset = score * root + (2 + square) * (1. / 6 - score * inverse * (1. / 72))
        offset += mean[i] - whole
        bound = (1. / 40 + square * (1. / 80 + square * (1. / 160))) * (inverse * inverse)
        nearest = floor(offset + 0.5)
        room[i] = fabs(offset - nearest) - bound
        offset = nearest - (1.0 if nearest - offset >= bound else 0.0)
        out.value[i], out.excess[i] = whole + offset, offset - (mean[i] - whole)


cdef void test_counts(const double* room, const double* z, Draws* out, Py_ssize_t n) noexcept nogil:
    """Lower by 1 each count that `expanded_counts` has left too high.

    A count reaches k if the kth arrival, a gamma variate, comes before the mean.
    """
    cdef int lanes[TILE]
    cdef double counts[TILE]
    cdef double scores[TILE]
    cdef Draws arrival
    cdef double is_late
    cdef Py_ssize_t i, size = find_negative(room, n, lanes)
    for i in range(size):
        counts[i], scores[i] = out.value[lanes[i]], -max(z[lanes[i]], -7.5)
    large_quantiles(counts, scores, &arrival, size)
    for i in range(size):
        is_late = out.excess[lanes[i]] + arrival.excess[i] > 0
        out.value[lanes[i]] -= is_late
        out.excess[lanes[i]] -= is_late


cdef void poisson_quantiles(
    const double* mean, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws, each with its own mean >= 0."""
    cdef double room[TILE]
    cdef double scores[TILE]
    cdef Pending pending
    cdef Draws few
    cdef double small = SMALL_MEAN, large = LARGE_MEAN, reach = COUNT_REACH, least = SMALL_SHAPE
    cdef bint holds
    cdef Py_ssize_t i, above = 0
    for i in range(n):  # vectorised
        above += mean[i] > small
    if not above:
        searched_counts(mean, z, out, n)
        return
    expanded_counts(mean, z, out, room, n)
    for i in range(n):  # vectorised
        holds = (mean[i] > small) & (fabs(z[i]) < reach) & (out.value[i] >= least)
        scores[i] = 1.0 if holds | (mean[i] > large) else -1.0
        room[i] = room[i] if scores[i] > 0 else 1
    test_counts(room, z, out, n)
    pending.size = find_negative(scores, n, pending.lane)
    for i in range(pending.size):
        pending.parameter[i], scores[i] = mean[pending.lane[i]], z[pending.lane[i]]
    searched_counts(pending.parameter, scores, &few, pending.size)
    for i in range(pending.size):
        out.value[pending.lane[i]], out.excess[pending.lane[i]] = few.value[i], few.excess[i]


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
