"""The interface between the simulation loop and a model."""

import numpy as np

from libc.string cimport memset

from mccore.buffers cimport doubles


cdef class Stepper:
    """Moves a tile of paths along a fixed list of steps.

    Threads share a stepper, so it must not change once built, and it must pickle.

    A stepper declares every number that it is built from as a coefficient. Each path has a
    derivative by a smooth one, which the reverse pass finds. A rough one, such as the mean of a
    Poisson count, moves paths by jumps, or its derivative is not worked out.
    """

    def __cinit__(self):
        self.rows, self.storage, self.passes_shocks = 1, [], True
        self.smooth, self.rough, self.enclosed = [], [], []

    def __reduce__(self):
        return type(self), self.arguments

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL:
        """A copy of `size` numbers that lasts as long as the stepper."""
        copy = np.array(values, dtype=float, order="C")
        self.storage.append(copy)
        return doubles(copy, size)

    cdef Py_ssize_t declare(self, list smooth, list rough) except -1:
        """Add numbers or arrays to the coefficients, and return the first smooth one's slot."""
        cdef Py_ssize_t first = self.slots
        self.smooth += smooth
        self.rough += rough
        self.slots += sum([np.size(each) for each in smooth])
        return first

    cdef Py_ssize_t enclose(self, Stepper inner) except -1:
        """Take on the coefficients and the needs of a wrapped stepper. Return its first slot."""
        self.enclosed.append((self.slots, inner))
        self.recorded += inner.recorded
        self.workspace = max(self.workspace, inner.workspace)
        self.passes_shocks &= inner.passes_shocks
        return self.declare(inner.smooth, inner.rough)

    def coefficients(self):
        """Return the smooth coefficients in the order of their slots, and the rough ones."""
        return tuple([
            np.concatenate([(), *[np.ravel(each) for each in kind]])
            for kind in (self.smooth, self.rough)
        ])

    def finish(self, sums):
        """Turn rows of what the reverse pass has summed into gradients, in place."""
        for first, inner in self.enclosed:
            inner.finish(sums[:, first:first + inner.slots])

    def leaves(self):
        """Return each stepper within it that wraps no other, after the first slot of its own."""
        return [
            (first + slot, leaf) for first, inner in self.enclosed for slot, leaf in inner.leaves()
        ] or [(0, self)]

    def is_in_levels(self, bint conditional):
        """Does the tile hold the prices themselves, and not their logarithms?"""
        cdef Tile tile
        rows = np.zeros((self.rows, TILE))
        memset(&tile, 0, sizeof(Tile))
        tile.state, tile.conditional = doubles(rows, rows.size), conditional
        self.start(&tile)
        return bool(tile.in_levels)

    def factors(self, bint conditional):
        """Describe the draws that a step makes for most paths.

        Return their number, the index of the one that moves the price most, and how many of the
        last are for jumps. This decides where strata and Sobol points go, so it affects the error
        but not the distribution.
        """
        return 0 if conditional else 1, 0, 0

    cdef void start(self, Tile* tile) noexcept nogil:
        """Set the state to today's. The block loop has cleared the first row."""

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        """Make the working rows agree with model rows that were set from outside.

        The model's rows are as they were after `taken` steps and before any dividend.
        """

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        """Take one step."""

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        """Turn the adjoints after a step into those before it, as tape.pxd describes."""

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        """Add the adjoints of today's state to the gradient."""
