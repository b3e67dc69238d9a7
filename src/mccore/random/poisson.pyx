"""Poisson variates: inversion for small means, and Hormann's PTRS (1993) for the rest."""

from libc.math cimport INFINITY, M_PI, fabs, sqrt
from libc.stdint cimport uint64_t

from mccore.random.rejection cimport Draws, Pending, Trials, draw_until_accepted, select
from mccore.random.twister cimport Twister, fill_uniform
from mccore.special.elementary cimport exp, floor, log, log_gap, to_bits
from mccore.special.polynomials cimport stirling_series
from mccore.tile cimport TILE

cdef double PTRS_ABOVE = 10  # Hormann's bounds hold from here
cdef int LONGEST_SEARCH = 128  # no count gets there, but rounding could keep a search going


cdef void search_counts(
    const double* mean, double largest, double* left, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Search upwards in every lane at once. A lane whose mean is above `largest` gets 0.

    `left` starts as the uniforms, and loses the probability passed so far.
    """
    cdef double mass[TILE]
    cdef double count[TILE]
    cdef double inverse, searching
    cdef uint64_t unfinished
    cdef Py_ssize_t i
    cdef int k
    for i in range(n):  # vectorised
        mass[i] = exp(-mean[i] if mean[i] <= largest else 0)
        left[i] = left[i] - mass[i] if mean[i] <= largest else -1
        mass[i] = mass[i] if mean[i] <= largest else 0
        count[i] = 0
    for k in range(1, LONGEST_SEARCH + 1):
        inverse = 1. / k
        unfinished = 0
        for i in range(n):  # vectorised
            searching = 1.0 if left[i] > 0 else 0.0
            count[i] += searching
            mass[i] *= searching * mean[i] * inverse
            left[i] -= mass[i]
            unfinished |= to_bits(1.0 if left[i] > 0 else 0.0)
        if not unfinished:
            break
    for i in range(n):  # vectorised
        out.value[i] = count[i]
        out.excess[i] = count[i] - mean[i]


cdef void propose_ptrs(const double* mean, Trials* trials, Py_ssize_t n) noexcept nogil:
    """Transformed rejection. The mass is in Stirling's form, which never cancels."""
    cdef double inverse[TILE]
    cdef double a, b, u, edge, whole, offset, k, hat
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        b = 0.931 + 2.53 * sqrt(mean[i])
        a = -0.059 + 0.02483 * b
        u = trials.u[i] - 0.5
        edge = 1 / (0.5 - fabs(u))
        whole = floor(mean[i])
        offset = floor((2 * a * edge + b) * u + (mean[i] - whole) + 0.43)
        trials.value[i] = whole + offset
        trials.excess[i] = offset - (mean[i] - whole)
        trials.v[i] *= (1.1239 * (b - 3.4) + 1.1328) / ((b - 3.4) * (a * edge * edge + b))
    for i in range(n):  # vectorised
        k = fabs(trials.value[i]) + 1e-20  # a count below 1 is dealt with at the end
        inverse[i] = 1 / k
        trials.margin[i] = -k * log_gap(mean[i] * inverse[i], -trials.excess[i] * inverse[i])
    for i in range(n):  # vectorised
        k = trials.value[i]
        u = trials.margin[i] - inverse[i] * stirling_series(inverse[i] * inverse[i])
        hat = trials.v[i] * trials.v[i] * (2 * M_PI * k if k > 0 else 1)
        u = (u if k > 0 else -mean[i]) - 0.5 * log(hat)
        trials.margin[i] = u if k >= 0 else -1


cdef void draw_poisson(
    Twister* twister, const double* mean, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws, each with its own mean >= 0."""
    cdef double u[TILE]
    cdef Pending pending
    select(mean, n, PTRS_ABOVE, INFINITY, &pending)
    if pending.size < n:
        fill_uniform(twister, u, n)
        search_counts(mean, PTRS_ABOVE, u, out, n)
    draw_until_accepted(twister, propose_ptrs, &pending, out)
