"""Geometric Brownian motion, of one asset or of several.

"exact" steps the logarithm of the price. "euler" and "milstein" step its level, with a floor at 0.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.steppers.stepper cimport PRICE, Stepper, grow
from mccore.tile cimport TILE, Tile, fill, state_row

cdef enum Scheme:
    EXACT
    EULER
    MILSTEIN

SCHEMES = {"exact": EXACT, "euler": EULER, "milstein": MILSTEIN}


cdef inline void move(
    double* state, const double* z, double growth, double variance, Scheme scheme, Py_ssize_t n
) noexcept nogil:
    cdef double drift = growth - variance / 2, std_dev = sqrt(variance)
    cdef double milstein_term = variance / 2 if scheme == MILSTEIN else 0
    cdef Py_ssize_t i
    if scheme == EXACT:
        for i in range(n):  # vectorised
            state[i] += drift + std_dev * z[i]
    else:
        for i in range(n):  # vectorised
            state[i] = grow(state[i], growth + std_dev * z[i] + milstein_term * (z[i] * z[i] - 1))


@cython.final
cdef class Lognormal(Stepper):
    """One asset, given the growth of ln forward and the variance of ln spot over each step."""

    cdef const double* growth
    cdef const double* variance
    cdef Scheme scheme
    cdef double spot

    def __init__(self, growth, variance, str scheme="exact", double spot=1):
        self.arguments = growth, variance, scheme, spot
        self.steps, self.scheme, self.spot = len(growth), SCHEMES[scheme], spot
        self.growth, self.variance = self.keep(growth, self.steps), self.keep(variance, self.steps)

    cdef void start(self, Tile* tile) noexcept nogil:
        tile.in_levels = self.scheme != EXACT and not tile.conditional
        if tile.in_levels:
            fill(state_row(tile, PRICE), self.spot, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef double growth = self.growth[step], variance = self.variance[step]
        cdef double* state = state_row(tile, PRICE)
        cdef Py_ssize_t i, n = tile.size
        if tile.conditional:
            for i in range(n):
                state[i] += growth
                tile.conditional_variance[i] += variance
        else:
            draw_normals(source, z, n)
            move(state, z, growth, variance, self.scheme, n)


@cython.final
cdef class Correlated(Stepper):
    """Several assets: `growth` and `variance` are steps x assets.

    `factor` is assets x rank, with zeros above its diagonal, and times its transpose it gives the
    correlations. Working rows after the prices hold the independent normals.
    """

    cdef const double* spots
    cdef const double* growth
    cdef const double* variance
    cdef const double* factor
    cdef Py_ssize_t assets, rank, width
    cdef Scheme scheme

    def __init__(self, growth, variance, factor, str scheme, spots):
        self.arguments = growth, variance, factor, scheme, spots
        self.steps, self.scheme = len(growth), SCHEMES[scheme]
        self.assets, self.rank = np.shape(factor)
        self.width = (self.rank + 3) & ~3  # the normals are mixed four at a time
        self.rows = self.assets + self.width
        self.spots = self.keep(spots, self.assets)
        self.growth = self.keep(growth, self.steps * self.assets)
        self.variance = self.keep(variance, self.steps * self.assets)
        padded = np.pad(factor, [(0, 0), (0, self.width - self.rank)])
        self.factor = self.keep(padded, self.assets * self.width)

    def factors(self, bint conditional):
        return self.rank, 0, 0

    cdef void start(self, Tile* tile) noexcept nogil:
        cdef Py_ssize_t asset
        tile.in_levels = self.scheme != EXACT
        for asset in range(self.assets):
            fill(state_row(tile, asset), self.spots[asset] if tile.in_levels else 0, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double mixed[TILE]
        cdef double* normals = state_row(tile, self.assets)
        cdef const double* z
        cdef const double* row
        cdef double a, b, c, d
        cdef Py_ssize_t asset, at, i, j, n = tile.size
        for j in range(self.rank):
            draw_normals(source, normals + j * TILE, n)
        for asset in range(self.assets):
            fill(mixed, 0, n)
            row, at = self.factor + asset * self.width, step * self.assets + asset
            for j in range(0, min(asset + 1, self.rank), 4):
                a, b, c, d, z = row[j], row[j + 1], row[j + 2], row[j + 3], normals + j * TILE
                for i in range(n):  # vectorised
                    mixed[i] += (
                        a * z[i] + b * z[i + TILE] + c * z[i + 2 * TILE] + d * z[i + 3 * TILE]
                    )
            move(
                state_row(tile, asset), mixed, self.growth[at], self.variance[at], self.scheme, n
            )
