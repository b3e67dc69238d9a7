"""Random numbers that payoffs need beside the model's, as further rows of the state.

Being rows of the state, they are recorded and replayed with it in a nested simulation.
"""

import numpy as np

cimport cython

from mccore.random.source cimport Source, draw_normals, draw_uniforms
from mccore.special.elementary cimport clamp
from mccore.special.normal cimport normal_cdf
from mccore.steppers.stepper cimport Stepper
from mccore.tape cimport Gradient
from mccore.tile cimport TILE, Tile, fill, state_row


@cython.final
cdef class WithExtraDraws(Stepper):
    """Adds rows of uniforms for the extremes of each step's bridges, and then of normal `inputs`.

    Each of the `sides` has a uniform for each asset. They have a Gaussian copula, whose
    correlations are the lower triangular `factor` times its transpose. The inputs are drawn once
    for each path.
    """

    cdef Stepper inner
    cdef const double* factor
    cdef Py_ssize_t sides, assets

    def __init__(self, Stepper inner not None, size_t sides, factor, size_t inputs):
        self.arguments = inner, sides, factor, inputs
        self.inner, self.steps, self.scratch = inner, inner.steps, inner.scratch
        self.sides, self.assets = sides, len(factor)
        padded = np.pad(factor, [(0, 0), (0, self.assets - np.shape(factor)[1])])
        self.factor = self.keep(padded, self.assets * self.assets)
        self.bridge_uniforms, self.inputs = self.sides * self.assets, inputs
        self.rows = inner.rows + self.bridge_uniforms + self.inputs
        self.enclose(inner)
        self.declare([], [factor])

    def factors(self, bint conditional):
        count, leader, jumps = self.inner.factors(conditional)
        return count + self.bridge_uniforms, leader + self.bridge_uniforms, jumps

    cdef void start(self, Tile* tile) noexcept nogil:
        self.inner.start(tile)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        self.inner.resume(tile, taken)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double* rows = state_row(tile, self.inner.rows)
        cdef Py_ssize_t side
        for side in range(self.sides):
            if self.assets == 1:
                draw_uniforms(source, rows + side * TILE, tile.size)
            else:
                self.draw_copula(source, rows + side * self.assets * TILE, tile.size)
        self.inner.advance(tile, step, source)

    cdef void draw_copula(self, Source* source, double* rows, Py_ssize_t n) noexcept nogil:
        cdef double mixed[TILE]
        cdef double weight
        cdef Py_ssize_t asset, other, i
        for asset in range(self.assets):
            draw_normals(source, rows + asset * TILE, n)
        for asset in range(self.assets - 1, -1, -1):
            fill(mixed, 0, n)
            for other in range(asset + 1):
                weight = self.factor[asset * self.assets + other]
                for i in range(n):  # vectorised
                    mixed[i] += weight * rows[other * TILE + i]
            for i in range(n):  # vectorised
                rows[asset * TILE + i] = clamp(normal_cdf(-mixed[i]), 2.0 ** -53, 1 - 2.0 ** -53)

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        self.inner.reverse(tile, step, gradient)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        self.inner.reverse_start(tile, gradient)
