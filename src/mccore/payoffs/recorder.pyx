"""The payoffs that pay nothing and keep the paths."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from mccore.buffers cimport address, doubles
from mccore.payoffs.payoff cimport Payoff, fill_spots, fill_undropped
from mccore.tile cimport TILE, Tile, other_state


@cython.final
cdef class Recorder(Payoff):
    """Copies the state into arrays of paths x columns. Each tile writes only its own rows.

    `dates` gives each column's date, in rising order, out of `steps`. `arrays` maps "spot",
    "variance", "integrated_variance" and "jumps", or some of them, to the arrays to fill. That of
    the spot has a last axis for the assets, if there are several `spots`. Row 0 is path `first`.
    """

    cdef const double* today
    cdef Py_ssize_t first, paths, columns, steps, assets
    cdef const Py_ssize_t* first_column  # of each date
    cdef double* spot
    cdef double* variance
    cdef double* integrated_variance
    cdef int64_t* jumps

    def __cinit__(self, dates, Py_ssize_t steps, spots, dict arrays, Py_ssize_t first=0):
        first_column, today = np.searchsorted(dates, np.arange(steps + 2)), np.array(spots, float)
        self.storage = [first_column, today, dict(arrays)]
        self.first_column = <Py_ssize_t*>address(first_column, "intp", steps + 2)
        self.today, self.assets, self.steps = doubles(today, len(today)), len(today), steps
        self.first, self.paths, self.columns = first, len(arrays["spot"]), len(dates)
        self.spot = doubles(arrays["spot"], self.paths * self.columns * self.assets)
        self.variance = <double*>self.target(arrays.get("variance"), "float64")
        self.integrated_variance = <double*>self.target(
            arrays.get("integrated_variance"), "float64"
        )
        self.jumps = <int64_t*>self.target(arrays.get("jumps"), "int64")

    cdef void* target(self, object array, str dtype) except? NULL:
        return NULL if array is None else address(array, dtype, self.paths * self.columns)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.steps or tile.first < self.first:
            return
        cdef double spot[TILE]
        cdef Py_ssize_t i, asset, column, at, columns = self.columns, assets = self.assets
        cdef Py_ssize_t row = tile.first - self.first, n = min(tile.size, self.paths - row)
        for column in range(self.first_column[date], self.first_column[date + 1]):
            at = row * columns + column
            for asset in range(assets):
                fill_spots(tile, asset, self.today[asset], spot)
                write(self.spot, at * assets + asset, columns * assets, spot, n)
            write(self.variance, at, columns, tile.variance, n)
            write(self.integrated_variance, at, columns, tile.integrated_variance, n)
            for i in range(n if self.jumps != NULL else 0):
                self.jumps[at + i * columns] = <int64_t>tile.jumps[i]


cdef inline void write(
    double* array, Py_ssize_t at, Py_ssize_t stride, const double* state, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n if array != NULL else 0):
        array[at + i * stride] = state[i]


@cython.final
cdef class Snapshots(Payoff):
    """Copies the state into an array of dates x rows x paths, whose first path is `first`.

    Its rows are the prices before any dividend, and then as many as it has room for of the
    variance, its integral and the count of jumps. `places` gives each date's step, rising strictly.
    """

    cdef const double* today
    cdef const double* slots  # for each step, its date or -1
    cdef double* states
    cdef Py_ssize_t first, paths, width, assets, last

    def __cinit__(self, places, spots, states, Py_ssize_t first=0):
        self.assets, self.last, self.first = len(spots), places[len(places) - 1], first
        _, self.width, self.paths = states.shape
        if not 0 <= self.width - self.assets <= 3:
            raise ValueError(f"states must have up to 3 rows after the prices, got {self.width}")
        slots = np.full(self.last + 1, -1)
        slots[places] = np.arange(len(places))
        self.today, self.slots = self.keep(spots, self.assets), self.keep(slots, len(slots))
        self.states = doubles(states, len(places) * self.width * self.paths)
        self.storage.append(states)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef Py_ssize_t row, at = tile.first - self.first
        if date > self.last or self.slots[date] < 0 or at < 0 or at + tile.size > self.paths:
            return
        cdef double* out = self.states + <Py_ssize_t>self.slots[date] * self.width * self.paths + at
        for row in range(self.width):
            if row < self.assets:
                fill_undropped(tile, row, self.today[row], out)
            else:
                memcpy(out, other_state(tile, row - self.assets), tile.size * sizeof(double))
            out += self.paths
