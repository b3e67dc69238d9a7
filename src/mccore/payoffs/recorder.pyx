"""Payoffs that pay nothing and record the paths."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from mccore.buffers cimport address, doubles
from mccore.payoffs.observables cimport fill_cum_dividend, fill_spots
from mccore.payoffs.payoff cimport Payoff
from mccore.tile cimport TILE, Tile, state_row


cdef struct Target:
    # The array that one row of the state is copied to.
    void* data
    Py_ssize_t row
    Py_ssize_t holds_integers
    Py_ssize_t width  # of the array's third axis, or 1 if it has none


@cython.final
cdef class Recorder(Payoff):
    """Copies the state into arrays of paths x columns. Each tile writes only its own paths.

    `dates` gives each column's date, in rising order, out of `steps`. `spot` gets the prices, on a
    last axis if there are several `spots`. `others` maps any further rows of the state to an array
    of float64 or int64, and an index on its third axis. Row 0 of every array is path `first`.
    """

    cdef const double* today
    cdef const Py_ssize_t* first_column  # of each date
    cdef double* spot
    cdef Target* targets
    cdef Py_ssize_t first, paths, columns, steps, assets, others

    def __cinit__(self, dates, Py_ssize_t steps, spots, spot, dict others, Py_ssize_t first=0):
        first_column = np.searchsorted(dates, np.arange(steps + 2))
        targets = np.empty((len(others), sizeof(Target) // sizeof(Py_ssize_t)), "intp")
        self.storage = [first_column, targets, spot, dict(others)]
        self.first_column = <Py_ssize_t*>address(first_column, "intp", steps + 2)
        self.targets = <Target*>address(targets, "intp", targets.size)
        self.today, self.assets, self.steps = self.keep(spots, len(spots)), len(spots), steps
        self.first, self.paths, self.columns = first, len(spot), len(dates)
        self.spot = doubles(spot, self.paths * self.columns * self.assets)
        self.reads = max(self.assets, max(others, default=0) + 1)
        cdef double* data
        for row, (array, index) in others.items():
            dtype = "int64" if array.dtype.kind == "i" else "float64"
            width = array.shape[2] if array.ndim == 3 else 1
            data = <double*>address(array, dtype, self.paths * self.columns * width)
            self.targets[self.others] = Target(
                data + <Py_ssize_t>range(width)[index], <size_t>row, dtype == "int64", width
            )
            self.others += 1

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.steps or tile.first < self.first:
            return
        cdef double spot[TILE]
        cdef const double* state
        cdef int64_t* counts
        cdef Target target
        cdef Py_ssize_t i, asset, other, column, at, columns = self.columns, assets = self.assets
        cdef Py_ssize_t path = tile.first - self.first, n = min(tile.size, self.paths - path)
        for column in range(self.first_column[date], self.first_column[date + 1]):
            at = path * columns + column
            for asset in range(assets):
                fill_spots(tile, asset, self.today[asset], spot)
                write(self.spot + at * assets + asset, columns * assets, spot, n)
            for other in range(self.others):
                target = self.targets[other]
                state = state_row(tile, target.row)
                if target.holds_integers:
                    counts = <int64_t*>target.data + at * target.width
                    for i in range(n):
                        counts[i * columns * target.width] = <int64_t>state[i]
                else:
                    write(
                        <double*>target.data + at * target.width, columns * target.width, state, n
                    )


cdef inline void write(
    double* out, Py_ssize_t stride, const double* state, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i * stride] = state[i]


@cython.final
cdef class Snapshots(Payoff):
    """Copies the state into an array of dates x rows x paths, whose first path is `first`.

    Its rows are the first rows of the state, with the prices taken before any dividend.
    `step_indices` gives each date's step index, in strictly rising order.
    """

    cdef const double* today
    cdef const double* slots  # for each step, its date or -1
    cdef double* states
    cdef Py_ssize_t first, paths, width, assets, last

    def __cinit__(self, step_indices, spots, states, Py_ssize_t first=0):
        self.assets, self.last, self.first = len(spots), step_indices[len(step_indices) - 1], first
        _, self.width, self.paths = states.shape
        self.reads = self.width
        slots = np.full(self.last + 1, -1)
        slots[step_indices] = np.arange(len(step_indices))
        self.today, self.slots = self.keep(spots, self.assets), self.keep(slots, len(slots))
        self.states = doubles(states, len(step_indices) * self.width * self.paths)
        self.storage.append(states)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef Py_ssize_t row, at = tile.first - self.first
        if date > self.last or self.slots[date] < 0 or at < 0 or at + tile.size > self.paths:
            return
        cdef double* out = self.states + <Py_ssize_t>self.slots[date] * self.width * self.paths + at
        for row in range(self.width):
            if row < self.assets:
                fill_cum_dividend(tile, row, self.today[row], out)
            else:
                memcpy(out, state_row(tile, row), tile.size * sizeof(double))
            out += self.paths
