# The instructions that are functions of their operands, across the lanes of a tile. They treat
# infinities and NaN as NumPy does, so that a fault reaches a payment and can be reported.

from libc cimport math
from libc.stdint cimport uint64_t

from mccore.program.graph cimport Op, Piece
from mccore.special.elementary cimport clamp, exp, floor, log, sincos, to_bits
from mccore.special.normal cimport normal_cdf
from mccore.tile cimport TILE, fill


cdef inline void calculate(
    int op, double* out, const double* a, const double* b, const double* c, const double* number,
    Py_ssize_t n,
) noexcept nogil:
    cdef double x, y, z, factor = number[0]
    cdef Py_ssize_t i
    if op == Op.NUMBER:
        fill(out, factor, n)
    elif op == Op.ADD:
        for i in range(n):  # vectorised
            out[i] = a[i] + b[i]
    elif op == Op.SUBTRACT:
        for i in range(n):  # vectorised
            out[i] = a[i] - b[i]
    elif op == Op.MULTIPLY:
        for i in range(n):  # vectorised
            out[i] = a[i] * b[i]
    elif op == Op.DIVIDE:
        for i in range(n):  # vectorised
            out[i] = a[i] / b[i]
    elif op == Op.MAXIMUM:
        for i in range(n):  # vectorised
            x, y = a[i], b[i]
            out[i] = x if (x > y) | (x != x) else y
    elif op == Op.MINIMUM:
        for i in range(n):  # vectorised
            x, y = a[i], b[i]
            out[i] = x if (x < y) | (x != x) else y
    elif op == Op.LESS:
        for i in range(n):  # vectorised
            out[i] = 1.0 if a[i] < b[i] else 0.0
    elif op == Op.LESS_EQUAL:
        for i in range(n):  # vectorised
            out[i] = 1.0 if a[i] <= b[i] else 0.0
    elif op == Op.EQUAL:
        for i in range(n):  # vectorised
            out[i] = 1.0 if a[i] == b[i] else 0.0
    elif op == Op.NOT:
        for i in range(n):  # vectorised
            out[i] = 1 - a[i]
    elif op == Op.OR:
        for i in range(n):  # vectorised
            out[i] = a[i] + (1 - a[i]) * b[i]
    elif op == Op.WHERE:
        for i in range(n):  # vectorised
            x, y, z = a[i], b[i], c[i]
            out[i] = x * (0.0 if x == 0 else y) + (1 - x) * (0.0 if x == 1 else z)
    elif op == Op.PAY:
        for i in range(n):  # vectorised
            x, y = b[i], c[i]
            out[i] = a[i] + factor * x * (0.0 if x == 0 else y)
    elif op == Op.ABSOLUTE:
        for i in range(n):  # vectorised
            out[i] = math.fabs(a[i])
    elif op == Op.FLOOR:
        for i in range(n):  # vectorised
            out[i] = floor(a[i])
    elif op == Op.SQRT:
        for i in range(n):  # vectorised
            out[i] = math.sqrt(a[i])
    elif op == Op.SINE or op == Op.COSINE:
        waves(out, a, op == Op.SINE, n)
    elif op == Op.NORMAL_CDF:
        for i in range(n):  # vectorised
            x = normal_cdf(a[i])
            out[i] = x if a[i] == a[i] else a[i]
    elif op == Op.RAMP:
        z = number[1]
        for i in range(n):  # vectorised
            x = clamp(factor * (b[i] - a[i]) + z, 0, 1)
            out[i] = x * x * (3 - 2 * x) if (a[i] <= b[i]) | (a[i] > b[i]) else 0
    elif op == Op.EXP:
        exponentials(out, a, n)
    elif op == Op.LOG:
        logarithms(out, a, n)
    elif op == Op.POWER:
        powers(out, a, b, n)
    elif op == Op.TABLE:
        look_up(out, a, <const Piece*>(number + 1), <int>factor, n)


cdef inline bint is_ordinary(double x) noexcept nogil:
    """Is x positive, finite and not subnormal, as the vectorised logarithm needs?"""
    return (x >= 2.0 ** -1022) & (x < math.INFINITY)


cdef inline bint all_ordinary(const double* x, Py_ssize_t n) noexcept nogil:
    cdef uint64_t others = 0
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        others |= to_bits(0.0 if is_ordinary(x[i]) else 1.0)
    return others == 0


cdef inline void exponentials(double* out, const double* x, Py_ssize_t n) noexcept nogil:
    cdef double result
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        result = exp(x[i])
        out[i] = result if x[i] == x[i] else x[i]


cdef inline void waves(double* out, const double* x, bint is_sine, Py_ssize_t n) noexcept nogil:
    cdef double sine = 0, cosine = 0, weight = is_sine
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        sincos(x[i], &sine, &cosine)
        out[i] = weight * sine + (1 - weight) * cosine + 0 * x[i]  # NaN unless x is finite


cdef inline void logarithms(double* out, const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        out[i] = log(x[i])
    for i in range(0 if all_ordinary(x, n) else n):
        if not is_ordinary(x[i]):
            out[i] = math.log(x[i])


cdef inline void powers(double* out, const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double exponent[TILE]
    cdef double product
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        product = y[i] * log(x[i])
        exponent[i] = 0.0 if x[i] == 1 else product
    exponentials(out, exponent, n)
    for i in range(0 if all_ordinary(x, n) else n):
        if not is_ordinary(x[i]):
            out[i] = math.pow(x[i], y[i])


cdef inline void find_pieces(
    int* found, const double* x, const Piece* piece, int pieces, Py_ssize_t n
) noexcept nogil:
    """All the lanes bisect in step, so no branch depends on a value."""
    cdef int half, left = pieces
    cdef Py_ssize_t i
    for i in range(n):
        found[i] = 0
    while left > 1:
        half = left // 2
        left -= half
        for i in range(n):
            found[i] += half * (piece[found[i] + half].knot <= x[i])


cdef inline void look_up(
    double* out, const double* x, const Piece* piece, int pieces, Py_ssize_t n
) noexcept nogil:
    """The ends extend flat."""
    cdef int found[TILE]
    cdef double distance, low = piece[0].knot, high = piece[pieces - 1].knot
    cdef const Piece* own
    cdef Py_ssize_t i
    find_pieces(found, x, piece, pieces, n)
    for i in range(n):
        own = piece + found[i]
        distance = clamp(x[i], low, high) - own.knot
        out[i] = own.value + distance * (own.slope + distance * own.bend) if x[i] == x[i] else x[i]
