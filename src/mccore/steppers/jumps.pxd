from libc.math cimport sqrt

from mccore.random.arrivals cimport Arrivals
from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport PRICE
from mccore.tile cimport TILE, Tile, state_row


cdef inline void apply_lognormal_jumps(
    Tile* tile, const Arrivals* hit, double* log_mean, const double* variance, Source* source
) noexcept nogil:
    """Multiply the prices that are hit by lognormal factors. This overwrites `log_mean`."""
    cdef double z[TILE]
    cdef double* price = state_row(tile, PRICE)
    cdef Py_ssize_t i, n = hit.size
    if tile.conditional:
        for i in range(n):
            tile.conditional_variance[hit.lane[i]] += variance[i]
    else:
        draw_normals(source, z, n)
        for i in range(n):  # vectorised
            log_mean[i] += sqrt(variance[i]) * z[i] - 0.5 * variance[i]
    if tile.in_levels:
        for i in range(n):
            price[hit.lane[i]] *= exp(min(log_mean[i], 200.0))  # the cap only keeps infinity out
    else:
        for i in range(n):
            price[hit.lane[i]] += log_mean[i]
