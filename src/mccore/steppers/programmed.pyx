"""A user's own step, which runs as a program."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport fabs, frexp
from libc.stdint cimport uint64_t

from mccore.buffers cimport CACHE_LINE, address, line_offset
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Instruction, Op
from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport to_bits
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile, fill, state_row

cdef double SAME_LENGTH = 1e-12  # a relative difference between two steps that is only rounding
cdef double LARGEST = 1e150  # of a row, so that its square cannot overflow


cdef struct Operand:
    const double* values  # which may be a row of the state or of the normals, to save a copy
    bint is_number  # every path has the same value


cdef struct Memory:
    # The parts of a thread's scratch
    double* normals
    double* registers
    double* length  # of the step that the kept registers are for
    Operand* operands  # one for each register


@cython.final
cdef class Programmed(Stepper):
    """Runs `code`, which is from `assemble`, once for each step. The price is in levels.

    STATE reads a row, or the time if k is the number of rows. DRAW reads one of the step's
    `normals`. NUMBER reads `numbers`, whose entry `length_slot` stands for the step's length. The
    OUTPUT instructions give the next rows. They must come last, and none may take a STATE as its
    operand, because that is the row itself and no copy.

    The rows start as `today`. `faults` has the error's message for each, if it stops being finite.
    """

    cdef const Instruction* code
    cdef const double* numbers
    cdef const double* today
    cdef const double* lengths
    cdef const double* times
    cdef PyObject** faults
    cdef Py_ssize_t size, kept, registers, normals, length_slot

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
        self.registers = code[:, [1, 2, 3, 5]].max() + 1
        self.scratch = CACHE_LINE + ((self.normals + self.registers) * TILE + 1) * sizeof(double)
        self.scratch += (self.registers + 1) * sizeof(Operand)

    def factors(self, bint conditional):
        return self.normals, 0, 0

    cdef void start(self, Tile* tile) noexcept nogil:
        cdef Py_ssize_t row
        tile.in_levels = True
        for row in range(self.rows):
            fill(state_row(tile, row), self.today[row], tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef Memory memory
        cdef Py_ssize_t at
        memory.normals = <double*>(source.scratch + line_offset(source.scratch))
        memory.registers = memory.normals + self.normals * TILE
        memory.length = memory.registers + self.registers * TILE
        memory.operands = <Operand*>(memory.length + 1) + 1  # an absent operand is -1
        for at in range(self.normals):
            draw_normals(source, memory.normals + at * TILE, tile.size)
        if fabs(memory.length[0] - self.lengths[step]) > SAME_LENGTH * self.lengths[step]:
            memory.length[0] = self.lengths[step]
            for at in range(self.kept):
                self.execute(self.code + at, tile, step, &memory, source, TILE)
        for at in range(self.kept, self.size):
            self.execute(self.code + at, tile, step, &memory, source, tile.size)

    cdef inline void execute(
        self, const Instruction* x, Tile* tile, Py_ssize_t step, const Memory* memory,
        Source* source, Py_ssize_t n,
    ) noexcept nogil:
        cdef double* out = memory.registers + x.out * TILE
        cdef Operand a = memory.operands[x.a], b = memory.operands[x.b], c = memory.operands[x.c]
        if x.op == Op.NUMBER and x.k == self.length_slot:
            fill(out, memory.length[0], n)
        elif x.op <= Op.PAY:
            if not with_a_number(x.op, out, a, b, n):
                calculate(x.op, out, a.values, b.values, c.values, self.numbers + x.k, n)
        elif x.op == Op.DRAW:
            out = memory.normals + x.k * TILE
        elif x.op == Op.OUTPUT:
            if not store(state_row(tile, x.k), a.values, n) and source.fault == NULL:
                source.fault = self.faults[x.k]
        elif x.k == self.rows:
            fill(out, self.times[step], n)
        else:
            out = state_row(tile, x.k)
        memory.operands[x.out] = Operand(out, x.date < 0)


cdef inline bint with_a_number(
    int op, double* out, Operand a, Operand b, Py_ssize_t n
) noexcept nogil:
    """Do an instruction that is a line in one row, with the same bits, or else return False.

    A step has many parameters, whose rows would crowd the others out of the first cache.
    """
    if not (Op.ADD <= op <= Op.DIVIDE and a.is_number != b.is_number):
        return False
    cdef const double* x = b.values if a.is_number else a.values
    cdef double number = (a.values if a.is_number else b.values)[0], slope = 1, intercept = -0.0
    cdef int exponent = 0
    cdef Py_ssize_t i
    if op == Op.ADD:
        intercept = number
    elif op == Op.SUBTRACT:
        slope, intercept = (-1.0, number) if a.is_number else (1.0, -number)
    elif op == Op.MULTIPLY:
        slope = number
    elif b.is_number and frexp(number, &exponent) == 0.5 and -1000 < exponent < 1000:
        slope = 1 / number  # which is exact for a power of 2
    else:
        return False
    for i in range(n):  # vectorised
        out[i] = slope * x[i] + intercept
    return True


cdef inline bint store(double* out, const double* x, Py_ssize_t n) noexcept nogil:
    """Copy a row, and return whether it is finite."""
    cdef double largest = LARGEST
    cdef uint64_t others = 0
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        out[i] = x[i]
        others |= to_bits(0.0 if fabs(x[i]) < largest else 1.0)
    return others == 0
