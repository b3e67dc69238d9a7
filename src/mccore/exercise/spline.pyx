"""The continuation value of one price, interpolated between the nodes of a grid on each date.

The continuation value is a cubic in the price between two nodes, and a straight line beyond the
last. So it is exact where the value is linear in the price, as it is far from the strike, however
far apart the nodes are.
"""

import numpy as np

cimport cython

from mccore.buffers cimport doubles
from mccore.exercise.continuation cimport Continuation, BasisValues, attach_scratch
from mccore.special.elementary cimport clamp, log
from mccore.tile cimport TILE

cdef enum:
    FEWEST_NODES = 4  # through which a cubic passes


cdef struct Axis:
    # The nodes of one date are even in the price, or in its logarithm.
    double first
    double density  # nodes for each unit


cdef struct Piece:
    # Polynomials in (price - origin) * scale. A piece fills one cache line.
    double origin
    double scale
    double value[4]
    double hedge[2]


@cython.final
cdef class SplineContinuation(Continuation):
    """Piecewise cubics in the price, whose values at the nodes come from quadrature.

    `axes` has a row for each date, with the fields of an `Axis`, and each has `nodes` nodes.

    `allowed` is 1 for each date with a right to exercise. `set_date` fills the `pieces`, from the
    last date but one backwards. On the last date the continuation value is 0.
    """

    cdef readonly object pieces
    cdef object axes
    cdef const Axis* axis
    cdef Piece* piece
    cdef Py_ssize_t nodes
    cdef bint logarithmic

    def __cinit__(self, axes, Py_ssize_t nodes, bint logarithmic, allowed, pieces=None):
        if nodes < FEWEST_NODES:
            raise ValueError(f"nodes must be at least {FEWEST_NODES}, got {nodes}")
        self.axes, self.allowed = np.array(axes, float, order="C"), np.array(allowed, float)
        self.dates, self.nodes, self.logarithmic = len(allowed), nodes, logarithmic
        self.assets = self.width = self.rows = 1
        self.pieces = np.zeros((len(allowed), nodes + 1, 8)) if pieces is None else pieces
        self.axis = <Axis*>doubles(self.axes, 2 * len(allowed))
        self.piece = <Piece*>doubles(self.pieces, 8 * len(allowed) * (nodes + 1))
        self.is_allowed = doubles(self.allowed, len(allowed))

    def __reduce__(self):
        arguments = self.axes, self.nodes, self.logarithmic, self.allowed, self.pieces
        return SplineContinuation, arguments

    cdef Piece* pieces_of(self, Py_ssize_t at) except NULL:
        if not 0 <= at < self.dates:
            raise ValueError(f"the date must be from 0 to {self.dates - 1}, got {at}")
        return self.piece + at * (self.nodes + 1)

    def set_date(self, Py_ssize_t at, prices, values, hedges):
        """Interpolate the continuation `values` and the `hedges` at one date's nodes."""
        cdef Py_ssize_t i, first, n = self.nodes
        cdef const double* price = doubles(prices, n)
        cdef const double* value = doubles(values, n)
        cdef const double* hedge = doubles(hedges, n)
        cdef Piece* piece = self.pieces_of(at)
        for i in range(n - 1):
            first = min(max(i - 1, 0), n - FEWEST_NODES)
            piece[i + 1].origin, piece[i + 1].scale = price[i], 1 / (price[i + 1] - price[i])
            piece[i + 1].hedge[0], piece[i + 1].hedge[1] = hedge[i], hedge[i + 1] - hedge[i]
            interpolate(price + first, value + first, piece + i + 1)
        extend(piece, price[0], value[0], hedge[0], price[1], value[1])
        extend(piece + n, price[n - 1], value[n - 1], hedge[n - 1], price[n - 2], value[n - 2])

    def values(self, Py_ssize_t at, prices, exercise, double compounding):
        """Return the larger of the continuation value and `compounding` times `exercise`."""
        cdef Py_ssize_t i, start = 0, count = prices.size
        cdef const double* price = doubles(prices, count)
        cdef const double* value = doubles(exercise, count)
        cdef double scratch[TILE]
        cdef BasisValues basis
        result = np.empty(prices.shape)
        cdef double* out = doubles(result, count)
        self.pieces_of(at)
        compounding *= self.is_allowed[at]
        attach_scratch(self, scratch, &basis)
        with nogil:
            while start < count:
                basis.size = min(<Py_ssize_t>TILE, count - start)
                self.evaluate_basis(at, price + start, 0, value + start, &basis)
                self.combine(at, &basis, -1, out + start)
                start += TILE
            for i in range(count):  # vectorised
                out[i] = max(out[i], compounding * value[i])
        return result

    cdef void evaluate_basis(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* exercise,
        BasisValues* out,
    ) noexcept nogil:
        """Find each lane's piece, and keep its price as the key."""
        cdef double first = self.axis[at].first, density = self.axis[at].density, last = self.nodes
        cdef double* x = out.features
        cdef Py_ssize_t i, n = out.size
        for i in range(n):  # vectorised
            out.key[i] = x[i] = state[i]
        for i in range(n if self.logarithmic else 0):  # vectorised
            x[i] = log(x[i])
        for i in range(n):  # vectorised
            out.cell[i] = <int>clamp((x[i] - first) * density + 1, 0, last)

    cdef void combine(
        self, Py_ssize_t at, const BasisValues* basis, Py_ssize_t hedged, double* out
    ) noexcept nogil:
        cdef const Piece* pieces = self.piece + at * (self.nodes + 1)
        cdef const Piece* piece
        cdef double x
        cdef Py_ssize_t i
        for i in range(basis.size if hedged < 0 else 0):
            piece = pieces + basis.cell[i]
            x = (basis.key[i] - piece.origin) * piece.scale
            out[i] = piece.value[0] + x * (
                piece.value[1] + x * (piece.value[2] + x * piece.value[3])
            )
        for i in range(0 if hedged < 0 else basis.size):
            piece = pieces + basis.cell[i]
            out[i] = piece.hedge[0] + piece.hedge[1] * (basis.key[i] - piece.origin) * piece.scale


cdef void interpolate(const double* prices, const double* values, Piece* out) noexcept nogil:
    """Fit the cubic through four nodes, by Newton's divided differences."""
    cdef double x[FEWEST_NODES]
    cdef Py_ssize_t i, order
    for i in range(FEWEST_NODES):
        x[i], out.value[i] = (prices[i] - out.origin) * out.scale, values[i]
    for order in range(1, FEWEST_NODES):
        for i in range(FEWEST_NODES - 1, order - 1, -1):
            out.value[i] = (out.value[i] - out.value[i - 1]) / (x[i] - x[i - order])
    for order in range(FEWEST_NODES - 2, -1, -1):  # from Newton's form to powers of x
        for i in range(order, FEWEST_NODES - 1):
            out.value[i] -= x[order] * out.value[i + 1]


cdef void extend(
    Piece* out, double price, double value, double hedge, double inner_price, double inner_value
) noexcept nogil:
    """Fit the straight line beyond an end node, through the node next to it."""
    out.origin, out.scale = price, 1 / (inner_price - price)
    out.value[0], out.value[1], out.hedge[0] = value, inner_value - value, hedge
