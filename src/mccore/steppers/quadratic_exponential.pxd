# Andersen's (2008) QE step of a square-root variance.

from libc.math cimport fabs, sqrt

from mccore.lanes cimport find_negative
from mccore.random.source cimport Source, draw_normals, draw_uniforms, has_driver
from mccore.special.elementary cimport clamp, log, split_exp
from mccore.special.normal cimport normal_cdf, normal_scores
from mccore.tile cimport TILE


cdef struct Spans:
    double dt[TILE]
    double decay[TILE]  # exp(-kappa dt)
    double span[TILE]  # (1 - decay) / kappa


cdef inline void set_spans(
    Spans* spans, double kappa, const double* dt, Py_ssize_t n
) noexcept nogil:
    cdef double power = 0, rest, inverse
    cdef Py_ssize_t i
    kappa = max(kappa, 1e-100)
    inverse = 1 / kappa
    for i in range(n):  # vectorised
        rest = split_exp(clamp(-kappa * dt[i], -700, 1), &power)
        spans.dt[i], spans.decay[i] = dt[i], power + power * rest
        spans.span[i] = ((1 - power) - power * rest) * inverse


cdef struct Move:
    # One step of the variance, in each lane. The martingale correction is
    #     A V' - ln E exp(A V') = A * innovation + ln(1 - shortfall) / 2.
    double mean[TILE]  # m = E V'
    double spread[TILE]  # Var V' / m
    double psi[TILE]  # Var V' / m^2
    double tilt[TILE]  # A
    double end[TILE]  # V'
    double innovation[TILE]
    double shortfall[TILE]


cdef inline void take_quadratic(Move* move, const double* z, Py_ssize_t n) noexcept nogil:
    """V' = a (b + Z)^2, so E exp(A V') = exp(A a b^2 / (1 - 2Aa)) / sqrt(1 - 2Aa)."""
    cdef double centre[TILE]  # a b^2
    cdef double scale[TILE]  # 2a
    cdef double root, offset, x
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        root = sqrt(fabs(1 - 0.5 * move.psi[i]))
        centre[i], scale[i] = move.mean[i] * root, move.spread[i] / (1 + root)
    for i in range(n):  # vectorised
        offset = z[i] * (sqrt(2 * scale[i] * centre[i]) + 0.5 * scale[i] * z[i])
        x = centre[i] + offset
        move.end[i], x = x if x > 0 else 0, move.tilt[i] * scale[i]
        move.innovation[i], move.shortfall[i] = offset - x * centre[i] / (1 - x), x


cdef inline void take_exponential(
    Move* move, const double* draws, bint are_normal, Py_ssize_t n
) noexcept nogil:
    """Where psi is above Andersen's 1.5, V' is instead 0 with probability p, or else exponential.

    Then 1 / E exp(A V') = 1 - x, where x = A m / (1 - A (1 / beta - m)). The `draws` are the
    uniforms U, or else their normal scores.
    """
    cdef int lanes[TILE]
    cdef double below_critical[TILE]
    cdef double odds[TILE]  # (1 - U) / (1 - p)
    cdef double mean[TILE]
    cdef double scale[TILE]  # 1 / beta
    cdef double tilt[TILE]
    cdef double end[TILE]
    cdef double shortfall[TILE]
    cdef double critical_psi = 1.5, x
    cdef Py_ssize_t i, j
    for i in range(n):  # vectorised
        below_critical[i] = critical_psi - move.psi[i]
    n = find_negative(below_critical, n, lanes)
    for j in range(n):
        i = lanes[j]
        odds[j], mean[j], end[j] = 0.5 * (1 + move.psi[i]), move.mean[i], draws[i]
        scale[j], tilt[j] = 0.5 * (move.spread[i] + move.mean[i]), move.tilt[i]
    for j in range(n if are_normal else 0):  # vectorised
        odds[j] *= max(normal_cdf(-end[j]), 2.0 ** -53)
    for j in range(0 if are_normal else n):  # vectorised
        odds[j] *= 1 - end[j]
    for j in range(n):  # vectorised
        x = -scale[j] * log(odds[j])
        end[j] = x if x > 0 else 0
        x = tilt[j] * mean[j] / (1 - tilt[j] * (scale[j] - mean[j]))
        shortfall[j] = x * (2 - x)
    for j in range(n):
        i = lanes[j]
        move.end[i], move.innovation[i], move.shortfall[i] = end[j], end[j], shortfall[j]


cdef inline void draw_variance(
    Move* move, const double* variance, double kappa_theta, double sigma_sq, const Spans* spans,
    Py_ssize_t stride, Source* source, Py_ssize_t n,
) noexcept nogil:
    """Fill in the move, whose tilt is given. Lane i has the spans at i * stride."""
    cdef double u[TILE]
    cdef double z[TILE]
    cdef double decayed, inflow, inverse, span
    cdef Py_ssize_t i
    cdef bint is_driven = has_driver(source)
    if is_driven:
        draw_normals(source, z, n)
    else:
        draw_uniforms(source, u, n)
        normal_scores(u, z, n)
    for i in range(n):  # vectorised
        span = spans.span[i * stride]
        decayed, inflow = variance[i] * spans.decay[i * stride], kappa_theta * span
        move.mean[i], inverse = decayed + inflow, 1 / (decayed + inflow + 1e-150)
        move.spread[i] = sigma_sq * span * (decayed + 0.5 * inflow) * inverse
        move.psi[i] = move.spread[i] * inverse
    take_quadratic(move, z, n)
    take_exponential(move, &z[0] if is_driven else &u[0], is_driven, n)
