"""The forward pass: run a program's instructions across a tile, date by date."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy

from mccore.buffers cimport address, doubles
from mccore.exercise.tree cimport RegressionTree
from mccore.payoffs.heights cimport to_heights, to_prices
from mccore.payoffs.observables cimport fill_spots
from mccore.payoffs.payoff cimport Payoff
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Instruction, Op, opens_window
from mccore.program.windows cimport (
    Monitoring, Windows, close_window, is_signed, monitor_step, open_window,
)
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile, fill, ruined, state_row


@cython.final
cdef class Interpreter(Payoff):
    """The payoff whose outputs a program computes.

    `code` is from `assemble`, and its NUMBER instructions read `numbers`. `indices` gives the
    observation on which each of the program's dates falls. `may_be_negative` has a flag for each of
    the `spots`.

    A program with windows needs `monitoring`, which is (bridge, rows, sides, is_exact) as for the
    struct `Monitoring`, where the rows are those of the integrals and then those of the slopes. One
    with decisions needs a regression for each in its `policy`. It makes no decision up to number
    `resumed`, and no hedge before it.

    With a `table` of outputs x paths, it writes its outputs there instead of returning them.

    Any `code_in_logs` gives the same outputs, and is run where the tile keeps its prices in logs.
    """

    cdef const Instruction* code
    cdef const double* numbers
    cdef const double* starts[2]  # each observation's first instruction, by `tile.in_levels`
    cdef Monitoring terms
    cdef PyObject** policy
    cdef double* table
    cdef Py_ssize_t last, resumed, paths
    # Where each part of its rows begins, after the outputs
    cdef Py_ssize_t registers_row, features_row, holdings_row, heights_row
    cdef readonly Py_ssize_t windows_row  # each row before it has a number for each path

    def __cinit__(
        self, code, numbers, indices, spots, may_be_negative, monitoring=None,
        tuple policy=(), Py_ssize_t resumed=-1, table=None, code_in_logs=None,
    ):
        self.arguments = (
            code, numbers, indices, spots, may_be_negative, monitoring, policy, resumed, table,
            code_in_logs,
        )
        self.numbers, self.is_deflated = self.keep(numbers, len(numbers)), True
        self.last, self.resumed = indices[len(indices) - 1], resumed
        self.starts[False] = self.starts[True] = self.starts_of(code, indices, 0)
        if code_in_logs is not None:
            self.starts[False] = self.starts_of(code_in_logs, indices, len(code))
            code = np.vstack([code, code_in_logs])
            self.storage.append(code)
        self.code = <Instruction*>address(code, "intc", 7 * len(code))
        self.terms.assets, self.terms.spots = len(spots), self.keep(spots, len(spots))
        self.terms.may_be_negative, self.reads = self.keep(may_be_negative, len(spots)), len(spots)
        if monitoring is not None:
            bridge, rows, self.terms.sides, self.terms.is_exact = monitoring
            self.terms.bridge = self.keep(bridge, 2 * self.last * self.terms.assets)
            self.terms.integral_rows = self.keep(np.abs(rows), 2 * len(spots))
            self.terms.slope_rows = self.terms.integral_rows + self.terms.assets
            self.reads = max(self.reads, np.abs(rows).max() + 1)
            self.bridge_uniforms = self.terms.sides * self.terms.assets
        pointers = np.empty(len(policy), "uintp")
        self.storage.append(pointers)
        self.policy = <PyObject**>address(pointers, "uintp", len(policy))
        self.lay_out(len(code), len(numbers), policy, monitoring is not None, table)

    cdef const double* starts_of(self, object code, object indices, Py_ssize_t first) except NULL:
        starts = np.append(indices, -1)[code[:, 6]].searchsorted(np.arange(-1, self.last + 2))
        return self.keep(first + starts, self.last + 3) + 1

    cdef void lay_out(
        self, Py_ssize_t size, Py_ssize_t numbers, tuple policy, bint is_monitored, object table
    ) except *:
        """Size each part of the rows, and refuse an instruction that would reach beyond any."""
        cdef Py_ssize_t i, outputs = 1, registers = 1, features = 0, hedges = 0, windows = 0, limit
        cdef RegressionTree tree
        cdef Instruction x
        for i, tree in enumerate(policy):
            self.policy[i] = <PyObject*>tree
            features, hedges = max(features, tree.features), max(hedges, tree.hedges)
        for i in range(size):
            x, limit = self.code[i], self.terms.assets
            registers = max(registers, max(x.a, x.b, x.c, x.out) + 1)
            windows += opens_window(x.op)
            if x.op <= Op.PAY:
                limit = numbers
            elif x.op == Op.STATE or x.op == Op.DEFLATOR:
                limit = self.reads = max(self.reads, x.k + 1)
            elif x.op == Op.DRAW:
                limit = self.inputs = max(self.inputs, x.k + 1)
            elif x.op == Op.OUTPUT:
                limit = outputs = max(outputs, x.k + 1)
            elif x.op >= Op.FEATURE:
                limit = features if x.op == Op.FEATURE else hedges
                limit = len(policy) if x.op == Op.DECIDE else limit
            if not (0 <= x.k < limit and x.out >= 0) or (windows and not is_monitored):
                raise ValueError(f"instruction {i} refers to something that it was not given")
        if table is None:
            self.outputs = outputs
        else:
            self.paths = table.shape[1]
            self.table = doubles(table, outputs * self.paths)
        self.registers_row = self.outputs
        self.features_row = self.registers_row + registers
        self.holdings_row = self.features_row + features
        self.heights_row = self.holdings_row + hedges
        self.windows_row = self.heights_row + (2 * self.terms.assets if windows else 0)
        self.rows = self.windows_row + (windows + 1) // TILE + 1

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last:
            return
        cdef double* has_numbers = amounts + self.windows_row * TILE  # new rows start as 0
        cdef double* opened = has_numbers + 1
        cdef Windows windows = Windows(
            amounts + self.registers_row * TILE, amounts + self.heights_row * TILE,
            <Py_ssize_t*>opened, <const Instruction**>(opened + 1),
        )
        cdef const double* starts = self.starts[tile.in_levels != 0]
        cdef Py_ssize_t at
        if not has_numbers[0]:
            has_numbers[0] = True
            for at in range(<Py_ssize_t>starts[-1], <Py_ssize_t>starts[0]):
                self.execute(self.code + at, tile, &windows, amounts, TILE)
        if date == 0:
            windows.count[0] = 0
        elif windows.count[0]:
            monitor_step(&self.terms, &windows, tile, date - 1)
        for at in range(<Py_ssize_t>starts[date], <Py_ssize_t>starts[date + 1]):
            self.execute(self.code + at, tile, &windows, amounts, tile.size)

    cdef inline void execute(
        self, const Instruction* x, Tile* tile, Windows* windows, double* amounts, Py_ssize_t n
    ) noexcept nogil:
        cdef double* out = windows.registers + x.out * TILE
        cdef const double* a = windows.registers + x.a * TILE
        cdef const double* b = windows.registers + x.b * TILE
        cdef Py_ssize_t i
        cdef size_t size = n * sizeof(double)
        if x.op <= Op.PAY:
            calculate(x.op, out, a, b, windows.registers + x.c * TILE, self.numbers + x.k, n)
        elif x.op == Op.SPOT:
            fill_spots(tile, x.k, self.terms.spots[x.k], out)
        elif x.op == Op.LOG_RETURN:
            a = state_row(tile, x.k)
            for i in range(n):  # vectorised
                out[i] = max(a[i], ruined())  # so that any two prices of 0 are equal
        elif x.op == Op.STATE:
            memcpy(out, state_row(tile, x.k), size)
        elif x.op == Op.DEFLATOR:
            b = state_row(tile, x.k)
            for i in range(n):  # vectorised
                out[i] = exp(a[i] - b[i])
        elif x.op == Op.DRAW:
            memcpy(out, tile.inputs + x.k * TILE, size)
        elif x.op == Op.HEIGHT:
            to_heights(a, self.terms.spots[x.k], is_signed(&self.terms, x.k), out, n)
        elif opens_window(x.op):
            open_window(&self.terms, windows, tile, x)
        elif x.op == Op.READ_EXTREME:
            to_prices(a, self.terms.spots[x.k], is_signed(&self.terms, x.k), out, n)
        elif x.op == Op.READ_TOUCH:
            memcpy(out, a, size)
        elif x.op == Op.CLOSE:
            close_window(windows, x.a)
        elif x.op == Op.FEATURE:
            out = amounts + (self.features_row + x.k) * TILE
            for i in range(n):  # vectorised
                out[i] = a[i] if fabs(a[i]) < INFINITY else 0
        elif x.op == Op.DECIDE:
            self.decide(x.k, b, out, amounts, n)
        elif x.op == Op.HOLDING:
            memcpy(out, amounts + (self.holdings_row + x.k) * TILE, size)
        elif self.table == NULL:
            memcpy(amounts + x.k * TILE, a, size)
        elif tile.first + n <= self.paths:
            memcpy(self.table + x.k * self.paths + tile.first, a, size)

    cdef void decide(
        self, Py_ssize_t decision, const double* alive, double* excess, double* amounts,
        Py_ssize_t n,
    ) noexcept nogil:
        """An excess of NaN is never acted on, by either party."""
        cdef double* holdings = amounts + self.holdings_row * TILE
        fill(holdings, 0, (self.heights_row - self.holdings_row) * TILE)
        fill(excess, NAN, n)
        if decision >= self.resumed:
            (<RegressionTree>self.policy[decision]).predict(
                amounts + self.features_row * TILE, TILE, alive, n, excess, holdings
            )
        if decision == self.resumed:
            fill(excess, NAN, n)
