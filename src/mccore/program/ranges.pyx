"""Interval arithmetic on a graph: the values that each node can take, and how fast it can grow."""

import numpy as np

from libc.math cimport INFINITY, exp, floor, log, pow, sqrt

from mccore.buffers cimport doubles
from mccore.program.graph cimport Node, Op, Piece, checked_nodes


cdef struct Range:
    double low
    double high
    double growth  # the power of the prices that bounds its size, as they rise


def ranges(nodes, numbers, prices):
    """Return a row of (low, high, growth) for each node, given each asset's (low, high) `prices`.

    A node whose low equals its high is not random. A range may be wider than the truth, as it
    takes the operands to be unrelated.
    """
    cdef const Node* node = checked_nodes(nodes)
    cdef const double* number = doubles(numbers, len(numbers))
    cdef const double* price = doubles(prices, 2 * len(prices))
    result = np.zeros((len(nodes) + 1, 3))  # the first row is for absent operands
    cdef Range* found = <Range*>doubles(result, result.size) + 1
    cdef Py_ssize_t i
    cdef Node x
    cdef Range y
    for i in range(len(nodes)):
        x = node[i]
        if x.op == Op.SPOT or x.op == Op.READ_EXTREME:
            y = Range(price[2 * x.k], price[2 * x.k + 1], 1)
        else:
            y = apply(x.op, found[x.a], found[x.b], found[x.c], number + x.k)
        y.low = y.low if y.low == y.low else -INFINITY
        y.high = y.high if y.high == y.high else INFINITY
        found[i] = y
    return result[1:]


cdef Range apply(int op, Range a, Range b, Range c, const double* number) noexcept:
    if op == Op.NUMBER:
        return Range(number[0], number[0], 0)
    if op == Op.ADD:
        return plus(a, b)
    if op == Op.SUBTRACT:
        return plus(a, Range(-b.high, -b.low, b.growth))
    if op == Op.MULTIPLY:
        return times(a, b)
    if op == Op.DIVIDE:
        return quotient(a, b)
    if op == Op.POWER:
        return power(a, b)
    if op == Op.MAXIMUM:
        return joined(max(a.low, b.low), max(a.high, b.high), a, b)
    if op == Op.MINIMUM:
        return joined(min(a.low, b.low), min(a.high, b.high), a, b)
    if op == Op.LESS:
        return Range(a.high < b.low, a.low < b.high, 0)
    if op == Op.LESS_EQUAL:
        return Range(a.high <= b.low, a.low <= b.high, 0)
    if op == Op.EQUAL:
        return Range(a.low == a.high == b.low == b.high, a.low <= b.high and b.low <= a.high, 0)
    if op == Op.NOT:
        return Range(1 - a.high, 1 - a.low, 0)
    if op == Op.OR:
        return Range(max(a.low, b.low), max(a.high, b.high), 0)
    if op == Op.WHERE:
        if a.low == a.high:
            return b if a.low else c
        return joined(min(b.low, c.low), max(b.high, c.high), b, c)
    if op == Op.ABSOLUTE:
        return Range(max(a.low, -a.high, 0.0), max(-a.low, a.high), a.growth)
    if op == Op.FLOOR:
        return Range(floor(a.low), floor(a.high), a.growth)
    if op == Op.EXP:  # it may undo a logarithm, so only a pilot run can tell its growth
        return Range(exp(a.low), exp(a.high), 0)
    if op == Op.LOG:
        return Range(log(a.low), log(a.high), 0)
    if op == Op.SQRT:
        return Range(sqrt(max(a.low, 0.0)), sqrt(a.high), a.growth / 2)
    if op == Op.SINE or op == Op.COSINE:
        return Range(-1, 1, 0)
    if op == Op.NORMAL_CDF:
        return Range(0, 1, 0)
    if op == Op.TABLE:
        return over_table(<const Piece*>(number + 1), <Py_ssize_t>number[0])
    if op == Op.PAY:
        return plus(a, times(times(b, c), Range(number[0], number[0], 0)))
    if op == Op.HEIGHT or op == Op.OUTPUT:
        return a
    if op == Op.OPEN_TOUCH or op == Op.READ_TOUCH:
        return Range(0, 1, 0)
    if op == Op.DEFLATOR:
        return Range(1, 1, 0)
    return Range(a.low if op == Op.STATE else -INFINITY, INFINITY, 0)


cdef inline Range joined(double low, double high, Range a, Range b) noexcept:
    return Range(low, high, max(a.growth, b.growth) if high - low == INFINITY else 0)


cdef inline Range plus(Range a, Range b) noexcept:
    return joined(a.low + b.low, a.high + b.high, a, b)


cdef inline double product(double x, double y) noexcept:
    return x * y if x and y else 0


cdef inline Range times(Range a, Range b) noexcept:
    cdef double p = product(a.low, b.low), q = product(a.low, b.high)
    cdef double r = product(a.high, b.low), s = product(a.high, b.high)
    cdef double low = min(p, q, r, s), high = max(p, q, r, s)
    return Range(low, high, a.growth + b.growth if low < high else 0)


cdef inline Range quotient(Range a, Range b) noexcept:
    cdef Range y = Range(-INFINITY, INFINITY, 0)
    if b.low == b.high:
        y = Range(min(a.low / b.low, a.high / b.low), max(a.low / b.low, a.high / b.low), 0)
    elif not b.low < 0 <= b.high:
        y = times(a, Range(1 / b.high, 1 / b.low if b.low else INFINITY, 0))
    return Range(y.low, y.high, max(a.growth - b.growth, 0.0))


cdef inline Range power(Range a, Range b) noexcept:
    cdef double growth = a.growth * max(b.low, 0.0) if b.low == b.high else 0
    if a.low < 0 and (a.low < a.high or b.low < b.high):
        return Range(-INFINITY, INFINITY, growth)
    cdef double p = pow(a.low, b.low), q = pow(a.low, b.high)
    cdef double r = pow(a.high, b.low), s = pow(a.high, b.high)
    return Range(min(p, q, r, s), max(p, q, r, s), growth)


cdef Range over_table(const Piece* piece, Py_ssize_t pieces) noexcept:
    """Each piece is monotonic, so the values at the knots bound it."""
    cdef Range y = Range(piece[0].value, piece[0].value, 0)
    cdef Py_ssize_t i
    for i in range(pieces):
        y.low, y.high = min(y.low, piece[i].value), max(y.high, piece[i].value)
    return y
