from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t, uint64_t

from mccore.random.draws cimport Draws
from mccore.random.gamma cimport GammaMethod
from mccore.random.points cimport Points
from mccore.random.twister cimport Twister
from mccore.tile cimport TILE

cdef enum:
    SEED_WORDS = 6  # in a block's seed: four for the run, and two for the block's number


cdef struct Rotation:
    # A Brownian increment over an interval, in `row`, is split between its two parts. Each
    # increment is divided by its standard deviation. So the two parts are the whole and a new
    # standard normal, rotated.
    double row
    double other_row  # for the second part, unless it stays in `row` while the first is used
    double cosine  # the root of the first part's share of the time
    double sine


cdef struct Layout:
    # Does every draw invert one number, so that no path's draws move another's? Only plain
    # pseudo-random sampling, with no common random numbers and no importance sampling, does not.
    bint by_inversion
    bint antithetic  # each odd path has the opposite draws of the one before
    Py_ssize_t factors  # the draws of a step that are bridged, or 0
    Py_ssize_t diffusion_factors  # the first of the factors. The rest are for jumps
    Py_ssize_t leader  # the factor that gets the first dimension
    bint random_shift  # each replicate's terminal coordinates get a uniform shift, modulo 1
    Py_ssize_t intervals  # into which the points cut the bridge
    const Rotation* splits  # the rotations that make those cuts, coarsest first
    const Rotation* steps  # the rotations that take each step from its interval
    Py_ssize_t kept  # the first dimensions, whose normals are kept: terminal or shifted ones
    Py_ssize_t components  # of the proposal mixture, or 0 without importance sampling
    const double* shifts  # components x kept
    const double* shares  # the probability of each component
    const double* spread  # by which each dimension is multiplied first
    Py_ssize_t first_input  # the coordinate of the points for the first input
    Points points


cdef struct Drivers:
    # The correlated normals of a step, each a weighted sum of the same independent ones.
    Py_ssize_t left  # how many of the diffusion's next normals are drivers
    const double* independent  # rows of TILE
    Py_ssize_t width  # the number of those rows, which is a multiple of 4
    const double* weights  # the next driver's, one for each row
    const double* mean  # the next driver's


cdef struct Source:
    Twister* twister  # the one in use, of `twisters`
    const Layout* layout
    Drivers drivers
    double* rows  # of TILE: each factor's intervals, and then the normals that are kept
    const int* lanes  # the lanes that the next draws are for, packed. NULL for all
    Py_ssize_t size
    Py_ssize_t step
    Py_ssize_t factor  # the next to be drawn
    Py_ssize_t waiting_factor  # the next of the jumps' during the diffusion, and the reverse
    Py_ssize_t limits[2]  # the first factor that the diffusion may not draw, and then the jumps
    bint for_jumps  # the next draws are the jumps'. This indexes `twisters` and `streams`
    bint has_jump_twister  # the jumps' twister is seeded on first use in a block
    bint has_jump_streams  # the jumps' streams are seeded on first use in a tile
    char* scratch  # the memory that the stepper asked for, which starts as zeros
    PyObject* fault  # the message of a stepper that cannot go on, or NULL
    uint32_t key[SEED_WORDS + 1]
    Twister twisters[2]
    uint64_t streams[2][TILE]  # one for each lane, for the draws that no factor covers
    double weight[TILE]  # the likelihood ratio, under importance sampling


cdef inline double* kept_row(const Source* source, Py_ssize_t dimension) noexcept nogil:
    return source.rows + (source.layout.factors * source.layout.intervals + dimension) * TILE


cdef inline void make_plain(Source* source, Layout* layout, Twister* twister) noexcept nogil:
    """Set up all that a diffusion needs for pseudo-random draws outside a simulation."""
    layout.by_inversion, source.layout, source.twister = False, layout, twister
    source.drivers.left = 0


cdef inline bint has_driver(const Source* source) noexcept nogil:
    """Whether the next normal is a correlated one."""
    return source.drivers.left > 0 and not source.for_jumps


cdef void start_block(Source* source, const uint32_t* key, uint64_t block) noexcept nogil
cdef void start_tile(Source* source, Py_ssize_t first, Py_ssize_t size) noexcept nogil
cdef void draw_inputs(
    Source* source, Py_ssize_t first, double* rows, Py_ssize_t count
) noexcept nogil
cdef void draw_for_jumps(Source* source, bint for_jumps) noexcept nogil
cdef void allot_factors(Source* source, Py_ssize_t diffusion, Py_ssize_t jumps) noexcept nogil
cdef void skip_factors(Source* source) noexcept nogil
cdef void finish_step(Source* source) noexcept nogil
cdef void draw_normals(Source* source, double* out, Py_ssize_t n) noexcept nogil
cdef void draw_uniforms(Source* source, double* out, Py_ssize_t n) noexcept nogil
cdef void draw_counts(Source* source, const double* mean, Draws* out, Py_ssize_t n) noexcept nogil
cdef void draw_gammas(
    Source* source, GammaMethod method, const double* shape, Draws* out, Py_ssize_t n
) noexcept nogil
