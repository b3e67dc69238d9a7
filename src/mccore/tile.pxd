# A tile is the few hundred paths that are simulated together, so that their state fits the L1
# cache. The state has a row of TILE numbers for each variable that the model declares: first the
# price of each asset, and then any others. A price is ln(spot / today's spot), unless `in_levels`.

cdef enum:
    TILE = 256

cdef struct Tape:
    # What the steps of an adjoint run keep for the reverse pass. tape.pxd has its functions.
    double* top  # of a stack of rows
    Py_ssize_t stride  # between those rows
    double* workspace  # rows of TILE, which a stepper may use in the reverse pass
    double* shocks  # rows of TILE, for the adjoints of a step's first `drivers` normals
    Py_ssize_t drivers

cdef struct Tile:
    Py_ssize_t size  # paths in use, at most TILE
    Py_ssize_t first  # the index of its first path in the whole run
    double* state
    Py_ssize_t reads  # the first rows, which payoffs read. A later row need not be kept up to date
    bint in_levels  # a price row holds the spot itself, which may then reach 0 or go below
    # Under the conditional estimator the price's independent normals are not drawn. Its row then
    # holds the conditional mean price, and the payoff integrates over `conditional_variance`.
    bint conditional
    volatile bint* cancelled  # the run is being stopped, so a long step should give up
    Tape* tape  # NULL unless the run has a reverse pass
    Tile* control_path  # the same paths at a constant volatility, or NULL if no payoff wants them
    const double* bridge_uniforms  # rows of the state, for the extremes within the last step
    double* inputs  # the state's last rows: standard normals that are independent of the prices
    bint has_ratio  # some payoff has filled `ratio` on this date
    const double* dividends  # a row for each asset, of what went ex on this date. NULL if nothing
    double conditional_variance[TILE]  # of ln spot or, in levels, of the spot
    double dividend[TILE]  # the memory for `dividends`, under a model of one asset
    double ratio[TILE]  # the first asset's spot over today's, which payoffs share


cdef inline double ruined() noexcept nogil:
    """A log return at or below this is a price of 0. Minus infinity would lead to NaNs."""
    return -1e200


cdef inline double* state_row(const Tile* tile, Py_ssize_t row) noexcept nogil:
    return tile.state + row * TILE


cdef inline void fill(double* x, double value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value


cdef inline void add_row(double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        x[i] += y[i]


cdef inline double total(const double* x, Py_ssize_t n) noexcept nogil:
    """Use eight partial sums: a compiler may not reorder one running sum to vectorise it."""
    cdef double partial[8]
    cdef double rest = 0
    cdef Py_ssize_t i, j
    for j in range(8):
        partial[j] = 0
    for i in range(n >> 3):
        for j in range(8):
            partial[j] += x[8 * i + j]
    for i in range(n & ~7, n):
        rest += x[i]
    for j in range(4):
        rest += partial[j] + partial[j + 4]
    return rest
