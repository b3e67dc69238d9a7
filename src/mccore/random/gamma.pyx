"""Gamma variates by rejection, with one sampler up to a shape of 1 and another above it.

GS_GKM3 is the pair that Broadie and Kaya use, which is in gs_gkm3.pyx. FAST is here. It proposes
from a generalised exponential distribution (Kundu and Gupta, 2007) and from a cubed normal
(Marsaglia and Tsang, 2000).
"""

from libc.math cimport INFINITY, sqrt

from mccore.random.draws cimport Draws
from mccore.random.gs_gkm3 cimport draw_gkm3, draw_gs
from mccore.random.rejection cimport Pending, Trials, draw_until_accepted, select
from mccore.random.twister cimport Twister, fill_normal, fill_uniform
from mccore.special.elementary cimport log, log_gap, split_exp
from mccore.tile cimport TILE, fill

cdef double SERIES_UP_TO = 1e-4  # in b: 1 - b loses digits, so -ln(1 - b) comes from its series


cdef void propose_small(
    Twister* twister, const double* shape, Trials* trials, Draws* out, Py_ssize_t n
) noexcept nogil:
    """x = -ln(1 - b), where b = U^(1 / shape). Accept with probability (b / x)^(1 - shape)."""
    cdef double u[TILE]
    cdef double log_b[TILE]
    cdef double left[TILE]  # 1 - b
    cdef double series_up_to = SERIES_UP_TO, power = 0, rest, b, x
    cdef Py_ssize_t i
    fill_uniform(twister, u, n)
    for i in range(n):  # vectorised
        x = log(u[i]) / (shape[i] + 1e-300)  # a shape of 0 still draws 0
        log_b[i] = x if x > -709 else -709
    for i in range(n):  # vectorised
        rest = split_exp(log_b[i], &power)
        trials.auxiliary[i], left[i] = power + power * rest, (1 - power) - power * rest
    for i in range(n):  # vectorised
        b, x = trials.auxiliary[i], -log(left[i])
        x = x if b > series_up_to else b * (1 + b * (1. / 2 + b * (1. / 3)))
        out.value[i], out.excess[i] = x, x - shape[i]
        trials.margin[i] = b - trials.v[i] * (b + (1 - shape[i]) * (x - b))  # Bernoulli's bound


cdef void test_small(
    const double* shape, Trials* trials, const Draws* draws, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        trials.margin[i] = (
            (1 - shape[i]) * log(trials.auxiliary[i] / draws.value[i]) - log(trials.v[i])
        )


cdef void propose_large(
    Twister* twister, const double* shape, Trials* trials, Draws* out, Py_ssize_t n
) noexcept nogil:
    """d (1 + t)^3, where d = shape - 1/3 and t = Z / sqrt(9d)."""
    cdef double z[TILE]
    cdef double* scale = trials.auxiliary
    cdef double d, t, square
    cdef Py_ssize_t i, differing = 0
    for i in range(n):  # vectorised
        differing += shape[i] != shape[0]
    fill(scale, 1 / sqrt(9 * shape[0] - 3), n)
    for i in range(n if differing else 0):  # vectorised
        scale[i] = 1 / sqrt(9 * shape[i] - 3)
    fill_normal(twister, z, n)
    for i in range(n):  # vectorised
        d, t, square = shape[i] - 1. / 3, scale[i] * z[i], z[i] * z[i]
        trials.auxiliary[i] = t
        out.value[i] = d * (1 + t) * (1 + t) * (1 + t)
        out.excess[i] = d * t * (3 + t * (3 + t)) - 1. / 3
        # Marsaglia and Tsang's squeeze. It is below 0 wherever t <= -1, as that takes Z^2 >= 6.
        trials.margin[i] = 1 - 0.0331 * square * square - trials.v[i]


cdef void test_large(
    const double* shape, Trials* trials, const Draws* draws, Py_ssize_t n
) noexcept nogil:
    cdef double t, margin
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        t = trials.auxiliary[i]
        margin = 4.5 * t * t - log_gap((1 + t) * (1 + t) * (1 + t), t * (3 + t * (3 + t)))
        margin = (shape[i] - 1. / 3) * margin - log(trials.v[i])
        trials.margin[i] = margin if t > -1 else -1


cdef void draw_gamma(
    Twister* twister, GammaMethod method, const double* shape, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws of unit scale, each with its own shape >= 0."""
    cdef Pending pending
    select(shape, n, -INFINITY, 1, &pending)
    cdef Py_ssize_t small = pending.size
    if method == GS_GKM3:
        draw_gs(twister, &pending, out)
    else:
        draw_until_accepted(twister, propose_small, test_small, &pending, out)
    if small == n:
        return
    select(shape, n, 1, INFINITY, &pending)
    if method == GS_GKM3:
        draw_gkm3(twister, &pending, out)
    else:
        draw_until_accepted(twister, propose_large, test_large, &pending, out)
