"""Draw X and Y by looking their quantiles up. tabulate.py builds the tables."""

import numpy as np

from libc.math cimport NAN, fabs, isnan

from mccore.buffers cimport doubles
from mccore.inversion.contour cimport guess_log_quantile, log_quantile, refine_log_quantile, tails
from mccore.inversion.transform cimport cumulant, set_units, shape
from mccore.special.elementary cimport exp, split_exp
from mccore.tile cimport TILE

# A strip spans the normal scores within this, so 7 draws in a million are inverted directly.
cdef double REACH = 4.5

LAYOUT = {"side": SIDE, "patches": PATCHES, "strips": STRIPS, "floor": FLOOR, "reach": REACH}


cdef void interpolate(
    const Table* table, double unit_shape, const double* weight, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """ln(quantile / mean), or NaN where the table has none."""
    cdef double up[TILE]  # the place within a patch, from -1/2 to 1/2 each way
    cdef double along[TILE]
    cdef int start[TILE]
    cdef double rows[TILE * SIDE]
    cdef double first = table.first, strips = table.strips, density = PATCHES / (2 * REACH)
    cdef double level, score, a, a2, a4
    cdef const double* c
    cdef bint inside
    cdef Py_ssize_t i, j
    for i in range(n):  # vectorised
        level = height(weight[i] * unit_shape)
        # Below the floor the law only shrinks, as weight^2, to a CDF error under e^FLOOR.
        out[i] = level if level < 0 else 0
        level = (level if level > 0 else 0) - first
        score = (z[i] + REACH) * density
        inside = (level >= 0) & (level < strips) & (fabs(z[i]) < REACH - 1e-9)
        out[i] = out[i] if inside else NAN
        up[i], along[i] = level if inside else 0, score if inside else 0
    for i in range(n):  # vectorised
        start[i] = (<int>up[i] * PATCHES + <int>along[i]) * (SIDE * SIDE)
        up[i] -= <int>up[i] + 0.5
        along[i] -= <int>along[i] + 0.5
    # Vectors run along a patch's rows here, not across paths, so that no load is a gather.
    for i in range(n):
        c, a = table.coefficients + start[i], up[i]
        a2 = a * a
        for j in range(SIDE):  # vectorised
            rows[i * SIDE + j] = (
                (((c[56 + j] * a + c[48 + j]) * a + c[40 + j]) * a + c[32 + j]) * (a2 * a2)
                + (((c[24 + j] * a + c[16 + j]) * a + c[8 + j]) * a + c[j])
            )
    for i in range(n):  # vectorised
        c, a = &rows[i * SIDE], along[i]
        a4 = (a * a) * (a * a)
        out[i] += (((c[7] * a + c[6]) * a + c[5]) * a + c[4]) * a4 + (
            ((c[3] * a + c[2]) * a + c[1]) * a + c[0]
        )


cdef void look_up(
    const Table* table, const Units* units, const double* weight, const double* z, Draws* out,
    Py_ssize_t n,
) noexcept nogil:
    """Quantiles at the normal scores z. Whatever the table lacks is inverted, never clipped."""
    cdef double log_ratio[TILE]
    cdef Law unit = part(units, table.of_x, 1)
    cdef double unit_mean = cumulant(unit, 1), power = 0, rest, mean
    cdef Py_ssize_t i
    if table.strips:
        interpolate(table, shape(unit), weight, z, log_ratio, n)
    for i in range(n):
        if not table.strips or isnan(log_ratio[i]):
            log_ratio[i] = log_quantile(part(units, table.of_x, weight[i]), z[i])
    for i in range(n):  # vectorised
        mean = weight[i] * unit_mean
        rest = split_exp(log_ratio[i], &power)
        out.value[i] = mean * (power + power * rest)
        out.excess[i] = mean * ((power - 1) + power * rest)


cdef class Family:
    """X for every s, or Y for every n, at one k: the exact values that a table is fitted to."""

    cdef Units units
    cdef bint of_x

    def __cinit__(self, double k, bint of_x):
        set_units(&self.units, k)
        self.of_x = of_x

    cdef Law law(self, double level) noexcept nogil:
        cdef double unit_shape = shape(part(&self.units, self.of_x, 1))
        return part(&self.units, self.of_x, exp(level + FLOOR) / unit_shape)

    def log_quantiles(self, heights, scores):
        """ln(quantile / mean) at each height and each score. Scores should rise gently."""
        cdef Py_ssize_t i, j, rows = heights.size, columns = scores.size
        result = np.empty((rows, columns))
        cdef double* level = doubles(heights, rows)
        cdef double* z = doubles(scores, columns)
        cdef double* out = doubles(result, rows * columns)
        cdef double guess, error
        cdef Law law
        with nogil:
            for i in range(rows):
                law, error = self.law(level[i]), 0
                for j in range(columns):  # a guess is wrong by about as much as the one before
                    guess = guess_log_quantile(law, z[j])
                    out[i * columns + j] = refine_log_quantile(law, z[j], guess + error)
                    error = out[i * columns + j] - guess
        return result

    def cdf(self, heights, log_ratios):
        """F at mean * exp(log_ratio), for pairs of a height and a ratio."""
        cdef Py_ssize_t i, size = heights.size
        result = np.empty(heights.shape)
        cdef double* level = doubles(heights, size)
        cdef double* log_ratio = doubles(log_ratios, size)
        cdef double* out = doubles(result, size)
        cdef Law law
        with nogil:
            for i in range(size):
                law = self.law(level[i])
                out[i] = tails(law, cumulant(law, 1) * exp(log_ratio[i])).lower
        return result

    def quantiles(self, weights, scores, int first, coefficients):
        """What a stepper draws for pairs of a weight and a score, given this table."""
        cdef Py_ssize_t i, start, count, size = weights.size
        cdef int strips = len(coefficients)
        cdef Table table = Table(
            self.of_x, first, strips, doubles(coefficients, strips * PATCHES * SIDE * SIDE)
        )
        cdef double* weight = doubles(weights, size)
        cdef double* z = doubles(scores, size)
        result = np.empty(size)
        cdef double* out = doubles(result, size)
        cdef Draws draws
        for start in range(0, size, TILE):
            count = min(<Py_ssize_t>TILE, size - start)
            look_up(&table, &self.units, weight + start, z + start, &draws, count)
            for i in range(count):
                out[start + i] = draws.value[i]
        return result
