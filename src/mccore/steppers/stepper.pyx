"""The interface between the simulation loop and a model."""

import numpy as np

from mccore.buffers cimport doubles


cdef class Stepper:
    """Moves a tile of paths along a fixed list of steps.

    Threads share a stepper, so it must not change once built, and it must pickle.
    """

    def __cinit__(self):
        self.rows, self.storage = 1, []

    def __reduce__(self):
        return type(self), self.arguments

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL:
        """A copy of `size` numbers that lasts as long as the stepper."""
        copy = np.array(values, dtype=float, order="C")
        self.storage.append(copy)
        return doubles(copy, size)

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
