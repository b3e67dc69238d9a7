"""A user's own step, which runs as a program."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from mccore.buffers cimport CACHE_LINE, address, line_offset
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Instruction, Op
from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport to_bits
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile, fill, state_row

cdef double SAME_LENGTH = 1e-12  # a relative difference between two steps that is only rounding
cdef double LARGEST = 1e150  # of a row, so that its square cannot overflow


@cython.final
cdef class Programmed(Stepper):
    """Runs `code`, which is from `assemble`, once for each step. The price is in levels.

    STATE reads a row, or the time if k is the number of rows. DRAW reads one of the step's
    `normals`. NUMBER reads `numbers`, whose entry `length_slot` stands for the step's length. The
    OUTPUT instructions must come after every STATE, and give the next rows.

    The rows start as `today`. `faults` has the error's message for each, if it stops being finite.
    """

    cdef const Instruction* code
    cdef const double* numbers
    cdef const double* today
    cdef const double* lengths
    cdef const double* times
    cdef PyObject** faults
    cdef Py_ssize_t size, kept, normals, length_slot

    def __init__(
        self, code, numbers, Py_ssize_t length_slot, size_t normals, today, lengths, tuple faults
    ):
        self.arguments = code, numbers, length_slot, normals, today, lengths, faults
        self.steps, self.rows, self.normals = len(lengths), len(today), normals
        self.code, self.size = <Instruction*>address(code, "intc", 7 * len(code)), len(code)
        self.numbers, self.length_slot = self.keep(numbers, len(numbers)), length_slot
        self.today, self.lengths = self.keep(today, self.rows), self.keep(lengths, self.steps)
        self.times = self.keep(np.append(0, np.cumsum(lengths)), self.steps + 1)
        pointers = np.array([id(fault) for fault in faults], "uintp")
        self.storage.append(pointers)
        self.faults = <PyObject**>address(pointers, "uintp", self.rows)
        limits = {Op.STATE: self.rows + 1, Op.DRAW: self.normals, Op.OUTPUT: self.rows}
        for at, (op, k, out) in enumerate(code[:, [0, 4, 5]].tolist()):
            if out < 0 or not 0 <= k < (len(numbers) if op <= Op.PAY else limits.get(op, 0)):
                raise ValueError(f"instruction {at} refers to something that it was not given")
        self.kept = (code[:, 6] < 0).sum()
        rows = 1 + self.normals + code[:, [1, 2, 3, 5]].max() + 1
        self.scratch = CACHE_LINE + rows * TILE * sizeof(double)

    def factors(self, bint conditional):
        return self.normals, 0, 0

    cdef void start(self, Tile* tile) noexcept nogil:
        cdef Py_ssize_t row
        tile.in_levels = True
        for row in range(self.rows):
            fill(state_row(tile, row), self.today[row], tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        # The scratch rows are the length that the kept registers are for, the normals, and then the
        # registers.
        cdef double* length = <double*>(source.scratch + line_offset(source.scratch))
        cdef Py_ssize_t at
        for at in range(self.normals):
            draw_normals(source, length + (1 + at) * TILE, tile.size)
        if fabs(length[0] - self.lengths[step]) > SAME_LENGTH * self.lengths[step]:
            length[0] = self.lengths[step]
            for at in range(self.kept):
                self.execute(self.code + at, tile, step, length, source, TILE)
        for at in range(self.kept, self.size):
            self.execute(self.code + at, tile, step, length, source, tile.size)

    cdef inline void execute(
        self, const Instruction* x, Tile* tile, Py_ssize_t step, double* length, Source* source,
        Py_ssize_t n,
    ) noexcept nogil:
        cdef double* registers = length + (1 + self.normals) * TILE
        cdef double* out = registers + x.out * TILE
        cdef const double* a = registers + x.a * TILE
        if x.op == Op.NUMBER and x.k == self.length_slot:
            fill(out, length[0], n)
        elif x.op <= Op.PAY:
            calculate(
                x.op, out, a, registers + x.b * TILE, registers + x.c * TILE, self.numbers + x.k, n
            )
        elif x.op == Op.DRAW:
            memcpy(out, length + (1 + x.k) * TILE, n * sizeof(double))
        elif x.op == Op.OUTPUT:
            if not store(state_row(tile, x.k), a, n) and source.fault == NULL:
                source.fault = self.faults[x.k]
        elif x.k == self.rows:
            fill(out, self.times[step], n)
        else:
            memcpy(out, state_row(tile, x.k), n * sizeof(double))


cdef inline bint store(double* out, const double* x, Py_ssize_t n) noexcept nogil:
    """Copy a row, and return whether it is finite."""
    cdef double largest = LARGEST
    cdef uint64_t others = 0
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        out[i] = x[i]
        others |= to_bits(0.0 if fabs(x[i]) < largest else 1.0)
    return others == 0
