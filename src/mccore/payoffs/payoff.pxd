from mccore.special.elementary cimport exp
from mccore.tile cimport TILE, Tile


cdef class Payoff:
    cdef void observe(self, const Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil


cdef inline void fill_spots(
    const Tile* tile, Py_ssize_t asset, double today, double* out
) noexcept nogil:
    """One asset's prices, in whichever form the stepper keeps them."""
    cdef const double* state = &tile.log_return[0]
    cdef Py_ssize_t i, n = tile.size
    if tile.rows != NULL:
        state = tile.rows + asset * TILE
    elif tile.in_levels:
        state = &tile.level[0]
    if tile.in_levels:
        for i in range(n):
            out[i] = state[i]
    else:
        for i in range(n):  # vectorised
            out[i] = today * exp(state[i])
