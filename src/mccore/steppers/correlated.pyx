"""Correlated normals, for the stepper of several assets or of several factors."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from mccore.buffers cimport CACHE_LINE, line_offset
from mccore.random.source cimport Drivers, Source, draw_normals
from mccore.random.twister cimport Twister, fill_normal, seed_with_word
from mccore.steppers.stepper cimport Stepper
from mccore.tape cimport Gradient, dot, record, wants
from mccore.tile cimport TILE, Tile, fill, total

# The derivative by a correlation grows noisy as the inverse root of the least eigenvalue.
cdef double LEAST_EIGENVALUE = 1e-4


cdef inline void add_products(
    double* sums, const double* x, const double* rows, Py_ssize_t count, Py_ssize_t stride,
    Py_ssize_t n,
) noexcept nogil:
    """Add the dot product of x with each of the rows."""
    cdef Py_ssize_t row
    for row in range(count):
        sums[row] += dot(x, rows + row * stride, n)


@cython.final
cdef class Correlated(Stepper):
    """Makes the source give `inner` correlated drivers, as its first normals of each step.

    `factors` is kinds x drivers x rank, and each times its transpose is a correlation matrix.
    `kinds` says which of them each step has. Any `means` are steps x drivers.

    If `coupled` is above 0, each step's normals sum those of so many shorter steps, from a twister
    of their own. So two runs on different steps can follow one Brownian path.

    Its smooth coefficients are the correlation matrices themselves, if they have inverses, and the
    means. The first step and the last have matrices of their own, as a date may move either alone.
    """

    cdef Stepper inner
    cdef const double* weights
    cdef const double* kinds
    cdef const double* means
    cdef Py_ssize_t drivers, rank, width, coupled
    cdef const double* matrices  # which of the gradient's matrices each step adds to
    cdef object roots  # the factor of each of those
    cdef Py_ssize_t first_mean  # its slot

    def __init__(self, Stepper inner not None, factors, kinds, means=None, size_t coupled=0):
        self.arguments = inner, factors, kinds, means, coupled
        self.inner, self.steps, self.rows, self.coupled = inner, inner.steps, inner.rows, coupled
        count, self.drivers, self.rank = np.shape(factors)
        if not 0 <= min(kinds, default=0) <= max(kinds, default=0) < max(count, 1):
            raise ValueError(f"kinds must each be the index of one of the {count} factors")
        self.width = max((self.rank + 3) & ~3, 4)  # the normals are mixed four at a time
        padded = np.zeros((count, self.drivers, self.width))
        padded[:, :, :self.rank] = factors
        self.weights, self.kinds = self.keep(padded, padded.size), self.keep(kinds, self.steps)
        means = np.zeros((self.steps, self.drivers)) if means is None else means
        self.means = self.keep(means, self.steps * self.drivers)
        rows = self.width * TILE * sizeof(double)
        self.scratch = inner.scratch + CACHE_LINE + rows + sizeof(Twister)
        self.enclose(inner)
        self.declare_shocks(np.asarray(factors, float), np.asarray(kinds, "intp"), means)

    cdef void declare_shocks(self, factors, kinds, means) except *:
        labels, seen = kinds.tolist(), {}
        if self.steps:
            labels[self.steps - 1], labels[0] = -2, -1
        matrices = [seen.setdefault(label, len(seen)) for label in labels]
        self.matrices = self.keep(matrices, self.steps)
        roots = factors[kinds[[labels.index(label) for label in seen]]]
        correlations = roots @ roots.swapaxes(1, 2)
        is_smooth = self.inner.passes_shocks and self.rank == self.drivers
        if is_smooth and (np.linalg.eigvalsh(correlations) > LEAST_EIGENVALUE).all():
            self.roots = roots
            self.declare([correlations], [matrices])
        else:
            self.declare([], [correlations, matrices])
        self.first_mean = self.slots
        self.declare([means] * self.inner.passes_shocks, [means] * (not self.inner.passes_shocks))
        self.recorded += self.rank
        self.workspace += self.drivers

    def finish(self, sums):
        """The factor F of a matrix C may move by dC F^-T / 2, as only F F^T matters to a price."""
        super().finish(sums)
        if self.roots is not None:
            own = sums[:, self.inner.slots:self.first_mean]
            by_matrix = own.reshape(len(sums), *self.roots.shape) @ np.linalg.inv(self.roots) / 2
            own[:] = by_matrix.reshape(own.shape)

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
        for row in range(self.rank if tile.tape != NULL else 0):
            record(tile, normals + row * TILE)

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double* shocks = tile.tape.workspace + self.inner.workspace * TILE
        cdef Py_ssize_t first = self.inner.slots, size = self.drivers * self.rank, row
        cdef Py_ssize_t means = self.first_mean + step * self.drivers
        cdef Py_ssize_t matrix = first + <Py_ssize_t>self.matrices[step] * size
        cdef bint wants_matrix = self.first_mean > first and wants(gradient, matrix, size)
        cdef bint wants_means = self.inner.passes_shocks and wants(gradient, means, self.drivers)
        tile.tape.top -= self.rank * tile.tape.stride
        cdef const double* normals = tile.tape.top
        tile.tape.shocks, tile.tape.drivers = shocks, self.drivers * (wants_matrix or wants_means)
        self.inner.reverse(tile, step, gradient)
        tile.tape.drivers = 0
        for row in range(self.drivers if wants_means else 0):
            gradient.sums[means + row] += total(shocks + row * TILE, tile.size)
        for row in range(self.drivers if wants_matrix else 0):
            add_products(
                gradient.sums + matrix + row * self.rank, shocks + row * TILE, normals, self.rank,
                tile.tape.stride, tile.size,
            )

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        self.inner.reverse_start(tile, gradient)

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
