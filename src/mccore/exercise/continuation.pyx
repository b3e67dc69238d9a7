"""Continuation values on each date as functions of the state, which define an exercise policy.

A regression sees the state as a key and some features. The key is the price, the best price of
several or, failing that, the exercise value. Paths fall into cells by the key's bin, by whether
they are in the money and by which asset leads, and each cell has its own polynomial. So a few
extreme prices bend nothing elsewhere, and a noisy region does not blur a quiet one.

Further columns multiply a term by a row's innovation: its value on the next date, less its
conditional mean. These are martingale control variates, and their coefficients are hedges. They
take most of the noise from the fit, and from the price.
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

cdef double FURTHEST_KEY = 1e6  # in half-widths of a bin, so that its powers cannot overflow
cdef double EDGE_ROUNDING = 1e-6  # of the edges' range, as they are compared in single precision


cdef class Continuation:
    """What the kernels ask of an exercise policy: a continuation value and hedges on each date."""

    cdef void evaluate_basis(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* exercise,
        BasisValues* out,
    ) noexcept nogil:
        """Evaluate the basis functions on `out.size` lanes, for the other two methods."""

    cdef void combine(
        self, Py_ssize_t at, const BasisValues* basis, Py_ssize_t hedged, double* out
    ) noexcept nogil:
        """Fill the holding of one row of the state or, for row -1, the continuation value."""

    cdef void fill_excess(
        self, Py_ssize_t at, const BasisValues* basis, const double* exercise, double compounding,
        double* out,
    ) noexcept nogil:
        """Fill the continuation value less the exercise value, in money of the last date.

        The holder exercises where this excess is below 0. It is infinite out of the money, on a
        date with no right to exercise, and where the continuation value is NaN.
        """
        cdef double weight = 0 if self.fits_excess else compounding, excess
        cdef Py_ssize_t i, n = basis.size
        if not self.is_allowed[at]:
            fill(out, INFINITY, n)
            return
        self.combine(at, basis, -1, out)
        for i in range(n):  # vectorised
            excess = out[i] - weight * exercise[i]
            out[i] = excess if (exercise[i] > 0) & (excess == excess) else INFINITY

    cdef Prices exercise_region(self, Py_ssize_t at) noexcept nogil:
        """Return bounds on the first asset's price, outside which the holder never exercises."""
        return Prices(-INFINITY, INFINITY)


@cython.final
cdef class RegressedContinuation(Continuation):
    """Piecewise polynomials in the state, whose coefficients are fitted by least squares.

    `layout` is (assets, width, direction, supplied, groups, bins, fits_excess).

    The state has `width` rows, and then `supplied` more that are features as they stand. With
    several assets, `direction` is 1 if the highest leads, -1 if the lowest does, and otherwise 0.
    There are as many `groups` of cells as assets, or one. If `fits_excess`, the polynomial gives
    the continuation value less the exercise value. `terms` follow the constant, and `columns` start
    with those that have no innovation. `allowed` is 1 for each date with a right to exercise.

    `roots` is 1 for each row after the prices whose feature is its square root, as for a variance.

    The fit fills `edges`, `scalings` and `coefficients`. A date's edges rise, with both ends
    included, and the last may be repeated to fill the row.
    """

    def __cinit__(self, layout, roots, terms, columns, allowed, fitted=None):
        (
            self.assets, self.width, self.direction, self.supplied, self.groups, self.bins,
            self.fits_excess,
        ) = layout
        if not 0 < self.bins <= MOST_BINS:
            raise ValueError(f"bins must be from 1 to {MOST_BINS}, got {self.bins}")
        self.features = self.width + (self.assets > 1) * (3 if self.direction else 1)
        self.tables = tuple([np.array(each, float, order="C") for each in (terms, columns, roots)])
        self.allowed = np.array(allowed, float)
        self.dates, self.terms, self.columns = len(allowed), len(terms) + 1, len(columns)
        self.value_columns = (self.tables[1][:, 1] < 0).sum()
        self.cells = 2 * self.groups * self.bins
        self.rows = self.terms + self.features + self.supplied
        self.edges, self.scalings, self.coefficients = fitted or (
            np.zeros((self.dates, self.bins + 1)),
            np.zeros((self.dates, self.features, 3)),
            np.zeros((self.dates, self.cells, self.columns)),
        )
        self.arguments = (
            layout, roots, terms, columns, allowed, (self.edges, self.scalings, self.coefficients)
        )
        self.term = <Term*>doubles(self.tables[0], 2 * (self.terms - 1))
        self.column = <Column*>doubles(self.tables[1], 2 * self.columns)
        self.is_allowed = doubles(self.allowed, self.dates)
        self.edge = doubles(self.edges, self.dates * (self.bins + 1))
        self.scaling = <Scaling*>doubles(self.scalings, 3 * self.dates * self.features)
        self.takes_root = doubles(self.tables[2], self.width - self.assets)
        self.coefficient = doubles(self.coefficients, self.dates * self.cells * self.columns)

    def __reduce__(self):
        return RegressedContinuation, self.arguments

    def raw_features(self, states, exercise, Py_ssize_t count):
        """Return the key and the other features of the first `count` paths, before any scaling."""
        cdef Py_ssize_t row, start, paths = len(exercise)
        cdef const double* state = doubles(states, (self.width + self.supplied) * paths)
        cdef const double* value = doubles(exercise, paths)
        cdef BasisValues basis
        count = min(count, paths)
        scratch, result = np.empty((self.rows, TILE)), np.empty((self.features, count))
        cdef double* out = doubles(result, result.size)
        attach_scratch(self, doubles(scratch, scratch.size), &basis)
        for start in range(0, count, TILE):
            basis.size = min(<Py_ssize_t>TILE, count - start)
            self.fill_features(state + start, paths, value + start, &basis)
            for row in range(self.features):
                memcpy(
                    out + row * count + start,
                    basis.features + row * TILE if row else &basis.key[0],
                    basis.size * sizeof(double),
                )
        return result

    cdef void fill_features(
        self, const double* state, Py_ssize_t stride, const double* exercise, BasisValues* out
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
            self.rank_assets(state, stride, out)
        else:
            memcpy(out.key, exercise, size)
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

    cdef void rank_assets(
        self, const double* state, Py_ssize_t stride, BasisValues* out
    ) noexcept nogil:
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

    cdef void find_cells(
        self, Py_ssize_t at, const double* exercise, BasisValues* out
    ) noexcept nogil:
        """Find each lane's cell, and as its first feature its position in the bin, from -1 to 1."""
        cdef float position[TILE]  # single precision compares twice as many lanes at once
        cdef int passed[TILE]
        cdef float marks[MOST_BINS + 4]
        cdef double centres[MOST_BINS]
        cdef double scales[MOST_BINS]
        cdef const double* edges = self.edge + at * (self.bins + 1)
        cdef double* x = out.features
        cdef double low = edges[0], high = edges[self.bins], scale = 1 / (high - low + 1e-290)
        cdef double reach = 1 if self.fits_excess else FURTHEST_KEY
        cdef float a, b, c, d, y
        cdef int bins = <int>self.bins, columns = <int>self.columns, group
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
            group = 2 * out.cell[i] + (exercise[i] > 0)
            out.cell[i] = (group * bins + passed[i]) * columns
            x[i] = clamp(x[i], -reach, reach)

    cdef Prices exercise_region(self, Py_ssize_t at) noexcept nogil:
        """Return the range of the cells in which the excess may be negative.

        No term exceeds 1 in size, so a cell's excess is positive if its constant outweighs its
        other coefficients.
        """
        if self.assets > 1 or self.supplied or not self.fits_excess:
            return Prices(-INFINITY, INFINITY)
        cdef const double* edges = self.edge + at * (self.bins + 1)
        cdef const double* cell
        cdef double least, margin = EDGE_ROUNDING * (edges[self.bins] - edges[0])
        cdef Prices region = Prices(INFINITY, -INFINITY)
        cdef Py_ssize_t row, column
        for row in range(self.bins):  # the cells in the money are the second group
            cell = self.coefficient + (at * self.cells + self.bins + row) * self.columns
            least = cell[0]
            for column in range(1, self.value_columns):
                least -= fabs(cell[column])
            if not least > 0:
                region.low = min(region.low, edges[row] - margin if row else -INFINITY)
                region.high = edges[row + 1] + margin
                region.high = INFINITY if edges[row + 1] >= edges[self.bins] else region.high
        return region

    cdef void evaluate_basis(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* exercise,
        BasisValues* out,
    ) noexcept nogil:
        """Find each lane's cell and terms. If `fits_excess`, keys are clamped to the edges."""
        cdef const double* parent
        cdef double* x
        cdef double* term
        cdef Scaling scaling
        cdef Py_ssize_t row, i, n = out.size
        self.fill_features(state, stride, exercise, out)
        self.find_cells(at, exercise, out)
        fill(out.terms, 1, n)
        for row in range(1, self.features):
            x, scaling = out.features + row * TILE, self.scaling[at * self.features + row]
            for i in range(n):  # vectorised
                x[i] = (x[i] - scaling.centre) / (
                    fabs(x[i] - scaling.origin) + scaling.scale + 1e-290
                )
        for row in range(1, self.terms):
            parent = out.terms + <Py_ssize_t>self.term[row - 1].parent * TILE
            x = out.features + <Py_ssize_t>self.term[row - 1].feature * TILE
            term = out.terms + row * TILE
            for i in range(n):  # vectorised
                term[i] = parent[i] * x[i]

    cdef void combine(
        self, Py_ssize_t at, const BasisValues* basis, Py_ssize_t hedged, double* out
    ) noexcept nogil:
        cdef const double* coefficients = self.coefficient + at * self.cells * self.columns
        cdef const double* cell
        cdef const double* x[3]
        cdef Py_ssize_t indices[3]
        cdef Py_ssize_t column, i, found = 0, n = basis.size
        fill(out, 0, n)
        for column in range(self.columns):  # three at a time, to fetch each cell less often
            if self.column[column].hedged != hedged:
                continue
            x[found] = basis.terms + <Py_ssize_t>self.column[column].term * TILE
            indices[found], found = column, (found + 1) % 3
            for i in range(0 if found else n):
                cell = coefficients + basis.cell[i]
                out[i] += (
                    cell[indices[0]] * x[0][i] + cell[indices[1]] * x[1][i]
                    + cell[indices[2]] * x[2][i]
                )
        for i in range(n if found == 2 else 0):
            cell = coefficients + basis.cell[i]
            out[i] += cell[indices[0]] * x[0][i] + cell[indices[1]] * x[1][i]
        for i in range(n if found == 1 else 0):
            out[i] += coefficients[basis.cell[i] + indices[0]] * x[0][i]
