"""One date of a problem with states: its moves, and the continuation value of each state.

A program gives the date's rows: first the numeraire's, and then whatever its cash, its features and
the last date's hedges read. The paths are divided into cells by nested bins of some features, as in
Bouchard and Warin (2012). In each cell, every state's continuation value is a quadratic, and its
holding of each hedge is linear.
"""

import numpy as np

cimport cython

from mccore.buffers cimport address, doubles
from mccore.exercise.tree cimport layout_of
from mccore.special.elementary cimport clamp

MOVE = np.dtype([("scale", float), ("shift", float), ("row", np.intc), ("target", np.intc)])


def column_count(Py_ssize_t numbers, Py_ssize_t flags, Py_ssize_t hedges):
    """Return the columns of a regression on so many features of each kind, with so many hedges."""
    return layout_of(numbers, flags, hedges).columns


@cython.final
cdef class Stage:
    """One date's moves and continuation values, which are 0 until `SwitchingInduction` fits them.

    The `moves` are of the type `MOVE`. Those of state s are from `first_move[s]` to the next
    state's first, and they lead to so many `targets`. `features` and `innovations` list rows, and
    the first so many features are `numbers`, not flags. `axes` has the row of each axis, with an
    array of its edges: a row of them for each cell of the axes before it.
    """

    def __cinit__(
        self, first_move, moves, Py_ssize_t targets, features=(), Py_ssize_t numbers=0,
        innovations=(), axes=(), scalings=None, coefficients=None,
    ):
        self.sources, self.targets, self.axes = len(first_move) - 1, targets, len(axes)
        if self.sources < 1:
            raise ValueError("a stage needs a state")
        self.layout = layout_of(numbers, len(features) - numbers, len(innovations))
        self.cells, table, edges = 1, [], np.empty(0)
        for row, own in axes:
            if len(own) != self.cells:
                raise ValueError(f"the axis needs edges for {self.cells} cells, got {len(own)}")
            table.append((row, own.shape[1] + 1, len(edges)))
            self.cells, edges = self.cells * (own.shape[1] + 1), np.append(edges, own)
        if coefficients is None:
            scalings = np.zeros((self.cells, len(features), 2))
            coefficients = np.zeros((self.cells, targets, self.layout.columns))
        first_move, features, innovations, table = [
            np.array(each, np.intc) for each in (first_move, features, innovations, table)
        ]
        moves = np.array(moves, MOVE)
        self.arguments = (
            first_move, moves, targets, features, numbers, innovations, axes, scalings,
            coefficients, table, edges,
        )
        self.first_move = <int*>address(first_move, "intc", len(first_move))
        self.moves = <Move*>doubles(moves.view(float), 3 * len(moves))
        self.features = <int*>address(features, "intc", len(features))
        self.innovations = <int*>address(innovations, "intc", len(innovations))
        self.axis = <Axis*>address(table, "intc", table.size)
        self.edges = doubles(edges, len(edges))
        self.scalings = doubles(scalings, 2 * self.cells * len(features))
        self.coefficients = doubles(coefficients, self.cells * targets * self.layout.columns)
        _measure(self, len(moves))

    def __reduce__(self):
        return Stage, self.arguments[:9]

    def choices(self, rows, int source):
        """Return the state to which each path would move from a `source`, given the date's rows."""
        cdef double cash[TILE]
        cdef Py_ssize_t start, paths = rows.shape[1]
        cdef const double* first = doubles(rows, max(len(rows), self.rows) * paths)
        if not 0 <= source < self.sources:
            raise ValueError(f"source must be from 0 to {self.sources - 1}, got {source}")
        result, terms = np.full(paths, source, np.intc), np.empty(self.layout.value_columns * TILE)
        cdef int* states = <int*>address(result, "intc", paths)
        cdef Lanes lanes
        lanes.stride, lanes.terms = paths, doubles(terms, terms.size)
        for start in range(0, paths, TILE):
            lanes.rows, lanes.size = first + start, min(<Py_ssize_t>TILE, paths - start)
            self.load(&lanes)
            self.move(&lanes, states + start, cash)
        return result

    cdef void load(self, Lanes* lanes) noexcept nogil:
        """Fill each lane's cell, and the terms of its regression.

        Beyond its cell's paths a value goes on in a straight line, as the cash mostly does.
        """
        cdef const double* scaling
        cdef const double* x
        cdef const double* y
        cdef double* out = lanes.terms
        cdef Py_ssize_t a, b, i, n = lanes.size, features = self.layout.features
        self.find_cells(lanes.rows, lanes.stride, n, lanes.cells)
        for a in range(features):
            x, out = lanes.rows + self.features[a] * lanes.stride, out + TILE
            for i in range(n):
                scaling = self.scalings + 2 * (lanes.cells[i] * features + a)
                out[i] = (x[i] - scaling[0]) * scaling[1]
        for a in range(1, self.layout.curved + 1):
            for b in range(1, a + 1):
                x, y, out = lanes.terms + a * TILE, lanes.terms + b * TILE, out + TILE
                for i in range(n):  # vectorised
                    out[i] = clamp(x[i], -1, 1) * clamp(y[i], -1, 1)

    cdef void continuations(
        self, const Lanes* lanes, const int* states, double* out
    ) noexcept nogil:
        """Fill in the continuation value of each lane's state after the move."""
        self.combine(lanes, states, 0, self.layout.value_columns, out)

    cdef void holdings(
        self, const Lanes* lanes, const int* states, Py_ssize_t hedge, double* out
    ) noexcept nogil:
        cdef Py_ssize_t count = self.layout.hedge_terms
        self.combine(lanes, states, self.layout.value_columns + hedge * count, count, out)

    cdef void combine(
        self, const Lanes* lanes, const int* states, Py_ssize_t first, Py_ssize_t count, double* out
    ) noexcept nogil:
        """Sum the first `count` terms, times the coefficients from the column `first` on."""
        cdef const double* own[TILE]
        cdef const double* x
        cdef Py_ssize_t a, i, n = lanes.size
        for i in range(n):
            own[i] = coefficients_of(self, lanes.cells[i], states[i]) + first
            out[i] = own[i][0]
        for a in range(1, count - 1, 2):
            x = lanes.terms + a * TILE
            for i in range(n):
                out[i] += own[i][a] * x[i] + own[i][a + 1] * x[TILE + i]
        a, x = count - 1, lanes.terms + (count - 1) * TILE
        for i in range(n if a % 2 else 0):
            out[i] += own[i][a] * x[i]

    cdef void move(self, const Lanes* lanes, int* states, double* cash) noexcept nogil:
        """Make each lane's best move, and fill in its cash.

        The lanes weigh their moves in step, so no branch depends on a value. The first of equal
        moves wins. So does one whose cash is NaN, so that the fault shows.
        """
        cdef int first[TILE]
        cdef int last[TILE]
        cdef int targets[TILE]
        cdef double offered[TILE]
        cdef double later[TILE]
        cdef double most[TILE]
        cdef const Move* move
        cdef double value
        cdef bint is_better
        cdef int at, count = 0
        cdef Py_ssize_t i, n = lanes.size
        for i in range(n):
            first[i], last[i] = self.first_move[states[i]], self.first_move[states[i] + 1] - 1
            count = max(count, last[i] - first[i] + 1)
        for at in range(count):
            for i in range(n):
                move = self.moves + min(first[i] + at, last[i])
                offered[i] = move.shift + move.scale * lanes.rows[move.row * lanes.stride + i]
                targets[i] = move.target
            self.continuations(lanes, targets, later)
            for i in range(0 if at else n):  # vectorised
                most[i], cash[i], states[i] = offered[i] + later[i], offered[i], targets[i]
            for i in range(n if at else 0):  # vectorised
                value = offered[i] + later[i]
                is_better = (value > most[i]) | (value != value)
                cash[i] = offered[i] if is_better else cash[i]
                states[i] += is_better * (targets[i] - states[i])
                most[i] = value if is_better else most[i]

    cdef void find_cells(
        self, const double* rows, Py_ssize_t stride, Py_ssize_t n, int* cells
    ) noexcept nogil:
        cdef const double* x
        cdef const double* edges
        cdef double edge
        cdef Py_ssize_t a, b, i
        cdef Axis axis
        for i in range(n):
            cells[i] = 0
        for a in range(self.axes):
            axis = self.axis[a]
            x = rows + axis.row * stride
            for b in range(0 if a else axis.bins - 1):  # every path shares the first axis's edges
                edge = self.edges[b]
                for i in range(n):  # vectorised
                    cells[i] += x[i] > edge
            for i in range(n if a else 0):
                edges = self.edges + axis.first_edge + cells[i] * (axis.bins - 1)
                cells[i] *= axis.bins
                for b in range(axis.bins - 1):
                    cells[i] += x[i] > edges[b]


cdef void _measure(Stage stage, Py_ssize_t moves) except *:
    """Count the rows that it reads, and refuse an index that would reach beyond any array."""
    cdef Py_ssize_t at, row, least = 0
    cdef bint is_sound = stage.first_move[0] == 0 and stage.first_move[stage.sources] == moves
    stage.rows = stage.next_rows = 1
    for at in range(stage.sources):
        is_sound &= stage.first_move[at] < stage.first_move[at + 1]
    for at in range(moves):
        is_sound &= 0 <= stage.moves[at].target < stage.targets
        row = stage.moves[at].row
        least, stage.rows = min(least, row), max(stage.rows, row + 1)
    for at in range(stage.layout.features + stage.axes):
        row = stage.axis[at].row if at < stage.axes else stage.features[at - stage.axes]
        least, stage.rows = min(least, row), max(stage.rows, row + 1)
    for at in range(stage.layout.hedges):
        row = stage.innovations[at]
        least, stage.next_rows = min(least, row), max(stage.next_rows, row + 1)
    if least < 0 or not is_sound:
        raise ValueError("each state needs a move, and each move a target and a row")
