"""The payoff that pays nothing and keeps the paths."""

import numpy as np

cimport cython

from mccore.buffers cimport address, doubles
from mccore.payoffs.payoff cimport Payoff
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile


@cython.final
cdef class Recorder(Payoff):
    """Copies the state into arrays of paths x columns. Each tile writes only its own rows.

    `dates` gives each column's date, in rising order, out of `steps`. `arrays` maps "spot",
    "variance" and "integrated_variance", or some of them, to the arrays to fill.
    """

    cdef tuple storage
    cdef double today
    cdef Py_ssize_t paths, columns, steps
    cdef const Py_ssize_t* first_column  # of each date
    cdef double* spot
    cdef double* variance
    cdef double* integrated_variance

    def __cinit__(self, dates, Py_ssize_t steps, double spot, dict arrays):
        first_column = np.searchsorted(dates, np.arange(steps + 2))
        self.storage = first_column, dict(arrays)
        self.first_column = <Py_ssize_t*>address(first_column, "intp", steps + 2)
        self.today, self.steps = spot, steps
        self.paths, self.columns = len(arrays["spot"]), len(dates)
        self.spot = self.target(arrays["spot"])
        self.variance = self.target(arrays.get("variance"))
        self.integrated_variance = self.target(arrays.get("integrated_variance"))

    cdef double* target(self, object array) except? NULL:
        return NULL if array is None else doubles(array, self.paths * self.columns)

    cdef void write(
        self, double* array, const double* state, const Tile* tile, Py_ssize_t column
    ) noexcept nogil:
        cdef Py_ssize_t i, columns = self.columns
        if array != NULL:
            array += tile.first * columns + column
            for i in range(min(tile.size, self.paths - tile.first)):
                array[i * columns] = state[i]

    cdef void observe(self, const Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.steps or self.first_column[date] == self.first_column[date + 1]:
            return
        cdef double spot[TILE]
        cdef Py_ssize_t i, column
        for i in range(tile.size):  # vectorised
            spot[i] = self.today * exp(tile.log_return[i])
        for column in range(self.first_column[date], self.first_column[date + 1]):
            self.write(self.spot, spot, tile, column)
            self.write(self.variance, tile.variance, tile, column)
            self.write(self.integrated_variance, tile.integrated_variance, tile, column)
