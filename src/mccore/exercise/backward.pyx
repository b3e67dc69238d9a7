"""Longstaff and Schwartz's (2001) backward induction over recorded paths, a date at a time."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs

from mccore.buffers cimport doubles
from mccore.exercise.continuation cimport (
    BasisValues, Continuation, RegressedContinuation, attach_scratch,
)
from mccore.exercise.normal_equations cimport MOST, add_products, solve
from mccore.exercise.problem cimport (
    ConditionalMean, ExerciseDate, Problem, fade_holdings, fill_deflators, fill_exercise_values,
    fill_means, hedge_of, set_problem,
)
from mccore.tile cimport TILE, fill

cdef enum:
    BATCH = 8  # lanes whose columns are laid out together, so that no load waits on a store

MOST_COLUMNS = MOST - 4
cdef double ROUNDING = 1e-9  # an innovation so small beside its mean is only rounding


cdef struct PathSlice:
    # The paths on one date.
    Py_ssize_t at
    Py_ssize_t paths
    const double* states
    const double* next_states
    const double* exercise
    double* cash
    double* innovations  # rows of TILE
    double deflators[TILE]
    BasisValues basis


@cython.final
cdef class BackwardInduction:
    """Steps back through a `problem`, whose terms are as for `set_problem`.

    States are rows x paths, and `exercise` holds each path's exercise value. `cash` is each path's
    cash flow from the next date on, less the profit of its hedges, in money of the last date. Under
    random rates it is also multiplied by the deflator, which the regression takes out again.
    """

    cdef Problem problem
    cdef object terms, kept

    def __cinit__(self, problem):
        self.terms, self.kept = problem, set_problem(&self.problem, problem)

    def __reduce__(self):
        return BackwardInduction, (self.terms,)

    def exercise_values(self, Py_ssize_t at, states):
        if not (0 <= at < self.problem.dates and len(states) >= self.problem.assets):
            raise ValueError(f"cannot find the exercise values of {len(states)} rows on date {at}")
        result = np.empty(states.shape[1])
        fill_exercise_values(
            &self.problem, at, doubles(states, states.size), len(result),
            doubles(result, len(result)), len(result),
        )
        return result

    cdef object prepare(
        self, PathSlice* out, Continuation fitted, Py_ssize_t at, states, next_states, exercise,
        cash,
    ):
        is_narrow = fitted.width < max(self.problem.rows, self.problem.hedged)
        if is_narrow or not 0 <= at < min(fitted.dates, self.problem.dates) - 1:
            raise ValueError(f"cannot step back from date {at}")
        out.at, out.paths = at, len(cash)
        out.states = doubles(states, (fitted.width + fitted.supplied) * out.paths)
        rows = max(len(next_states), self.problem.rows)
        out.next_states = doubles(next_states, rows * out.paths)
        out.exercise, out.cash = doubles(exercise, out.paths), doubles(cash, out.paths)
        scratch = np.zeros((fitted.width + fitted.rows, TILE))
        out.innovations = doubles(scratch, scratch.size)
        attach_scratch(fitted, out.innovations + fitted.width * TILE, &out.basis)
        return scratch

    cdef void load_tile(
        self, Continuation fitted, PathSlice* paths, Py_ssize_t start, bint hedged
    ) noexcept nogil:
        cdef double later[TILE]  # the next date's deflators, over this one's
        cdef const ConditionalMean* hedge
        cdef const double* states = paths.states + start
        cdef const double* held
        cdef double* x
        cdef double innovation
        cdef Py_ssize_t row, i, n = min(<Py_ssize_t>TILE, paths.paths - start)
        paths.basis.size = n
        fitted.evaluate_basis(paths.at, states, paths.paths, paths.exercise + start, &paths.basis)
        fill_deflators(&self.problem, states, paths.paths, paths.deflators, n)
        fill_deflators(&self.problem, paths.next_states + start, paths.paths, later, n)
        for i in range(n if self.problem.numeraire else 0):  # vectorised
            later[i] /= paths.deflators[i]
        for row in range(self.problem.hedged if hedged else 0):
            x, hedge = paths.innovations + row * TILE, hedge_of(&self.problem, paths.at, row)
            if hedge.row < 0:
                fill(x, 0, n)
                continue
            held = paths.next_states + <Py_ssize_t>hedge.row * paths.paths + start
            fill_means(hedge, states, paths.paths, x, n)
            for i in range(n):  # vectorised
                innovation = held[i] * (later[i] if hedge.is_deflated else 1) - x[i]
                x[i] = innovation if fabs(innovation) > ROUNDING * fabs(x[i]) else 0

    def regress(
        self, RegressedContinuation fitted not None, Py_ssize_t at, states, next_states, exercise,
        cash, double least,
    ):
        """Fit one date's coefficients, with at least `least` paths for each that is used."""
        cdef PathSlice paths
        cdef double targets[TILE]
        if fitted.columns > MOST_COLUMNS:
            raise ValueError(f"cannot regress on {fitted.columns} columns")
        _scratch = self.prepare(&paths, fitted, at, states, next_states, exercise, cash)
        cdef Py_ssize_t start, cell, side = (fitted.columns + 4) & ~3
        matrices = np.zeros((fitted.cells, side, side))
        cdef double* sums = doubles(matrices, matrices.size)
        with nogil:
            start = 0
            while start < paths.paths:
                self.load_tile(fitted, &paths, start, True)
                self.fill_targets(fitted, &paths, start, targets)
                self.accumulate(fitted, &paths, targets, sums, side)
                start += TILE
            for cell in range(fitted.cells):
                add_ridge(fitted, sums + cell * side * side, side)
                solve(
                    sums + cell * side * side, side, fitted.columns, fitted.value_columns, least,
                    fitted.coefficient + (at * fitted.cells + cell) * fitted.columns,
                )

    cdef void fill_targets(
        self, RegressedContinuation fitted, PathSlice* paths, Py_ssize_t start, double* targets
    ) noexcept nogil:
        """Fill the dependent variable, and fade the innovations as `fade_holdings` will."""
        cdef ExerciseDate date = self.problem.date[paths.at]
        cdef const double* prices
        cdef double* innovations
        cdef double weight = date.compounding if fitted.fits_excess else 0, share
        cdef Py_ssize_t row, i, n = paths.basis.size
        for i in range(n):  # vectorised
            targets[i] = (
                paths.cash[start + i] / paths.deflators[i] - weight * paths.exercise[start + i]
            )
        for row in range(self.problem.assets if date.cap < INFINITY else 0):
            prices = paths.states + row * paths.paths + start
            innovations = paths.innovations + row * TILE
            for i in range(n):  # vectorised
                share = date.cap / max(prices[i], date.cap)
                targets[i] -= date.far_holding * (1 - share) * innovations[i]
                innovations[i] *= share

    cdef void accumulate(
        self, RegressedContinuation fitted, const PathSlice* paths, const double* targets,
        double* sums, Py_ssize_t side,
    ) noexcept nogil:
        """Add each lane to its cell's normal equations, whose last row is for the targets."""
        cdef double batch[BATCH * MOST]
        cdef Py_ssize_t term[MOST]
        cdef Py_ssize_t innovation[MOST]
        cdef const BasisValues* basis = &paths.basis
        cdef const double* edges = fitted.edge + paths.at * (fitted.bins + 1)
        cdef double low = edges[0] if fitted.fits_excess else -INFINITY
        cdef double high = edges[fitted.bins] if fitted.fits_excess else INFINITY
        cdef double sums_a_coefficient = side * side / <double>fitted.columns
        cdef Py_ssize_t i, a, start = 0, end
        cdef Py_ssize_t columns = fitted.columns, value_columns = fitted.value_columns
        fill(batch, 0, BATCH * side)
        for a in range(columns):
            term[a] = <Py_ssize_t>fitted.column[a].term * TILE
            innovation[a] = <Py_ssize_t>fitted.column[a].hedged * TILE
        while start < basis.size:
            end = min(start + BATCH, basis.size)
            # Lay out the batch a column at a time, with a row of `side` numbers for each lane.
            for a in range(columns):
                for i in range(end - start):
                    batch[i * side + a] = basis.terms[term[a] + start + i]
            for a in range(value_columns, columns):
                for i in range(end - start):
                    batch[i * side + a] *= paths.innovations[innovation[a] + start + i]
            for i in range(end - start):
                batch[i * side + columns] = targets[start + i]
            for i in range(start, end):
                if low <= basis.key[i] <= high:
                    add_products(
                        &batch[(i - start) * side], columns + 1, side,
                        sums + <Py_ssize_t>(basis.cell[i] * sums_a_coefficient + 0.5),
                    )
            start = end

    def roll_back(
        self, Continuation fitted not None, Py_ssize_t at, states, next_states, exercise, cash,
        bint hedged=False, bint chooses=False,
    ):
        """Return each path's continuation value less its exercise value, and update its `cash`.

        If `hedged`, the profit of this step's hedges is taken off. If the holder `chooses`, a path
        that is exercised on this date gets its exercise value instead.
        """
        cdef PathSlice paths
        cdef double holding[TILE]
        _scratch = self.prepare(&paths, fitted, at, states, next_states, exercise, cash)
        result = np.empty(paths.paths)
        cdef double* excess = doubles(result, paths.paths)
        cdef double* paid = paths.cash
        cdef const double* value = paths.exercise
        cdef const double* deflators = paths.deflators
        cdef double compounding = self.problem.date[at].compounding
        cdef Py_ssize_t row, i, n, start = 0
        with nogil:
            while start < paths.paths:
                self.load_tile(fitted, &paths, start, hedged)
                n = paths.basis.size
                for row in range(self.problem.hedged if hedged else 0):
                    fitted.combine(at, &paths.basis, row, holding)
                    fade_holdings(
                        &self.problem, at, row, paths.states + row * paths.paths + start, holding,
                        n,
                    )
                    for i in range(n):  # vectorised
                        paid[i] -= deflators[i] * holding[i] * paths.innovations[row * TILE + i]
                fitted.fill_excess(at, &paths.basis, value, compounding, excess)
                for i in range(n if chooses else 0):  # vectorised
                    paid[i] = deflators[i] * compounding * value[i] if excess[i] < 0 else paid[i]
                start, excess, paid, value = start + n, excess + n, paid + n, value + n
        return result


cdef void add_ridge(RegressedContinuation fitted, double* sums, Py_ssize_t side) noexcept nogil:
    """Pull each hedge towards a constant, as one more path at each term's extreme would.

    Terms can be nearly alike on all the fit's paths, as under a strong correlation. Their hedge
    would then be huge on the rare priced path where they differ.
    """
    cdef Py_ssize_t a, b
    for a in range(fitted.value_columns, fitted.columns if sums[0] else 0):
        for b in range(fitted.value_columns, a):
            if fitted.column[b].term == 0 and fitted.column[b].hedged == fitted.column[a].hedged:
                sums[a * side + a] += sums[b * side + b] / sums[0]
