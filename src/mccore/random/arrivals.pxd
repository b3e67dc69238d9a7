# The lanes of a tile that jump in a step. They are usually few, so they are packed to the front.

from libc.math cimport exp, expm1

from mccore.lanes cimport find_negative
from mccore.random.draws cimport Draws
from mccore.random.source cimport Source, draw_counts, draw_uniforms
from mccore.tile cimport TILE, fill


cdef struct Arrivals:
    Py_ssize_t size
    int lane[TILE]
    double count[TILE]


cdef inline void find_between(
    const double* x, double low, double high, Arrivals* out, Py_ssize_t n
) noexcept nogil:
    """One arrival in each lane where low <= x < high."""
    cdef double signs[TILE]
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        signs[i] = -1.0 if (x[i] >= low) & (x[i] < high) else 1.0
    out.size = find_negative(signs, n, out.lane)
    fill(out.count, 1, out.size)


cdef inline void draw_arrivals(
    Source* source, double mean, Arrivals* out, Py_ssize_t n
) noexcept nogil:
    """Poisson counts with one mean."""
    cdef double u[TILE]
    cdef double p_any = -expm1(-mean), p_one = mean * exp(-mean), tail, mass
    cdef double rare_below = 0.5  # a mean under which one comparison settles most lanes
    cdef double negligible = 1e-18  # a mass at which the search ends, whatever rounding has left
    cdef Draws counts
    cdef Py_ssize_t i
    if mean == 0:  # so that a model with no jumps has its diffusion's paths
        out.size = 0
    elif mean < rare_below:
        draw_uniforms(source, u, n)
        find_between(u, 0, p_any, out, n)
        for i in range(out.size):
            tail, mass = p_any - p_one, p_one
            while u[out.lane[i]] < tail and mass > negligible:
                out.count[i] += 1
                mass *= mean / out.count[i]
                tail -= mass
    else:
        for i in range(n):
            u[i] = mean
        draw_counts(source, u, &counts, n)
        find_between(counts.value, 1, 1e300, out, n)
        for i in range(out.size):
            out.count[i] = counts.value[out.lane[i]]


cdef inline void use_one_each(Arrivals* arrivals) noexcept nogil:
    """Take an arrival from every lane, and drop the lanes that have no more."""
    cdef Py_ssize_t i, size = 0
    for i in range(arrivals.size):
        arrivals.lane[size], arrivals.count[size] = arrivals.lane[i], arrivals.count[i] - 1
        size += arrivals.count[size] > 0
    arrivals.size = size
