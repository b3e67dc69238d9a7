"""Write each node of a graph as shift + scale * (another node), so that many may share one."""

import numpy as np

from mccore.buffers cimport address, doubles
from mccore.program.arithmetic cimport calculate
from mccore.program.graph cimport Node, Op, checked_nodes

cdef enum:
    CERTAIN = -1  # in place of the base of a node that is made of numbers alone


def affine_forms(nodes, numbers):
    """Return each node's base, scale and shift. A node of numbers alone has the base -1.

    The bases depend on the graph alone, and not on its `numbers`.
    """
    cdef const Node* node = checked_nodes(nodes)
    cdef const double* number = doubles(numbers, len(numbers))
    cdef Py_ssize_t i, size = len(nodes) + 1  # the first entry is for absent operands
    bases, (scales, shifts) = np.full(size, CERTAIN, np.intc), np.zeros((2, size))
    cdef int* base = <int*>address(bases, "intc", size) + 1
    cdef double* scale = doubles(scales, size) + 1
    cdef double* shift = doubles(shifts, size) + 1
    cdef double sign
    cdef int a, b
    cdef Node x
    for i in range(len(nodes)):
        x = node[i]
        a, b = (x.b, x.a) if x.op == Op.MULTIPLY and base[x.a] == CERTAIN else (x.a, x.b)
        if x.op <= Op.PAY and base[a] == base[b] == base[x.c] == CERTAIN:
            calculate(x.op, shift + i, shift + x.a, shift + x.b, shift + x.c, number + x.k, 1)
        elif (x.op == Op.ADD or x.op == Op.SUBTRACT) and (
            base[a] == base[b] or min(base[a], base[b]) == CERTAIN
        ):
            base[i], sign = max(base[a], base[b]), 1 if x.op == Op.ADD else -1
            scale[i], shift[i] = scale[a] + sign * scale[b], shift[a] + sign * shift[b]
        elif x.op == Op.MULTIPLY and base[b] == CERTAIN:
            base[i], scale[i], shift[i] = base[a], scale[a] * shift[b], shift[a] * shift[b]
        elif x.op == Op.DIVIDE and base[b] == CERTAIN:
            base[i], scale[i], shift[i] = base[a], scale[a] / shift[b], shift[a] / shift[b]
        else:
            base[i], scale[i] = <int>i, 1
    return bases[1:], scales[1:], shifts[1:]
