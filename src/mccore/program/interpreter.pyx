"""The forward pass: run a program's instructions across a tile, date by date."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy

from mccore.buffers cimport address, doubles
from mccore.exercise.tree cimport RegressionTree
from mccore.payoffs.heights cimport to_heights, to_prices
from mccore.payoffs.observables cimport fill_spots
from mccore.payoffs.payoff cimport Payoff
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Instruction, Op, bad_reference, checked_code, opens_window
from mccore.program.windows cimport (
    Monitoring, Windows, close_window, is_signed, monitor_step, open_window,
)
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile, fill, ruined, state_row

# A table has an entry for each observation, so a wild index must not size it. This is four times as
# many as a product can have dates. Monitoring may need more, and then has a bridge for each.
cdef Py_ssize_t MOST_OBSERVATIONS = 2**22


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

    A malformed program is refused here, so that no instruction needs a check when it runs.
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
        bridge, rows, sides, is_exact = ((), (), 0, False) if monitoring is None else monitoring
        indices = checked_indices("indices", indices, max(MOST_OBSERVATIONS, np.size(bridge)))
        if indices.ndim != 1 or (np.diff(indices) < 0).any():
            raise ValueError("indices must be a flat list in rising order")
        self.last, self.resumed = indices.max(), resumed
        code = checked_code(code, self.numbers, len(numbers))
        self.starts[False] = self.starts[True] = self.starts_of(code, indices, 0)
        if code_in_logs is not None:
            code_in_logs = checked_code(code_in_logs, self.numbers, len(numbers))
            self.starts[False] = self.starts_of(code_in_logs, indices, len(code))
            code = np.vstack([code, code_in_logs])
        self.storage.append(code)
        self.code = <Instruction*>address(code, "intc", code.size)
        self.terms.assets, self.terms.spots = len(spots), self.keep(spots, len(spots))
        self.terms.may_be_negative, self.reads = self.keep(may_be_negative, len(spots)), len(spots)
        if monitoring is not None:
            if sides not in (0, 1, 2):
                raise ValueError(f"sides must be 0, 1 or 2, got {sides!r}")
            rows = checked_indices("rows", rows, INT_MAX)
            self.terms.sides, self.terms.is_exact = sides, is_exact
            self.terms.bridge = self.keep(bridge, 2 * self.last * self.terms.assets)
            self.terms.integral_rows = self.keep(rows, 2 * len(spots))
            self.terms.slope_rows = self.terms.integral_rows + self.terms.assets
            self.reads = max(self.reads, int(rows.max()) + 1)
            self.bridge_uniforms = self.terms.sides * self.terms.assets
        pointers = np.empty(len(policy), "uintp")
        self.storage.append(pointers)
        self.policy = <PyObject**>address(pointers, "uintp", len(policy))
        self.lay_out(len(code), policy, monitoring is not None, table)

    cdef const double* starts_of(self, object code, object indices, Py_ssize_t first) except NULL:
        """Check the code's dates, and return the first instruction of each observation."""
        cdef const Instruction* x = <Instruction*>address(code, "intc", code.size)
        cdef Py_ssize_t at, earliest = -1, dates = len(indices)
        for at in range(len(code)):
            # The date -1 is for what is the same on every tile, so it must not observe the paths.
            if x[at].op > Op.PAY and x[at].op != Op.HEIGHT:
                earliest = max(earliest, 0)
            if not earliest <= x[at].date < dates:
                raise ValueError(f"instruction {at} cannot run on date {x[at].date}")
            earliest = x[at].date
        starts = np.append(indices, -1)[code[:, 6]].searchsorted(np.arange(-1, self.last + 2))
        return self.keep(first + starts, self.last + 3) + 1

    cdef void lay_out(self, Py_ssize_t size, tuple policy, bint is_monitored, table) except *:
        """Size each part of the rows, and refuse an instruction that would reach beyond any."""
        cdef Py_ssize_t i, outputs = 1, registers = 1, features = 0, hedges = 0, windows = 0, limit
        cdef RegressionTree tree
        cdef Instruction x
        for i, tree in enumerate(policy):
            if tree is None:
                raise TypeError("policy must have a RegressionTree for each decision, got None")
            self.policy[i] = <PyObject*>tree
            features, hedges = max(features, tree.features), max(hedges, tree.hedges)
        for i in range(size):
            x, limit = self.code[i], self.terms.assets
            registers = max(registers, max(x.a, x.b, x.c, x.out) + 1)
            windows += opens_window(x.op)
            if x.op <= Op.PAY:
                continue
            if x.op == Op.STATE or x.op == Op.DEFLATOR:
                limit = self.reads = max(self.reads, x.k + 1)
            elif x.op == Op.DRAW:
                limit = self.inputs = max(self.inputs, x.k + 1)
            elif x.op == Op.OUTPUT:
                limit = outputs = max(outputs, x.k + 1)
            elif x.op >= Op.FEATURE:
                limit = features if x.op == Op.FEATURE else hedges
                limit = len(policy) if x.op == Op.DECIDE else limit
            if x.k >= limit or (windows and not is_monitored):
                raise bad_reference(i)
        if table is None:
            self.outputs = outputs
        elif not isinstance(table, np.ndarray) or table.ndim != 2:
            raise TypeError("table must be an array of outputs x paths")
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
        """Fill in the continuation value less the exercise value. Neither party acts on a NaN."""
        cdef double* holdings = amounts + self.holdings_row * TILE
        fill(holdings, 0, (self.heights_row - self.holdings_row) * TILE)
        fill(excess, NAN, n)
        if decision >= self.resumed:
            (<RegressionTree>self.policy[decision]).predict(
                amounts + self.features_row * TILE, TILE, alive, n, excess, holdings
            )
        if decision == self.resumed:
            fill(excess, NAN, n)


cdef object checked_indices(str name, object given, Py_ssize_t most):
    """Return an array of at least one whole number, each from 0 to `most`."""
    array = np.asarray(given)
    if array.dtype.kind not in "iu" or not (array.size and 0 <= array.min() <= array.max() <= most):
        raise ValueError(f"{name} must be one or more whole numbers from 0 to {most}")
    return array.astype(np.intp)
