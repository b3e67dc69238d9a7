"""The quantiles of X + Y by direct inversion, across lanes: Newton's method, and bisection.

Probabilities are passed as normal scores z, and quantiles as ln(x / mean), so that both tails
and the tiny spread of a narrow distribution keep their digits.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, copysign, fabs, log1p, sqrt

from mccore.buffers cimport doubles
from mccore.inversion.contour cimport (
    BATCH, DERIVATIVES, Batch, expansion_of, highest, integrate, is_levy, lowest, tails_of,
)
from mccore.inversion.cornish_fisher cimport expansion_excess, is_near_normal
from mccore.inversion.solver cimport MOST_STEPS, Bracket, narrow
from mccore.inversion.transform cimport Units, cumulant, set_units, shape, tail_rate
from mccore.special cimport elementary
from mccore.special.elementary cimport clamp, exp
from mccore.special.normal cimport normal_ppf
from mccore.tile cimport TILE

# Within both of these, F's Taylor polynomial gives the root to a CDF error under 1e-9.
cdef double LAST_MISS = 0.3  # a share of the smaller tail
cdef double LAST_MOVE = 0.14  # a share of x
cdef double SKEWED = 0.02  # a shape under which the Levy limit is the better guess
cdef double LEAST_WEIGHT = 1e-160  # of s + n. The quantile is about its square, which underflows


cdef double levy_log_quantile(Distribution dist, double z) noexcept nogil:
    cdef double score  # of half the probability
    if z > 5:
        score = sqrt(M_PI / 2) * normal_cdf(-z)
    elif z > -8:
        score = -normal_ppf(0.5 * normal_cdf(z))
    else:
        score = sqrt(z * z + 2 * log(2.0) * (1 - 1 / (z * z)))
    return log(dist.s + dist.n) + log((dist.s + dist.n) / (2 * score * score * cumulant(dist, 1)))


cdef void guess_log_quantiles(
    const Distribution* dists, const double* z, double* out, Py_ssize_t n
) noexcept nogil:
    """Guess up to TILE quantiles from the inverse Gaussian, or from its Levy limit.

    The inverse Gaussian has the same two moments, and its score is corrected for the third. The
    constants that damp those corrections are fitted to exact quantiles, and bear only on the speed.
    """
    cdef double mean[TILE]
    cdef double variance[TILE]
    cdef double third[TILE]
    cdef double root, skew, score, other, tail
    cdef Py_ssize_t i
    for i in range(n):
        mean[i], variance[i] = cumulant(dists[i], 1), cumulant(dists[i], 2)
        third[i] = cumulant(dists[i], 3)
    for i in range(n):  # vectorised
        # The inverse Gaussian's CDF has a second normal term, at the `other` score.
        root, score = mean[i] / sqrt(variance[i]), clamp(z[i], -5, 5)
        other = sqrt((score - 0.5 / (root + 0.4)) ** 2 + 4 * root * root)
        other += (1.6 - 0.9 * (score if score < 1.7 else 1.7)) / (1 + other)
        skew = (third[i] / variance[i]) * (mean[i] / variance[i]) - 3
        skew *= score * score - 1 + 2.8 / (1 + root * root)
        skew /= 6 * root + fabs(score) + 9.6 / (1 + root)
        out[i] = (z[i] - 1 / other + skew) / (2 * root)
    for i in range(n):  # vectorised
        out[i] = copysign(2 * elementary.log(fabs(out[i]) + sqrt(1 + out[i] * out[i])), out[i])
    for i in range(n):
        if mean[i] * mean[i] < SKEWED * variance[i] and dists[i].s + dists[i].n >= LEAST_WEIGHT:
            tail = 1 + max(z[i], 0) * max(z[i], 0) / (2 * tail_rate(dists[i].units) * mean[i])
            out[i] = min(levy_log_quantile(dists[i], z[i]), log(tail))


cdef struct Search:
    # The lanes that are still to be solved, packed to the front.
    Batch batch
    Py_ssize_t lane[BATCH]
    double z[BATCH]
    double mean[BATCH]
    double log_ratio[BATCH]  # of the next point to try
    Bracket bracket[BATCH]  # which is opened only if the first guess is not near enough


cdef inline double taylor_step(
    const Batch* batch, Py_ssize_t i, double miss, double move
) noexcept nogil:
    """Take Newton's step towards the move at which F's Taylor polynomial has risen by `miss`."""
    cdef double rise = 0, slope = 0
    cdef int m
    for m in range(DERIVATIVES, 0, -1):
        slope = batch.derivatives[m][i] + slope * (move * (1. / m))
        rise = (batch.derivatives[m][i] + rise) * (move * (1. / m))
    return move - (rise - miss) / slope


cdef void improve(Search* search, bint is_first, double* out) noexcept nogil:
    """Evaluate each lane's CDF once. Finish the lanes near their roots, and step the others."""
    cdef Batch* batch = &search.batch
    cdef double tail[BATCH]
    cdef double miss[BATCH]
    cdef double move[BATCH]
    cdef double root[BATCH]
    cdef Bracket* bracket
    cdef double low, high
    cdef Py_ssize_t i, _, left = 0, n = batch.size
    for i in range(n):  # vectorised
        batch.x[i] = search.mean[i] * exp(search.log_ratio[i])
    integrate(batch)
    for i in range(n):  # vectorised
        tail[i] = normal_cdf(-fabs(search.z[i]))
        miss[i] = tail[i] - batch.lower[i] if search.z[i] < 0 else batch.upper[i] - tail[i]
        move[i] = miss[i] / batch.derivatives[1][i]
    for _ in range(3):
        for i in range(n):  # vectorised
            move[i] = taylor_step(batch, i, miss[i], move[i])
    for i in range(n):  # vectorised
        root[i] = search.log_ratio[i] + elementary.log(1 + move[i])
    for i in range(n):
        if fabs(miss[i]) <= LAST_MISS * tail[i] and is_short(batch, i, miss[i], move[i]):
            out[search.lane[i]] = root[i]
            continue
        bracket = &search.bracket[i]
        if is_first:
            low, high = lowest(batch.dist[i]), highest(batch.dist[i])
            low, high = log(low / search.mean[i]), log(high / search.mean[i])
            bracket[0] = Bracket(low, high, search.log_ratio[i], INFINITY, INFINITY)
        if not narrow(bracket, odds_gap(tails_of(batch, i), log_odds(search.z[i])), 0):
            batch.dist[left], search.bracket[left] = batch.dist[i], bracket[0]
            search.z[left], search.mean[left] = search.z[i], search.mean[i]
            search.lane[left], search.log_ratio[left] = search.lane[i], bracket.x
            left += 1
        out[search.lane[i]] = bracket.x
    batch.size = left


cdef inline bint is_short(
    const Batch* batch, Py_ssize_t i, double miss, double move
) noexcept nogil:
    """Are both the move and Newton's first step short? A polynomial may have roots far out."""
    return fabs(move) <= LAST_MOVE and fabs(miss) <= 2 * LAST_MOVE * batch.derivatives[1][i]


cdef void finish(Search* search, double* out) noexcept nogil:
    cdef int step
    for step in range(MOST_STEPS):
        if search.batch.size == 0:
            return
        improve(search, step == 0, out)
    search.batch.size = 0


cdef void log_quantiles(
    const Distribution* dists, const double* z, double* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE of ln(x / mean), at the x where F(x) is the normal CDF of z.

    A score may be from -37 to 8.3, which covers every probability that a double can hold.
    """
    cdef Search search
    cdef Distribution dist
    cdef double mean, form
    cdef Py_ssize_t i, j
    guess_log_quantiles(dists, z, out, n)
    search.batch.size = 0
    for i in range(n):
        dist, j = dists[i], search.batch.size
        mean, form = cumulant(dist, 1), shape(dist)
        if dist.s + dist.n < LEAST_WEIGHT:
            out[i] = -1000
        elif is_levy(form):
            out[i] = levy_log_quantile(dist, z[i])
        elif is_near_normal(form):
            out[i] = log1p(expansion_excess(expansion_of(dist), z[i]) / mean)
        else:
            search.batch.dist[j], search.lane[j], search.z[j] = dist, i, z[i]
            search.mean[j], search.log_ratio[j] = mean, out[i]
            search.batch.size += 1
            if search.batch.size == BATCH:
                finish(&search, out)
    finish(&search, out)


def as_rows(*arrays):
    """Broadcast the arrays together, and copy them into the rows of a new one."""
    result = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for row, each in enumerate(arrays):
        result[row] = each
    return result


def invert(double k, s, n, scores):
    """`log_quantiles`, for arrays that broadcast."""
    s, n, scores = as_rows(s, n, scores)
    result = np.empty(scores.shape)
    cdef Py_ssize_t i, count, start = 0, size = result.size
    cdef double* x_weight = doubles(s, size)
    cdef double* y_weight = doubles(n, size)
    cdef double* z = doubles(scores, size)
    cdef double* out = doubles(result, size)
    cdef Distribution dists[TILE]
    cdef Units units
    set_units(&units, k)
    with nogil:
        while start < size:
            count = min(<Py_ssize_t>TILE, size - start)
            for i in range(count):
                dists[i] = Distribution(&units, x_weight[start + i], y_weight[start + i])
            log_quantiles(dists, z + start, out + start, count)
            start += count
    return result


def cdf(double k, s, n, log_ratios):
    """F at mean * exp(log_ratio), for arrays that broadcast, on the terms of `integrate`."""
    s, n, result = as_rows(s, n, log_ratios)
    cdef Py_ssize_t i, start = 0, size = result.size
    cdef double* x_weight = doubles(s, size)
    cdef double* y_weight = doubles(n, size)
    cdef double* out = doubles(result, size)
    cdef Batch batch
    cdef Units units
    set_units(&units, k)
    with nogil:
        while start < size:
            batch.size = min(<Py_ssize_t>BATCH, size - start)
            for i in range(batch.size):
                batch.dist[i] = Distribution(&units, x_weight[start + i], y_weight[start + i])
                batch.x[i] = cumulant(batch.dist[i], 1) * exp(out[start + i])
            integrate(&batch)
            for i in range(batch.size):
                out[start + i] = batch.lower[i]
            start += batch.size
    return result


def unit_moments(double k):
    """The mean and the variance of X at s = 1, and then those of Y at n = 1."""
    cdef Units units
    set_units(&units, k)
    return units.x[0], units.x[1], units.y[0], units.y[1]
