"""A user's own step, which runs as a program."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport fabs, frexp
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from mccore.buffers cimport CACHE_LINE, address, line_offset
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Instruction, Op, checked_code
from mccore.program.sweeps cimport Memory as Rows, Sweeps
from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport to_bits
from mccore.steppers.stepper cimport Stepper
from mccore.tape cimport Gradient, pass_shock, record
from mccore.tile cimport TILE, Tile, fill, state_row, total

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


cdef Py_ssize_t MOST_NORMALS = 2 ** 16  # of a step, which bounds its memory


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
    cdef Sweeps sweeps
    cdef Py_ssize_t size, kept, registers, normals, length_slot

    def __init__(
        self, code, numbers, Py_ssize_t length_slot, Py_ssize_t normals, today, lengths,
        tuple faults,
    ):
        self.arguments = code, numbers, length_slot, normals, today, lengths, faults
        if not (0 <= length_slot < len(numbers) and 0 <= normals <= MOST_NORMALS):
            raise ValueError(f"cannot draw {normals} normals with the length in {length_slot}")
        if np.ndim(lengths) != 1 or not (np.isfinite(lengths) & np.greater(lengths, 0)).all():
            raise ValueError("the lengths of the steps must be a list of numbers above 0")
        self.steps, self.rows, self.normals = len(lengths), len(today), normals
        self.numbers, self.length_slot = self.keep(numbers, len(numbers)), length_slot
        code = checked_code(code, self.numbers, len(numbers))
        self.storage.append(code)
        self.code, self.size = <Instruction*>address(code, "intc", code.size), len(code)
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
        self.declare_program(code, np.array(numbers, float), today, np.asarray(lengths))

    cdef void declare_program(self, code, numbers, today, lengths) except *:
        """Whatever a comparison or a floor depends on is rough, as it may make a path jump."""
        numbers[self.length_slot] = 0
        times, jumpy = np.cumsum(lengths) - lengths, compared(code)
        of_numbers = [k for op, k in jumpy if op == Op.NUMBER]
        rows = [k for op, k in jumpy if op == Op.STATE]
        self.declare([numbers, lengths, times, today], [numbers[of_numbers]])
        self.declare([], [lengths] * (self.length_slot in of_numbers or self.rows in rows))
        self.declare([], list(self.smooth) * any([row < self.rows for row in rows]))
        self.passes_shocks = all([op == Op.NUMBER or (op, k) == (Op.STATE, self.rows)
                                  for op, k in jumpy])
        # The length and the time are read as if they were two more rows of the state.
        code = code.copy()
        is_length = (code[:, 0] == Op.NUMBER) & (code[:, 4] == self.length_slot)
        code[is_length, 0], code[is_length, 4] = Op.STATE, self.rows + 1
        self.sweeps = Sweeps(code, numbers, np.ones(len(numbers)), True)
        self.recorded = self.rows + self.normals
        pointers = 2 * self.size * sizeof(void*) // (TILE * sizeof(double)) + 1
        self.workspace = self.size + self.registers + self.recorded + 4 + pointers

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
        for at in range(self.recorded if tile.tape != NULL else 0):
            record(tile, state_row(tile, at) if at < self.rows else
                   memory.normals + (at - self.rows) * TILE)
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

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef Py_ssize_t at, row, stride = tile.tape.stride, n = tile.size
        cdef const Instruction* x
        cdef Rows memory
        # The adjoints of the rows and the normals come first, and then of the time and the length.
        cdef double* earlier = tile.tape.workspace
        cdef double* clock = earlier + (self.recorded + 2) * TILE
        memory.adjoints, memory.stride = clock + 2 * TILE, stride
        memory.values = memory.adjoints + self.registers * TILE
        memory.results = <const double**>(memory.values + self.size * TILE)
        memory.seeds = <double**>(memory.results + self.size)
        fill(earlier, 0, (self.recorded + 2) * TILE)
        fill(memory.adjoints, 0, self.registers * stride)
        fill(clock, self.times[step], n)
        fill(clock + TILE, self.lengths[step], n)
        tile.tape.top -= self.recorded * stride
        for at in range(self.size):
            x = self.sweeps.code + at
            if x.op == Op.STATE and x.k >= self.rows:
                memory.results[at] = clock + (x.k - self.rows) * TILE
                memory.seeds[at] = earlier + (self.normals + x.k) * TILE
            elif x.op == Op.STATE or x.op == Op.DRAW:
                row = x.k + self.rows * (x.op == Op.DRAW)
                memory.results[at] = tile.tape.top + row * stride
                memory.seeds[at] = earlier + row * TILE
        self.sweeps.forward(&memory, n)
        self.sweeps.backward(&memory, tile.state, TILE, gradient.sums, n)
        memcpy(tile.state, earlier, self.rows * TILE * sizeof(double))
        for at in range(self.normals):
            pass_shock(tile, at, 1, earlier + (self.rows + at) * TILE)
        cdef double* sums = gradient.sums + self.sweeps.slots + step
        sums[0] += total(earlier + (self.recorded + 1) * TILE, n)
        sums[self.steps] += total(earlier + self.recorded * TILE, n)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        cdef Py_ssize_t row
        for row in range(self.rows):
            gradient.sums[self.slots - self.rows + row] += total(state_row(tile, row), tile.size)


cdef set compared(code):
    """The operation and the k of each leaf of the code on which a comparison or a floor depends."""
    needed, found = set(), set()
    for op, a, b, c, k, out, _ in code[::-1].tolist():
        if out in needed or Op.LESS <= op <= Op.EQUAL or op == Op.FLOOR:
            needed.discard(out)
            needed.update({a, b, c} - {-1})
            if op in (Op.NUMBER, Op.STATE, Op.DRAW):
                found.add((op, k))
    return found


cdef inline bint with_a_number(
    int op, double* out, Operand a, Operand b, Py_ssize_t n
) noexcept nogil:
    """Do arithmetic between a row and a number as slope * row + intercept, or else return False.

    The bits are those of `calculate`. But this does not read the number's whole row, and a step has
    so many parameters that their rows would crowd the others out of the L1 cache.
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
