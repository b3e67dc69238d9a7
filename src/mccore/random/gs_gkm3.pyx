"""Fishman's (1996) gamma samplers GS* and GKM3, as Broadie and Kaya use them in section 3.1.

A trial of either takes two uniforms. Each round makes one trial for every lane that still lacks a
draw: first all the first uniforms, and then all the second.
"""

from libc.math cimport M_E, sqrt

from mccore.random.rejection cimport whole_vectors
from mccore.random.twister cimport fill_uniform
from mccore.special.elementary cimport exp, log, log_gap
from mccore.tile cimport TILE, fill

cdef double GKM2_FROM = 2.5  # the shape above which GKM3 is GKM2, and not GKM1
cdef double GKM2_WIDTH = 1.857764  # 1 + sqrt(2 / e), of the parallelogram that GKM2 draws from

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


cdef void try_gkm3(
    const double* shape, const double* first, const double* second, Draws* out, double* margin,
    Py_ssize_t n,
) noexcept nogil:
    """Cheng and Feast's ratio of the uniforms x and y.

    With a = shape - 1, b = (shape - 1 / (6 shape)) / a, m = 2 / a and v = by / x, the draw av is
    accepted if m ln x - ln v + v - 1 <= 0. Their quick test, mx - m - 2 + v + 1 / v <= 0, implies
    that. It would save a vector no logarithm, so it is not made.
    """
    cdef double root[TILE]  # 1 / sqrt(shape)
    cdef double over_a[TILE]
    cdef double x[TILE]
    cdef double lift, shift, over_x, surplus, score
    cdef Py_ssize_t i, unlike = 0
    for i in range(n):  # vectorised
        unlike += shape[i] != shape[0]
    fill(root, 1 / sqrt(shape[0]), n)
    fill(over_a, 1 / (shape[0] - 1), n)
    for i in range(n if unlike else 0):  # vectorised
        root[i], over_a[i] = 1 / sqrt(shape[i]), 1 / (shape[i] - 1)
    cdef double gkm2_from = GKM2_FROM, width = GKM2_WIDTH
    for i in range(n):  # vectorised
        shift = (1 - width * first[i]) * root[i]  # x - y
        x[i] = second[i] + shift if shape[i] > gkm2_from else first[i]
        shift = shift if shape[i] > gkm2_from else first[i] - second[i]
        lift, over_x = 1 - root[i] * root[i] * (1. / 6), 1 / x[i]  # lift is a (b - 1)
        # This is a (v - 1), which a huge shape would lose if it came from v.
        surplus = (lift * second[i] - (shape[i] - 1) * shift) * over_x
        out.value[i], out.excess[i] = (shape[i] - 1 + lift) * second[i] * over_x, surplus - 1
        margin[i] = surplus * over_a[i]
    for i in range(n):  # vectorised
        score = -2 * log(x[i]) - (shape[i] - 1) * log_gap(out.value[i] * over_a[i], margin[i])
        margin[i] = score if x[i] * (1 - x[i]) > 0 else -1


cdef inline void repeat(Twister* twister, Trial trial, Pending* pending, Draws* out) noexcept nogil:
    """Make rounds of trials until every pending lane has a draw."""
    cdef double first[TILE]
    cdef double second[TILE]
    cdef double margin[TILE]
    cdef Draws few
    cdef Draws* draws
    cdef Py_ssize_t i, size, padded
    while pending.size > 0:
        size, padded = 0, whole_vectors(pending.size)
        for i in range(pending.size, padded):
            pending.parameter[i] = pending.parameter[0]
        fill_uniform(twister, first, padded)
        fill_uniform(twister, second, padded)
        draws = out if pending.size == TILE else &few
        trial(pending.parameter, first, second, draws, margin, padded)
        for i in range(0 if draws == out else pending.size):
            out.value[pending.lane[i]], out.excess[pending.lane[i]] = few.value[i], few.excess[i]
        for i in range(pending.size):
            pending.lane[size], pending.parameter[size] = pending.lane[i], pending.parameter[i]
            size += margin[i] < 0
        pending.size = size


cdef void draw_gs(Twister* twister, Pending* pending, Draws* out) noexcept nogil:
    """GS*, for the pending lanes, whose shapes are from 0 to 1."""
    repeat(twister, try_gs, pending, out)


cdef void draw_gkm3(Twister* twister, Pending* pending, Draws* out) noexcept nogil:
    """GKM3, for the pending lanes, whose shapes are above 1."""
    repeat(twister, try_gkm3, pending, out)
