"""Gamma variates by the two methods that Broadie and Kaya use, as Fishman (1996) names them."""

from libc.math cimport INFINITY, M_E, sqrt

from mccore.random.rejection cimport Draws, Pending, Trials, draw_until_accepted, select
from mccore.random.twister cimport Twister
from mccore.special.elementary cimport exp, log, log_gap
from mccore.tile cimport TILE


cdef void propose_gs(const double* shape, Trials* trials, Py_ssize_t n) noexcept nogil:
    """GS*, for shape <= 1: a power law below 1 and an exponential above it."""
    cdef double logarithm[TILE]
    cdef double power[TILE]
    cdef double b, y, alpha, grown
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        alpha = shape[i] + 1e-300  # a shape of 0 still draws 0
        b = 1 + alpha * (1 / M_E)
        y = b * trials.u[i]
        logarithm[i] = log(y if y <= 1 else b * (1 - trials.u[i]) / alpha)
        trials.u[i] = y
    # With x = y^(1 / alpha), accept if x <= -ln v. With x = -logarithm, accept if
    # x <= v^(1 / (alpha - 1)). Either way a lane needs one power.
    for i in range(n):  # vectorised
        trials.v[i] = -log(trials.v[i])
        y = trials.u[i]
        power[i] = (logarithm[i] if y <= 1 else trials.v[i]) / (
            (shape[i] if y <= 1 else 1 - shape[i]) + 1e-300
        )
    for i in range(n):  # vectorised
        grown, y = exp(power[i]), trials.u[i]
        trials.value[i] = grown if y <= 1 else -logarithm[i]
        trials.excess[i] = trials.value[i] - shape[i]
        trials.margin[i] = (trials.v[i] if y <= 1 else grown) - trials.value[i]


cdef void propose_gkm3(const double* shape, Trials* trials, Py_ssize_t n) noexcept nogil:
    """GKM3, for shape > 1: Cheng and Feast's ratio of uniforms.

    Its quick test only accepts what the full one would, and would save nothing across a vector.
    """
    cdef double ratio[TILE]
    cdef double gap[TILE]
    cdef double a, x, y, offset, lift, inverse
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        a = shape[i] - 1
        y = trials.v[i]
        offset = (1 - 1.857764 * trials.u[i]) / sqrt(shape[i])
        x = y + offset if shape[i] > 2.5 else trials.u[i]
        offset = offset if shape[i] > 2.5 else x - y
        lift = 1 - (1. / 6) / shape[i]  # a (b - 1)
        inverse = 1 / (a * x)
        ratio[i] = (a + lift) * y * inverse  # v = b y / x
        gap[i] = (lift * y - a * offset) * inverse  # v - 1
        trials.value[i] = a * ratio[i]
        trials.excess[i] = a * gap[i] - 1
        trials.u[i] = x
    for i in range(n):  # vectorised
        gap[i] = (shape[i] - 1) * log_gap(ratio[i], gap[i])
    for i in range(n):  # vectorised
        x = trials.u[i]
        y = -2 * log(x) - gap[i]
        trials.margin[i] = y if x * (1 - x) > 0 else -1


cdef void draw_gamma(
    Twister* twister, const double* shape, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws of unit scale, each with its own shape >= 0."""
    cdef Pending pending
    select(shape, n, -INFINITY, 1, &pending)
    cdef Py_ssize_t small = pending.size
    draw_until_accepted(twister, propose_gs, &pending, out)
    if small < n:
        select(shape, n, 1, INFINITY, &pending)
        draw_until_accepted(twister, propose_gkm3, &pending, out)
