"""The Riccati equation behind every moment of Heston's model and of its extensions with jumps.

B' = convexity / 2 - speed B + sigma^2 B^2 / 2, where the convexity and the speed depend on the
moment's order. With root^2 = speed^2 - sigma^2 convexity, the solution from B(0) = 0 is

    B = convexity span / (2 (1 + slope span)),     span = (1 - exp(-root time)) / root.

The slope is sigma^2 / 2 times `limit`, the value to which B tends. In this form the logarithm never
crosses its branch cut (Albrecher and others, 2007), and each division by sigma^2 is cancelled.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, hypot, log, sqrt

from mccore.buffers cimport address, doubles
from mccore.special.complexes cimport (
    cexp, cexpm1, choose, clog1p, csqrt, norm, pair, reciprocal, times,
)
from mccore.special.elementary cimport atan2, expm1

# These are squares of moduli.
cdef double CANCELS = 0.1 ** 2  # under this, 1 + slope span has lost digits
cdef double SERIES_BELOW = 1e-4 ** 2  # under this, a series replaces a difference that would cancel
cdef double SAME_BRANCH = 1e-6 ** 2  # two logarithms this close differ by rounding, not by 2 pi i


cdef inline bint is_zero(double complex z) noexcept nogil:
    return (z.real == 0) & (z.imag == 0)


cdef inline double complex ratio_or_one(double complex top, double complex bottom) noexcept nogil:
    """For a ratio that tends to 1 as its denominator vanishes."""
    return choose(norm(bottom) < 1e-40, pair(1, 0), top * reciprocal(bottom))


cdef inline double complex discriminant(Equation of, double complex order) noexcept nogil:
    """root^2, with the squares of the order cancelled analytically. It is never quite 0."""
    cdef double linear = of.sigma * of.share - 2 * of.kappa * of.rho
    cdef double complex rest = plus(linear, times(-of.independent * of.sigma, order))
    return plus(of.kappa * of.kappa + 1e-150, times(of.sigma, order) * rest)


cdef inline double complex lag(
    const Solution* at, Py_ssize_t i, double complex slope, double complex logarithm
) noexcept nogil:
    """time - ln(1 + slope span) / slope, given the logarithm. A series where it cancels."""
    cdef double time = at.time[i]
    cdef double complex span = get(&at.span, i), x = slope * span, y = times(time, get(&at.root, i))
    cdef double complex series = times(time, y) * plus(0.5, y * plus(-1. / 6, times(1. / 24, y)))
    series = series + span * x * plus(0.5, x * plus(-1. / 3, times(0.25, x)))
    cdef bint is_small = (norm(x) < SERIES_BELOW) & (norm(y) < SERIES_BELOW)
    return choose(is_small, series, plus(time, -span * ratio_or_one(logarithm, x)))


cdef void solve_from_zero(Equation of, const Row* order, Solution* out) noexcept nogil:
    cdef Row factor
    cdef double complex a, speed, root, rising, falling, excess
    cdef double half_square = of.sigma * of.sigma / 2, cancels = CANCELS
    cdef Py_ssize_t i, near = 0, n = out.size
    for i in range(n):  # vectorised
        a = get(order, i)
        put(&out.convexity, i, times(of.share, a * plus(-1, a)))
        put(&out.root, i, csqrt(discriminant(of, a)))
    for i in range(n):  # vectorised
        put(&out.span, i, cexpm1(times(-out.time[i], get(&out.root, i))))
    for i in range(n):  # vectorised
        speed, root = plus(of.kappa, times(-of.rho * of.sigma, get(order, i))), get(&out.root, i)
        rising, falling = speed + root, speed - root  # the larger of the two has not cancelled
        a = get(&out.convexity, i) * reciprocal(rising)
        a = choose(norm(rising) > norm(falling), a, times(0.5 / half_square, falling))
        put(&out.limit, i, a)
        put(&out.span, i, -get(&out.span, i) * reciprocal(root))
        put(&factor, i, times(half_square, a) * get(&out.span, i))
    for i in range(n):  # vectorised
        excess = get(&factor, i)
        put(&out.log_factor, i, clog1p(excess))
        factor.real[i] += 1
        near += norm(plus(1, excess)) < cancels
    # With a negative speed, slope span nears -1. The factor then has a form that does not cancel.
    for i in range(n if near else 0):
        if norm(get(&factor, i)) < cancels:
            a = times(0.5, get(&out.convexity, i)) * get(&out.span, i) / get(&out.limit, i)
            a = a + cexp(times(-out.time[i], get(&out.root, i)))
            put(&factor, i, a)
            put(&out.log_factor, i, pair(log(hypot(a.real, a.imag)), atan2(a.imag, a.real)))
    for i in range(n):  # vectorised
        a = times(0.5, get(&out.convexity, i)) * get(&out.span, i)
        put(&out.value, i, choose(is_zero(a), a, a * reciprocal(get(&factor, i))))
        a = get(&out.limit, i)
        put(&out.integral, i, a * lag(out, i, times(half_square, a), get(&out.log_factor, i)))


cdef void lift_from_zero(Equation of, const Row* size, Solution* at) noexcept nogil:
    """Fill the lift: Duffie, Pan and Singleton's (2000) term for exponential jumps in the variance.

    The real part of 1 - size B must stay above 0.
    """
    cdef Row shift, slope, summed, direct
    cdef double complex a, logarithm
    cdef double half_square = of.sigma * of.sigma / 2, same = SAME_BRANCH
    cdef Py_ssize_t i, n = at.size
    for i in range(n):  # vectorised
        put(&shift, i, times(0.5, get(size, i)) * get(&at.convexity, i))
        put(&slope, i, times(half_square, get(&at.limit, i)) - get(&shift, i))
        put(&direct, i, clog1p(get(&slope, i) * get(&at.span, i)))
    for i in range(n):  # vectorised
        put(&summed, i, get(&at.log_factor, i) + clog1p(-get(size, i) * get(&at.value, i)))
    for i in range(n):  # vectorised
        # The sum of logarithms has the right branch, but cancels where the product is near 1.
        logarithm = get(&summed, i)
        logarithm = choose(norm(get(&direct, i) - logarithm) < same, get(&direct, i), logarithm)
        a = get(&shift, i) * reciprocal(get(&slope, i) + get(&at.root, i))
        a = a * lag(at, i, get(&slope, i), logarithm)
        put(&at.lift, i, choose(is_zero(get(&shift, i)), pair(0, 0), a))


cdef void lift_from(Equation of, const Row* size, const Row* start, Solution* at) noexcept nogil:
    """The lift, had B started from `start` and not from 0."""
    cdef Row carried, excess
    cdef double complex limit, remainder, a
    cdef double half_square = of.sigma * of.sigma / 2
    cdef Py_ssize_t i, n = at.size
    for i in range(n):  # vectorised
        limit = get(&at.limit, i)
        a = (get(start, i) - limit) * get(&at.span, i)
        put(&carried, i, a * reciprocal(plus(1, -get(size, i) * get(start, i))))
        a = times(half_square, plus(1, -get(size, i) * limit)) - get(size, i) * get(&at.root, i)
        put(&excess, i, -get(&carried, i) * a)
    for i in range(n):  # vectorised
        limit = get(&at.limit, i)
        a = get(&carried, i) * ratio_or_one(clog1p(get(&excess, i)), get(&excess, i))
        remainder = plus(1, -get(size, i) * limit)
        put(&at.lift, i, get(size, i) * (times(at.time[i], limit) + a) * reciprocal(remainder))


cdef void restart(Equation of, const Row* start, Solution* at) noexcept nogil:
    """Change B and its integral to what they would be, had B started from `start`."""
    cdef Row carried, excess
    cdef double complex a
    cdef double half_square = of.sigma * of.sigma / 2
    cdef Py_ssize_t i, n = at.size
    for i in range(n):  # vectorised
        put(&carried, i, get(start, i) * get(&at.span, i) * cexp(-get(&at.log_factor, i)))
        put(&excess, i, times(-half_square, get(&carried, i)))
    for i in range(n):  # vectorised
        a = cexp(times(-at.time[i], get(&at.root, i)) - times(2, get(&at.log_factor, i)))
        a = get(start, i) * a * reciprocal(plus(1, get(&excess, i)))
        put(&at.value, i, get(&at.value, i) + a)
    for i in range(n):  # vectorised
        a = get(&carried, i) * ratio_or_one(clog1p(get(&excess, i)), get(&excess, i))
        put(&at.integral, i, get(&at.integral, i) + a)


cdef inline void load(Row* row, const double* z, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        row.real[i], row.imag[i] = z[2 * i], z[2 * i + 1]


cdef inline void unload(const Row* row, double* z, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        z[2 * i], z[2 * i + 1] = row.real[i], row.imag[i]


@cython.final
cdef class Riccati:
    """The equation of one model. If `conditional`, the moments are those of the price's mean given
    the path of the variance."""

    cdef Equation of

    def __cinit__(self, double kappa, double sigma, double rho, bint conditional=False):
        self.of = equation_of(kappa, sigma, rho, conditional)

    def solve(self, orders, lengths, sizes=None, starts=None):
        """Return three arrays in the shape of `orders`: B after the `lengths` of time, its
        integral, and the integral of 1 / (1 - size B) less the time, or 0 without `sizes`.

        B starts from 0, or from `starts`. Each argument broadcasts to the shape of `orders`.
        """
        shape = np.shape(orders)
        given, ends = np.empty((3, *shape), complex), np.empty(shape)
        given[0], ends[...] = orders, lengths
        cdef bint has_sizes = sizes is not None, has_starts = starts is not None
        if has_sizes:
            given[1] = sizes
        if has_starts:
            given[2] = starts
        cdef Py_ssize_t i, n, first = 0, size = ends.size
        cdef double* rows = <double*>address(given, "complex128", 3 * size)
        cdef double* time = doubles(ends, size)
        cdef Row order, jump, start
        cdef Solution at
        with nogil:
            while first < size:
                n = at.size = min(size - first, <Py_ssize_t>LANES)
                load(&order, rows + 2 * first, n)
                for i in range(n):
                    at.time[i], at.lift.real[i], at.lift.imag[i] = time[first + i], 0, 0
                solve_from_zero(self.of, &order, &at)
                load(&jump, rows + 2 * (size + first), n if has_sizes else 0)
                load(&start, rows + 2 * (2 * size + first), n if has_starts else 0)
                if has_sizes and has_starts:
                    lift_from(self.of, &jump, &start, &at)
                elif has_sizes:
                    lift_from_zero(self.of, &jump, &at)
                if has_starts:
                    restart(self.of, &start, &at)
                unload(&at.value, rows + 2 * first, n)
                unload(&at.integral, rows + 2 * (size + first), n)
                unload(&at.lift, rows + 2 * (2 * size + first), n)
                first += n
        return given

    def is_finite(self, orders, double time):
        """Does B stay finite until `time`, at these real orders?

        It explodes when cosh + speed sinh / root first reaches 0 (Andersen and Piterbarg, 2007).
        """
        room = np.array(orders, dtype=float, order="C")
        cdef Py_ssize_t i, n = room.size
        cdef double* x = doubles(room, n)
        cdef double speed, square, root, rise, real, imaginary
        cdef Equation of = self.of
        for i in range(n):  # vectorised
            speed = of.kappa - of.rho * of.sigma * x[i]
            square = discriminant(of, pair(x[i], 0)).real
            root = sqrt(fabs(square)) + 1e-150
            rise = expm1(-root * time)
            real = root - speed * rise / (2 + rise)
            imaginary = atan2(root, -speed) - root * time / 2
            x[i] = 1 if x[i] * (x[i] - 1) <= 0 else real if square >= 0 else imaginary
        return room > 0
