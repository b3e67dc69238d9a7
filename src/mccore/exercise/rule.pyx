"""An exercise rule: for each station, what waiting is worth as a function of the state.

The state is read as a key and some features. The key is the price, the best price of several or,
failing that, the gain. Paths fall into cells by the key's bin, by whether they are in the money and
by which asset leads, and each cell has its own polynomial. So a few wild prices bend nothing
elsewhere, and a noisy region does not blur a quiet one.

Further columns multiply a term by a row's surprise: its value at the next station, less its mean.
Their coefficients are hedges. They take most of the noise from the fit, and from the price.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from mccore.buffers cimport doubles
from mccore.special.elementary cimport clamp
from mccore.tile cimport fill

cdef enum:
    MOST_BINS = 32


cdef class BaseRule:
    """What the kernels ask of an exercise policy: a continuation value and hedges on each date."""

    cdef void read(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* gain,
        Reading* out,
    ) noexcept nogil:
        """Prepare a reading of `out.size` lanes for the other two methods."""

    cdef void combine(
        self, Py_ssize_t at, const Reading* reading, Py_ssize_t hedged, double* out
    ) noexcept nogil:
        """How much of one row of the state to hold or, for row -1, the continuation value."""

    cdef void judge(
        self, Py_ssize_t at, const Reading* reading, const double* gain, double growth, double* out
    ) noexcept nogil:
        """The margin by which waiting wins, in money of the last date. Below 0, exercise."""
        cdef double weight = 0 if self.net else growth, margin
        cdef Py_ssize_t i, n = reading.size
        if not self.is_allowed[at]:
            fill(out, INFINITY, n)
            return
        self.combine(at, reading, -1, out)
        for i in range(n):  # vectorised
            margin = out[i] - weight * gain[i]
            out[i] = margin if (gain[i] > 0) & (margin == margin) else INFINITY  # a NaN waits


@cython.final
cdef class Rule(BaseRule):
    """`layout` is (assets, width, direction, supplied, groups, bins, net).

    The state has `width` rows, and then `supplied` more that are features as they stand. With
    several assets, `direction` is 1 if the highest leads, -1 if the lowest does, and otherwise 0.
    There are as many `groups` of cells as assets, or one. If `net`, the polynomial is that of the
    value of waiting less the gain. `terms` follow the constant, and `columns` start with those that
    have no surprise. `allowed` is 1 for each station with a right to exercise.

    `roots` is 1 for each row after the prices whose feature is its square root, as for a variance.

    The fit fills `edges`, `pivots` and `coefficients`. A station's edges rise, with both ends
    included, and the last may be repeated to fill the row.
    """

    def __cinit__(self, layout, roots, terms, columns, allowed, fitted=None):
        (
            self.assets, self.width, self.direction, self.supplied, self.groups, self.bins, self.net
        ) = layout
        if not 0 < self.bins <= MOST_BINS:
            raise ValueError(f"bins must be from 1 to {MOST_BINS}, got {self.bins}")
        self.features = self.width + (self.assets > 1) * (3 if self.direction else 1)
        self.tables = tuple([np.array(each, float, order="C") for each in (terms, columns, roots)])
        self.allowed = np.array(allowed, float)
        self.stations, self.terms, self.columns = len(allowed), len(terms) + 1, len(columns)
        self.margins = (self.tables[1][:, 1] < 0).sum()
        self.cells = 2 * self.groups * self.bins
        self.rows = self.terms + self.features + self.supplied
        self.edges, self.pivots, self.coefficients = fitted or (
            np.zeros((self.stations, self.bins + 1)),
            np.zeros((self.stations, self.features, 3)),
            np.zeros((self.stations, self.cells, self.columns)),
        )
        self.arguments = (
            layout, roots, terms, columns, allowed, (self.edges, self.pivots, self.coefficients)
        )
        self.term = <Term*>doubles(self.tables[0], 2 * (self.terms - 1))
        self.column = <Column*>doubles(self.tables[1], 2 * self.columns)
        self.is_allowed = doubles(self.allowed, self.stations)
        self.edge = doubles(self.edges, self.stations * (self.bins + 1))
        self.pivot = <Pivot*>doubles(self.pivots, 3 * self.stations * self.features)
        self.takes_root = doubles(self.tables[2], self.width - self.assets)
        self.coefficient = doubles(self.coefficients, self.stations * self.cells * self.columns)

    def __reduce__(self):
        return Rule, self.arguments

    def survey(self, states, gains, Py_ssize_t count):
        """The key and the other features of the first `count` paths, before any scaling."""
        cdef Py_ssize_t row, start, paths = len(gains)
        cdef const double* state = doubles(states, (self.width + self.supplied) * paths)
        cdef const double* gain = doubles(gains, paths)
        cdef Reading reading
        count = min(count, paths)
        room, result = np.empty((self.rows, TILE)), np.empty((self.features, count))
        cdef double* out = doubles(result, result.size)
        lend(self, doubles(room, room.size), &reading)
        for start in range(0, count, TILE):
            reading.size = min(<Py_ssize_t>TILE, count - start)
            self.measure(state + start, paths, gain + start, &reading)
            for row in range(self.features):
                memcpy(
                    out + row * count + start,
                    reading.features + row * TILE if row else &reading.key[0],
                    reading.size * sizeof(double),
                )
        return result

    cdef void measure(
        self, const double* state, Py_ssize_t stride, const double* gain, Reading* out
    ) noexcept nogil:
        """Fill the key, the features after the first, and each cell with its group."""
        cdef Py_ssize_t row, i, n = out.size
        cdef size_t size = n * sizeof(double)
        cdef double* last = out.features + (self.features - 1) * TILE
        cdef double* feature
        for i in range(n):
            out.cell[i] = 0
        if self.assets == 1:
            memcpy(out.key, state, size)
        elif self.direction:
            self.rank(state, stride, out)
        else:
            memcpy(out.key, gain, size)
            for row in range(self.assets):
                memcpy(out.features + (row + 1) * TILE, state + row * stride, size)
        for row in range(self.assets, self.width):
            feature = last - (self.width - 1 - row) * TILE
            if self.takes_root[row - self.assets]:
                for i in range(n):  # vectorised
                    feature[i] = sqrt(state[row * stride + i])
            else:
                memcpy(feature, state + row * stride, size)
        for row in range(self.supplied):
            memcpy(last + (row + 1) * TILE, state + (self.width + row) * stride, size)

    cdef void rank(self, const double* state, Py_ssize_t stride, Reading* out) noexcept nogil:
        """The features are the gaps from the leader to the second, the third, and each asset."""
        cdef double first[TILE]
        cdef double leader[TILE]
        cdef double* second = out.features + TILE
        cdef double* third = out.features + 2 * TILE
        cdef double* gap
        cdef double direction = self.direction, x, lower
        cdef Py_ssize_t row, i, n = out.size
        for i in range(n):
            first[i], second[i], third[i], leader[i] = -1e300, -1e300, -1e300, 0
        for row in range(self.assets):
            gap = out.features + (row + 3) * TILE
            for i in range(n):  # vectorised
                x = gap[i] = direction * state[row * stride + i]
                leader[i] = <double>row if x > first[i] else leader[i]
                lower, first[i] = min(x, first[i]), max(x, first[i])
                x, second[i] = min(lower, second[i]), max(lower, second[i])
                third[i] = max(x, third[i])
        for row in range(1, self.assets + 3):
            gap = out.features + row * TILE
            for i in range(n):  # vectorised
                gap[i] = (first[i] - gap[i]) / (fabs(first[i]) + fabs(gap[i]) + 1e-300)
        for i in range(n):
            out.key[i] = direction * first[i]
            out.cell[i] = <int>leader[i] if self.groups > 1 else 0

    cdef void locate(self, Py_ssize_t at, const double* gain, Reading* out) noexcept nogil:
        """Find each lane's cell, and as its first feature its place in the bin, from -1 to 1."""
        cdef float position[TILE]  # single precision compares twice as many lanes at once
        cdef int passed[TILE]
        cdef float marks[MOST_BINS + 4]
        cdef double centres[MOST_BINS]
        cdef double scales[MOST_BINS]
        cdef const double* edges = self.edge + at * (self.bins + 1)
        cdef double* x = out.features
        cdef double low = edges[0], high = edges[self.bins], scale = 1 / (high - low + 1e-290)
        cdef double reach = 1 if self.net else 1e6
        cdef float a, b, c, d, y
        cdef int bins = <int>self.bins, columns = <int>self.columns, place
        cdef Py_ssize_t row, i, n = out.size
        for row in range(bins + 4):
            marks[row] = INFINITY
        for row in range(bins):
            centres[row] = (edges[row] + edges[row + 1]) / 2
            scales[row] = 2 / (edges[row + 1] - edges[row] + 1e-200)
            if edges[row + 1] < high:
                marks[row] = <float>((edges[row + 1] - low) * scale)
        for i in range(n):  # vectorised
            position[i], passed[i] = <float>((out.key[i] - low) * scale), 0
        for row in range(0, bins - 1, 4):
            a, b, c, d = marks[row], marks[row + 1], marks[row + 2], marks[row + 3]
            for i in range(n):  # vectorised
                y = position[i]
                passed[i] += <int>(y > a) + <int>(y > b) + <int>(y > c) + <int>(y > d)
        for i in range(n):  # the look-ups alone, which would keep the rest from vectorising
            x[i] = (out.key[i] - centres[passed[i]]) * scales[passed[i]]
        for i in range(n):  # vectorised
            place = 2 * out.cell[i] + (gain[i] > 0)
            out.cell[i] = (place * bins + passed[i]) * columns
            x[i] = clamp(x[i], -reach, reach)

    cdef void read(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* gain,
        Reading* out,
    ) noexcept nogil:
        """Find each lane's cell and terms. A `net` rule takes a key beyond its edges as on them."""
        cdef const double* parent
        cdef double* x
        cdef double* term
        cdef Pivot pivot
        cdef Py_ssize_t row, i, n = out.size
        self.measure(state, stride, gain, out)
        self.locate(at, gain, out)
        fill(out.terms, 1, n)
        for row in range(1, self.features):
            x, pivot = out.features + row * TILE, self.pivot[at * self.features + row]
            for i in range(n):  # vectorised
                x[i] = (x[i] - pivot.centre) / (fabs(x[i] - pivot.origin) + pivot.scale + 1e-290)
        for row in range(1, self.terms):
            parent = out.terms + <Py_ssize_t>self.term[row - 1].parent * TILE
            x = out.features + <Py_ssize_t>self.term[row - 1].feature * TILE
            term = out.terms + row * TILE
            for i in range(n):  # vectorised
                term[i] = parent[i] * x[i]

    cdef void combine(
        self, Py_ssize_t at, const Reading* reading, Py_ssize_t hedged, double* out
    ) noexcept nogil:
        cdef const double* coefficients = self.coefficient + at * self.cells * self.columns
        cdef const double* cell
        cdef const double* x[3]
        cdef Py_ssize_t places[3]
        cdef Py_ssize_t column, i, found = 0, n = reading.size
        fill(out, 0, n)
        for column in range(self.columns):  # three at a time, to fetch each cell less often
            if self.column[column].hedged != hedged:
                continue
            x[found] = reading.terms + <Py_ssize_t>self.column[column].term * TILE
            places[found], found = column, (found + 1) % 3
            for i in range(0 if found else n):
                cell = coefficients + reading.cell[i]
                out[i] += (
                    cell[places[0]] * x[0][i] + cell[places[1]] * x[1][i]
                    + cell[places[2]] * x[2][i]
                )
        for i in range(n if found == 2 else 0):
            cell = coefficients + reading.cell[i]
            out[i] += cell[places[0]] * x[0][i] + cell[places[1]] * x[1][i]
        for i in range(n if found == 1 else 0):
            out[i] += coefficients[reading.cell[i] + places[0]] * x[0][i]
