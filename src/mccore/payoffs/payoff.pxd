from mccore.special.elementary cimport exp, log
from mccore.tile cimport Tile, price_state, ruined


cdef class Payoff:
    cdef Py_ssize_t rows  # of TILE, that it needs behind `amounts`
    cdef bint wants_dice, wants_twin
    cdef tuple arguments  # that would make it again
    cdef list storage

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL
    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil
    cdef bint is_settled(self, const double* amounts) noexcept nogil


cdef class OnSteps(Payoff):
    cdef Payoff inner
    cdef const double* steps  # in rising order, and then -1


cdef inline const double* ratios(Tile* tile) noexcept nogil:
    """exp(log_return), worked out once a date however many payoffs ask."""
    cdef Py_ssize_t i
    if not tile.has_ratio:
        for i in range(tile.size):  # vectorised
            tile.ratio[i] = exp(tile.log_return[i])
        tile.has_ratio = True
    return tile.ratio


cdef inline void fill_spots(Tile* tile, Py_ssize_t asset, double today, double* out) noexcept nogil:
    """One asset's prices, in whichever form the stepper keeps them."""
    cdef const double* state = price_state(tile, asset)
    cdef Py_ssize_t i, n = tile.size
    if tile.in_levels:
        for i in range(n):
            out[i] = state[i]
    elif tile.rows == NULL:
        state = ratios(tile)
        for i in range(n):  # vectorised
            out[i] = today * state[i]
    else:
        for i in range(n):  # vectorised
            out[i] = today * exp(state[i])


cdef inline void fill_undropped(
    Tile* tile, Py_ssize_t asset, double today, double* out
) noexcept nogil:
    """The same, just before any dividend of this date."""
    cdef Py_ssize_t i
    fill_spots(tile, asset, today, out)
    for i in range(tile.size if tile.has_dropped else 0):  # vectorised
        out[i] += tile.dropped[i]


cdef inline const double* log_returns(const Tile* tile, double today, double* room) noexcept nogil:
    """ln(spot / today) of a single asset that cannot be negative."""
    cdef double inverse = 1 / today, logarithm
    cdef Py_ssize_t i
    if not tile.in_levels:
        return tile.log_return
    for i in range(tile.size):  # vectorised
        logarithm = log(tile.level[i] * inverse)
        room[i] = logarithm if tile.level[i] > 0 else ruined()
    return room


cdef inline double positive(double gain) noexcept nogil:
    return gain if gain > 0 else 0
