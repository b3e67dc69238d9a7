# Rejection sampling across a tile: propose for every lane at once, then again for those rejected. A
# cheap bound, the squeeze, accepts most proposals. The rest are packed, and only they take the full
# test.

from libc.stdint cimport int32_t, uint32_t

from mccore.lanes cimport find_negative
from mccore.random.draws cimport Draws
from mccore.random.twister cimport Twister, fill_uniform, fill_words
from mccore.tile cimport TILE


cdef struct Pending:
    # The lanes that still need a draw, packed to the front.
    Py_ssize_t size
    int lane[TILE]
    double parameter[TILE]


cdef struct Trials:
    double v[TILE]  # the uniform that decides
    double auxiliary[TILE]  # what else the full test needs, beside the draw
    double margin[TILE]  # a trial is accepted if this is at least 0


# Fill the draws and the auxiliary values, and the margins by the squeeze.
ctypedef void (*Propose)(
    Twister* twister, const double* parameter, Trials* trials, Draws* out, Py_ssize_t n
) noexcept nogil
# Fill the margins by the full test.
ctypedef void (*Test)(
    const double* parameter, Trials* trials, const Draws* draws, Py_ssize_t n
) noexcept nogil


cdef inline void select(
    const double* parameter, Py_ssize_t n, double above, double up_to, Pending* pending
) noexcept nogil:
    """Gather the lanes whose parameter lies in (above, up_to]."""
    cdef double signs[TILE]
    cdef Py_ssize_t i, size = 0
    for i in range(n):
        size += (parameter[i] > above) & (parameter[i] <= up_to)
    pending.size = size
    if size == n:  # none and all are the usual cases, and they vectorise
        for i in range(n):
            pending.lane[i], pending.parameter[i] = <int>i, parameter[i]
    elif size > 0:
        for i in range(n):  # vectorised
            signs[i] = -1.0 if (parameter[i] > above) & (parameter[i] <= up_to) else 1.0
        find_negative(signs, n, pending.lane)
        for i in range(size):
            pending.parameter[i] = parameter[pending.lane[i]]


cdef inline Py_ssize_t whole_vectors(Py_ssize_t size) noexcept nogil:
    """Round up to a multiple of 4, as padding is quicker than a scalar remainder."""
    return (size + 3) & ~3


cdef inline void confirm(
    Twister* twister, Test test, Pending* pending, Trials* trials, const Draws* draws
) noexcept nogil:
    """Give the full test to the trials that the squeeze did not accept, and leave pending those
    that fail it."""
    cdef int undecided[TILE]
    cdef double finer[TILE]  # the rest of the bits of v
    cdef Draws packed
    cdef Py_ssize_t i, j, size = find_negative(trials.margin, pending.size, undecided)
    cdef Py_ssize_t padded = whole_vectors(size)
    fill_uniform(twister, finer, padded)
    for j in range(padded):
        i = undecided[min(j, size - 1)]
        pending.lane[j], pending.parameter[j] = pending.lane[i], pending.parameter[i]
        trials.v[j], trials.auxiliary[j] = trials.v[i] - finer[j] * 2.0 ** -32, trials.auxiliary[i]
        packed.value[j], packed.excess[j] = draws.value[i], draws.excess[i]
    test(pending.parameter, trials, &packed, padded)
    pending.size = 0
    for j in range(size):
        i = pending.size
        pending.lane[i], pending.parameter[i] = pending.lane[j], pending.parameter[j]
        pending.size = i + (trials.margin[j] < 0)


cdef inline void draw_until_accepted(
    Twister* twister, Propose propose, Test test, Pending* pending, Draws* out
) noexcept nogil:
    cdef int32_t words[TILE]
    cdef Trials trials
    cdef Draws few
    cdef Draws* draws
    cdef Py_ssize_t i, padded
    while pending.size > 0:
        padded = whole_vectors(pending.size)
        for i in range(pending.size, padded):
            pending.parameter[i] = pending.parameter[0]
        # One word is enough for the squeeze: v starts as the top of one of 2^32 cells.
        fill_words(twister, <uint32_t*>words, padded)
        for i in range(padded):  # vectorised
            trials.v[i] = words[i] * 2.0 ** -32 + (0.5 + 2.0 ** -32)
        draws = out if pending.size == TILE else &few
        propose(twister, pending.parameter, &trials, draws, padded)
        for i in range(0 if draws == out else pending.size):
            out.value[pending.lane[i]], out.excess[pending.lane[i]] = few.value[i], few.excess[i]
        confirm(twister, test, pending, &trials, draws)
