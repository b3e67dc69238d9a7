# A tile is the few hundred paths whose state fits the L1 cache, one array for each variable.

cdef enum:
    TILE = 256


cdef struct Tile:
    Py_ssize_t size  # paths in use, at most TILE
    Py_ssize_t first  # the place of its first path in the whole run
    bint conditional  # leave the price's own normal undrawn, for the payoff to integrate out
    bint in_levels  # the price is in `level`, and not in `log_return`
    volatile bint* halted  # the run is being stopped: a step that may be long should give up
    double* rows  # with several assets, a row of TILE for each in place of log_return and level
    Tile* twin  # the same paths at a constant volatility, if a payoff wants them. Otherwise NULL
    bint has_ratio  # some payoff has filled `ratio` on this date
    bint has_dropped  # a cash dividend went ex on this date, and `dropped` is filled
    double log_return[TILE]  # ln(spot / today's spot); if conditional, of the mean spot
    double level[TILE]  # the spot itself, or its mean, where it may reach 0 or go below
    double undrawn[TILE]  # the variance left to the payoff: of ln spot, or in levels of the spot
    double variance[TILE]
    double integrated_variance[TILE]
    double jumps[TILE]  # so far
    double own[TILE]  # whatever else the stepper must remember
    double dropped[TILE]  # what that dividend took from the spot
    double ratio[TILE]  # exp(log_return), which payoffs share
    double dice[TILE]  # uniforms for whatever happened within the last step, if a payoff wants them


cdef inline double ruined() noexcept nogil:
    """A log return at or below this is a price of 0. Minus infinity would breed NaNs."""
    return -1e200


cdef inline double* price_state(Tile* tile, Py_ssize_t asset) noexcept nogil:
    """One asset's log returns or, if `in_levels`, its prices."""
    if tile.rows != NULL:
        return tile.rows + asset * TILE
    return &tile.level[0] if tile.in_levels else &tile.log_return[0]


cdef inline double* other_state(Tile* tile, Py_ssize_t row) noexcept nogil:
    """The variance, its integral and the count of jumps, as rows 0, 1 and 2."""
    if row == 0:
        return tile.variance
    return &tile.integrated_variance[0] if row == 1 else &tile.jumps[0]


cdef inline void fill(double* x, double value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value


cdef inline double total(const double* x, Py_ssize_t n) noexcept nogil:
    """Sum in eight strands: a compiler may not reorder one running sum, so cannot vectorise it."""
    cdef double strand[8]
    cdef double rest = 0
    cdef Py_ssize_t i, j
    for j in range(8):
        strand[j] = 0
    for i in range(n >> 3):
        for j in range(8):
            strand[j] += x[8 * i + j]
    for i in range(n & ~7, n):
        rest += x[i]
    for j in range(4):
        rest += strand[j] + strand[j + 4]
    return rest
