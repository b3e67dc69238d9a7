"""Run a program forwards, keeping every result, and then backwards for its adjoints."""

import numpy as np

cimport cython

from mccore.buffers cimport address, doubles
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Op, bad_reference, checked_code
from mccore.program.partials cimport (
    Operation, add_by_first, add_by_second, add_by_third, fill_by_factor,
)
from mccore.tile cimport TILE, add_row, fill, total

cdef enum:  # the bits of `Link.active`
    FIRST = 1
    SECOND = 2
    THIRD = 4
    OWN = 8


@cython.final
cdef class Sweeps:
    """The forward and reverse sweeps of a program.

    `code` is from `assemble`. It may calculate, read a STATE or a DRAW, and OUTPUT.

    The gradient has a slot for each of the `numbers`, and only those that are `wanted` are sure to
    be filled. The adjoints of what it reads are found if `by_state`.

    An adjoint is in use for just as long as its value is in the forward pass, but backwards. So the
    adjoints take the registers of the code, and each value has a row of its own.
    """

    def __cinit__(self, code, numbers, wanted, bint by_state):
        self.arguments = code, numbers, wanted, by_state
        numbers, self.slots, self.by_state = np.array(numbers, float), len(numbers), by_state
        self.numbers = doubles(numbers, self.slots)
        code = checked_code(code, self.numbers, self.slots)
        self.storage, self.size = [code, numbers], len(code)
        self.code = <Instruction*>address(code, "intc", code.size)
        self.registers = np.max(code[:, [1, 2, 3, 5]]) + 1
        self.link(np.array(wanted, bool))

    def __reduce__(self):
        return Sweeps, self.arguments

    cdef void link(self, object wanted) except *:
        """Find the instructions behind each one's operands, and the adjoints that are wanted."""
        cdef const char* is_wanted = <char*>address(wanted, "bool", self.slots)
        table, writers = np.zeros((self.size, 4), "intc"), np.full(self.registers + 1, -1, "intc")
        self.storage.append(table)
        cdef Link* links = <Link*>address(table, "intc", table.size)
        cdef int* writer = <int*>address(writers, "intc", writers.size) + 1
        cdef Instruction x
        cdef int at, place, operand, active
        for at in range(self.size):
            x, active = self.code[at], 0
            if x.op > Op.PAY and x.op not in (Op.STATE, Op.DRAW, Op.OUTPUT):
                raise bad_reference(at)
            for place in range(3):
                operand = writer[x.a if place == 0 else x.b if place == 1 else x.c]
                active |= (operand >= 0 and links[operand].active >= OWN) << place
            if Op.LESS <= x.op <= Op.EQUAL or x.op == Op.FLOOR:
                active = 0
            elif x.op == Op.STATE or x.op == Op.DRAW:
                active = OWN * self.by_state
            elif active or ((x.op == Op.NUMBER or x.op == Op.PAY) and is_wanted[x.k]):
                active |= OWN
            links[at] = Link(max(writer[x.a], 0), max(writer[x.b], 0), max(writer[x.c], 0), active)
            writer[x.out] = at
            self.outputs = max(self.outputs, x.k + 1 if x.op == Op.OUTPUT else 0)
        self.links = links

    cdef void forward(self, const Memory* memory, Py_ssize_t n) noexcept nogil:
        cdef const double** results = memory.results
        cdef const Instruction* x
        cdef Link link
        cdef double* out
        cdef Py_ssize_t at
        for at in range(self.size):
            x, link, out = self.code + at, self.links[at], memory.values + at * memory.stride
            if x.op <= Op.PAY:
                calculate(
                    x.op, out, results[link.a], results[link.b], results[link.c],
                    self.numbers + x.k, n,
                )
                results[at] = out
            elif x.op == Op.OUTPUT:
                results[at] = results[link.a]

    cdef void backward(
        self, const Memory* memory, const double* seeds, Py_ssize_t spacing, double* sums,
        Py_ssize_t n,
    ) noexcept nogil:
        """The adjoints of the outputs are `seeds`, in rows so many numbers apart."""
        cdef double by_factor[TILE]
        cdef const double** results = memory.results
        cdef double* adjoints = memory.adjoints
        cdef double* own
        cdef const Instruction* x
        cdef Operation operation
        cdef Link link
        cdef Py_ssize_t at, stride = memory.stride
        for at in range(self.size - 1, -1, -1):
            x, link = self.code + at, self.links[at]
            if link.active < OWN:
                continue
            own = adjoints + x.out * stride
            if x.op == Op.OUTPUT:
                add_row(adjoints + x.a * stride, seeds + x.k * spacing, n)
                continue
            if x.op > Op.PAY:
                add_row(memory.seeds[at], own, n)
            elif x.op == Op.NUMBER:
                sums[x.k] += total(own, n)
            else:
                operation = Operation(
                    results[link.a], results[link.b], results[link.c], results[at],
                    self.numbers + x.k, own, n,
                )
                if link.active & FIRST:
                    add_by_first(x.op, adjoints + x.a * stride, &operation)
                if link.active & SECOND:
                    add_by_second(x.op, adjoints + x.b * stride, &operation)
                if link.active & THIRD:
                    add_by_third(x.op, adjoints + x.c * stride, &operation)
                if x.op == Op.PAY:
                    fill_by_factor(by_factor, &operation)
                    sums[x.k] += total(by_factor, n)
            fill(own, 0, n)
