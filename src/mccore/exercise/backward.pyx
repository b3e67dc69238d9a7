"""Longstaff and Schwartz's (2001) backward pass over recorded paths, a station at a time."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from mccore.buffers cimport doubles
from mccore.exercise.course cimport Course, Station, fill_gains, fill_means, set_course, temper
from mccore.exercise.rule cimport BaseRule, Reading, Rule, lend
from mccore.tile cimport TILE, fill

cdef enum:
    MOST = 400
    BATCH = 8  # lanes whose columns are laid out together, so that no load waits on a store

MOST_COLUMNS = MOST - 4
cdef double DEPENDENT = 1e-10  # the share of a column's square that the earlier ones must leave
cdef double ROUNDING = 1e-9  # a surprise so small beside its mean is none


cdef struct Slice:
    # The paths at one station.
    Py_ssize_t at
    Py_ssize_t paths
    const double* states
    const double* later  # the states at the next
    const double* gains
    double* cash
    double* surprises  # rows of TILE
    Reading reading


@cython.final
cdef class Backward:
    """`course` is as for `set_course`. States are rows x paths, and `later` are the next station's.

    `cash` is what each path pays from the next station on, less its hedges' gains since then, in
    money of the last date.
    """

    cdef Course course
    cdef object terms, kept

    def __cinit__(self, course):
        self.terms, self.kept = course, set_course(&self.course, course)

    def __reduce__(self):
        return Backward, (self.terms,)

    def gains(self, Py_ssize_t at, states):
        if not (0 <= at < self.course.stations and len(states) >= self.course.assets):
            raise ValueError(f"cannot find the gains of {len(states)} rows at station {at}")
        result = np.empty(states.shape[1])
        fill_gains(
            &self.course, at, doubles(states, states.size), len(result),
            doubles(result, len(result)), len(result),
        )
        return result

    cdef object prepare(self, Slice* out, BaseRule rule, Py_ssize_t at, states, later, gains, cash):
        if not 0 <= at < min(rule.stations, self.course.stations) - 1:
            raise ValueError(f"cannot step back from date {at}")
        out.at, out.paths = at, len(cash)
        out.states = doubles(states, (rule.width + rule.supplied) * out.paths)
        out.later = doubles(later, max(len(later), self.course.hedged) * out.paths)
        out.gains, out.cash = doubles(gains, out.paths), doubles(cash, out.paths)
        room = np.zeros((rule.width + rule.rows, TILE))
        out.surprises = doubles(room, room.size)
        lend(rule, out.surprises + rule.width * TILE, &out.reading)
        return room

    cdef void read(
        self, BaseRule rule, Slice* paths, Py_ssize_t start, bint hedged
    ) noexcept nogil:
        cdef const double* later
        cdef double* x
        cdef double surprise
        cdef Py_ssize_t row, i, n = min(<Py_ssize_t>TILE, paths.paths - start)
        paths.reading.size = n
        rule.read(paths.at, paths.states + start, paths.paths, paths.gains + start, &paths.reading)
        for row in range(self.course.hedged if hedged else 0):
            x, later = paths.surprises + row * TILE, paths.later + row * paths.paths + start
            fill_means(&self.course, paths.at, row, paths.states + row * paths.paths + start, x, n)
            for i in range(n):  # vectorised
                surprise = later[i] - x[i]
                x[i] = surprise if fabs(surprise) > ROUNDING * fabs(x[i]) else 0

    def regress(self, Rule rule not None, Py_ssize_t at, states, later, gains, cash, double least):
        """Fit the rule's coefficients at one station, with `least` paths for each that is used."""
        cdef Slice paths
        cdef double targets[TILE]
        if rule.columns > MOST_COLUMNS:
            raise ValueError(f"cannot regress on {rule.columns} columns")
        _room = self.prepare(&paths, rule, at, states, later, gains, cash)
        cdef Py_ssize_t start, cell, side = (rule.columns + 4) & ~3
        matrices = np.zeros((rule.cells, side, side))
        cdef double* sums = doubles(matrices, matrices.size)
        with nogil:
            start = 0
            while start < paths.paths:
                self.read(rule, &paths, start, True)
                self.aim(rule, &paths, start, targets)
                self.add(rule, &paths, targets, sums, side)
                start += TILE
            for cell in range(rule.cells):
                stiffen(rule, sums + cell * side * side, side)
                solve(
                    sums + cell * side * side, side, rule.columns, rule.margins, least,
                    rule.coefficient + (at * rule.cells + cell) * rule.columns,
                )

    cdef void aim(self, Rule rule, Slice* paths, Py_ssize_t start, double* targets) noexcept nogil:
        """Fill what the columns are to explain, and fade the surprises as `temper` will."""
        cdef Station station = self.course.station[paths.at]
        cdef const double* prices
        cdef double* surprises
        cdef double weight = station.growth if rule.net else 0, share
        cdef Py_ssize_t row, i, n = paths.reading.size
        for i in range(n):  # vectorised
            targets[i] = paths.cash[start + i] - weight * paths.gains[start + i]
        for row in range(self.course.assets if station.cap < INFINITY else 0):
            prices = paths.states + row * paths.paths + start
            surprises = paths.surprises + row * TILE
            for i in range(n):  # vectorised
                share = station.cap / max(prices[i], station.cap)
                targets[i] -= station.far_holding * (1 - share) * surprises[i]
                surprises[i] *= share

    cdef void add(
        self, Rule rule, const Slice* paths, const double* targets, double* sums, Py_ssize_t side
    ) noexcept nogil:
        """Add each lane to its cell's normal equations, whose last row is for the targets."""
        cdef double batch[BATCH * MOST]
        cdef Py_ssize_t term[MOST]
        cdef Py_ssize_t surprise[MOST]
        cdef const Reading* reading = &paths.reading
        cdef const double* edges = rule.edge + paths.at * (rule.bins + 1)
        cdef double* x
        cdef double low = edges[0] if rule.net else -INFINITY
        cdef double high = edges[rule.bins] if rule.net else INFINITY
        cdef double sums_a_coefficient = side * side / <double>rule.columns
        cdef Py_ssize_t i, a, start = 0, end, columns = rule.columns, margins = rule.margins
        fill(batch, 0, BATCH * side)
        for a in range(columns):
            term[a] = <Py_ssize_t>rule.column[a].term * TILE
            surprise[a] = <Py_ssize_t>rule.column[a].hedged * TILE
        while start < reading.size:
            end = min(start + BATCH, reading.size)
            for i in range(start, end):
                x = &batch[(i - start) * side]
                for a in range(margins):
                    x[a] = reading.terms[term[a] + i]
                for a in range(margins, columns):
                    x[a] = reading.terms[term[a] + i] * paths.surprises[surprise[a] + i]
                x[columns] = targets[i]
            for i in range(start, end):
                if low <= reading.key[i] <= high:
                    add_products(
                        &batch[(i - start) * side], columns + 1, side,
                        sums + <Py_ssize_t>(reading.cell[i] * sums_a_coefficient + 0.5),
                    )
            start = end

    def roll(
        self, BaseRule rule not None, Py_ssize_t at, states, later, gains, cash, bint hedged,
        bint chooses,
    ):
        """Return the margins of waiting, and take `cash` back to this station: less its hedges if
        it is `hedged`, and exercised by the rule if it `chooses`."""
        cdef Slice paths
        cdef double holding[TILE]
        _room = self.prepare(&paths, rule, at, states, later, gains, cash)
        result = np.empty(paths.paths)
        cdef double* margin = doubles(result, paths.paths)
        cdef double* paid = paths.cash
        cdef const double* gain = paths.gains
        cdef double growth = self.course.station[at].growth
        cdef Py_ssize_t row, i, n, start = 0
        with nogil:
            while start < paths.paths:
                self.read(rule, &paths, start, hedged)
                n = paths.reading.size
                for row in range(self.course.hedged if hedged else 0):
                    rule.combine(at, &paths.reading, row, holding)
                    temper(
                        &self.course, at, row, paths.states + row * paths.paths + start, holding, n
                    )
                    for i in range(n):  # vectorised
                        paid[i] -= holding[i] * paths.surprises[row * TILE + i]
                rule.judge(at, &paths.reading, gain, growth, margin)
                for i in range(n if chooses else 0):  # vectorised
                    paid[i] = growth * gain[i] if margin[i] < 0 else paid[i]
                start, margin, paid, gain = start + n, margin + n, paid + n, gain + n
        return result


cdef inline void add_products(
    const double* x, Py_ssize_t size, Py_ssize_t side, double* sums
) noexcept nogil:
    """Add x x' to a lower triangle, four columns at a time."""
    cdef double first, second, third, fourth, factor
    cdef double* row
    cdef Py_ssize_t a, b
    for b in range(0, size, 4):
        first, second, third, fourth = x[b], x[b + 1], x[b + 2], x[b + 3]
        for a in range(b, size):
            row, factor = sums + a * side + b, x[a]
            row[0] += factor * first
            row[1] += factor * second
            row[2] += factor * third
            row[3] += factor * fourth


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t i
    for i in range(n):
        result += x[i] * y[i]
    return result


cdef void stiffen(Rule rule, double* sums, Py_ssize_t side) noexcept nogil:
    """Pull each hedge towards a constant, as one more path at each term's extreme would.

    Terms can be nearly alike on all the fit's paths, as under a strong correlation. Their hedge
    would then be huge on the rare priced path where they differ.
    """
    cdef Py_ssize_t a, b
    for a in range(rule.margins, rule.columns if sums[0] else 0):
        for b in range(rule.margins, a):
            if rule.column[b].term == 0 and rule.column[b].hedged == rule.column[a].hedged:
                sums[a * side + a] += sums[b * side + b] / sums[0]


cdef void solve(
    double* sums, Py_ssize_t side, Py_ssize_t columns, Py_ssize_t margins, double least, double* out
) noexcept nogil:
    """Cholesky's method, giving 0 to each column that adds nothing to those before it.

    A true surprise cannot be told from the state. One that can, as in a cell where no path jumps,
    would take the polynomial's place, so it is left out too. A cell with no path always waits.
    """
    cdef double inverse[MOST]
    cdef double* row
    cdef double paths = sums[0], square, rest
    cdef Py_ssize_t a, b, used = 0
    cdef bint wanted
    if paths == 0:
        out[0] = INFINITY
        return
    for a in range(columns + 1):
        row = sums + a * side
        for b in range(a):
            row[b] = (row[b] - dot(row, sums + b * side, b)) * inverse[b]
        square, rest = row[a], row[a] - dot(row, row, a)
        wanted = a == 0 or (rest > DEPENDENT * square and (used + 1) * least <= paths)
        wanted = wanted and (a < margins or 2 * dot(row, row, margins) < square)
        inverse[a], used = 1 / sqrt(rest) if wanted else 0, used + wanted
    for a in range(columns - 1, -1, -1):
        out[a] = row[a] * inverse[a]
        for b in range(a):
            row[b] -= out[a] * sums[a * side + b]
