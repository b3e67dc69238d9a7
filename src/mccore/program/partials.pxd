# The derivatives of the instructions in arithmetic.pxd, across the lanes of a tile.
#
# An adjoint of 0 adds 0, whatever the slope. So a branch that is not taken may be infinite or NaN,
# as it may be in the forward pass. At a kink, each side gets half.

from libc cimport math

from mccore.program.arithmetic cimport find_pieces, logarithms, waves
from mccore.program.graph cimport Op, Piece
from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, add_row


cdef struct Operation:
    # The values of an instruction, and the adjoint of its result.
    const double* a
    const double* b
    const double* c
    const double* out
    const double* number
    const double* adjoint
    Py_ssize_t size


cdef inline double times(double adjoint, double slope) noexcept nogil:
    return 0.0 if adjoint == 0 else adjoint * slope


cdef inline double finite(double x) noexcept nogil:
    return x if math.fabs(x) < math.INFINITY else 0.0


cdef inline void add_scaled(
    double* sums, const double* adjoint, double factor, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        sums[i] += factor * adjoint[i]


cdef inline void add_product(
    double* sums, const double* adjoint, const double* slope, double factor, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        sums[i] += times(adjoint[i], factor * slope[i])


cdef inline void add_if_greater(
    double* sums, const double* adjoint, const double* x, const double* y, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        sums[i] += times(1.0 if x[i] > y[i] else 0.5 if x[i] == y[i] else 0.0, adjoint[i])


cdef inline void add_ramp(double* sums, const Operation* x, double sign) noexcept nogil:
    cdef const double* a = x.a
    cdef const double* b = x.b
    cdef const double* adjoint = x.adjoint
    cdef double factor = x.number[0], offset = x.number[1], share
    cdef Py_ssize_t i
    for i in range(x.size):  # vectorised
        share = factor * (b[i] - a[i]) + offset
        share *= 1 - share
        sums[i] += times(6 * sign * factor * share if share > 0 else 0.0, adjoint[i])


cdef inline void add_by_first(int op, double* sums, const Operation* x) noexcept nogil:
    """Add to the adjoint of the operand a."""
    cdef const double* a = x.a
    cdef const double* b = x.b
    cdef const double* c = x.c
    cdef const double* adjoint = x.adjoint
    cdef Py_ssize_t i, n = x.size
    if op == Op.ADD or op == Op.SUBTRACT or op == Op.PAY:
        add_row(sums, adjoint, n)
    elif op == Op.MULTIPLY:
        add_product(sums, adjoint, b, 1, n)
    elif op == Op.DIVIDE:
        for i in range(n):  # vectorised
            sums[i] += 0.0 if adjoint[i] == 0 else adjoint[i] / b[i]
    elif op == Op.MAXIMUM:
        add_if_greater(sums, adjoint, a, b, n)
    elif op == Op.MINIMUM:
        add_if_greater(sums, adjoint, b, a, n)
    elif op == Op.NOT:
        add_scaled(sums, adjoint, -1, n)
    elif op == Op.OR:
        for i in range(n):  # vectorised
            sums[i] += adjoint[i] * (1 - b[i])
    elif op == Op.WHERE:
        for i in range(n):  # vectorised
            sums[i] += adjoint[i] * finite(b[i] - c[i])
    elif op == Op.RAMP:
        add_ramp(sums, x, -1)
    elif op == Op.EXP:
        add_product(sums, adjoint, x.out, 1, n)
    elif op >= Op.POWER:
        add_by_argument(op, sums, x)


cdef inline void add_by_argument(int op, double* sums, const Operation* x) noexcept nogil:
    """Add to the adjoint of a rarer function's operand. An infinite slope counts as 0."""
    cdef double slope[TILE]
    cdef const double* a = x.a
    cdef const double* out = x.out
    cdef double density_at_0 = 0.3989422804014327  # of the standard normal: 1 / sqrt(2 pi)
    cdef Py_ssize_t i, n = x.size
    if op == Op.ABSOLUTE:
        for i in range(n):  # vectorised
            slope[i] = 1.0 if a[i] > 0 else -1.0 if a[i] < 0 else 0.0
    elif op == Op.LOG:
        for i in range(n):  # vectorised
            slope[i] = finite(1 / a[i])
    elif op == Op.SQRT:
        for i in range(n):  # vectorised
            slope[i] = finite(0.5 / out[i])
    elif op == Op.POWER:
        for i in range(n):
            slope[i] = finite(x.b[i] * out[i] / a[i]) if a[i] != 0 else x.b[i] == 1
    elif op == Op.SINE or op == Op.COSINE:
        waves(slope, a, op == Op.COSINE, n)
    elif op == Op.NORMAL_CDF:
        for i in range(n):  # vectorised
            slope[i] = density_at_0 * exp(-0.5 * a[i] * a[i])
    elif op == Op.TABLE:
        fill_table_slopes(slope, a, <const Piece*>(x.number + 1), <int>x.number[0], n)
    else:
        return  # a comparison or a floor
    add_product(sums, x.adjoint, slope, -1 if op == Op.COSINE else 1, n)


cdef inline void fill_table_slopes(
    double* out, const double* x, const Piece* piece, int pieces, Py_ssize_t n
) noexcept nogil:
    cdef int found[TILE]
    cdef const Piece* own
    cdef Py_ssize_t i
    find_pieces(found, x, piece, pieces, n)
    for i in range(n):
        own = piece + found[i]
        out[i] = own.slope + 2 * (x[i] - own.knot) * own.bend
        out[i] *= piece[0].knot < x[i] < piece[pieces - 1].knot


cdef inline void add_by_second(int op, double* sums, const Operation* x) noexcept nogil:
    """Add to the adjoint of the operand b."""
    cdef double slope[TILE]
    cdef const double* a = x.a
    cdef const double* b = x.b
    cdef const double* c = x.c
    cdef const double* out = x.out
    cdef const double* adjoint = x.adjoint
    cdef double factor = x.number[0]
    cdef Py_ssize_t i, n = x.size
    if op == Op.ADD or op == Op.SUBTRACT:
        add_scaled(sums, adjoint, 1 if op == Op.ADD else -1, n)
    elif op == Op.MULTIPLY:
        add_product(sums, adjoint, a, 1, n)
    elif op == Op.DIVIDE:
        for i in range(n):  # vectorised
            sums[i] -= times(adjoint[i], out[i] / b[i])
    elif op == Op.MAXIMUM:
        add_if_greater(sums, adjoint, b, a, n)
    elif op == Op.MINIMUM:
        add_if_greater(sums, adjoint, a, b, n)
    elif op == Op.OR:
        for i in range(n):  # vectorised
            sums[i] += adjoint[i] * (1 - a[i])
    elif op == Op.WHERE:
        for i in range(n):  # vectorised
            sums[i] += times(a[i], adjoint[i])
    elif op == Op.PAY:
        for i in range(n):  # vectorised
            sums[i] += factor * adjoint[i] * finite(c[i])
    elif op == Op.RAMP:
        add_ramp(sums, x, 1)
    elif op == Op.POWER:
        logarithms(slope, a, n)
        for i in range(n):  # vectorised
            sums[i] += times(adjoint[i], finite(out[i] * slope[i]))


cdef inline void add_by_third(int op, double* sums, const Operation* x) noexcept nogil:
    """Add to the adjoint of the operand c."""
    cdef const double* a = x.a
    cdef const double* adjoint = x.adjoint
    cdef Py_ssize_t i
    if op == Op.PAY:
        add_product(sums, adjoint, x.b, x.number[0], x.size)
    else:
        for i in range(x.size):  # vectorised
            sums[i] += times(1 - a[i], adjoint[i])


cdef inline void fill_by_factor(double* out, const Operation* x) noexcept nogil:
    """The adjoint of a payment's number in each lane."""
    cdef const double* b = x.b
    cdef const double* c = x.c
    cdef const double* adjoint = x.adjoint
    cdef Py_ssize_t i
    for i in range(x.size):  # vectorised
        out[i] = times(adjoint[i] * b[i], c[i])
