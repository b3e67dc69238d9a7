"""Paths that all take each step together, so that the next step can depend on all of them."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from mccore.buffers cimport address, doubles
from mccore.random.source cimport Drivers, Layout, Source, make_plain
from mccore.random.twister cimport fill_normal, seed_with_word
from mccore.special.elementary cimport clamp
from mccore.steppers.stepper cimport PRICE, VARIANCE, Stepper
from mccore.tape cimport Gradient
from mccore.tile cimport TILE, Tape, Tile, fill, state_row


cdef struct Work:
    Tile tile
    Source source
    Layout layout
    Tape tape
    double normals[4 * TILE]  # the two totals, and two new normals


cdef inline void locate(
    double* places, const double* x, double scale, Py_ssize_t cells
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(TILE):  # vectorised
        places[i] = clamp(0.5 * cells * (1 + x[i] / (scale + fabs(x[i]))), 0, cells - 1e-9)


cdef void check(Stepper stepper, Py_ssize_t cells) except *:
    if stepper.steps < 1 or stepper.rows <= VARIANCE or stepper.scratch or cells < 1:
        raise ValueError("the stepper must have a step and a variance, and there must be a cell")


def advance(
    Stepper stepper not None, state, totals, double share, uint32_t seed, double scale,
    Py_ssize_t cells,
):
    """Take the first step of a stepper of stochastic volatility, and bin the particles.

    The `state` is tiles x the stepper's rows x TILE_PATHS. The `totals` are tiles x 2 x TILE_PATHS,
    and hold the standardised increments of two Brownian motions over an interval. The step takes a
    `share` of that interval by a Brownian bridge, and leaves in them the increments over the rest.

    Each particle is divided between the two nearest of `cells` + 1 nodes, which are evenly spaced
    in x / (`scale` + |x|) from -1 to 1, where x is its price row. Return each node's count of
    particles, and the sum of their variance row.
    """
    check(stepper, cells)
    cdef Py_ssize_t tile, i, cell, tiles = len(state)
    cdef double* rows = doubles(state, tiles * stepper.rows * TILE)
    memory, result = np.zeros(sizeof(Work) // sizeof(double) + 1), np.zeros((cells + 1, 2))
    cdef Work* work = <Work*>doubles(memory, memory.size)
    cdef double* sums = doubles(result, result.size)
    cdef double places[TILE]
    cdef const double* x
    cdef const double* variance
    cdef double* total = doubles(totals, tiles * 2 * TILE)
    cdef double cosine = sqrt(share), sine = sqrt(1 - share), above
    cdef double[8] weights = [cosine, 0, sine, 0, 0, cosine, 0, sine]
    cdef double[2] means = [0, 0]
    with nogil:
        seed_with_word(work.source.twisters, seed)
        make_plain(&work.source, &work.layout, work.source.twisters)
        work.tile.size = TILE
        for tile in range(tiles):
            work.tile.state = rows + tile * stepper.rows * TILE
            memcpy(work.normals, total, 2 * TILE * sizeof(double))
            for i in range(2, 4):
                fill_normal(work.source.twister, work.normals + i * TILE, TILE)
            for i in range(2 * TILE):  # vectorised
                total[i] = sine * total[i] - cosine * work.normals[2 * TILE + i]
            total += 2 * TILE
            work.source.drivers = Drivers(2, &work.normals[0], 4, &weights[0], &means[0])
            stepper.advance(&work.tile, 0, &work.source)
            x, variance = state_row(&work.tile, PRICE), state_row(&work.tile, VARIANCE)
            locate(places, x, scale, cells)
            for i in range(TILE):
                cell = <Py_ssize_t>places[i]
                above = places[i] - cell
                sums[2 * cell] += 1 - above
                sums[2 * cell + 1] += (1 - above) * variance[i]
                sums[2 * cell + 2] += above
                sums[2 * cell + 3] += above * variance[i]
    return result.T


cdef void step_tile(Stepper stepper, Work* work, const double* before) noexcept nogil:
    """Step the work's tile from these price and variance rows, with independent random numbers."""
    memcpy(work.tile.state, before, 2 * TILE * sizeof(double))
    stepper.advance(&work.tile, 0, &work.source)


cdef Work* plain_work(object memory, uint32_t seed) except NULL:
    cdef Work* work = <Work*>doubles(memory, memory.size)
    seed_with_word(work.source.twisters, seed)
    make_plain(&work.source, &work.layout, work.source.twisters)
    work.tile.size, work.tile.state, work.tape.stride = TILE, <double*>(work + 1), TILE
    return work


cdef object memory_for(Stepper stepper):
    return np.zeros(sizeof(Work) // sizeof(double) + 1 + (stepper.rows + stepper.recorded) * TILE)


def stepped(Stepper stepper not None, state, uint32_t seed):
    """Return independent particles after the stepper's first step.

    The `state` is tiles x 2 x TILE_PATHS, and holds their price and variance rows.
    """
    check(stepper, 1)
    memory, result = memory_for(stepper), np.empty_like(state)
    cdef Work* work = plain_work(memory, seed)
    cdef Py_ssize_t tile, tiles = len(state)
    cdef const double* before = doubles(state, tiles * 2 * TILE)
    cdef double* after = doubles(result, tiles * 2 * TILE)
    with nogil:
        for tile in range(tiles):
            step_tile(stepper, work, before + tile * 2 * TILE)
            memcpy(after + tile * 2 * TILE, work.tile.state, 2 * TILE * sizeof(double))
    return result


def reverse(Stepper stepper not None, state, uint32_t seed, adjoints, by_bins, double scale):
    """Go back through `stepped`, and through the binning of its result as by `advance`.

    The tiles form equal groups. `by_bins` is groups x nodes x 2, and holds the adjoints of each
    node's count and sum. The `adjoints` are tiles x TILE_PATHS. Those of the prices after the step
    are replaced by those before it. Return each group's gradient by the stepper's coefficients.
    """
    cdef Py_ssize_t tile, i, cell, tiles = len(state), groups = len(by_bins)
    cdef Py_ssize_t cells = by_bins.shape[1] - 1, slots = stepper.slots
    check(stepper, cells)
    memory, result = memory_for(stepper), np.zeros((groups, slots))
    counts = np.arange(slots + 1, dtype="intc")
    cdef Work* work = plain_work(memory, seed)
    cdef Gradient gradient = Gradient(NULL, <int*>address(counts, "intc", slots + 1))
    cdef const double* before = doubles(state, tiles * 2 * TILE)
    cdef double* by_price = doubles(adjoints, tiles * TILE)
    cdef const double* weights = doubles(by_bins, groups * (cells + 1) * 2)
    cdef double* sums = doubles(result, result.size)
    cdef double places[TILE]
    cdef double* x = state_row(&work.tile, PRICE)
    cdef const double* variance = state_row(&work.tile, VARIANCE)
    cdef const double* node
    cdef double slope, width
    with nogil:
        work.tile.tape = &work.tape
        for tile in range(tiles):
            work.tape.top = state_row(&work.tile, stepper.rows)
            step_tile(stepper, work, before + tile * 2 * TILE)
            locate(places, x, scale, cells)
            for i in range(TILE):
                cell, width = <Py_ssize_t>places[i], scale + fabs(x[i])
                node = weights + 2 * (tile * groups // tiles * (cells + 1) + cell)
                slope = node[2] - node[0] + (node[3] - node[1]) * variance[i]
                x[i] = by_price[i] + slope * 0.5 * cells * scale / (width * width)
            fill(state_row(&work.tile, VARIANCE), 0, (stepper.rows - VARIANCE) * TILE)
            gradient.sums = sums + tile * groups // tiles * slots
            stepper.reverse(&work.tile, 0, gradient)
            memcpy(by_price, x, TILE * sizeof(double))
            by_price += TILE
    return result
