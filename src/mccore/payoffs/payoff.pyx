"""The interface between the simulation loop and a product."""

import numpy as np

cimport cython

from mccore.buffers cimport doubles
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, fill, state_row


cdef class Payoff:
    """Observes a tile date by date, and turns it into cash flows on each path.

    Threads share a payoff, so it must not change once built, and it must pickle.
    """

    def __cinit__(self):
        self.rows = self.reads = self.outputs = 1
        self.arguments, self.storage = (), []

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
        self.bridge_uniforms, self.inputs = inner.bridge_uniforms, inner.inputs
        self.wants_control_path, self.is_deflated = inner.wants_control_path, inner.is_deflated

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        """Observe the tile. `date` counts this payoff's observations, and today's is number 0.

        `amounts` points to `rows` rows with a slot for each path, which this payoff keeps between
        dates. On each of the product's payment dates, the first row must hold that date's cash
        flow. `OverNumeraire` sums those, unless there is only one and rates are deterministic.
        """

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        """Whether the cash flows are already final, so that no later date need be simulated."""
        return False


@cython.final
cdef class Blank(Payoff):
    """Holds the place of so many `outputs`, which are worked out elsewhere."""

    def __cinit__(self, size_t outputs):
        self.arguments = outputs,
        self.rows = self.outputs = outputs


@cython.final
cdef class OverNumeraire(Payoff):
    """Sums another payoff's cash flows, each over the numeraire on its date.

    `factors` has an entry for each date: what a unit paid then grows to by the maturity on today's
    curve, or 0 where nothing is paid. The payoff observes no date after its `last`. Under random
    rates, the state's `row` holds the logarithm of the bank account times today's discount factor.
    """

    cdef Payoff inner
    cdef const double* factors
    cdef Py_ssize_t dates, last, row

    def __cinit__(self, Payoff inner not None, factors, Py_ssize_t last, row):
        self.arguments = inner, factors, last, row
        self.wrap(inner)
        self.inner, self.dates, self.last = inner, len(factors), last
        self.factors, self.row = self.keep(factors, self.dates), -1 if row is None else row
        self.rows, self.reads = inner.rows + 1, max(inner.reads, self.row + 1)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef double* flows = amounts + TILE
        cdef double factor = self.factors[date] if date < self.dates else 0
        cdef const double* log_numeraire
        cdef Py_ssize_t i
        if date == 0:
            fill(amounts, 0, tile.size)
        if date <= self.last:
            self.inner.observe(tile, date, flows)
        if factor == 0:
            return
        if self.row < 0:
            for i in range(tile.size):  # vectorised
                amounts[i] += factor * flows[i]
        else:
            log_numeraire = state_row(tile, self.row)
            for i in range(tile.size):  # vectorised
                amounts[i] += factor * flows[i] * exp(-log_numeraire[i])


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
        self.inner, self.outputs = inner, inner.outputs
        self.steps = self.keep([*steps, -1], len(steps) + 1)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        self.inner.observe(tile, date, amounts)

    cdef bint is_settled(self, const double* amounts) noexcept nogil:
        return self.inner.is_settled(amounts)
