"""Correlated normals, for the stepper of several assets or of several factors."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from mccore.buffers cimport CACHE_LINE, line_offset
from mccore.random.source cimport Drivers, Source, draw_normals
from mccore.random.twister cimport Twister, fill_normal, seed_with_word
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile, fill


@cython.final
cdef class Correlated(Stepper):
    """Makes the source give `inner` correlated drivers, as its first normals of each step.

    `factors` is kinds x drivers x rank, and each times its transpose is a correlation matrix.
    `kinds` says which of them each step has. Any `means` are steps x drivers.

    If `coupled` is above 0, each step's normals sum those of so many shorter steps, from a twister
    of their own. So two runs on different steps can follow one Brownian path.
    """

    cdef Stepper inner
    cdef const double* weights
    cdef const double* kinds
    cdef const double* means
    cdef Py_ssize_t drivers, rank, width, coupled

    def __init__(self, Stepper inner not None, factors, kinds, means=None, size_t coupled=0):
        self.arguments = inner, factors, kinds, means, coupled
        self.inner, self.steps, self.rows, self.coupled = inner, inner.steps, inner.rows, coupled
        count, self.drivers, self.rank = np.shape(factors)
        if not 0 <= min(kinds, default=0) <= max(kinds, default=0) < max(count, 1):
            raise ValueError(f"kinds must each be the index of one of the {count} factors")
        self.width = (self.rank + 3) & ~3  # the normals are mixed four at a time
        padded = np.zeros((count, self.drivers, self.width))
        padded[:, :, :self.rank] = factors
        self.weights, self.kinds = self.keep(padded, padded.size), self.keep(kinds, self.steps)
        means = np.zeros((self.steps, self.drivers)) if means is None else means
        self.means = self.keep(means, self.steps * self.drivers)
        rows = self.width * TILE * sizeof(double)
        self.scratch = inner.scratch + CACHE_LINE + rows + sizeof(Twister)

    def factors(self, bint conditional):
        count, _, jumps = self.inner.factors(conditional)
        return count - self.drivers + self.rank, 0, jumps

    cdef void start(self, Tile* tile) noexcept nogil:
        self.inner.start(tile)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        self.inner.resume(tile, taken)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef char* own = source.scratch + self.inner.scratch
        cdef double* normals = <double*>(own + line_offset(own))
        cdef Py_ssize_t row, first = <Py_ssize_t>self.kinds[step] * self.drivers * self.width
        if self.coupled:
            self.draw_coupled(tile, step, normals)
        for row in range(0 if self.coupled else self.rank):
            draw_normals(source, normals + row * TILE, tile.size)
        source.drivers = Drivers(
            self.drivers, normals, self.width, self.weights + first,
            self.means + step * self.drivers,
        )
        self.inner.advance(tile, step, source)
        source.drivers.left = 0

    cdef void draw_coupled(self, Tile* tile, Py_ssize_t step, double* normals) noexcept nogil:
        cdef double z[TILE]
        cdef Twister* twister = <Twister*>(normals + self.width * TILE)
        cdef double share = 1 / sqrt(<double>self.coupled)
        cdef Py_ssize_t _, row, i
        if step == 0:
            seed_with_word(twister, <uint32_t>tile.first)
        fill(normals, 0, self.rank * TILE)
        for _ in range(self.coupled):
            for row in range(self.rank):
                fill_normal(twister, z, tile.size)
                for i in range(tile.size):  # vectorised
                    normals[row * TILE + i] += share * z[i]
