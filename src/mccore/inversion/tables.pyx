"""Draw X + Y by looking up its quantile. tabulate.py builds the tables.

A narrow distribution, as over a short step, has one polynomial for every s and n. Any other has a
patch of a strip. Whatever a table lacks is inverted directly, and never clipped.
"""

import numpy as np

from mccore.inversion.direct import as_rows

from cython cimport floating
from libc.math cimport NAN, fabs, sqrt

from mccore.buffers cimport address, doubles
from mccore.inversion.direct cimport log_quantiles
from mccore.inversion.transform cimport Distribution, set_units, shape
from mccore.lanes cimport find_negative
from mccore.special.elementary cimport clamp, exp, horner, log, split_exp
from mccore.tile cimport TILE, fill

# The tables span the normal scores within this, so 7 draws in a million are inverted directly.
cdef double REACH = 4.5

LAYOUT = {
    "ceiling": CEILING, "counts": COUNTS, "floor": FLOOR, "strips": STRIPS, "side": SIDE,
    "most_patches": MOST_PATCHES, "degree": DEGREE, "share_powers": SHARE_POWERS, "reach": REACH,
}

# Fills in ln(quantile / mean), or NaN in any lane that it does not cover.
ctypedef void (*Method)(
    const Table* table, const double* s, const double* count, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil


cdef Table view(const Units* units, double delta, object stored) except *:
    """Point into a tabulate.Table, which the caller must keep alive."""
    cdef Table table = Table(units, delta, stored.patches[0], stored.patches[1], NULL, NULL, NULL)
    cdef Py_ssize_t size = len(stored.coefficients)
    if size:
        ends = stored.starts.max(axis=1) + np.repeat(stored.patches, [1, COUNTS - 1])
        if min(stored.patches) < 1 or stored.starts.min() < 0 or ends.max() > size:
            raise ValueError(f"the strips must lie within the table's {size} patches")
        table.starts = <int*>address(stored.starts, "intc", COUNTS * STRIPS)
        table.coefficients = doubles(stored.coefficients, size * SIDE * SIDE)
    if stored.polynomial is not None:
        table.polynomial = doubles(stored.polynomial, SHARE_POWERS * TERMS)
    return table


cdef inline double height(double log_shape) noexcept nogil:
    """A position among the strips, which are narrowest where very skewed turns to bell-shaped."""
    cdef double t = log_shape
    # Slopes of 1/2, 1, 2 and 1. GCC makes quicker vectors of this than of clamps.
    return 14.5 + 0.75 * t + 0.25 * fabs(t + 8) + 0.5 * (fabs(t + 3) - fabs(t - 2))


cdef inline double mean_of(Units units, double s, double n) noexcept nogil:
    return s * units.x[0] + n * units.y[0]


cdef inline bint is_narrow(Units units, double s, double n) noexcept nogil:
    cdef double mean = mean_of(units, s, n)
    return mean * mean >= exp(CEILING) * (s * units.x[1] + n * units.y[1])


cdef inline double column(const double* c, double x) noexcept nogil:
    """The polynomial of degree 7 down one column of a patch."""
    cdef double high = ((c[7 * SIDE] * x + c[6 * SIDE]) * x + c[5 * SIDE]) * x + c[4 * SIDE]
    return (((high * x + c[3 * SIDE]) * x + c[2 * SIDE]) * x + c[SIDE]) * x + c[0]


cdef void from_patches(
    const Table* table, const double* s, const double* count, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil:
    cdef double up[TILE]  # the lane's position in its patch, from -1/2 to 1/2 each way
    cdef double along[TILE]
    cdef double fourth[TILE]  # the fourth power of `along`
    cdef double cubics[4 * TILE]
    cdef int strips[TILE]
    cdef int patches[TILE]
    cdef double unit_shape = shape(Distribution(table.units, 1, 0)), reach = REACH, x, y
    cdef double at_zero = table.patches_at_zero / (2 * reach), later = table.patches / (2 * reach)
    cdef const double* c
    cdef bint inside
    cdef Py_ssize_t i, j
    if table.starts == NULL:
        fill(out, NAN, n)
        return
    for i in range(n):  # vectorised
        up[i] = log(s[i] * unit_shape)
    for i in range(n):  # vectorised
        y, x = height(up[i]), (z[i] + reach) * (later if count[i] > 0 else at_zero)
        inside = (y >= 0) & (y < STRIPS) & (count[i] < COUNTS) & (fabs(z[i]) < reach - 1e-9)
        out[i] = 0 if inside else NAN
        up[i] = (y + count[i] * STRIPS) if inside else 0
        along[i] = x if inside else 0
    for i in range(n):  # vectorised
        strips[i], patches[i] = <int>up[i], <int>along[i]
        x = along[i] - (patches[i] + 0.5)
        up[i], along[i], fourth[i] = up[i] - (strips[i] + 0.5), x, (x * x) * (x * x)
    # Vectors run along a patch's rows here, not across paths, so that no load is a gather.
    for i in range(n):
        c = table.coefficients + (table.starts[strips[i]] + patches[i]) * (SIDE * SIDE)
        for j in range(4):  # vectorised
            cubics[4 * i + j] = column(c + j, up[i]) + column(c + j + 4, up[i]) * fourth[i]
    for i in range(n):  # vectorised
        c, x = &cubics[4 * i], along[i]
        out[i] += ((c[3] * x + c[2]) * x + c[1]) * x + c[0]


cdef inline floating sum_terms(const floating* c, floating x, floating y) noexcept nogil:
    """The TERMS of one power of the share: rows of degree 8, 6, 4, 2 and 0 in x."""
    cdef floating high = (c[24] * y + horner(c + 21, 2, x)) * y + horner(c + 16, 4, x)
    return (high * y + horner(c + 9, 6, x)) * y + horner(c, DEGREE, x)


cdef void from_polynomial(
    const Table* table, const double* s, const double* count, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """The terms are those of the logarithm's Cornish-Fisher expansion, with fitted coefficients.

    The terms with a power of the share are so small that single precision serves for them.
    """
    cdef double eta[TILE]  # z / sqrt(shape)
    cdef double inverse[TILE]  # 1 / shape
    cdef double share[TILE]  # Y's share of the variance, less a half
    cdef float rough_eta[TILE]
    cdef float rough_inverse[TILE]
    cdef float rough_share[TILE]
    cdef float small[TILE]
    cdef float c[TERMS]
    cdef Units units = table.units[0]
    cdef double weight, mean, variance, scale, delta = table.delta, reach = REACH
    cdef double widest = exp(-CEILING)
    cdef Py_ssize_t i, power
    if table.polynomial == NULL:
        fill(out, NAN, n)
        return
    for i in range(n):  # vectorised
        weight = delta + 2 * count[i]
        mean, variance = mean_of(units, s[i], weight), s[i] * units.x[1] + weight * units.y[1]
        scale = 1 / (mean * sqrt(variance))
        eta[i], inverse[i] = z[i] * (variance * scale), (variance * scale) * (variance * scale)
        share[i] = weight * units.y[1] * (mean * scale) * (mean * scale) - 0.5
    for i in range(n):  # vectorised
        # Tiny powers would be subnormal, and slow. The terms are then too small to matter.
        rough_eta[i] = <float>(eta[i] if (inverse[i] > 1e-30) & (inverse[i] < 1) else 0)
        rough_inverse[i] = <float>(inverse[i] if (inverse[i] > 1e-30) & (inverse[i] < 1) else 0)
        rough_share[i], small[i] = <float>share[i], 0
    for power in range(SHARE_POWERS - 1, 0, -1):
        for i in range(TERMS):
            c[i] = <float>table.polynomial[power * TERMS + i]
        for i in range(n):  # vectorised
            small[i] += sum_terms(&c[0], rough_eta[i], rough_inverse[i])
            small[i] *= rough_share[i]
    for i in range(n):  # vectorised
        out[i] = sum_terms(table.polynomial, eta[i], inverse[i]) + small[i]
    for i in range(n):  # vectorised
        out[i] = out[i] if (inverse[i] <= widest) & (fabs(z[i]) < reach) else NAN


cdef void by_inversion(
    const Table* table, const double* s, const double* count, const double* z, double* out,
    Py_ssize_t n,
) noexcept nogil:
    cdef Distribution dists[TILE]
    cdef Py_ssize_t i
    for i in range(n):
        dists[i] = Distribution(table.units, s[i], table.delta + 2 * count[i])
    log_quantiles(dists, z, out, n)


cdef bint fill_missing(
    Method method, const Table* table, const double* s, const double* count, const double* z,
    double* out, Py_ssize_t n,
) noexcept nogil:
    """Pack the lanes that hold NaN, and give them to `method`. Return whether there were any."""
    cdef double packed[4][TILE]
    cdef int lanes[TILE]
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        packed[3][i] = 1.0 if out[i] == out[i] else -1.0
    n = find_negative(packed[3], n, lanes)
    if n == 0:
        return False
    for i in range(n):
        packed[0][i], packed[1][i], packed[2][i] = s[lanes[i]], count[lanes[i]], z[lanes[i]]
    method(table, packed[0], packed[1], packed[2], packed[3], n)
    for i in range(n):
        out[lanes[i]] = packed[3][i]
    return True


cdef void look_up(
    const Table* table, const double* s, const double* count, const double* z, Draws* out,
    Py_ssize_t n,
) noexcept nogil:
    """Draw the quantiles at the normal scores z."""
    cdef double lifted[TILE]  # s, or the floor's if that is more
    cdef double log_ratio[TILE]
    cdef Units units = table.units[0]
    cdef double least = exp(FLOOR + 1e-9) / shape(Distribution(table.units, 1, 0))
    cdef double power = 0, delta = table.delta, rest, mean, weight, shrinking
    cdef Method first = from_patches, second = from_polynomial
    cdef Py_ssize_t i, narrow = 0, under = 0
    for i in range(n):  # vectorised
        lifted[i] = s[i] if s[i] > least else least
        under += s[i] < least
        narrow += is_narrow(units, lifted[i], delta + 2 * count[i])
    if 3 * narrow > n:  # the polynomial takes about half the time of a patch
        first, second = second, first
    first(table, lifted, count, z, log_ratio, n)
    if fill_missing(second, table, lifted, count, z, log_ratio, n):
        fill_missing(by_inversion, table, lifted, count, z, log_ratio, n)
    for i in range(n):  # vectorised
        mean = mean_of(units, lifted[i], delta + 2 * count[i])
        rest = split_exp(clamp(log_ratio[i], -709, 710), &power)
        out.value[i] = mean * (power + power * rest)
        out.excess[i] = mean * ((power - 1) + power * rest)
    # Under the floor a distribution only shrinks, as (s + n)^2, to a CDF error near e^FLOOR.
    for i in range(n if under else 0):  # vectorised
        weight = delta + 2 * count[i]
        shrinking = (s[i] + weight) / (lifted[i] + weight)
        out.excess[i] -= out.value[i] * (1 - shrinking * shrinking)  # as the draw falls
        out.excess[i] += (lifted[i] - s[i]) * units.x[0]  # and as its mean falls
        out.value[i] *= shrinking * shrinking


cdef void add_demand(
    const Table* table, const double* s, const double* count, float* demand, Py_ssize_t n
) noexcept nogil:
    """Count the draws that would land on each strip of each count, and then on the polynomial."""
    cdef double unit_shape = shape(Distribution(table.units, 1, 0)), level
    cdef Py_ssize_t i
    for i in range(n):
        if is_narrow(table.units[0], s[i], table.delta + 2 * count[i]) and s[i] + table.delta > 0:
            demand[COUNTS * STRIPS] += 1
        elif count[i] < COUNTS:
            level = clamp(height(log(s[i] * unit_shape)), 0, STRIPS - 1)
            demand[<Py_ssize_t>count[i] * STRIPS + <Py_ssize_t>level] += 1


def heights(log_shapes):
    """The position of each of these among the strips."""
    return np.array([height(each) for each in log_shapes])


def quantiles(double k, double delta, s, counts, scores, stored):
    """The draws of a stepper with this table, for arrays that broadcast."""
    given = as_rows(s, counts, scores)
    result = np.empty(given[0].shape)
    cdef Py_ssize_t i, start, n, size = result.size
    cdef double* weight = doubles(given[0], size)
    cdef double* count = doubles(given[1], size)
    cdef double* z = doubles(given[2], size)
    cdef double* out = doubles(result, size)
    cdef Units units
    cdef Draws draws
    set_units(&units, k)
    cdef Table table = view(&units, delta, stored)
    for start in range(0, size, TILE):
        n = min(<Py_ssize_t>TILE, size - start)
        look_up(&table, weight + start, count + start, z + start, &draws, n)
        for i in range(n):
            out[start + i] = draws.value[i]
    return result
