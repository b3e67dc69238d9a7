"""Geometric Brownian motion.

"exact" steps the logarithm of the price. "euler" and "milstein" step its level, with a floor at 0.
"""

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
    """It takes the growth of ln forward and the variance of ln spot over each step."""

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
