# A height is a price on the scale on which it moves like a Brownian motion: the log return or, if
# the price may be negative, the price itself. Barriers are compared with heights.

from mccore.special.elementary cimport clamp, exp, log
from mccore.tile cimport Tile, state_row


cdef inline double lowest() noexcept nogil:
    """The log return that stands for a price of 0. Unlike `ruined`, it can be squared."""
    return -1500


cdef inline void to_heights(
    const double* prices, double today, bint may_be_negative, double* out, Py_ssize_t n
) noexcept nogil:
    cdef double height
    cdef Py_ssize_t i
    for i in range(n if may_be_negative else 0):  # vectorised
        out[i] = clamp(prices[i], -1e100, 1e100)
    for i in range(0 if may_be_negative else n):  # vectorised
        height = log(prices[i] / today)
        out[i] = height if prices[i] > 0 else lowest() if prices[i] == 0 else 2 * lowest()


cdef inline void to_prices(
    const double* heights, double today, bint may_be_negative, double* out, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n if may_be_negative else 0):
        out[i] = heights[i]
    for i in range(0 if may_be_negative else n):  # vectorised
        out[i] = today * exp(heights[i])


cdef inline void fill_heights(
    const Tile* tile, Py_ssize_t asset, double today, bint may_be_negative, double* out
) noexcept nogil:
    cdef const double* x = state_row(tile, asset)
    cdef Py_ssize_t i
    if tile.in_levels:
        to_heights(x, today, may_be_negative, out, tile.size)
    else:
        for i in range(tile.size):  # vectorised
            out[i] = x[i] if x[i] > lowest() else lowest()
