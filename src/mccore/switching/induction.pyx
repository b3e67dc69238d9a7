"""The backward pass of a problem with states, over recorded paths, a date at a time.

Each state has a row of what the paths go on to get from it, less the profits of its hedges. All the
rows are regressed on the same columns, so a cell needs one factorisation. The paths are put in
order of cell first, so that every loop runs across paths with constant coefficients.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from mccore.buffers cimport CACHE_LINE, address, doubles, line_offset
from mccore.exercise.normal_equations cimport MOST, factorise, substitute
from mccore.special.elementary cimport clamp
from mccore.switching.stage cimport NUMERAIRE, Move, Stage, coefficients_of
from mccore.tile cimport TILE, fill

cdef enum:
    PARTIAL_SUMS = 32  # of a dot product: a compiler may not reorder one sum to vectorise it

cdef double PATHS_A_COLUMN = 8  # the least with which a cell fits a column of its regression
# The share of a column's square that the others must leave. Columns that are more alike would get
# huge coefficients, which cancel on the fit's paths but not beyond them.
cdef double DEPENDENT = 1e-4
cdef Py_ssize_t LINE = CACHE_LINE // sizeof(double)


@cython.final
cdef class SwitchingInduction:
    """Steps back through the stages, of up to so many `states`, on the same `paths`."""

    cdef Py_ssize_t paths, states, held, stride
    # Rows of `stride`, whose paths are in order of cell. Amounts are in money of the date in hand.
    cdef double* values  # a row for each state before the date's move
    cdef double* later  # a row for each state after it
    cdef double* own_rows  # the date's rows
    cdef double* columns  # of the regression
    cdef double* numeraire  # on the date of the `values`
    cdef int* order  # the path at each place
    cdef int* places  # each path's place in the `values`
    cdef double* continuations  # a row of TILE for each state
    cdef tuple storage

    def __cinit__(self, Py_ssize_t paths, Py_ssize_t states):
        if paths < 1 or states < 1:
            raise ValueError(f"paths and states must be above 0, got {paths} and {states}")
        self.paths, self.states, self.held = paths, states, -1
        self.stride = (paths // LINE + 1 | 1) * LINE  # so that rows do not share sets of the cache
        numbers = np.zeros((2 * states + 1) * self.stride + states * TILE + LINE)
        indices = np.zeros(2 * paths, np.intc)
        self.storage, self.values = (numbers, indices), aligned(numbers)
        self.later = self.values + states * self.stride
        self.numeraire = self.later + states * self.stride
        self.continuations = self.numeraire + self.stride
        self.order = <int*>address(indices, "intc", 2 * paths)
        self.places = self.order + paths

    def step_back(self, Stage stage not None, rows, next_rows):
        """Fit a stage, given the rows of its date and of the next one, and make its moves."""
        cdef Py_ssize_t cell, n = self.paths
        if max(stage.sources, stage.targets) > self.states or self.held not in (-1, stage.targets):
            raise ValueError("the stage does not lead to the one before it")
        cdef const double* now = doubles(rows, max(len(rows), stage.rows) * n)
        cdef const double* then = doubles(next_rows, max(len(next_rows), stage.next_rows) * n)
        cdef Py_ssize_t size = stage.layout.columns
        scratch = np.empty((stage.rows + size + 1) * self.stride + size * size + LINE)
        indices = np.zeros(n + stage.cells + 1, np.intc)
        cdef int* spare = <int*>address(indices, "intc", len(indices))
        cdef int* starts = spare + n
        self.own_rows = aligned(scratch)
        self.columns = self.own_rows + stage.rows * self.stride
        cdef double* work = self.columns + size * self.stride
        with nogil:
            stage.find_cells(now, n, n, spare)
            self.sort(spare, starts, stage.cells)
            self.gather(stage, now, spare, work)
            for cell in range(stage.cells):
                self.fill_columns(stage, cell, starts[cell], starts[cell + 1], then, work)
                self.regress(stage, cell, starts[cell], starts[cell + 1], work)
                self.roll_back(stage, cell, starts[cell], starts[cell + 1])
        self.held = stage.sources

    cdef void sort(self, const int* cells, int* starts, Py_ssize_t count) noexcept nogil:
        """A counting sort, which fills the `order` and the `starts` of the cells."""
        cdef Py_ssize_t i
        for i in range(self.paths):
            starts[cells[i]] += 1
        for i in range(count):
            starts[i + 1] += starts[i]
        for i in range(self.paths - 1, -1, -1):
            starts[cells[i]] -= 1
            self.order[starts[cells[i]]] = <int>i

    cdef void gather(
        self, Stage stage, const double* rows, int* earlier, double* discounts
    ) noexcept nogil:
        """Put the date's rows in order, and the next date's values too, discounted to this one."""
        cdef const double* given
        cdef double* out
        cdef Py_ssize_t row, i, n = self.paths
        for row in range(stage.rows):
            given, out = rows + row * n, self.own_rows + row * self.stride
            for i in range(n):
                out[i] = given[self.order[i]]
        for i in range(n):
            earlier[i], self.places[self.order[i]] = self.places[self.order[i]], <int>i
            discounts[i] = self.numeraire[earlier[i]]
        given = self.own_rows + NUMERAIRE * self.stride
        for i in range(n):  # vectorised
            discounts[i], self.numeraire[i] = discounts[i] / given[i], given[i]
        for row in range(stage.targets):
            given, out = self.values + row * self.stride, self.later + row * self.stride
            for i in range(n):
                out[i] = discounts[i] * given[earlier[i]]

    cdef void fill_columns(
        self, Stage stage, Py_ssize_t cell, Py_ssize_t start, Py_ssize_t stop,
        const double* next_rows, double* innovation,
    ) noexcept nogil:
        """Scale the cell's features to lie from -1 to 1, and fill its regression's columns."""
        cdef double* scaling = stage.scalings + 2 * cell * stage.layout.features
        cdef double* first = self.columns + start
        cdef double* out = first
        cdef const double* x
        cdef const double* y
        cdef double centre, scale
        cdef Py_ssize_t a, b, i, n = stop - start
        fill(out, 1, n)
        for a in range(stage.layout.features):
            x, out = self.own_rows + stage.features[a] * self.stride + start, out + self.stride
            fill_scaling(x, n, scaling + 2 * a)
            centre, scale = scaling[2 * a], scaling[2 * a + 1]
            for i in range(n):  # vectorised
                out[i] = (x[i] - centre) * scale
        for a in range(1, stage.layout.curved + 1):
            for b in range(1, a + 1):
                x, y, out = first + a * self.stride, first + b * self.stride, out + self.stride
                for i in range(n):  # vectorised
                    out[i] = clamp(x[i], -1, 1) * clamp(y[i], -1, 1)
        for a in range(stage.layout.hedges):
            x = next_rows + stage.innovations[a] * self.paths
            for i in range(n):
                innovation[i] = x[self.order[start + i]]
            for b in range(stage.layout.hedge_terms):
                x, out = first + b * self.stride, out + self.stride
                for i in range(n):  # vectorised
                    out[i] = x[i] * innovation[i]

    cdef void regress(
        self, Stage stage, Py_ssize_t cell, Py_ssize_t start, Py_ssize_t stop, double* sums
    ) noexcept nogil:
        cdef double inverse[MOST]
        cdef double products[MOST]
        cdef const double* x = self.columns + start
        cdef const double* y
        cdef Py_ssize_t a, b, target, n = stop - start, size = stage.layout.columns
        if n == 0:
            return
        for a in range(size):
            for b in range(a + 1):
                sums[a * size + b] = long_dot(x + a * self.stride, x + b * self.stride, n)
        factorise(sums, size, size, stage.layout.value_columns, PATHS_A_COLUMN, DEPENDENT, inverse)
        for target in range(stage.targets):
            y = self.later + target * self.stride + start
            for a in range(size):
                products[a] = long_dot(x + a * self.stride, y, n) if inverse[a] else 0
            substitute(sums, size, size, inverse, products, coefficients_of(stage, cell, target))

    cdef void roll_back(
        self, Stage stage, Py_ssize_t cell, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        """Choose each state's move by the fitted values, and credit it with the realised ones."""
        cdef const double* coefficients
        cdef double* fitted
        cdef Py_ssize_t state, n, values = stage.layout.value_columns
        while start < stop:
            n = min(<Py_ssize_t>TILE, stop - start)
            for state in range(stage.targets):
                coefficients = coefficients_of(stage, cell, state)
                fitted = self.continuations + state * TILE
                fill(fitted, coefficients[0], n)
                self.add_columns(fitted, coefficients, 1, 1, values, start, n)
                self.add_columns(
                    self.later + state * self.stride + start, coefficients, -1, values,
                    stage.layout.columns, start, n,
                )
            for state in range(stage.sources):
                self.choose(stage, state, start, n)
            start += n

    cdef inline void add_columns(
        self, double* out, const double* coefficients, double sign, Py_ssize_t first,
        Py_ssize_t last, Py_ssize_t start, Py_ssize_t n,
    ) noexcept nogil:
        """Add the columns from `first` up to `last`, two at a time, times their coefficients."""
        cdef const double* x
        cdef const double* y
        cdef double u, v
        cdef Py_ssize_t a, i
        for a in range(first, last, 2):
            x, u = self.columns + a * self.stride + start, sign * coefficients[a]
            y, v = x, 0
            if a + 1 < last:
                y, v = x + self.stride, sign * coefficients[a + 1]
            for i in range(n):  # vectorised
                out[i] += u * x[i] + v * y[i]

    cdef inline void choose(
        self, Stage stage, Py_ssize_t source, Py_ssize_t start, Py_ssize_t n
    ) noexcept nogil:
        cdef double most[TILE]
        cdef const double* x
        cdef const double* fitted
        cdef const double* realised
        cdef double* got = self.values + source * self.stride + start
        cdef double cash, value, total
        cdef Py_ssize_t at, i
        cdef Move move
        for at in range(stage.first_move[source], stage.first_move[source + 1]):
            move = stage.moves[at]
            x = self.own_rows + move.row * self.stride + start
            fitted = self.continuations + move.target * TILE
            realised = self.later + move.target * self.stride + start
            if at == stage.first_move[source]:
                for i in range(n):  # vectorised
                    cash = move.shift + move.scale * x[i]
                    most[i], got[i] = cash + fitted[i], cash + realised[i]
                continue
            for i in range(n):  # vectorised
                cash = move.shift + move.scale * x[i]
                value, total = cash + fitted[i], cash + realised[i]
                got[i] = total if value > most[i] else got[i]
                most[i] = max(value, most[i])


cdef double* aligned(object array) except NULL:
    cdef double* data = doubles(array, array.size)
    return data + line_offset(data) // sizeof(double)


cdef inline void fill_scaling(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    """Fill the centre and the scale. The scale is 0 if the range is no more than rounding."""
    cdef double low = INFINITY, high = -INFINITY
    cdef Py_ssize_t i
    for i in range(n):
        low, high = min(low, x[i]), max(high, x[i])
    out[0] = (low + high) / 2 if n else 0
    out[1] = 2 / (high - low) if n and high - low > 1e-12 * max(high, -low) + 1e-300 else 0


cdef inline double long_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double partial[PARTIAL_SUMS]
    cdef Py_ssize_t j
    cdef double result = 0
    for j in range(PARTIAL_SUMS):
        partial[j] = 0
    while n >= PARTIAL_SUMS:
        for j in range(PARTIAL_SUMS):
            partial[j] += x[j] * y[j]
        x, y, n = x + PARTIAL_SUMS, y + PARTIAL_SUMS, n - PARTIAL_SUMS
    for j in range(n):
        partial[j] += x[j] * y[j]
    for j in range(8):
        result += (partial[j] + partial[j + 8]) + (partial[j + 16] + partial[j + 24])
    return result
