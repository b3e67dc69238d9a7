"""Poisson variates: inversion for small means, and Hormann's PTRS (1993) for the rest."""

from libc.math cimport INFINITY, M_PI, fabs, sqrt

from mccore.lanes cimport find_negative
from mccore.random.draws cimport Draws
from mccore.random.rejection cimport Pending, Trials, draw_until_accepted, select
from mccore.random.twister cimport Twister, fill_uniform
from mccore.special.elementary cimport exp, floor, log, log_gap
from mccore.special.polynomials cimport stirling_series
from mccore.tile cimport TILE

cdef enum:
    STRIDE = 4  # counts that a search passes before it drops the lanes that are done
    LONGEST_SEARCH = 128  # no count gets there, but rounding could keep a search going

cdef double PTRS_ABOVE = 10  # Hormann's bounds hold from this mean
# His constants leave the hat 0.6% too low near a mean of 14. Ours is 1% higher, and the squeeze
# 0.012 lower. Both were checked against the mass of every count, at means from 10 to 1e7.
cdef double HAT_LIFT = 1.01
cdef double SQUEEZE = 0.9277 - 0.012


cdef struct Hat:
    double a
    double b


cdef inline Hat hat_for(double mean) noexcept nogil:
    cdef double b = 0.931 + 2.53 * sqrt(mean)
    return Hat(-0.059 + 0.02483 * b, b)


cdef struct Search:
    Py_ssize_t size
    int lane[TILE]
    double mean[TILE]
    double mass[TILE]  # of the count reached
    double left[TILE]  # the uniform, less the probability passed so far


cdef inline void continue_search(Search* search, int reached, double* counts) noexcept nogil:
    """Pass STRIDE more counts in every lane, and keep the lanes that must go further."""
    cdef double inverse[STRIDE]
    cdef double count[TILE]
    cdef double mass, left, found
    cdef Py_ssize_t i, j, size = 0
    for j in range(STRIDE):
        inverse[j] = 1. / (reached + j + 1)
    for i in range(search.size):  # vectorised
        mass, left, found = search.mass[i], search.left[i], reached
        for j in range(STRIDE):
            found += 1.0 if left > 0 else 0.0
            mass *= search.mean[i] * inverse[j]
            left -= mass
        search.mass[i], search.left[i], count[i] = mass, left, found
    for i in range(search.size):
        left, counts[search.lane[i]] = search.left[i], count[i]
        search.lane[size], search.mean[size] = search.lane[i], search.mean[i]
        search.mass[size], search.left[size] = search.mass[i], left
        size += left > 0
    search.size = size


cdef void search_counts(
    const double* mean, double largest, const double* u, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Invert the uniforms by searching upwards. A lane whose mean is above `largest` gets 0."""
    cdef Search search
    cdef double room[TILE]
    cdef Py_ssize_t i, size
    cdef int reached = 0
    for i in range(n):  # vectorised
        out.value[i] = 0
        room[i] = (1 - mean[i]) - u[i] if mean[i] <= largest else 1  # P(0) >= 1 - mean
    size = find_negative(room, n, search.lane)
    for i in range(size):
        search.mean[i], search.left[i] = mean[search.lane[i]], u[search.lane[i]]
    for i in range(size):  # vectorised
        search.mass[i] = exp(-search.mean[i])
        search.left[i] -= search.mass[i]
    search.size = size
    while search.size and reached < LONGEST_SEARCH:
        continue_search(&search, reached, out.value)
        reached += STRIDE
    for i in range(n):  # vectorised
        out.excess[i] = out.value[i] - mean[i]


cdef void propose_ptrs(
    Twister* twister, const double* mean, Trials* trials, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Transformed rejection, with its squeeze."""
    cdef double u[TILE]
    cdef double x, edge, whole, offset, room, squeeze = SQUEEZE
    cdef Hat hat
    cdef Py_ssize_t i
    fill_uniform(twister, u, n)
    for i in range(n):  # vectorised
        hat, x = hat_for(mean[i]), u[i] - 0.5
        edge, whole = 1 / (0.5 - fabs(x)), floor(mean[i])
        offset = floor((2 * hat.a * edge + hat.b) * x + (mean[i] - whole) + 0.43)
        out.value[i], out.excess[i] = whole + offset, offset - (mean[i] - whole)
        trials.auxiliary[i], room = edge, (squeeze - trials.v[i]) * (hat.b - 2) - 3.6224
        trials.margin[i] = room if fabs(x) <= 0.43 else -1


cdef void test_ptrs(
    const double* mean, Trials* trials, const Draws* draws, Py_ssize_t n
) noexcept nogil:
    """The full test of PTRS. The Poisson mass is in Stirling's form, which never cancels."""
    cdef double inverse[TILE]
    cdef double edge, k, square, log_mass, lift = HAT_LIFT
    cdef Hat hat
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        hat, edge = hat_for(mean[i]), trials.auxiliary[i]
        trials.v[i] *= lift * (1.1239 * (hat.b - 3.4) + 1.1328) / (
            (hat.b - 3.4) * (hat.a * edge * edge + hat.b)
        )
    for i in range(n):  # vectorised
        k = fabs(draws.value[i]) + 1e-20  # a count below 1 is dealt with at the end
        inverse[i] = 1 / k
        trials.margin[i] = -k * log_gap(mean[i] * inverse[i], -draws.excess[i] * inverse[i])
    for i in range(n):  # vectorised
        k = draws.value[i]
        log_mass = trials.margin[i] - inverse[i] * stirling_series(inverse[i] * inverse[i])
        square = trials.v[i] * trials.v[i] * (2 * M_PI * k if k > 0 else 1)
        log_mass = (log_mass if k > 0 else -mean[i]) - 0.5 * log(square)
        trials.margin[i] = log_mass if k >= 0 else -1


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
    draw_until_accepted(twister, propose_ptrs, test_ptrs, &pending, out)
