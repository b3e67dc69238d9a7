"""Geometric Brownian motion.

"exact" steps the logarithm of the price. "euler" and "milstein" step its level, with a floor at 0.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.steppers.stepper cimport PRICE, Stepper, grow
from mccore.tape cimport Gradient, dot, pass_shock, recall, record
from mccore.tile cimport TILE, Tile, fill, state_row, total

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
    """A lognormal price, given each step's `growth` of ln forward and `variance` of ln spot."""

    cdef const double* growth
    cdef const double* variance
    cdef Scheme scheme
    cdef double spot

    def __init__(self, growth, variance, str scheme="exact", double spot=1):
        self.arguments = growth, variance, scheme, spot
        self.steps, self.scheme, self.spot = len(growth), SCHEMES[scheme], spot
        self.growth, self.variance = self.keep(growth, self.steps), self.keep(variance, self.steps)
        self.declare([growth, np.sqrt(variance), spot * (self.scheme != EXACT)], [])
        self.recorded = 1 if self.scheme == EXACT else 2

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
            record(tile, z)
            if tile.in_levels:
                record(tile, state)
            move(state, z, growth, variance, self.scheme, n)

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double* adjoint = state_row(tile, PRICE)
        cdef double* by_std_dev = gradient.sums + self.steps + step
        cdef double std_dev = sqrt(self.variance[step]), by_growth
        if tile.in_levels:
            self.reverse_in_levels(tile, step, gradient)
            return
        by_growth = total(adjoint, tile.size)
        gradient.sums[step] += by_growth
        if tile.conditional:
            by_std_dev[0] += 2 * std_dev * total(tile.conditional_variance, tile.size)
        else:
            by_std_dev[0] += dot(adjoint, recall(tile), tile.size) - std_dev * by_growth
            pass_shock(tile, 0, std_dev, adjoint)

    cdef void reverse_in_levels(
        self, Tile* tile, Py_ssize_t step, Gradient gradient
    ) noexcept nogil:
        cdef double change[TILE]  # the adjoint of the relative change
        cdef double slope[TILE]  # of that change in the standard deviation
        cdef double shock[TILE]
        cdef double* adjoint = state_row(tile, PRICE)
        cdef const double* before = recall(tile)
        cdef const double* z = recall(tile)
        cdef double growth = self.growth[step], std_dev = sqrt(self.variance[step]), factor
        cdef double milstein = std_dev if self.scheme == MILSTEIN else 0
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):  # vectorised
            factor = 1 + growth + std_dev * (z[i] + 0.5 * milstein * (z[i] * z[i] - 1))
            change[i] = adjoint[i] * before[i] * (1.0 if factor > 0 else 0.0)
            slope[i] = z[i] + milstein * (z[i] * z[i] - 1)
            shock[i] = change[i] * (1 + milstein * z[i])
            adjoint[i] *= factor if factor > 0 else 0
        gradient.sums[step] += total(change, n)
        gradient.sums[self.steps + step] += dot(change, slope, n)
        pass_shock(tile, 0, std_dev, shock)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        if tile.in_levels:
            gradient.sums[2 * self.steps] += total(state_row(tile, PRICE), tile.size)
