# What a price does between two steps, as a Brownian bridge from one height to another. Its variance
# may have a slope in the height, as a correlated stochastic variance does. Lamperti's change of
# variable then gives the bridge the variance that holds halfway to the level in question.

from libc.math cimport fabs, sqrt

from mccore.special.elementary cimport clamp, exp, log
from mccore.tile cimport TILE, fill, total


cdef struct Bridge:
    Py_ssize_t size
    const double* start
    const double* end
    const double* variance
    const double* slope


cdef inline void fill_crossings(
    const Bridge* bridge, const double* level, double direction, double* out
) noexcept nogil:
    """The probability of reaching a level above both ends, or below them if `direction` is -1."""
    # The slope's correction is linear, so far from the level it could make the variance negative.
    cdef double least_share = 0.1, a, b, local
    cdef const double* slope = bridge.slope
    cdef const double* start = bridge.start
    cdef const double* end = bridge.end
    cdef const double* variance = bridge.variance
    cdef Py_ssize_t i, n = bridge.size
    for i in range(n):  # vectorised
        a, b = fabs(level[i] - start[i]), fabs(level[i] - end[i])
        local = variance[i] + 0.25 * direction * slope[i] * (a + b)
        local = clamp(local, least_share * variance[i], 1e300)
        out[i] = -2 * a * b / (local + 1e-280)
    for i in range(n):  # vectorised
        out[i] = exp(out[i])


cdef inline void fill_exits(
    const Bridge* bridge, const double* lower, const double* upper, double* out
) noexcept nogil:
    """The probability of leaving a corridor, by the method of images (Anderson, 1960)."""
    cdef double terms[TILE]
    cdef double precision[TILE]
    # Where the width's square is under this many variances, survival is rarer than 1e-16.
    cdef double narrowest = 0.12, k = 0, width, a, b, x, p
    cdef const double* start = bridge.start
    cdef const double* end = bridge.end
    cdef Py_ssize_t i, n = bridge.size
    fill_crossings(bridge, lower, -1, out)
    fill_crossings(bridge, upper, 1, terms)
    for i in range(n):  # vectorised
        width, p = upper[i] - lower[i], -2 / (bridge.variance[i] + 1e-280)
        b = min(min(upper[i] - start[i], upper[i] - end[i]), min(start[i], end[i]) - lower[i])
        b = b if width * width > narrowest * bridge.variance[i] else 0
        precision[i], out[i] = p if b > 0 else 0, out[i] + terms[i] if b > 0 else 1
    while k == 0 or fabs(total(terms, n)) > 1e-16:
        k += 1
        for i in range(n):  # vectorised
            width, x, p = k * (upper[i] - lower[i]), end[i] - start[i], precision[i]
            a, b = lower[i] - start[i] - width, upper[i] - start[i] + width
            a = exp(p * a * (a - x)) + exp(p * b * (b - x))
            a -= exp(p * width * (width + x)) + exp(p * width * (width - x))
            terms[i] = a if p < 0 else 0
            out[i] += terms[i]
    for i in range(n):  # vectorised
        out[i] = clamp(out[i], 0, 1)


cdef inline void sample_extremes(
    const Bridge* bridge, const double* uniform, double direction, double* out
) noexcept nogil:
    """Sample the maximum by inversion, or the minimum if `direction` is -1."""
    cdef double rise, offset, top
    cdef const double* slope = bridge.slope
    cdef const double* start = bridge.start
    cdef const double* end = bridge.end
    cdef const double* variance = bridge.variance
    cdef Py_ssize_t i, n = bridge.size
    for i in range(n):  # vectorised
        out[i] = -log(uniform[i])
    for i in range(n):  # vectorised
        rise, offset = end[i] - start[i], 0.25 * direction * slope[i] * out[i]
        top = offset + sqrt(offset * offset + rise * rise + 2 * out[i] * variance[i])
        out[i] = 0.5 * (start[i] + end[i] + direction * top)


cdef inline void condition_minima(
    const Bridge* bridge, const double* maximum, const double* uniform, double* minimum
) noexcept nogil:
    """Turn minima that were sampled from `uniform` alone into minima given the maxima.

    Newton's method, within a bracket, finds the range w whose conditional tail probability is the
    uniform. Lengths are in standard deviations. A bridge that rises or falls by more than `steep`
    has its extremes near its two ends, where they are independent. The bracket starts at a range
    of at least `shortest`, and is `longest` wide.
    """
    cdef double x[TILE]
    cdef double m[TILE]
    cdef double w[TILE]
    cdef double low[TILE]
    cdef double high[TILE]
    cdef double tail[TILE]
    cdef double density[TILE]
    cdef double steep = 12, shortest = 0.3, longest = 6, scale, guess
    cdef Py_ssize_t i, _iteration, most_iterations = 60, n = bridge.size
    for i in range(n):
        scale = 1 / sqrt(bridge.variance[i] + 1e-280)
        x[i] = clamp(scale * (bridge.end[i] - bridge.start[i]), -steep, steep)
        m[i] = scale * (2 * maximum[i] - bridge.start[i] - bridge.end[i])
        m[i] = clamp(m[i], fabs(x[i]) + 1e-8, 2 * steep)
        low[i] = max((m[i] + fabs(x[i])) / 2, shortest)
        high[i] = low[i] + longest
        w[i] = clamp(scale * (maximum[i] - minimum[i]), low[i], high[i])
    for _iteration in range(most_iterations):
        fill_range_tails(x, m, w, tail, density, n)
        for i in range(n):  # vectorised
            low[i] = w[i] if tail[i] > uniform[i] else low[i]
            high[i] = high[i] if tail[i] > uniform[i] else w[i]
            guess = w[i] + log(max(tail[i], 1e-300) / uniform[i]) * tail[i] / (density[i] + 1e-300)
            guess = guess if (guess >= low[i]) & (guess <= high[i]) else (low[i] + high[i]) / 2
            tail[i], w[i] = fabs(guess - w[i]), guess
        if total(tail, n) < 1e-5:  # the step just taken has squared that error
            break
    for i in range(n):
        if fabs(x[i]) < steep:
            minimum[i] = maximum[i] - w[i] * sqrt(bridge.variance[i])


cdef inline void fill_range_tails(
    const double* x, const double* m, const double* w, double* tail, double* density, Py_ssize_t n
) noexcept nogil:
    """P(range > w) and its density, for a standard bridge to x whose maximum is (m + x) / 2.

    This is the series of `fill_exits`, differentiated by the upper level.
    """
    cdef double size[TILE]
    cdef double k = 0, a, b, c, d, ea, eb, ec, ed, square
    cdef Py_ssize_t i
    fill(tail, 0, n)
    fill(density, 0, n)
    while k == 0 or total(size, n) > 1e-6:  # the next terms are under the cube of these
        k += 1
        for i in range(n):  # vectorised
            a, b = m[i] + 2 * k * w[i], 2 * (k + 1) * w[i] - m[i]
            c, d, square = 2 * k * w[i] + x[i], 2 * k * w[i] - x[i], m[i] * m[i]
            ea, eb = (k + 1) * exp((square - a * a) / 2), k * exp((square - b * b) / 2)
            ec, ed = k * exp((square - c * c) / 2), k * exp((square - d * d) / 2)
            size[i] = ec + ed
            tail[i] += (c * ec + d * ed - a * ea - b * eb) / m[i]
            a = k * ((c * c - 1) * ec + (d * d - 1) * ed - (a * a - 1) * ea)
            density[i] += 2 * (a - (k + 1) * (b * b - 1) * eb) / m[i]
