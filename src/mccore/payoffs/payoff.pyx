"""What the block loop asks of a product."""

import numpy as np

cimport cython

from mccore.buffers cimport doubles


cdef class Payoff:
    """Watches a tile date by date.

    Threads share a payoff, so it must not change once built, and it must pickle.
    """

    def __cinit__(self):
        self.rows, self.arguments, self.storage = 1, (), []

    def __reduce__(self):
        return type(self), self.arguments

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL:
        """A copy of `size` numbers that lasts as long as the payoff."""
        copy = np.array(values, dtype=float, order="C")
        self.storage.append(copy)
        return doubles(copy, size)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        """See the tile after `date` steps, today being 0.

        `amounts` starts `rows` rows with a place for each path. They are this payoff's own to keep
        between dates. After the last, the first must hold what each path pays, undiscounted.
        """

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        """Does the first row already hold that, so that no later date need be simulated?"""
        return False


@cython.final
cdef class OnTwin(Payoff):
    """Another payoff, on the paths of the stepper's twin."""

    cdef Payoff inner

    def __cinit__(self, Payoff inner not None):
        self.arguments = inner,
        self.inner, self.rows, self.wants_twin = inner, inner.rows, True

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        self.inner.observe(tile.twin, date, amounts)


cdef class OnSteps(Payoff):
    """Another payoff, which sees only these rising `steps`, and counts its dates along them.

    Many payoffs with dates of their own then cost the sum of their dates, and not its square.
    """

    def __cinit__(self, Payoff inner not None, steps):
        self.arguments = inner, steps
        self.inner, self.rows = inner, inner.rows
        self.wants_dice, self.wants_twin = inner.wants_dice, inner.wants_twin
        self.steps = self.keep([*steps, -1], len(steps) + 1)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        self.inner.observe(tile, date, amounts)

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        return self.inner.is_settled(amounts)
