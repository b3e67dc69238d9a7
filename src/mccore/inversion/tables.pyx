"""Draw X + Y by looking up a quantile of each `Part`. tabulate.py builds the tables."""

import numpy as np

from libc.math cimport NAN, fabs, isnan

from mccore.buffers cimport doubles
from mccore.inversion.contour cimport guess_log_quantile, log_quantile, refine_log_quantile, tails
from mccore.inversion.transform cimport cumulant, set_units, shape
from mccore.special.elementary cimport clamp, exp, log, split_exp
from mccore.tile cimport TILE, fill

# A strip spans the normal scores within this, so 7 draws in a million are inverted directly.
cdef double REACH = 4.5
# Over a short step, X turns sharply from its power law to its exponential tail. So below this k
# its strips get MOST_PATCHES, and any other strip gets USUAL_PATCHES.
cdef double SHORT_STEP = 3
cdef int USUAL_PATCHES = 12

LAYOUT = {"side": SIDE, "strips": STRIPS, "reach": REACH}


cdef Table view(object stored) except *:
    """Point into a tabulate.Table, which the caller must keep alive."""
    cdef int strips = stored.coefficients.shape[0], patches = stored.coefficients.shape[1]
    if not 0 < patches <= MOST_PATCHES:
        raise ValueError(f"a strip must have 1 to {MOST_PATCHES} patches, got {patches}")
    cdef double* coefficients = doubles(stored.coefficients, strips * patches * SIDE * SIDE)
    return Table(stored.first, strips, patches, coefficients)


cdef inline double column(const double* c, double x) noexcept nogil:
    """The polynomial of degree 7 down one column of a patch."""
    cdef double high = ((c[7 * SIDE] * x + c[6 * SIDE]) * x + c[5 * SIDE]) * x + c[4 * SIDE]
    return (((high * x + c[3 * SIDE]) * x + c[2 * SIDE]) * x + c[SIDE]) * x + c[0]


cdef void interpolate(
    const Table* table, double unit_shape, const double* weight, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """ln(quantile / mean), or NaN where the table has none."""
    cdef double up[TILE]  # the lane's position in its patch, from -1/2 to 1/2 each way
    cdef double along[TILE]
    cdef double fourth[TILE]  # the fourth power of `along`
    cdef double cubics[4 * TILE]
    cdef int start[TILE]
    cdef int patches = table.patches, strip, patch
    cdef double first = table.first, strips = table.strips, density = patches / (2 * REACH), x, y
    cdef const double* coefficients = table.coefficients
    cdef const double* c
    cdef bint inside
    cdef Py_ssize_t i, j
    for i in range(n):  # vectorised
        up[i] = log(weight[i] * unit_shape)
    for i in range(n):  # vectorised
        y, x = height(up[i]) - first, (z[i] + REACH) * density
        inside = (y >= 0) & (y < strips) & (fabs(z[i]) < REACH - 1e-9)
        out[i] = 0 if inside else NAN
        up[i], along[i] = y if inside else 0, x if inside else 0
    for i in range(n):  # vectorised
        strip, patch = <int>up[i], <int>along[i]
        start[i], x = (strip * patches + patch) * (SIDE * SIDE), along[i] - (patch + 0.5)
        up[i], along[i], fourth[i] = up[i] - (strip + 0.5), x, (x * x) * (x * x)
    # Vectors run along a patch's rows here, not across paths, so that no load is a gather.
    for i in range(n):
        c = coefficients + start[i]
        for j in range(4):  # vectorised
            cubics[4 * i + j] = column(c + j, up[i]) + column(c + j + 4, up[i]) * fourth[i]
    for i in range(n):  # vectorised
        c, x = &cubics[4 * i], along[i]
        out[i] += ((c[3] * x + c[2]) * x + c[1]) * x + c[0]


cdef void look_up(
    const Table* table, Part part, const double* weight, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Quantiles at the normal scores z. Whatever the table lacks is inverted, never clipped."""
    cdef double lifted[TILE]  # the weight, or the floor's if that is more
    cdef double log_ratio[TILE]
    cdef double unit_shape = shape(unit_distribution(part))
    cdef double unit_mean = cumulant(unit_distribution(part), 1)
    cdef double least = exp(FLOOR + 1e-9) / unit_shape
    cdef double fixed_mean = cumulant(distribution_of(part, 0), 1)
    cdef double power = 0, rest, mean, shrinking
    cdef Py_ssize_t i, missing = 0, under = 0
    for i in range(n):  # vectorised
        under += weight[i] < least
        lifted[i] = weight[i] if weight[i] > least else least
    if table.strips:
        interpolate(table, unit_shape, lifted, z, log_ratio, n)
    else:
        fill(log_ratio, NAN, n)
    for i in range(n):  # vectorised
        missing += log_ratio[i] != log_ratio[i]
    for i in range(n if missing else 0):
        if isnan(log_ratio[i]):
            log_ratio[i] = log_quantile(distribution_of(part, lifted[i]), z[i])
    for i in range(n):  # vectorised
        mean = fixed_mean + lifted[i] * unit_mean
        rest = split_exp(clamp(log_ratio[i], -709, 710), &power)
        out.value[i] = mean * (power + power * rest)
        out.excess[i] = mean * ((power - 1) + power * rest)
    # Under the floor a distribution only shrinks, as (s + n)^2, to a CDF error near e^FLOOR.
    for i in range(n if under else 0):  # vectorised
        shrinking = (weight[i] + part.fixed) / (lifted[i] + part.fixed)
        out.value[i] *= shrinking * shrinking
        rest = out.value[i] - (fixed_mean + weight[i] * unit_mean)
        out.excess[i] = rest if weight[i] < least else out.excess[i]


cdef class Family:
    """One part's distributions at one k and delta: the exact values that a table is fitted to."""

    cdef Units units
    cdef Part part
    cdef readonly int patches  # how many a strip needs
    cdef readonly tuple key  # equal for families whose tables are

    def __cinit__(self, double k, bint of_x, double delta=0):
        set_units(&self.units, k)
        self.part = part_of(&self.units, of_x, delta)
        self.key = k, of_x, self.part.fixed
        self.patches = MOST_PATCHES if of_x and k < SHORT_STEP else USUAL_PATCHES

    cdef Distribution at_height(self, double level) noexcept nogil:
        """The distribution at a height, which is linear in ln shape between whole numbers."""
        cdef double t = FLOOR
        while height(t + 1) < level:
            t += 1
        t += (level - height(t)) / (height(t + 1) - height(t))
        return distribution_of(self.part, exp(t) / shape(unit_distribution(self.part)))

    def log_quantiles(self, heights, scores):
        """ln(quantile / mean) at each height and each score. Scores should rise gently."""
        cdef Py_ssize_t i, j, rows = heights.size, columns = scores.size
        result = np.empty((rows, columns))
        cdef double* level = doubles(heights, rows)
        cdef double* z = doubles(scores, columns)
        cdef double* out = doubles(result, rows * columns)
        cdef double guess, error
        cdef Distribution dist
        with nogil:
            for i in range(rows):
                dist, error = self.at_height(level[i]), 0
                for j in range(columns):  # a guess is wrong by about as much as the one before
                    guess = guess_log_quantile(dist, z[j])
                    out[i * columns + j] = refine_log_quantile(dist, z[j], guess + error)
                    error = out[i * columns + j] - guess
        return result

    def cdf(self, heights, log_ratios):
        """F at mean * exp(log_ratio), for pairs of a height and a ratio."""
        cdef Py_ssize_t i, size = heights.size
        result = np.empty(heights.shape)
        cdef double* level = doubles(heights, size)
        cdef double* log_ratio = doubles(log_ratios, size)
        cdef double* out = doubles(result, size)
        cdef Distribution dist
        with nogil:
            for i in range(size):
                dist = self.at_height(level[i])
                out[i] = tails(dist, cumulant(dist, 1) * exp(log_ratio[i])).lower
        return result

    def quantiles(self, weights, scores, stored):
        """The draws of a stepper for pairs of a weight and a score, given this table."""
        cdef Py_ssize_t i, start, count, size = weights.size
        cdef Table table = view(stored)
        cdef double* weight = doubles(weights, size)
        cdef double* z = doubles(scores, size)
        result = np.empty(size)
        cdef double* out = doubles(result, size)
        cdef Draws draws
        for start in range(0, size, TILE):
            count = min(<Py_ssize_t>TILE, size - start)
            look_up(&table, self.part, weight + start, z + start, &draws, count)
            for i in range(count):
                out[start + i] = draws.value[i]
        return result
