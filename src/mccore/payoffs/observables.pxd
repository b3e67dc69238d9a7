# What a payoff may observe on a date, in whichever form the stepper keeps its prices. Any other
# observable, such as the variance, is a row of the state, whose index the payoff is given.

from mccore.special.elementary cimport exp, log
from mccore.tile cimport TILE, Tile, ruined, state_row


cdef inline const double* ratios(Tile* tile) noexcept nogil:
    """The first asset's spot over today's, worked out once a date however many payoffs ask."""
    cdef const double* log_return = state_row(tile, 0)
    cdef Py_ssize_t i
    if not tile.has_ratio:
        for i in range(tile.size):  # vectorised
            tile.ratio[i] = exp(log_return[i])
        tile.has_ratio = True
    return tile.ratio


cdef inline void fill_spots(Tile* tile, Py_ssize_t asset, double today, double* out) noexcept nogil:
    """One asset's prices."""
    cdef const double* state = state_row(tile, asset)
    cdef Py_ssize_t i, n = tile.size
    if tile.in_levels:
        for i in range(n):
            out[i] = state[i]
    elif asset == 0:
        state = ratios(tile)
        for i in range(n):  # vectorised
            out[i] = today * state[i]
    else:
        for i in range(n):  # vectorised
            out[i] = today * exp(state[i])


cdef inline void fill_cum_dividend(
    Tile* tile, Py_ssize_t asset, double today, double* out
) noexcept nogil:
    """One asset's prices just before any dividend of this date."""
    cdef Py_ssize_t i
    fill_spots(tile, asset, today, out)
    for i in range(tile.size if tile.dividends != NULL else 0):  # vectorised
        out[i] += tile.dividends[asset * TILE + i]


cdef inline const double* log_returns(const Tile* tile, double today, double* out) noexcept nogil:
    """ln(spot / today) of the first asset, which must not be negative."""
    cdef const double* state = state_row(tile, 0)
    cdef double inverse = 1 / today, logarithm
    cdef Py_ssize_t i
    if not tile.in_levels:
        return state
    for i in range(tile.size):  # vectorised
        logarithm = log(state[i] * inverse)
        out[i] = logarithm if state[i] > 0 else ruined()
    return out
