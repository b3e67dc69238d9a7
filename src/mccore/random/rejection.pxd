# Rejection sampling across a tile: propose for every lane at once, then again for those refused.

from mccore.random.twister cimport Twister, fill_uniform
from mccore.tile cimport TILE


cdef struct Draws:
    # The excess is the value less its mean, found without subtracting: at a mean of 1e30 the
    # value has no digits left for it, and Heston's step divides it by sigma.
    double value[TILE]
    double excess[TILE]


cdef struct Pending:
    # The lanes that still need a draw, packed to the front.
    Py_ssize_t size
    int lane[TILE]
    double parameter[TILE]


cdef struct Trials:
    double u[TILE]
    double v[TILE]
    double value[TILE]
    double excess[TILE]
    double margin[TILE]  # a trial is accepted if this is at least 0


ctypedef void (*Proposal)(const double* parameter, Trials* trials, Py_ssize_t n) noexcept nogil


cdef inline void select(
    const double* parameter, Py_ssize_t n, double above, double up_to, Pending* pending
) noexcept nogil:
    """Gather the lanes whose parameter lies in (above, up_to]."""
    cdef Py_ssize_t i, size = 0
    for i in range(n):
        size += (parameter[i] > above) & (parameter[i] <= up_to)
    pending.size = size
    if size == n:  # none and all are the usual cases, and they vectorise
        for i in range(n):
            pending.lane[i], pending.parameter[i] = <int>i, parameter[i]
    elif size > 0:
        size = 0
        for i in range(n):
            pending.lane[size], pending.parameter[size] = <int>i, parameter[i]
            size += (parameter[i] > above) & (parameter[i] <= up_to)


cdef inline void draw_until_accepted(
    Twister* twister, Proposal propose, Pending* pending, Draws* out
) noexcept nogil:
    cdef Trials trials
    cdef Py_ssize_t i, padded, refused, size = pending.size
    cdef int lane
    while size > 0:
        padded = (size + 3) & ~3  # whole vectors are quicker than a scalar remainder
        for i in range(size, padded):
            pending.parameter[i] = pending.parameter[0]
        fill_uniform(twister, trials.u, padded)
        fill_uniform(twister, trials.v, padded)
        propose(pending.parameter, &trials, padded)
        refused = 0
        for i in range(size):
            lane = pending.lane[i]
            out.value[lane] = trials.value[i]
            out.excess[lane] = trials.excess[i]
            pending.lane[refused] = lane
            pending.parameter[refused] = pending.parameter[i]
            refused += trials.margin[i] < 0
        size = refused
