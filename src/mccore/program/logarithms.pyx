"""Rewrite a graph to compare prices by their logarithms, which is how most steppers keep them.

A test such as min(S / 100) >= 0.8 then takes no exponential. Only comparisons are changed, because
an amount that went through logarithms would be rounded differently, and could lose a tie.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log

from mccore.buffers cimport address, doubles
from mccore.program.graph cimport Node, Op, checked_nodes

cdef enum:
    MOST_ADDED = 6  # nodes, in place of any one


cdef struct Product:
    # A value that is scale * exp(exponent). The scale is 0 for a value that has no such form.
    double scale
    int exponent  # a new node, or -1 for a value that is not random


def in_logarithms(nodes, dates, numbers, ranges, spots):
    """Return the new nodes, dates and numbers, given the graph's `ranges` and today's `spots`."""
    cdef Rewriter rewriter = Rewriter(len(nodes), len(numbers))
    cdef const Node* node = checked_nodes(nodes)
    cdef const Py_ssize_t* date = <Py_ssize_t*>address(dates, "intp", len(nodes))
    cdef const double* bounds = doubles(ranges, 3 * len(nodes))
    places, products = np.full(len(nodes) + 1, -1, "intc"), np.zeros((len(nodes) + 1, 2))
    cdef int* place = <int*>address(places, "intc", len(places)) + 1  # after the absent operand's
    cdef Product* product = <Product*>doubles(products, products.size) + 1
    cdef Py_ssize_t i
    cdef Product a, b, own
    cdef Node x
    for i in range(len(nodes)):
        x, rewriter.today, own = node[i], date[i], Product(0, -1)
        a, b = product[x.a], product[x.b]
        x.a, x.b, x.c = place[x.a], place[x.b], place[x.c]
        if bounds[3 * i] == bounds[3 * i + 1]:
            own.scale = bounds[3 * i]
        elif x.op == Op.SPOT:
            own = Product(spots[x.k], rewriter.add(Node(<int>Op.LOG_RETURN, -1, -1, -1, x.k)))
        elif not (a.scale and b.scale):
            pass
        elif x.op == Op.MULTIPLY and min(a.exponent, b.exponent) < 0:
            own = Product(a.scale * b.scale, max(a.exponent, b.exponent))
        elif x.op == Op.DIVIDE and b.exponent < 0:
            own = Product(a.scale / b.scale, a.exponent)
        elif x.op == Op.MAXIMUM or x.op == Op.MINIMUM:
            own = Product(1, rewriter.add(rewriter.on_logarithms(x.op, a, b)))
        elif x.op == Op.LESS or x.op == Op.LESS_EQUAL or x.op == Op.EQUAL:
            x = rewriter.on_logarithms(x.op, a, b)
        place[i], product[i] = rewriter.add(x), own if 0 < own.scale < INFINITY else Product(0, -1)
    size = rewriter.size
    return rewriter.nodes[:size], rewriter.dates[:size], np.append(numbers, [*rewriter.constants])


@cython.final
cdef class Rewriter:
    """The new graph. Its constants follow the old graph's numbers."""

    cdef object nodes, dates
    cdef dict constants  # the node of each
    cdef Node* node
    cdef Py_ssize_t* date
    cdef Py_ssize_t today
    cdef int size, numbers

    def __cinit__(self, Py_ssize_t old_size, int numbers):
        self.nodes = np.empty((MOST_ADDED * old_size, 5), "intc")
        self.dates, self.constants, self.numbers = np.empty(len(self.nodes), "intp"), {}, numbers
        self.node = <Node*>address(self.nodes, "intc", self.nodes.size)
        self.date = <Py_ssize_t*>address(self.dates, "intp", self.dates.size)

    cdef int add(self, Node x) noexcept:
        self.node[self.size], self.date[self.size] = x, self.today
        self.size += 1
        return self.size - 1

    cdef int logarithm(self, Product x) except -1:
        cdef double shift = log(x.scale)
        if x.exponent >= 0 and not shift:
            return x.exponent
        if shift not in self.constants:
            slot = self.numbers + len(self.constants)
            self.constants[shift] = self.add(Node(<int>Op.NUMBER, -1, -1, -1, slot))
        if x.exponent < 0:
            return self.constants[shift]
        return self.add(Node(<int>Op.ADD, x.exponent, self.constants[shift], -1, 0))

    cdef Node on_logarithms(self, int op, Product a, Product b) except *:
        return Node(op, self.logarithm(a), self.logarithm(b), -1, 0)
