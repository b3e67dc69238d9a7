"""Draw X and Y by looking their quantiles up. tabulate.py builds the tables."""

import numpy as np

from libc.math cimport NAN, fabs, isnan

from mccore.buffers cimport doubles
from mccore.inversion.contour cimport guess_log_quantile, log_quantile, refine_log_quantile, tails
from mccore.inversion.transform cimport cumulant, set_units, shape
from mccore.special.elementary cimport clamp, exp, log, split_exp
from mccore.tile cimport TILE

# A strip spans the normal scores within this, so 7 draws in a million are inverted directly.
cdef double REACH = 4.5

LAYOUT = {"side": SIDE, "strips": STRIPS, "reach": REACH}


cdef Table view(object stored, bint of_x) except *:
    """Point into a tabulate.Table, which the caller must keep alive."""
    cdef int strips = stored.coefficients.shape[0], patches = stored.coefficients.shape[1]
    if not 0 < patches <= MOST_PATCHES:
        raise ValueError(f"a strip must have 1 to {MOST_PATCHES} patches, got {patches}")
    cdef double* coefficients = doubles(stored.coefficients, strips * patches * SIDE * SIDE)
    return Table(of_x, stored.first, strips, patches, coefficients)


cdef inline double column(const double* c, double x) noexcept nogil:
    """The polynomial of degree 7 down one column of a patch."""
    cdef double high = ((c[7 * SIDE] * x + c[6 * SIDE]) * x + c[5 * SIDE]) * x + c[4 * SIDE]
    return (((high * x + c[3 * SIDE]) * x + c[2 * SIDE]) * x + c[SIDE]) * x + c[0]


cdef struct Places:
    # Where each lane's score falls, and the cubic in it that the lane's patch comes down to.
    int patch[TILE]
    double along[TILE]  # from -1/2 to 1/2
    double fourth[TILE]  # its fourth power
    double cubics[4 * TILE]


cdef inline double below_floor(double log_shape) noexcept nogil:
    """Under the floor a law only shrinks, as weight^2, to a CDF error under e^FLOOR."""
    return log_shape - FLOOR if log_shape < FLOOR else 0


cdef void sum_columns(
    const Table* table, double unit_shape, const double* weight, Places* places, double* out,
    Py_ssize_t n,
) noexcept nogil:
    cdef double up[TILE]
    cdef int start[TILE]
    cdef int patches = table.patches
    cdef double first = table.first, strips = table.strips, level
    cdef const double* coefficients = table.coefficients
    cdef const double* c
    cdef bint inside
    cdef Py_ssize_t i, j
    for i in range(n):  # vectorised
        up[i] = log(weight[i] * unit_shape)
    for i in range(n):  # vectorised
        level = height(up[i]) - first
        inside = (level >= 0) & (level < strips)
        out[i] += below_floor(up[i]) if inside else NAN
        up[i] = level if inside else 0
    for i in range(n):  # vectorised
        start[i] = (<int>up[i] * patches + places.patch[i]) * (SIDE * SIDE)
        up[i] -= <int>up[i] + 0.5
    # Vectors run along a patch's rows here, not across paths, so that no load is a gather.
    for i in range(n):
        c = coefficients + start[i]
        for j in range(4):  # vectorised
            places.cubics[4 * i + j] = (
                column(c + j, up[i]) + column(c + j + 4, up[i]) * places.fourth[i]
            )


cdef void sum_columns_once(
    const Table* table, double log_shape, Places* places, double* out, Py_ssize_t n
) noexcept nogil:
    """For lanes that share one law: the usual case for Y over a long step, with every count 0."""
    cdef double rows[MOST_PATCHES * SIDE]
    cdef double level = height(log_shape) - table.first, shift = below_floor(log_shape)
    cdef const double* c
    cdef Py_ssize_t i, j
    if not 0 <= level < table.strips:
        level, shift = 0, NAN
    for i in range(table.patches):
        c = table.coefficients + (<int>level * table.patches + i) * (SIDE * SIDE)
        for j in range(SIDE):
            rows[i * SIDE + j] = column(c + j, level - <int>level - 0.5)
    for i in range(n):  # vectorised
        out[i] += shift
    for i in range(n):
        c = &rows[places.patch[i] * SIDE]
        for j in range(4):  # vectorised
            places.cubics[4 * i + j] = c[j] + c[j + 4] * places.fourth[i]


cdef void interpolate(
    const Table* table, double unit_shape, const double* weight, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """ln(quantile / mean), or NaN where the table has none."""
    cdef Places places
    cdef double density = table.patches / (2 * REACH), x
    cdef const double* c
    cdef Py_ssize_t i, unlike = 0
    for i in range(n):  # vectorised
        unlike += weight[i] != weight[0]
        places.along[i] = (z[i] + REACH) * density if fabs(z[i]) < REACH - 1e-9 else 0
        out[i] = 0 if fabs(z[i]) < REACH - 1e-9 else NAN
    for i in range(n):  # vectorised
        places.patch[i] = <int>places.along[i]
        x = places.along[i] - (places.patch[i] + 0.5)
        places.along[i], places.fourth[i] = x, (x * x) * (x * x)
    if unlike:
        sum_columns(table, unit_shape, weight, &places, out, n)
    else:
        sum_columns_once(table, log(weight[0] * unit_shape), &places, out, n)
    for i in range(n):  # vectorised
        c, x = &places.cubics[4 * i], places.along[i]
        out[i] += ((c[3] * x + c[2]) * x + c[1]) * x + c[0]


cdef void look_up(
    const Table* table, const Units* units, const double* weight, const double* z, Draws* out,
    Py_ssize_t n,
) noexcept nogil:
    """Quantiles at the normal scores z. Whatever the table lacks is inverted, never clipped."""
    cdef double log_ratio[TILE]
    cdef Law unit = part(units, table.of_x, 1)
    cdef double unit_mean = cumulant(unit, 1), power = 0, rest, mean
    cdef Py_ssize_t i, missing = 0
    if table.strips:
        interpolate(table, shape(unit), weight, z, log_ratio, n)
    else:
        for i in range(n):
            log_ratio[i] = NAN
    for i in range(n):  # vectorised
        missing += log_ratio[i] != log_ratio[i]
    for i in range(n if missing else 0):
        if isnan(log_ratio[i]):
            log_ratio[i] = log_quantile(part(units, table.of_x, weight[i]), z[i])
    for i in range(n):  # vectorised
        mean = weight[i] * unit_mean
        rest = split_exp(clamp(log_ratio[i], -709, 710), &power)
        out.value[i] = mean * (power + power * rest)
        out.excess[i] = mean * ((power - 1) + power * rest)


cdef class Family:
    """X for every s, or Y for every n, at one k: the exact values that a table is fitted to."""

    cdef Units units
    cdef bint of_x
    cdef readonly int patches  # that a strip needs

    def __cinit__(self, double k, bint of_x):
        set_units(&self.units, k)
        self.of_x = of_x
        # Over a short step, X turns sharply from its power law to its exponential tail.
        self.patches = MOST_PATCHES if of_x and k < 3 else 12

    cdef Law law(self, double level) noexcept nogil:
        """The law at a height, which is linear in ln shape between whole numbers."""
        cdef double t = FLOOR
        while height(t + 1) < level:
            t += 1
        t += (level - height(t)) / (height(t + 1) - height(t))
        return part(&self.units, self.of_x, exp(t) / shape(part(&self.units, self.of_x, 1)))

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

    def quantiles(self, weights, scores, stored):
        """What a stepper draws for pairs of a weight and a score, given this table."""
        cdef Py_ssize_t i, start, count, size = weights.size
        cdef Table table = view(stored, self.of_x)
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
