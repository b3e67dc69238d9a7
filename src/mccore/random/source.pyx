"""Where a stepper gets its draws, so that it need know nothing of how they are sampled.

Pseudo-random draws come straight from the twister. Otherwise, the kth draw of every step is taken
as an increment of the kth of some Brownian motions, the factors. Each is built by a bridge: first
its total, then its value at some knots, then each step between them. That is only a rotation of
independent normals, so the law is right whichever draws a stepper asks for, and however many.

Dimension k * factors + r is the normal that places knot k of the factor of rank r. Where a
mixture is drawn from, the points' first coordinate picks its part, and the dimensions follow.

Jumps have a twister and streams of their own, and the points' coordinates after the diffusion's.
So a seed gives a diffusion the same shocks whether or not jumps are laid over it.
"""

from libc.math cimport log
from libc.string cimport memcpy

from mccore.random.gamma cimport draw_gamma
from mccore.random.points cimport Seats, fill_coordinate, find_seats
from mccore.random.poisson cimport draw_poisson
from mccore.random.quantiles cimport gamma_quantiles, poisson_quantiles
from mccore.random.twister cimport fill_normal, fill_uniform, fill_words, seed_with_key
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
    cdef uint64_t* streams = source.streams[source.for_jumps]
    cdef const int* lanes = source.lanes
    cdef Py_ssize_t i, lane
    for i in range(n):
        lane = i if lanes == NULL else lanes[i]
        x = streams[lane] + golden
        streams[lane] = x
        x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
        x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
        x ^= (x >> 31) ^ (0ULL - (mirrored & <uint64_t>lane))
        out[i] = from_bits(to_bits(1.0) | (x >> 12)) - (1 - 2.0 ** -53)


cdef void seed_streams(Source* source) noexcept nogil:
    """Seed the lanes' streams that are in use, from the twister that is."""
    cdef uint32_t words[2]
    cdef uint64_t* streams = source.streams[source.for_jumps]
    cdef bint mirrored = source.layout.mirrored
    cdef Py_ssize_t i
    fill_words(source.twister, words, 2)
    cdef uint64_t seed = (<uint64_t>words[0] << 32) | words[1], apart = GOLDEN << 40
    for i in range(source.size):
        streams[i] = seed + apart * <uint64_t>(i >> mirrored)


cdef void start_block(Source* source, const uint32_t* key, uint64_t block) noexcept nogil:
    """Seed the diffusion's twister from the four words of `key` and the block's number."""
    memcpy(source.key, key, 4 * sizeof(uint32_t))
    source.key[4], source.key[5], source.key[6] = <uint32_t>block, <uint32_t>(block >> 32), 1
    source.twister, source.for_jumps, source.has_jump_twister = &source.twisters[0], False, False
    seed_with_key(source.twister, source.key, KEY_WORDS)


cdef void draw_for_jumps(Source* source, bint for_jumps) noexcept nogil:
    """Say whether the next draws are the jumps' or the diffusion's, with which each step starts."""
    if for_jumps == source.for_jumps:
        return
    source.for_jumps, source.twister = for_jumps, &source.twisters[for_jumps]
    source.factor, source.waiting_factor = source.waiting_factor, source.factor
    if for_jumps and not source.has_jump_twister:
        source.has_jump_twister = True
        seed_with_key(source.twister, source.key, KEY_WORDS + 1)
    if for_jumps and source.layout.aligned and not source.has_jump_streams:
        source.has_jump_streams = True
        seed_streams(source)


cdef inline bint has_factor(const Source* source) noexcept nogil:
    """Is a factor of this step left for the next draw?"""
    cdef const Layout* layout = source.layout
    return source.factor < (layout.factors if source.for_jumps else layout.diffusion_factors)


cdef inline void start_step(Source* source, Py_ssize_t step) noexcept nogil:
    draw_for_jumps(source, False)
    source.step, source.lanes = step, NULL
    source.factor, source.waiting_factor = 0, source.layout.diffusion_factors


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
    """Dimension -1 is the one that picks a mixture's part."""
    cdef const Layout* layout = source.layout
    cdef double u[TILE]
    cdef Py_ssize_t diffusion = layout.diffusion_factors, jumps = layout.factors - diffusion
    cdef Py_ssize_t knot = dimension // layout.factors, rank = dimension % layout.factors
    cdef Py_ssize_t coordinate = layout.parts > 1
    cdef bint turned = dimension < 0 or (layout.turned and knot == 0)
    if dimension < 0:
        coordinate = 0
    elif rank < diffusion:
        coordinate += knot * diffusion + rank
    else:
        coordinate += layout.knots * diffusion + knot * jumps + rank - diffusion
    draw_for_jumps(source, dimension >= 0 and rank >= diffusion)
    if coordinate < layout.points.dimensions:
        fill_coordinate(&layout.points, seats, coordinate, turned, u)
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
    cdef Seats seats
    cdef Py_ssize_t rank, factor, dimension, knot, diffusion = layout.diffusion_factors
    source.size, source.has_jump_streams = size, False
    start_step(source, 0)
    if not layout.aligned:
        return
    seed_streams(source)
    if layout.points.dimensions:
        find_seats(&layout.points, first, size, &seats)
    for dimension in range(layout.kept):
        fill_dimension(source, &seats, dimension, scores(source, dimension))
    if layout.parts:
        shift_scores(source, &seats)
        weigh(source)
    for rank in range(layout.factors):
        factor = (rank + layout.leader) % diffusion if rank < diffusion else rank
        rows = source.rows + factor * layout.knots * TILE
        memcpy(rows, scores(source, rank), size * sizeof(double))
        for knot in range(1, layout.knots):
            turn, dimension = &layout.splits[knot - 1], knot * layout.factors + rank
            whole = rows + <Py_ssize_t>turn.row * TILE
            news = scores(source, dimension) if dimension < layout.kept else &z[0]
            if dimension >= layout.kept:
                fill_dimension(source, &seats, dimension, news)
            rotate(turn, whole, news, whole, rows + <Py_ssize_t>turn.other_row * TILE, size)
    start_step(source, 0)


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
    cdef int for_jumps
    for for_jumps in range(1 + (source.layout.factors > source.layout.diffusion_factors)):
        draw_for_jumps(source, for_jumps)
        while has_factor(source):
            take_factor(source, unused)
    start_step(source, source.step + 1)


cdef void draw_normals(Source* source, double* out, Py_ssize_t n) noexcept nogil:
    cdef double row[TILE]
    cdef Py_ssize_t i
    if not source.layout.aligned:
        fill_normal(source.twister, out, n)
    elif not has_factor(source):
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
    elif not has_factor(source):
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


cdef void draw_gammas(
    Source* source, GammaMethod method, const double* shape, Draws* out, Py_ssize_t n
) noexcept nogil:
    """`method` is for pseudo-random draws. Rejection would upset any others, which are inverted."""
    cdef double z[TILE]
    if source.layout.aligned:
        draw_normals(source, z, n)
        gamma_quantiles(shape, z, out, n)
    else:
        draw_gamma(source.twister, method, shape, out, n)
