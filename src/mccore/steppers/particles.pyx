"""Paths that all take each step together, so that the next step can depend on all of them."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from mccore.buffers cimport doubles
from mccore.random.source cimport Drivers, Layout, Source, make_plain
from mccore.random.twister cimport fill_normal, seed_with_word
from mccore.special.elementary cimport clamp
from mccore.steppers.stepper cimport PRICE, VARIANCE, Stepper
from mccore.tile cimport TILE, Tile, state_row


cdef struct Work:
    Tile tile
    Source source
    Layout layout
    double normals[4 * TILE]  # the two totals, and two new normals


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
    if stepper.steps < 1 or stepper.rows <= VARIANCE or stepper.scratch or cells < 1:
        raise ValueError("the stepper must have a step and a variance, and there must be a cell")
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
            for i in range(TILE):  # vectorised
                places[i] = clamp(0.5 * cells * (1 + x[i] / (scale + fabs(x[i]))), 0, cells - 1e-9)
            for i in range(TILE):
                cell = <Py_ssize_t>places[i]
                above = places[i] - cell
                sums[2 * cell] += 1 - above
                sums[2 * cell + 1] += (1 - above) * variance[i]
                sums[2 * cell + 2] += above
                sums[2 * cell + 3] += above * variance[i]
    return result.T
