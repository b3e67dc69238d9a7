# Continuous monitoring. An open window's register holds an extreme height, or the probability that
# a level has been touched. Each step updates it from the Brownian bridge of the window's asset.

from libc.string cimport memcpy

from mccore.payoffs.heights cimport fill_heights, to_heights
from mccore.payoffs.observables cimport fill_cum_dividend
from mccore.program.bridges cimport (
    Bridge, condition_minima, fill_crossings, fill_exits, sample_extremes,
)
from mccore.program.graph cimport Instruction, Op
from mccore.tile cimport TILE, Tile, fill, state_row


cdef struct Monitoring:
    Py_ssize_t assets
    const double* spots
    const double* may_be_negative  # 1 or 0, for each asset
    const double* bridge  # steps x assets x (variance, slope)
    const double* integral_rows  # each asset's integrated variance, which adds to that, or 0
    const double* slope_rows  # each asset's row that adds to the slope, or 0
    Py_ssize_t sides  # the extremes sampled for each asset. With none, a touch is a probability
    bint is_exact  # if so, a step may be long, and its two extremes are sampled jointly


cdef struct Windows:
    # A tile's memory.
    double* registers
    double* before  # each asset's heights after the last step, and then its integrated variance
    Py_ssize_t* count
    const Instruction** opened


cdef inline bint is_signed(const Monitoring* terms, Py_ssize_t asset) noexcept nogil:
    return terms.may_be_negative[asset] != 0


cdef inline const double* integral_of(
    const Monitoring* terms, const Tile* tile, Py_ssize_t asset
) noexcept nogil:
    return state_row(tile, <Py_ssize_t>terms.integral_rows[asset])


cdef inline void open_window(
    const Monitoring* terms, Windows* windows, const Tile* tile, const Instruction* window
) noexcept nogil:
    cdef double* heights = windows.before + window.k * TILE
    cdef double* out = windows.registers + window.out * TILE
    cdef size_t size = tile.size * sizeof(double)
    fill_heights(tile, window.k, terms.spots[window.k], is_signed(terms, window.k), heights)
    memcpy(heights + terms.assets * TILE, integral_of(terms, tile, window.k), size)
    windows.opened[windows.count[0]] = window
    windows.count[0] += 1
    if window.op == Op.OPEN_TOUCH:
        fill(out, 0, tile.size)
        update(windows, window, heights, heights, tile.size)
    else:
        memcpy(out, heights, size)


cdef inline void close_window(Windows* windows, int register) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(windows.count[0]):
        if windows.opened[at].out == register:
            windows.count[0] -= 1
            windows.opened[at] = windows.opened[windows.count[0]]
            return


cdef inline void update(
    Windows* windows, const Instruction* window, const double* low, const double* high, Py_ssize_t n
) noexcept nogil:
    """Tell a window that the price has been this low and this high."""
    cdef double* out = windows.registers + window.out * TILE
    cdef const double* level
    cdef Py_ssize_t i
    if window.op == Op.OPEN_LOW:
        for i in range(n):  # vectorised
            out[i] = low[i] if low[i] < out[i] else out[i]
    if window.op == Op.OPEN_HIGH:
        for i in range(n):  # vectorised
            out[i] = high[i] if high[i] > out[i] else out[i]
    if window.a >= 0:
        level = windows.registers + window.a * TILE
        for i in range(n):  # vectorised
            out[i] = 1.0 if low[i] <= level[i] else out[i]
    if window.b >= 0:
        level = windows.registers + window.b * TILE
        for i in range(n):  # vectorised
            out[i] = 1.0 if high[i] >= level[i] else out[i]


cdef inline void add_crossings(
    Windows* windows, const Instruction* window, const Bridge* bridge
) noexcept nogil:
    cdef double crossing[TILE]
    cdef double* registers = windows.registers
    cdef double* out = registers + window.out * TILE
    cdef Py_ssize_t i
    if window.a < 0:
        fill_crossings(bridge, registers + window.b * TILE, 1, crossing)
    elif window.b < 0:
        fill_crossings(bridge, registers + window.a * TILE, -1, crossing)
    else:
        fill_exits(bridge, registers + window.a * TILE, registers + window.b * TILE, crossing)
    for i in range(bridge.size):  # vectorised
        out[i] += (1 - out[i]) * crossing[i]


cdef inline void monitor_step(
    const Monitoring* terms, Windows* windows, Tile* tile, Py_ssize_t step
) noexcept nogil:
    """Update every open window for the step that has just been taken."""
    cdef Py_ssize_t asset
    for asset in range(terms.assets):
        monitor_asset(terms, windows, tile, step, asset)


cdef inline void monitor_asset(
    const Monitoring* terms, Windows* windows, Tile* tile, Py_ssize_t step, Py_ssize_t asset
) noexcept nogil:
    """A dividend comes after the bridge, so the prices on both sides of it count."""
    cdef double after[TILE]
    cdef double cum_dividend[TILE]
    cdef double variance[TILE]
    cdef double slope[TILE]
    cdef double low[TILE]
    cdef double high[TILE]
    cdef const Instruction* window
    cdef bint wants_low = False, wants_high = False
    cdef Py_ssize_t at, i, n = tile.size
    for at in range(windows.count[0]):
        window = windows.opened[at]
        wants_low |= window.k == asset and (window.op == Op.OPEN_LOW or window.a >= 0)
        wants_high |= window.k == asset and (window.op == Op.OPEN_HIGH or window.b >= 0)
    if not (wants_low or wants_high):
        return
    cdef const double* known = terms.bridge + 2 * (step * terms.assets + asset)
    cdef const double* integral = integral_of(terms, tile, asset)
    cdef double* before = windows.before + asset * TILE
    cdef double* earlier_integral = before + terms.assets * TILE
    cdef Bridge bridge = Bridge(n, before, &after[0], &variance[0], &slope[0])
    fill_heights(tile, asset, terms.spots[asset], is_signed(terms, asset), after)
    if tile.dividends != NULL:
        fill_cum_dividend(tile, asset, terms.spots[asset], low)
        to_heights(low, terms.spots[asset], is_signed(terms, asset), cum_dividend, n)
        bridge.end = cum_dividend
    fill(variance, known[0], n)
    for i in range(n if terms.integral_rows[asset] else 0):  # vectorised
        variance[i] += integral[i] - earlier_integral[i]
        earlier_integral[i] = integral[i]
    fill(slope, known[1], n)
    for i in range(n if terms.slope_rows[asset] else 0):  # vectorised
        slope[i] += state_row(tile, <Py_ssize_t>terms.slope_rows[asset])[i]
    if terms.sides:
        sample_step(
            terms, &bridge, tile, asset, after, &low[0] if wants_low else NULL,
            &high[0] if wants_high else NULL,
        )
    for at in range(windows.count[0]):
        window = windows.opened[at]
        if window.k == asset and terms.sides:
            update(windows, window, low, high, n)
        elif window.k == asset:
            add_crossings(windows, window, &bridge)
            update(windows, window, after, bridge.end, n)
    memcpy(before, after, n * sizeof(double))


cdef inline void sample_step(
    const Monitoring* terms, const Bridge* bridge, const Tile* tile, Py_ssize_t asset,
    const double* after, double* low, double* high,
) noexcept nogil:
    """Fill the step's lowest and highest heights, but for either that is NULL."""
    cdef const double* for_high = tile.bridge_uniforms + asset * TILE
    cdef const double* for_low = for_high + (terms.sides - 1) * terms.assets * TILE
    cdef Py_ssize_t i, n = tile.size
    if high != NULL:
        sample_extremes(bridge, for_high, 1, high)
        for i in range(n):  # vectorised
            high[i] = max(high[i], bridge.end[i])
    if low != NULL:
        sample_extremes(bridge, for_low, -1, low)
        if high != NULL and terms.is_exact:
            condition_minima(bridge, high, for_low, low)
        for i in range(n):  # vectorised
            low[i] = min(low[i], after[i])
