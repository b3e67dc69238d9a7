"""Fishman's (1996) gamma samplers GS* and GKM3, as Broadie and Kaya use them in section 3.1.

A trial of either takes two uniforms. Each round makes one trial for every lane that still lacks a
draw: first all the first uniforms, and then all the second.
"""

from libc.math cimport INFINITY, M_E, fabsf, sqrt

from mccore.lanes cimport find_negative
from mccore.random.rejection cimport whole_vectors
from mccore.random.twister cimport fill_uniform
from mccore.special.elementary cimport exp, log, log_gap
from mccore.special.single cimport rough_log, rough_log_gap
from mccore.tile cimport TILE

cdef double GKM2_FROM = 2.5  # the shape above which GKM3 is GKM2, and not GKM1
cdef double GKM2_WIDTH = 1.857764  # 1 + sqrt(2 / e), of the parallelogram that GKM2 draws from

# One shape for all lanes, so that the work on it leaves the loops, or one for each lane.
ctypedef const double* Each
ctypedef fused Shapes:
    double
    Each

# Fill the draws, and margins that are at least 0 where a trial is accepted.
ctypedef void (*Trial)(
    const double* shape, const double* first, const double* second, Draws* out, double* margin,
    Py_ssize_t n,
) noexcept nogil


cdef void try_gs(
    const double* shape, const double* first, const double* second, Draws* out, double* margin,
    Py_ssize_t n,
) noexcept nogil:
    """Ahrens and Dieter's method. With b = 1 + shape / e, let y = bU.

    If y <= 1, x = y^(1 / shape) is accepted with probability exp(-x). Otherwise
    x = -ln((b - y) / shape) is, with probability x^(shape - 1).
    """
    cdef double y[TILE]
    cdef double inverse[TILE]
    cdef double logarithm[TILE]
    cdef double tail, x
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        y[i] = first[i] + first[i] * shape[i] * (1 / M_E)
        inverse[i] = 1 / (shape[i] + 1e-300)  # a shape of 0 still draws 0
        tail = (1 - first[i]) * (inverse[i] + 1 / M_E)  # (b - y) / shape, without cancellation
        logarithm[i] = log(y[i] if y[i] <= 1 else tail)
    for i in range(n):  # vectorised
        x = exp(logarithm[i] * inverse[i])
        x = x if y[i] <= 1 else -logarithm[i]
        out.value[i], out.excess[i] = x, x - shape[i]
    for i in range(n):  # vectorised
        x = out.value[i]
        tail = (1 - shape[i]) * log(x)
        margin[i] = -log(second[i]) - (x if y[i] <= 1 else tail)


cdef inline double shape_at(Shapes shapes, Py_ssize_t i) noexcept nogil:
    if Shapes is double:
        return shapes
    else:
        return shapes[i]


cdef inline bint decide_quickly(
    Shapes shapes, const double* x, const double* v, const double* d, double* margin, Py_ssize_t n
) noexcept nogil:
    """Make GKM3's test in single precision, and say whether every trial was clear of rounding."""
    cdef float a, allowed, score, rounding
    cdef int settled = 0
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        a, allowed = <float>(shape_at(shapes, i) - 1), <float>-2 * rough_log(<float>x[i])
        allowed = allowed if <float>x[i] > 0 else <float>-INFINITY
        score = allowed - a * rough_log_gap(<float>v[i], <float>d[i])
        # A bound on the rounding error. Its last term is for a huge shape, where the square of d
        # underflows.
        rounding = <float>1e-4 * allowed + <float>1e-6 + <float>1e-30 * a
        settled += fabsf(score) > rounding
        margin[i] = score
    return settled == n


cdef inline void try_gkm3(
    Shapes shapes, const double* first, const double* second, Draws* out, double* margin,
    Py_ssize_t n,
) noexcept nogil:
    """Cheng and Feast's ratio of the uniforms x and y.

    With a = shape - 1, b = (shape - 1 / (6 shape)) / a, m = 2 / a and v = by / x, the draw av is
    accepted if m ln x - ln v + v - 1 <= 0. Their quick test, mx - m - 2 + v + 1 / v <= 0, implies
    that, but never settles a whole round. `decide_quickly` stands in for it, and changes no draw.
    """
    cdef double x[TILE]
    cdef double v[TILE]
    cdef double d[TILE]  # v - 1
    cdef double gkm2_from = GKM2_FROM, width = GKM2_WIDTH
    cdef double shape, root, lift, shift, over_x, surplus, score
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        shape = shape_at(shapes, i)
        root = 1 / sqrt(shape)
        shift = (1 - width * first[i]) * root  # x - y
        x[i] = second[i] + shift if shape > gkm2_from else first[i]
        shift = shift if shape > gkm2_from else first[i] - second[i]
        lift, over_x = 1 - root * root * (1. / 6), 1 / x[i]  # lift is a (b - 1)
        # This is a (v - 1), which a huge shape would lose if it came from v.
        surplus = (lift * second[i] - (shape - 1) * shift) * over_x
        out.value[i], out.excess[i] = (shape - 1 + lift) * second[i] * over_x, surplus - 1
        v[i], d[i] = out.value[i] * (1 / (shape - 1)), surplus * (1 / (shape - 1))
    if decide_quickly(shapes, x, v, d, margin, n):
        return
    for i in range(n):  # vectorised
        score = -2 * log(x[i]) - (shape_at(shapes, i) - 1) * log_gap(v[i], d[i])
        margin[i] = -1 if (score < 0) | (x[i] * (1 - x[i]) <= 0) else 1


cdef void try_gkm3_one_shape(
    const double* shape, const double* first, const double* second, Draws* out, double* margin,
    Py_ssize_t n,
) noexcept nogil:
    try_gkm3[double](shape[0], first, second, out, margin, n)


cdef void try_gkm3_many_shapes(
    const double* shape, const double* first, const double* second, Draws* out, double* margin,
    Py_ssize_t n,
) noexcept nogil:
    try_gkm3[Each](shape, first, second, out, margin, n)


cdef inline void repeat(Twister* twister, Trial trial, Pending* pending, Draws* out) noexcept nogil:
    """Make rounds of trials until every pending lane has a draw."""
    cdef double first[TILE]
    cdef double second[TILE]
    cdef double margin[TILE]
    cdef Draws few
    cdef Draws* draws
    cdef int rejected[TILE]
    cdef Py_ssize_t i, padded
    while pending.size > 0:
        padded = whole_vectors(pending.size)
        for i in range(pending.size, padded):
            pending.parameter[i] = pending.parameter[0]
        fill_uniform(twister, first, padded)
        fill_uniform(twister, second, padded)
        draws = out if pending.size == TILE else &few
        trial(pending.parameter, first, second, draws, margin, padded)
        for i in range(0 if draws == out else pending.size):
            out.value[pending.lane[i]], out.excess[pending.lane[i]] = few.value[i], few.excess[i]
        pending.size = find_negative(margin, pending.size, rejected)
        for i in range(pending.size):
            pending.lane[i] = pending.lane[rejected[i]]
            pending.parameter[i] = pending.parameter[rejected[i]]


cdef void draw_gs(Twister* twister, Pending* pending, Draws* out) noexcept nogil:
    """GS*, for the pending lanes, whose shapes are from 0 to 1."""
    repeat(twister, try_gs, pending, out)


cdef void draw_gkm3(Twister* twister, Pending* pending, Draws* out) noexcept nogil:
    """GKM3, for the pending lanes, whose shapes are above 1."""
    cdef Py_ssize_t i, differing = 0
    for i in range(pending.size):  # vectorised
        differing += pending.parameter[i] != pending.parameter[0]
    repeat(twister, try_gkm3_many_shapes if differing else try_gkm3_one_shape, pending, out)
