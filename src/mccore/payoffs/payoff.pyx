"""The interface between the simulation loop and a product."""

import numpy as np

cimport cython

from mccore.buffers cimport doubles
from mccore.special.elementary cimport exp
from mccore.tile cimport state_row


cdef class Payoff:
    """Observes a tile date by date, and turns it into a cash flow on each path.

    Threads share a payoff, so it must not change once built, and it must pickle.
    """

    def __cinit__(self):
        self.rows, self.reads, self.arguments, self.storage = 1, 1, (), []

    def __reduce__(self):
        return type(self), self.arguments

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL:
        """A copy of `size` numbers that lasts as long as the payoff."""
        copy = np.array(values, dtype=float, order="C")
        self.storage.append(copy)
        return doubles(copy, size)

    cdef void wrap(self, Payoff inner) noexcept:
        """Take on the requirements of a wrapped payoff."""
        self.rows, self.reads = inner.rows, inner.reads
        self.wants_bridge_uniforms = inner.wants_bridge_uniforms
        self.wants_control_path = inner.wants_control_path

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        """Observe the tile after `date` steps, today being 0.

        `amounts` points to `rows` rows with a slot for each path, which this payoff keeps between
        dates. After the last date, the first row must hold each path's cash flows, in money of the
        product's maturity.
        """

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        """Whether the cash flows are already final, so that no later date need be simulated."""
        return False


@cython.final
cdef class OverNumeraire(Payoff):
    """Another payoff, whose cash flow on `date` is divided by the random part of the numeraire.

    The state's `row` holds the logarithm of that part: of the bank account times today's discount
    factor. Under deterministic rates the logarithm is 0, so they need neither the row nor this
    payoff.
    """

    cdef Payoff inner
    cdef Py_ssize_t date, row

    def __cinit__(self, Payoff inner not None, Py_ssize_t date, size_t row):
        self.arguments = inner, date, row
        self.wrap(inner)
        self.inner, self.date, self.row = inner, date, row
        self.reads = max(self.reads, self.row + 1)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef const double* log_numeraire = state_row(tile, self.row)
        cdef Py_ssize_t i
        if date <= self.date:
            self.inner.observe(tile, date, amounts)
        for i in range(tile.size if date == self.date else 0):  # vectorised
            amounts[i] *= exp(-log_numeraire[i])


@cython.final
cdef class OnControlPath(Payoff):
    """Another payoff, on the stepper's control path, whose state is one price."""

    cdef Payoff inner

    def __cinit__(self, Payoff inner not None):
        if inner.reads > 1:
            raise ValueError(f"a control path has one row, got a payoff that reads {inner.reads}")
        self.arguments = inner,
        self.wrap(inner)
        self.inner, self.wants_control_path = inner, True

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        self.inner.observe(tile.control_path, date, amounts)


cdef class OnSteps(Payoff):
    """Another payoff, which sees only these rising `steps`, and counts its dates along them.

    Many payoffs with dates of their own then cost the sum of their dates, and not its square.
    """

    def __cinit__(self, Payoff inner not None, steps):
        self.arguments = inner, steps
        self.wrap(inner)
        self.inner = inner
        self.steps = self.keep([*steps, -1], len(steps) + 1)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        self.inner.observe(tile, date, amounts)

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        return self.inner.is_settled(amounts)
