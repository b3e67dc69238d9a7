"""The source of a stepper's draws, which hides the sampling method from the stepper.

Pseudo-random draws come straight from the twister. Otherwise, the kth draw of every step is taken
as an increment of the kth of some Brownian motions, the factors. Each is built by a Brownian
bridge: first its terminal value, then its value at some dates, then each step between them. Four
equal steps to time 1 are built as W(1), W(1/2), W(1/4) and W(3/4). That is only a rotation of
independent normals, so the distribution is right whichever draws a stepper asks for, and however
many.

Dimension k * factors + r is the normal that places the kth point of the factor of rank r. Where a
mixture is drawn from, the points' first coordinate picks its component, and the dimensions follow.

Jumps have a twister and streams of their own, and the points' coordinates after the diffusion's.
So a seed gives a diffusion the same shocks whether or not jumps are added to it.

Among correlated assets, a stepper's first normals of each step are drivers, which the source mixes
from independent normals. So a stepper needs no code of its own to run beside another.
"""

from libc.math cimport log
from libc.string cimport memcpy

from mccore.random.gamma cimport draw_gamma
from mccore.random.points cimport PointIndices, fill_coordinate, locate_points
from mccore.random.poisson cimport draw_poisson
from mccore.random.quantiles cimport gamma_quantiles, poisson_quantiles
from mccore.random.twister cimport fill_normal, fill_uniform, fill_words, seed_with_key
from mccore.special.elementary cimport clamp, exp, from_bits, to_bits
from mccore.special.normal cimport normal_cdf, normal_scores

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # SplitMix's increment: 2^64 over the golden ratio


cdef void fill_from_twister(Source* source, double* out) noexcept nogil:
    """A normal for every lane, from the twister."""
    cdef double z[TILE]
    cdef Py_ssize_t i, pairs = (source.size + 1) // 2
    if not source.layout.antithetic:
        fill_normal(source.twister, out, source.size)
        return
    fill_normal(source.twister, z, pairs)
    for i in range(pairs):  # vectorised
        out[2 * i], out[2 * i + 1] = z[i], -z[i]


cdef void fill_from_streams(Source* source, double* out, Py_ssize_t n) noexcept nogil:
    """Uniforms from the lanes' own streams: Steele, Lea and Flood's (2014) SplitMix.

    The twister seeds them. Were it to serve them too, one more jump on one path would change the
    draws of every path after it, and common random numbers would be lost.
    """
    cdef uint64_t x, golden = GOLDEN, antithetic = source.layout.antithetic
    cdef uint64_t* streams = source.streams[source.for_jumps]
    cdef const int* lanes = source.lanes
    cdef Py_ssize_t i, lane
    for i in range(n):
        lane = i if lanes == NULL else lanes[i]
        x = streams[lane] + golden
        streams[lane] = x
        x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
        x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
        x ^= (x >> 31) ^ (0ULL - (antithetic & <uint64_t>lane))
        out[i] = from_bits(to_bits(1.0) | (x >> 12)) - (1 - 2.0 ** -53)


cdef void seed_streams(Source* source) noexcept nogil:
    """Seed the lanes' current streams (the diffusion's or the jumps') from the current twister."""
    cdef uint32_t words[2]
    cdef uint64_t* streams = source.streams[source.for_jumps]
    cdef bint antithetic = source.layout.antithetic
    cdef Py_ssize_t i
    fill_words(source.twister, words, 2)
    cdef uint64_t seed = (<uint64_t>words[0] << 32) | words[1], spacing = GOLDEN << 40
    for i in range(source.size):
        streams[i] = seed + spacing * <uint64_t>(i >> antithetic)


cdef void start_block(Source* source, const uint32_t* key, uint64_t block) noexcept nogil:
    """Seed the diffusion's twister from the four words of `key` and the block's number."""
    memcpy(source.key, key, 4 * sizeof(uint32_t))
    source.key[4], source.key[5], source.key[6] = <uint32_t>block, <uint32_t>(block >> 32), 1
    source.twister, source.for_jumps, source.has_jump_twister = &source.twisters[0], False, False
    seed_with_key(source.twister, source.key, SEED_WORDS)


cdef void draw_for_jumps(Source* source, bint for_jumps) noexcept nogil:
    """Switch to the jumps' draws, or back to the diffusion's, with which each step starts."""
    if for_jumps == source.for_jumps:
        return
    source.for_jumps, source.twister = for_jumps, &source.twisters[for_jumps]
    source.factor, source.waiting_factor = source.waiting_factor, source.factor
    if for_jumps and not source.has_jump_twister:
        source.has_jump_twister = True
        seed_with_key(source.twister, source.key, SEED_WORDS + 1)
    if for_jumps and source.layout.by_inversion and not source.has_jump_streams:
        source.has_jump_streams = True
        seed_streams(source)


cdef inline bint has_factor(const Source* source) noexcept nogil:
    """Whether a factor of this step is left for the next draw."""
    return source.factor < source.limits[source.for_jumps]


cdef inline void start_step(Source* source, Py_ssize_t step) noexcept nogil:
    draw_for_jumps(source, False)
    source.step, source.lanes = step, NULL
    source.factor, source.waiting_factor = 0, source.layout.diffusion_factors
    source.limits[0], source.limits[1] = source.layout.diffusion_factors, source.layout.factors


cdef inline void rotate(
    const Rotation* rotation, const double* whole, const double* z, double* first, double* second,
    Py_ssize_t n,
) noexcept nogil:
    cdef double cosine = rotation.cosine, sine = rotation.sine, total, innovation
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        total, innovation = whole[i], z[i]
        first[i], second[i] = cosine * total + sine * innovation, sine * total - cosine * innovation


cdef void fill_dimension(
    Source* source, const PointIndices* indices, Py_ssize_t dimension, double* out
) noexcept nogil:
    """Dimension -1 is the one that picks a mixture's component."""
    cdef const Layout* layout = source.layout
    cdef double u[TILE]
    cdef Py_ssize_t diffusion = layout.diffusion_factors, jumps = layout.factors - diffusion
    cdef Py_ssize_t cut = dimension // layout.factors, rank = dimension % layout.factors
    cdef Py_ssize_t coordinate = layout.components > 1
    cdef bint random_shift = dimension < 0 or (layout.random_shift and cut == 0)
    if dimension < 0:
        coordinate = 0
    elif rank < diffusion:
        coordinate += cut * diffusion + rank
    else:
        coordinate += layout.intervals * diffusion + cut * jumps + rank - diffusion
    draw_for_jumps(source, dimension >= 0 and rank >= diffusion)
    if coordinate < layout.first_input:
        fill_coordinate(&layout.points, indices, coordinate, random_shift, u)
        normal_scores(u, out, source.size)
    else:
        fill_from_twister(source, out)


cdef void shift_normals(Source* source, const PointIndices* indices) noexcept nogil:
    """Importance sampling: move each lane by the shifts of one component of the mixture."""
    cdef const Layout* layout = source.layout
    cdef int start[TILE]  # of the lane's shifts
    cdef double u[TILE]
    cdef double cumulative = 0, spread
    cdef const double* shifts
    cdef double* z
    cdef int stride = <int>layout.kept
    cdef Py_ssize_t component, dimension, i, n = source.size
    for i in range(n):
        start[i] = 0
    if layout.components > 1:
        fill_dimension(source, indices, -1, u)
        for i in range(n):  # vectorised
            u[i] = normal_cdf(u[i])
    for component in range(layout.components - 1):
        cumulative += layout.shares[component]
        for i in range(n):
            start[i] += stride if u[i] > cumulative else 0
    for dimension in range(layout.kept):
        shifts, spread = layout.shifts + dimension, layout.spread[dimension]
        z = kept_row(source, dimension)
        for i in range(n):
            z[i] = shifts[start[i]] + spread * z[i]


cdef void fill_likelihood_ratios(Source* source) noexcept nogil:
    """Set each weight to the true density over the mixture's density."""
    cdef const Layout* layout = source.layout
    cdef double widening[TILE]
    cdef double exponent[TILE]
    cdef double density[TILE]
    cdef double shift, share, precision, offset
    cdef const double* z
    cdef Py_ssize_t component, dimension, i, n = source.size
    for i in range(n):
        density[i] = widening[i] = 0
    for dimension in range(layout.kept):
        precision, offset = layout.spread[dimension] ** -2, log(layout.spread[dimension])
        z = kept_row(source, dimension)
        for i in range(n):  # vectorised
            widening[i] += 0.5 * (1 - precision) * z[i] * z[i] - offset
    for component in range(layout.components):
        memcpy(exponent, widening, n * sizeof(double))
        for dimension in range(layout.kept):
            shift = layout.shifts[component * layout.kept + dimension]
            precision, z = layout.spread[dimension] ** -2, kept_row(source, dimension)
            for i in range(n):  # vectorised
                exponent[i] += precision * shift * (z[i] - 0.5 * shift)
        share = layout.shares[component]
        for i in range(n):  # vectorised
            density[i] += share * exp(exponent[i])
    for i in range(n):  # vectorised
        source.weight[i] = 1 / density[i]


cdef void start_tile(Source* source, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    """Cut each factor's bridge into its intervals, for the paths from `first`."""
    cdef const Layout* layout = source.layout
    cdef const Rotation* rotation
    cdef double z[TILE]
    cdef double* rows
    cdef double* whole
    cdef double* other
    cdef double* innovation
    cdef PointIndices indices
    cdef Py_ssize_t rank, factor, dimension, cut, diffusion = layout.diffusion_factors
    source.size, source.has_jump_streams = size, False
    start_step(source, 0)
    if not layout.by_inversion:
        return
    seed_streams(source)
    if layout.points.dimensions:
        locate_points(&layout.points, first, size, &indices)
    for dimension in range(layout.kept):
        fill_dimension(source, &indices, dimension, kept_row(source, dimension))
    if layout.components:
        shift_normals(source, &indices)
        fill_likelihood_ratios(source)
    for rank in range(layout.factors):
        factor = (rank + layout.leader) % diffusion if rank < diffusion else rank
        rows = source.rows + factor * layout.intervals * TILE
        memcpy(rows, kept_row(source, rank), size * sizeof(double))
        for cut in range(1, layout.intervals):
            rotation, dimension = &layout.splits[cut - 1], cut * layout.factors + rank
            if rotation.sine == 0:
                continue
            whole = rows + <Py_ssize_t>rotation.row * TILE
            innovation = kept_row(source, dimension) if dimension < layout.kept else &z[0]
            if dimension >= layout.kept:
                fill_dimension(source, &indices, dimension, innovation)
            other = rows + <Py_ssize_t>rotation.other_row * TILE
            rotate(rotation, whole, innovation, whole, other, size)
    start_step(source, 0)


cdef void draw_inputs(
    Source* source, Py_ssize_t first, double* rows, Py_ssize_t count
) noexcept nogil:
    """Fill rows with normals that belong to no step. They take the points' last coordinates."""
    cdef const Layout* layout = source.layout
    cdef double u[TILE]
    cdef PointIndices indices
    cdef Py_ssize_t row, placed = min(count, layout.points.dimensions - layout.first_input)
    if placed > 0:
        locate_points(&layout.points, first, source.size, &indices)
    for row in range(count):
        if row < placed:
            fill_coordinate(&layout.points, &indices, layout.first_input + row, True, u)
            normal_scores(u, rows + row * TILE, source.size)
        else:
            fill_from_twister(source, rows + row * TILE)


cdef void take_factor(Source* source, double* out) noexcept nogil:
    """The next factor's increment over this step, in every lane."""
    cdef const Rotation* rotation = &source.layout.steps[source.step]
    cdef Py_ssize_t row = source.factor * source.layout.intervals + <Py_ssize_t>rotation.row
    cdef double* whole = source.rows + row * TILE
    cdef double z[TILE]
    source.factor += 1
    if rotation.sine == 0:
        memcpy(out, whole, source.size * sizeof(double))
    else:
        fill_from_twister(source, z)
        rotate(rotation, whole, z, out, whole, source.size)


cdef void allot_factors(Source* source, Py_ssize_t diffusion, Py_ssize_t jumps) noexcept nogil:
    """Let the next of several steppers take so many factors, and leave the rest for the others."""
    source.limits[0] = min(source.factor + diffusion, source.layout.diffusion_factors)
    source.limits[1] = min(source.waiting_factor + jumps, source.layout.factors)


cdef void skip_factors(Source* source) noexcept nogil:
    """Pass over the allotted factors that a stepper had no use for."""
    cdef double unused[TILE]
    cdef int for_jumps
    for for_jumps in range(1 + (source.layout.factors > source.layout.diffusion_factors)):
        draw_for_jumps(source, for_jumps)
        while has_factor(source):
            take_factor(source, unused)
    draw_for_jumps(source, False)
    source.lanes = NULL


cdef void finish_step(Source* source) noexcept nogil:
    source.limits[0], source.limits[1] = source.layout.diffusion_factors, source.layout.factors
    skip_factors(source)
    start_step(source, source.step + 1)


cdef inline void mix_driver(Drivers* drivers, double* out, Py_ssize_t n) noexcept nogil:
    cdef const double* weight = drivers.weights
    cdef const double* z = drivers.independent
    cdef double a = weight[0], b = weight[1], c = weight[2], d = weight[3], mean = drivers.mean[0]
    cdef Py_ssize_t i, j
    for i in range(n):  # vectorised
        out[i] = mean + (a * z[i] + b * z[i + TILE] + c * z[i + 2 * TILE] + d * z[i + 3 * TILE])
    for j in range(4, drivers.width, 4):
        a, b, c, d = weight[j], weight[j + 1], weight[j + 2], weight[j + 3]
        z = drivers.independent + j * TILE
        for i in range(n if a or b or c or d else 0):  # vectorised
            out[i] += a * z[i] + b * z[i + TILE] + c * z[i + 2 * TILE] + d * z[i + 3 * TILE]
    drivers.weights += drivers.width
    drivers.mean += 1
    drivers.left -= 1


cdef void draw_normals(Source* source, double* out, Py_ssize_t n) noexcept nogil:
    """The next factor's normals: from the twister, or from the bridge that `start_tile` built."""
    cdef double row[TILE]
    cdef Py_ssize_t i
    if has_driver(source):
        mix_driver(&source.drivers, out, n)
    elif not source.layout.by_inversion:
        fill_normal(source.twister, out, n)
    elif not has_factor(source):
        fill_from_streams(source, row, n)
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
    if not source.layout.by_inversion:
        fill_uniform(source.twister, out, n)
    elif not has_factor(source):
        fill_from_streams(source, out, n)
    else:
        draw_normals(source, out, n)
        for i in range(n):  # vectorised
            out[i] = clamp(normal_cdf(-out[i]), 2.0 ** -53, 1 - 2.0 ** -53)


cdef void draw_counts(Source* source, const double* mean, Draws* out, Py_ssize_t n) noexcept nogil:
    cdef double z[TILE]
    if source.layout.by_inversion:
        draw_normals(source, z, n)
        poisson_quantiles(mean, z, out, n)
    else:
        draw_poisson(source.twister, mean, out, n)


cdef void draw_gammas(
    Source* source, GammaMethod method, const double* shape, Draws* out, Py_ssize_t n
) noexcept nogil:
    """`method` is for pseudo-random draws. Rejection would upset any others, which are inverted."""
    cdef double z[TILE]
    if source.layout.by_inversion:
        draw_normals(source, z, n)
        gamma_quantiles(shape, z, out, n)
    else:
        draw_gamma(source.twister, method, shape, out, n)
