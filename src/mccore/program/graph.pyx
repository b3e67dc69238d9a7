"""Turn a graph into a program: drop what is unused, order it by date, and allocate registers."""

import numpy as np

from libc.limits cimport INT_MAX

from mccore.buffers cimport address
from mccore.tile cimport TILE

cdef int MOST_KEPT = 32  # registers that hold a number for a whole run
cdef Py_ssize_t MOST_REGISTERS = INT_MAX // TILE  # so that the offset of each fits an int


cdef const Node* checked_nodes(object nodes) except? NULL:
    """The data of an array with a row for each node, once every operand is known to come first."""
    cdef const Node* node = <Node*>address(nodes, "intc", 5 * len(nodes))
    cdef Py_ssize_t i
    for i in range(len(nodes)):
        if max(node[i].a, node[i].b, node[i].c) >= i or min(node[i].a, node[i].b, node[i].c) < -1:
            raise ValueError(f"node {i} must come after its operands")
    return node


cdef object checked_code(object code, const double* numbers, Py_ssize_t slots):
    """Return a program's instructions as an array that a kernel can read, or refuse them.

    Every operand must be a register that an earlier instruction has written, and every number must
    be among the `slots` of `numbers`. A program has no more registers or outputs than instructions,
    which bounds its memory. The kernel must check the dates, and any k that refers to its own data.
    """
    if not isinstance(code, np.ndarray):
        raise TypeError(f"code must be an array, got {type(code).__name__}")
    if code.shape[1:] != (7,):
        raise ValueError(f"code must have a row of 7 for each instruction, got shape {code.shape}")
    code = np.require(code, requirements=["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"])
    cdef const Instruction* instruction = <Instruction*>address(code, "intc", code.size)
    cdef Py_ssize_t at, place, size = len(code), registers = min(size, MOST_REGISTERS)
    flags = np.zeros(registers, bool)
    cdef char* is_written = <char*>address(flags, "bool", registers)
    cdef Instruction x
    cdef int operand
    for at in range(size):
        x = instruction[at]
        if x.op < 0 or x.op > Op.OUTPUT:  # a chained comparison would make it an unsigned enum
            raise ValueError(f"instruction {at} has the unknown operation {x.op}")
        if not (0 <= x.out < registers and 0 <= x.k < (size if x.op == Op.OUTPUT else INT_MAX)):
            raise bad_reference(at)
        if x.op <= Op.PAY and not numbers_suffice(x, numbers, slots):
            raise bad_reference(at)
        for place in range(3):
            operand = x.a if place == 0 else x.b if place == 1 else x.c
            if operand == -1 and place >= required_operands(x.op):
                continue
            if not (0 <= operand < registers and is_written[operand]):
                raise bad_reference(at)
            if operand == x.out and x.op != Op.CLOSE:
                raise ValueError(f"instruction {at} overwrites its own operand")
        is_written[x.out] |= x.op != Op.CLOSE  # which has no result
    return code


cdef int required_operands(int op) noexcept:
    """Return how many of the operands a, b and c an operation cannot do without."""
    if op in (Op.NUMBER, Op.SPOT, Op.LOG_RETURN, Op.STATE, Op.DRAW) or opens_window(op):
        return 0
    if op in (Op.WHERE, Op.PAY):
        return 3
    return 2 if Op.ADD <= op <= Op.EQUAL or op in (Op.OR, Op.RAMP, Op.DECIDE) else 1


cdef bint numbers_suffice(Instruction x, const double* numbers, Py_ssize_t slots) noexcept:
    """Return whether all the numbers that an arithmetic instruction reads are among the slots."""
    cdef Py_ssize_t later = slots - x.k - 1
    if later >= 0 and x.op == Op.TABLE:
        return 1 <= numbers[x.k] <= <double>(later * sizeof(double) // sizeof(Piece))
    return later >= (x.op == Op.RAMP)


def reachable(nodes, roots):
    """Return a flag for each node, which is set if any of the `roots` needs it."""
    cdef const Node* node = checked_nodes(nodes)
    cdef Py_ssize_t i
    flags = np.zeros(len(nodes) + 1, bool)  # the first entry is for absent operands
    flags[1:][roots] = True
    cdef char* needed = <char*>address(flags, "bool", len(flags)) + 1
    for i in range(len(nodes) - 1, -1, -1):
        if needed[i]:
            needed[node[i].a] = needed[node[i].b] = needed[node[i].c] = True
    return flags[1:]


def assemble(nodes, dates):
    """Return the instructions that the graph's outputs need, and how many registers they use.

    `dates` gives the index of the first date on which each node is known, and the node runs then.
    Those that are made of numbers alone have the date -1 and keep their registers, so they need run
    only once for many tiles. If there are many, each instead waits until it is first needed.
    """
    needed = np.flatnonzero(reachable(nodes, nodes[:, 0] == Op.OUTPUT))
    dates = _delayed(nodes, dates, needed)
    order = needed[np.argsort(dates[needed], kind="stable")]
    cdef const Node* node = checked_nodes(nodes)
    cdef const Py_ssize_t* at = <Py_ssize_t*>address(order, "intp", len(order))
    cdef const int* date = <int*>address(dates, "intc", len(nodes))
    cdef Py_ssize_t i, j, size = len(nodes) + 1, count = 0, spare = 0
    tables, code = np.full((3, size), -1, "intc"), np.empty((2 * len(order), 7), "intc")
    cdef int* last_use = <int*>address(tables, "intc", 3 * size) + 1
    cdef int* register = last_use + size
    cdef int* freed = register + size - 1
    cdef Instruction* instruction = <Instruction*>address(code, "intc", code.size)
    cdef int registers = 0, operand, now
    cdef Node x
    for i in range(len(order)):
        x = node[at[i]]
        last_use[at[i]] = last_use[x.a] = last_use[x.b] = last_use[x.c] = <int>i
    for i in range(len(order)):
        x, now = node[at[i]], date[at[i]]
        # The result gets its register before the operands free theirs, so no row is overlapped.
        if spare:
            spare -= 1
            register[at[i]] = freed[spare]
        else:
            register[at[i]], registers = registers, registers + 1
        instruction[count] = Instruction(
            x.op, register[x.a], register[x.b], register[x.c], x.k, register[at[i]], now
        )
        count += 1
        for j in range(4):
            operand = x.a if j == 0 else x.b if j == 1 else x.c if j == 2 else <int>at[i]
            if operand < 0 or last_use[operand] != i or (date[operand] < 0 and now >= 0):
                continue
            last_use[operand], freed[spare], spare = -1, register[operand], spare + 1
            if opens_window(node[operand].op):
                instruction[count] = Instruction(Op.CLOSE, register[operand], -1, -1, 0, 0, now)
                count += 1
    return code[:count].copy(), registers


cdef object _delayed(object nodes, object dates, object needed):
    """A copy of the dates, in which a node made of numbers alone has -1, or its first use's."""
    cdef const Node* node = checked_nodes(nodes)
    cdef const Py_ssize_t* at = <Py_ssize_t*>address(needed, "intp", len(needed))
    result, flags = np.append(-1, dates).astype("intc"), np.ones(len(nodes) + 1, bool)
    cdef int* date = <int*>address(result, "intc", len(nodes) + 1) + 1
    cdef char* waits = <char*>address(flags, "bool", len(nodes) + 1) + 1
    cdef Py_ssize_t i
    cdef Node x
    for i in range(len(nodes)):
        x = node[i]
        waits[i] = (x.op <= Op.TABLE or x.op == Op.HEIGHT) and waits[x.a] & waits[x.b] & waits[x.c]
    cdef int start = -1 if flags[1:][needed].sum() <= MOST_KEPT else result.max() + 1
    for i in range(len(nodes)):
        date[i] = start if waits[i] else date[i]
    for i in range(len(needed) - 1, -1, -1):
        x = node[at[i]]
        date[x.a] = min(date[x.a], date[at[i]])
        date[x.b] = min(date[x.b], date[at[i]])
        date[x.c] = min(date[x.c], date[at[i]])
    return result[1:]
