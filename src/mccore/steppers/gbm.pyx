"""Geometric Brownian motion."""

import numpy as np

cimport cython
from libc.math cimport sqrt

from mccore.buffers cimport doubles
from mccore.random.twister cimport Twister, fill_normal
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile


@cython.final
cdef class Lognormal(Stepper):
    """The exact step, given the growth of ln forward and the variance of ln spot over each."""

    cdef tuple arguments
    cdef const double* growth
    cdef const double* variance

    def __cinit__(self, growth, variance):
        self.arguments = np.array(growth, dtype=float), np.array(variance, dtype=float)
        self.steps = len(growth)
        self.growth = doubles(self.arguments[0], self.steps)
        self.variance = doubles(self.arguments[1], self.steps)

    def __reduce__(self):
        return Lognormal, self.arguments

    cdef void advance(self, Tile* tile, Py_ssize_t step, Twister* twister) noexcept nogil:
        cdef double z[TILE]
        cdef double growth = self.growth[step], variance = self.variance[step]
        cdef double drift = growth - variance / 2, deviation = sqrt(variance)
        cdef Py_ssize_t i, n = tile.size
        if tile.conditional:
            for i in range(n):
                tile.log_return[i] += growth
                tile.undrawn[i] += variance
        else:
            fill_normal(twister, z, n)
            for i in range(n):  # vectorised
                tile.log_return[i] += drift + deviation * z[i]
