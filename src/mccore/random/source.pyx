"""Where a stepper gets its draws, so that it need know nothing of how they are sampled.

Pseudo-random draws come straight from the twister. Otherwise, the kth draw of every step is taken
as an increment of the kth of some Brownian motions, the factors. Each is built by a bridge: first
its total, then its value at some knots, then each step between them. That is only a rotation of
independent normals, so the law is right whichever draws a stepper asks for, and however many.

Dimension k * factors + r is the normal that places knot k of the factor of rank r. Where a
mixture is drawn from, the points' first coordinate picks its part, and the dimensions follow.
"""

from libc.math cimport log
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from mccore.random.gamma cimport draw_gamma
from mccore.random.points cimport Seats, fill_coordinate, find_seats
from mccore.random.poisson cimport draw_poisson
from mccore.random.quantiles cimport gamma_quantiles, poisson_quantiles
from mccore.random.twister cimport fill_normal, fill_uniform, fill_words
from mccore.special.elementary cimport clamp, exp, from_bits, to_bits
from mccore.special.normal cimport normal_cdf, normal_scores

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL


cdef void fill_fresh(Source* source, double* out) noexcept nogil:
    """A normal for every lane, from the twister."""
    cdef double z[TILE]
    cdef Py_ssize_t i, pairs = (source.size + 1) // 2
    if not source.layout.mirrored:
        fill_normal(source.twister, out, source.size)
        return
    fill_normal(source.twister, z, pairs)
    for i in range(pairs):  # vectorised
        out[2 * i], out[2 * i + 1] = z[i], -z[i]


cdef void fill_loose(Source* source, double* out, Py_ssize_t n) noexcept nogil:
    """Uniforms from the lanes' own streams: Steele, Lea and Flood's (2014) SplitMix.

    The twister seeds them. Were it to serve them too, one more jump on one path would change the
    draws of every path after it, and common random numbers would be lost.
    """
    cdef uint64_t x, golden = GOLDEN, mirrored = source.layout.mirrored
    cdef const int* lanes = source.lanes
    cdef Py_ssize_t i, lane
    for i in range(n):
        lane = i if lanes == NULL else lanes[i]
        x = source.streams[lane] + golden
        source.streams[lane] = x
        x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
        x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
        x ^= (x >> 31) ^ (0ULL - (mirrored & <uint64_t>lane))
        out[i] = from_bits(to_bits(1.0) | (x >> 12)) - (1 - 2.0 ** -53)


cdef inline void rotate(
    const Turn* turn, const double* whole, const double* z, double* first, double* second,
    Py_ssize_t n,
) noexcept nogil:
    cdef double cosine = turn.cosine, sine = turn.sine, total, news
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        total, news = whole[i], z[i]
        first[i], second[i] = cosine * total + sine * news, sine * total - cosine * news


cdef void fill_dimension(
    Source* source, const Seats* seats, Py_ssize_t dimension, double* out
) noexcept nogil:
    cdef double u[TILE]
    cdef Py_ssize_t coordinate = dimension + (source.layout.parts > 1)
    if coordinate < source.layout.points.dimensions:
        fill_coordinate(&source.layout.points, seats, coordinate, u)
        normal_scores(u, out, source.size)
    else:
        fill_fresh(source, out)


cdef void shift_scores(Source* source, const Seats* seats) noexcept nogil:
    """Importance sampling: move each lane by the shifts of one part of the mixture."""
    cdef const Layout* layout = source.layout
    cdef int start[TILE]  # of the lane's shifts
    cdef double u[TILE]
    cdef double passed = 0, spread
    cdef const double* shifts
    cdef double* z
    cdef int stride = <int>layout.kept
    cdef Py_ssize_t part, dimension, i, n = source.size
    for i in range(n):
        start[i] = 0
    if layout.parts > 1:
        fill_dimension(source, seats, -1, u)
        for i in range(n):  # vectorised
            u[i] = normal_cdf(u[i])
    for part in range(layout.parts - 1):
        passed += layout.shares[part]
        for i in range(n):
            start[i] += stride if u[i] > passed else 0
    for dimension in range(layout.kept):
        shifts, spread = layout.shifts + dimension, layout.spread[dimension]
        z = scores(source, dimension)
        for i in range(n):
            z[i] = shifts[start[i]] + spread * z[i]


cdef void weigh(Source* source) noexcept nogil:
    """The true density over the mixture's."""
    cdef const Layout* layout = source.layout
    cdef double widening[TILE]
    cdef double exponent[TILE]
    cdef double density[TILE]
    cdef double shift, share, precision, offset
    cdef const double* z
    cdef Py_ssize_t part, dimension, i, n = source.size
    for i in range(n):
        density[i] = widening[i] = 0
    for dimension in range(layout.kept):
        precision, offset = layout.spread[dimension] ** -2, log(layout.spread[dimension])
        z = scores(source, dimension)
        for i in range(n):  # vectorised
            widening[i] += 0.5 * (1 - precision) * z[i] * z[i] - offset
    for part in range(layout.parts):
        memcpy(exponent, widening, n * sizeof(double))
        for dimension in range(layout.kept):
            shift, z = layout.shifts[part * layout.kept + dimension], scores(source, dimension)
            precision = layout.spread[dimension] ** -2
            for i in range(n):  # vectorised
                exponent[i] += precision * shift * (z[i] - 0.5 * shift)
        share = layout.shares[part]
        for i in range(n):  # vectorised
            density[i] += share * exp(exponent[i])
    for i in range(n):  # vectorised
        source.weight[i] = 1 / density[i]


cdef void start_tile(Source* source, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    """Build the bridge as far as its knots, for the paths from `first`."""
    cdef const Layout* layout = source.layout
    cdef const Turn* turn
    cdef double z[TILE]
    cdef double* rows
    cdef double* whole
    cdef double* news
    cdef uint32_t words[2]
    cdef Seats seats
    cdef Py_ssize_t i, rank, dimension, knot
    source.size, source.step, source.factor, source.lanes = size, 0, 0, NULL
    if not layout.aligned:
        return
    fill_words(source.twister, words, 2)
    cdef uint64_t seed = (<uint64_t>words[0] << 32) | words[1], apart = GOLDEN << 40
    for i in range(size):
        source.streams[i] = seed + apart * <uint64_t>(i >> layout.mirrored)
    if layout.points.dimensions:
        find_seats(&layout.points, first, size, &seats)
    for dimension in range(layout.kept):
        fill_dimension(source, &seats, dimension, scores(source, dimension))
    if layout.parts:
        shift_scores(source, &seats)
        weigh(source)
    for rank in range(layout.factors):
        rows = source.rows + (rank + layout.leader) % layout.factors * layout.knots * TILE
        memcpy(rows, scores(source, rank), size * sizeof(double))
        for knot in range(1, layout.knots):
            turn, dimension = &layout.splits[knot - 1], knot * layout.factors + rank
            whole = rows + <Py_ssize_t>turn.row * TILE
            news = scores(source, dimension) if dimension < layout.kept else &z[0]
            if dimension >= layout.kept:
                fill_dimension(source, &seats, dimension, news)
            rotate(turn, whole, news, whole, rows + <Py_ssize_t>turn.other_row * TILE, size)


cdef void take_factor(Source* source, double* out) noexcept nogil:
    """The next factor's increment over this step, in every lane."""
    cdef const Turn* turn = &source.layout.steps[source.step]
    cdef Py_ssize_t row = source.factor * source.layout.knots + <Py_ssize_t>turn.row
    cdef double* whole = source.rows + row * TILE
    cdef double z[TILE]
    source.factor += 1
    if turn.sine == 0:
        memcpy(out, whole, source.size * sizeof(double))
    else:
        fill_fresh(source, z)
        rotate(turn, whole, z, out, whole, source.size)


cdef void finish_step(Source* source) noexcept nogil:
    """Pass over the factors that the step had no use for."""
    cdef double unused[TILE]
    while source.factor < source.layout.factors:
        take_factor(source, unused)
    source.step, source.factor, source.lanes = source.step + 1, 0, NULL


cdef void draw_normals(Source* source, double* out, Py_ssize_t n) noexcept nogil:
    cdef double row[TILE]
    cdef Py_ssize_t i
    if not source.layout.aligned:
        fill_normal(source.twister, out, n)
    elif source.factor >= source.layout.factors:
        fill_loose(source, row, n)
        normal_scores(row, out, n)
    elif source.lanes == NULL:
        take_factor(source, out)
    else:
        take_factor(source, row)
        for i in range(n):
            out[i] = row[source.lanes[i]]


cdef void draw_uniforms(Source* source, double* out, Py_ssize_t n) noexcept nogil:
    """A high score gives a small uniform, which is the end that keeps all its digits."""
    cdef Py_ssize_t i
    if not source.layout.aligned:
        fill_uniform(source.twister, out, n)
    elif source.factor >= source.layout.factors:
        fill_loose(source, out, n)
    else:
        draw_normals(source, out, n)
        for i in range(n):  # vectorised
            out[i] = clamp(normal_cdf(-out[i]), 2.0 ** -53, 1 - 2.0 ** -53)


cdef void draw_counts(Source* source, const double* mean, Draws* out, Py_ssize_t n) noexcept nogil:
    cdef double z[TILE]
    if source.layout.aligned:
        draw_normals(source, z, n)
        poisson_quantiles(mean, z, out, n)
    else:
        draw_poisson(source.twister, mean, out, n)


cdef void draw_gammas(Source* source, const double* shape, Draws* out, Py_ssize_t n) noexcept nogil:
    cdef double z[TILE]
    if source.layout.aligned:
        draw_normals(source, z, n)
        gamma_quantiles(shape, z, out, n)
    else:
        draw_gamma(source.twister, shape, out, n)
