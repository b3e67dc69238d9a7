"""Payoffs that follow a fitted policy from state to state: its cash flows, and its duality gap."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport INFINITY

from mccore.buffers cimport address
from mccore.payoffs.payoff cimport Payoff
from mccore.switching.stage cimport NUMERAIRE, Lanes, Move, Stage
from mccore.tile cimport TILE, Tile, fill, total


cdef class OnStages(Payoff):
    """Runs an interpreter, whose outputs on the observations `indices` are the stages' rows."""

    cdef Payoff program
    cdef PyObject** stages
    cdef const double* stage_of  # each observation's, or -1
    cdef Py_ssize_t last, count, hedges, states, terms, terms_row, program_row

    cdef void hold(self, Payoff program, tuple stages, object indices) except *:
        cdef Stage stage, before = None
        if not 0 < len(stages) == len(indices):
            raise ValueError(f"expected a stage for each of {len(indices)} dates")
        self.wrap(program)
        self.program, self.count, self.last = program, len(stages), indices[len(stages) - 1]
        pointers, stage_of = np.empty(self.count, "uintp"), np.full(self.last + 1, -1)
        stage_of[list(indices)] = np.arange(self.count)
        self.storage.append(pointers)
        self.stages = <PyObject**>address(pointers, "uintp", self.count)
        self.stage_of = self.keep(stage_of, self.last + 1)
        for at, stage in enumerate(stages):
            if stage is None or stage.sources != (before.targets if before else 1):
                raise ValueError(f"stage {at} must start where the one before it ends")
            if max(stage.rows, stage.next_rows) > program.outputs:
                raise ValueError(f"stage {at} reads a row that the program does not give")
            self.stages[at], before = <PyObject*>stage, stage
            self.hedges = max(self.hedges, stage.layout.hedges)
            self.states = max(self.states, stage.targets)
            self.terms = max(self.terms, stage.layout.value_columns)

    cdef void lay_out(self, Py_ssize_t own_rows) noexcept:
        self.terms_row, self.program_row = own_rows, own_rows + self.terms
        self.rows = self.program_row + self.program.rows

    cdef inline Py_ssize_t load(
        self, Tile* tile, Py_ssize_t date, double* amounts, Lanes* lanes
    ) noexcept nogil:
        """Run the program, and return the number of this observation's stage, or -1 for none."""
        if date > self.last:
            return -1
        cdef Py_ssize_t at = <Py_ssize_t>self.stage_of[date]
        self.program.observe(tile, date, amounts + self.program_row * TILE)
        lanes.rows, lanes.terms = amounts + self.program_row * TILE, amounts + self.terms_row * TILE
        lanes.stride, lanes.size = TILE, tile.size
        if at >= 0:
            (<Stage>self.stages[at]).load(lanes)
        return at


@cython.final
cdef class FollowedMoves(OnStages):
    """The sum of the cash that the policy gets, less the profits of its hedges if it is `hedged`.

    If it is `itemised`, further outputs hold the state after each stage's move, and then the sum
    after each.
    """

    cdef bint hedged

    def __cinit__(self, Payoff program not None, tuple stages, indices, bint hedged, bint itemised):
        self.arguments = program, stages, indices, hedged, itemised
        self.hold(program, stages, indices)
        self.hedged, self.outputs = hedged, 1 + 2 * self.count * itemised
        self.lay_out(self.outputs + 1 + self.hedges)  # the states, and then the holdings

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef Lanes lanes
        cdef Py_ssize_t i, n = tile.size, at = self.load(tile, date, amounts, &lanes)
        cdef int* states = <int*>(amounts + self.outputs * TILE)
        cdef double* holdings = amounts + (self.outputs + 1) * TILE
        if at < 0:
            return
        for i in range(0 if at else n):
            amounts[i], states[i] = 0, 0
        if at and self.hedged:
            settle_hedges(<Stage>self.stages[at - 1], &lanes, holdings, amounts)
        make_moves(<Stage>self.stages[at], &lanes, states, amounts)
        if self.hedged:
            place_hedges(<Stage>self.stages[at], &lanes, states, holdings)
        for i in range(n if self.outputs > 1 else 0):
            amounts[(1 + at) * TILE + i] = states[i]
            amounts[(1 + self.count + at) * TILE + i] = amounts[i]


cdef void make_moves(Stage stage, const Lanes* lanes, int* states, double* amounts) noexcept nogil:
    cdef double cash[TILE]
    cdef const double* numeraire = lanes.rows + NUMERAIRE * TILE
    cdef Py_ssize_t i
    stage.move(lanes, states, cash)
    for i in range(lanes.size):  # vectorised
        amounts[i] += numeraire[i] * cash[i]


cdef void place_hedges(
    Stage stage, const Lanes* lanes, const int* states, double* holdings
) noexcept nogil:
    """Fill a row for each hedge, in money of the maturity."""
    cdef const double* numeraire = lanes.rows + NUMERAIRE * TILE
    cdef double* out
    cdef Py_ssize_t hedge, i
    for hedge in range(stage.layout.hedges):
        out = holdings + hedge * TILE
        stage.holdings(lanes, states, hedge, out)
        for i in range(lanes.size):  # vectorised
            out[i] *= numeraire[i]


cdef void settle_hedges(
    Stage before, const Lanes* lanes, const double* holdings, double* amounts
) noexcept nogil:
    cdef const double* innovation
    cdef Py_ssize_t hedge, i
    for hedge in range(before.layout.hedges):
        innovation = lanes.rows + before.innovations[hedge] * TILE
        for i in range(lanes.size):  # vectorised
            amounts[i] -= holdings[hedge * TILE + i] * innovation[i]


cdef struct Ledger:
    # The accounts of one outer path. Amounts are in money of the maturity.
    double* policy  # its state, and then what it has got
    double* best  # for each state, the most that hindsight can have got on the way there
    double* next_best
    double* holdings  # for each state, of each hedge over the last step
    double* continuations  # a row of TILE for each state


@cython.final
cdef class HindsightGap(OnStages):
    """What hindsight gets beyond the policy, when both pay the same martingale penalty.

    The mean is at least what the best policy could add (Rogers, 2007; Brown, Smith and Sun, 2010).
    A tile is one outer path, in its first lane. The other lanes branch from it at every stage, and
    give the mean of each state's value at the next. So this payoff changes the tile, and must run
    alone. The first `path_rows` of the program's rows have a number for each path.
    """

    cdef Py_ssize_t path_rows

    def __cinit__(self, Payoff program not None, tuple stages, indices, Py_ssize_t path_rows):
        self.arguments = program, stages, indices, path_rows
        self.hold(program, stages, indices)
        self.path_rows = min(path_rows, program.rows)
        self.lay_out(2 + self.states + (2 + self.states * (2 + self.hedges)) // TILE)

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef Lanes lanes
        cdef Py_ssize_t row, n = tile.size, at = self.load(tile, date, amounts, &lanes)
        cdef double* rows = amounts + self.program_row * TILE
        cdef double* best = amounts + (1 + self.states) * TILE + 2
        cdef Ledger ledger = Ledger(
            best - 2, best, best + self.states, best + 2 * self.states, amounts + TILE
        )
        cdef double most = -INFINITY
        if at < 0:
            return
        if at == 0:
            fill(ledger.policy, 0, 3)
        elif n > 1:
            penalise(<Stage>self.stages[at - 1], <Stage>self.stages[at], &lanes, &ledger)
        lanes.size = 1
        advance(<Stage>self.stages[at], &lanes, &ledger)
        for row in range((tile.inputs - tile.state) // TILE):
            fill(tile.state + row * TILE, tile.state[row * TILE], n)
        for row in range(self.path_rows):
            fill(rows + row * TILE, rows[row * TILE], n)
        for row in range((<Stage>self.stages[at]).targets):
            most = max(most, ledger.best[row])
        fill(amounts, most - ledger.policy[1], n)


cdef void penalise(Stage before, Stage stage, const Lanes* lanes, Ledger* ledger) noexcept nogil:
    """Subtract each state's martingale increment.

    The increment is its fitted value on the outer path, less the mean on the other lanes. The
    hedges take most of the noise from that mean.
    """
    cdef int targets[TILE]
    cdef double values[TILE]
    cdef double innovations[TILE]  # the mean of each
    cdef double increment
    cdef Py_ssize_t i, state, hedge, n = lanes.size, hedges = before.layout.hedges
    for hedge in range(hedges):
        i = before.innovations[hedge] * TILE + 1
        innovations[hedge] = total(lanes.rows + i, n - 1) / (n - 1)
    for state in range(stage.targets):
        for i in range(n):
            targets[i] = <int>state
        stage.continuations(lanes, targets, ledger.continuations + state * TILE)
    for state in range(stage.sources):
        fill_values(stage, lanes, state, ledger.continuations, values)
        increment = values[0] - total(&values[1], n - 1) / (n - 1)
        for hedge in range(hedges):
            increment += ledger.holdings[state * hedges + hedge] * innovations[hedge]
        ledger.best[state] -= increment
        ledger.policy[1] -= increment * (state == ledger.policy[0])


cdef void fill_values(
    Stage stage, const Lanes* lanes, Py_ssize_t source, const double* continuations, double* out
) noexcept nogil:
    """Fill in a state's fitted value before the move, in money of the maturity."""
    cdef const double* x
    cdef const double* later
    cdef Py_ssize_t at, i, n = lanes.size
    cdef Move move
    fill(out, -INFINITY, n)
    for at in range(stage.first_move[source], stage.first_move[source + 1]):
        move = stage.moves[at]
        x, later = lanes.rows + move.row * TILE, continuations + move.target * TILE
        for i in range(n):  # vectorised
            out[i] = max(out[i], move.shift + move.scale * x[i] + later[i])
    x = lanes.rows + NUMERAIRE * TILE
    for i in range(n):  # vectorised
        out[i] *= x[i]


cdef void advance(Stage stage, const Lanes* outer, Ledger* ledger) noexcept nogil:
    """Make the outer path's moves: the policy's, and for hindsight the best into each state."""
    cdef double* holding = ledger.holdings
    cdef double cash, numeraire = outer.rows[NUMERAIRE * TILE]
    cdef Py_ssize_t at
    cdef int state = <int>ledger.policy[0]
    cdef Move move
    make_moves(stage, outer, &state, ledger.policy + 1)
    ledger.policy[0] = state
    fill(ledger.next_best, -INFINITY, stage.targets)
    for state in range(stage.sources):
        for at in range(stage.first_move[state], stage.first_move[state + 1]):
            move = stage.moves[at]
            cash = numeraire * (move.shift + move.scale * outer.rows[move.row * TILE])
            ledger.next_best[move.target] = max(
                ledger.next_best[move.target], ledger.best[state] + cash
            )
    for state in range(stage.targets):
        ledger.best[state] = ledger.next_best[state]
        for at in range(stage.layout.hedges):
            stage.holdings(outer, &state, at, holding)
            holding[0] *= numeraire
            holding += 1
