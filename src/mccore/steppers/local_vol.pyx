"""Local and stochastic-local volatility, by Milstein's step in ln spot from tables.

A step adds y + skew (y^2 - q) to ln spot, less what keeps the price a martingale, where y is a
shock of variance q. Both q and the skew depend on the moneyness x = ln(spot / forward).
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport clamp, rounder, to_bits
from mccore.steppers.quadratic_exponential cimport Move, Spans, draw_variance, set_spans
from mccore.steppers.stepper cimport PRICE, VARIANCE, Stepper
from mccore.tile cimport TILE, Tile, fill, state_row

cdef enum:
    CELLS = 512  # A table's nodes are evenly spaced in x / (scale + |x|), from -1 to 1.

# The numbers at a node. Each OTHER is 0 unless the volatility is stochastic.
cdef enum:
    STD_DEV  # of the shock. Under stochastic volatility, of the part that V scales, at V's mean
    SKEW
    OTHER  # the variance of the rest of the shock
    FINAL  # the price's variance a year at the step's end, in the same two parts
    FINAL_OTHER
    COLUMNS

TABLE_CELLS = CELLS
cdef double LARGEST = 0.05
LARGEST_CURVATURE = LARGEST  # of skew x q, up to which `convexity` holds


cdef struct Step:
    double table  # its number
    double scale
    double stretch  # its length over that for which the table was made
    double start  # ln(forward / today's spot), before the step and after it
    double end
    double growth  # of ln E[spot]
    double length
    double mean_before  # of V
    double mean_after


cdef inline void look_up(
    const Tile* tile, const double* table, double forward, double scale, Py_ssize_t count,
    double* out,
) noexcept nogil:
    """Interpolate `count` adjacent columns for each path. They stay adjacent, to share a vector."""
    cdef uint64_t cells[TILE]
    cdef double shares[TILE]
    cdef const double* log_return = state_row(tile, PRICE)
    cdef const double* node
    cdef double found[3]
    cdef double x, place, shifted
    cdef Py_ssize_t i, k
    for i in range(tile.size):  # vectorised
        x = log_return[i] - forward
        place = (0.5 * CELLS - 1e-9) * (1 + x / (scale + fabs(x)))
        shifted = (place - 0.5) + rounder()  # whose low bits are the cell, even if x is not finite
        cells[i], shares[i] = to_bits(shifted) & (CELLS - 1), place - (shifted - rounder())
    for i in range(tile.size):
        node = table + cells[i] * COLUMNS
        for k in range(count):
            found[k] = node[k] + shares[i] * (node[COLUMNS + k] - node[k])
        for k in range(count):
            out[count * i + k] = found[k]


cdef inline double convexity(double q, double c) noexcept nogil:
    """ln E exp(sqrt(q) Z + c (Z^2 - 1)) = q / (2 - 4c) - c - ln(1 - 2c) / 2, by its series."""
    return q * (0.5 + c * (1 + c * (2 + c * 4))) + c * c * (1 + c * (4. / 3 + c * (2 + c * 3.2)))


cdef class LocalVolatility(Stepper):
    """`tables` are tables x (TABLE_CELLS + 1) x COLUMNS, and `steps` has a row for each `Step`.

    The last three rows of the state are the price's integrated variance, the slope in ln spot of
    the last step's variance, and the price's variance a year, which is `variance` today.
    """

    cdef const double* tables
    cdef const Step* plan
    cdef double variance

    def __cinit__(self):
        self.rows = 4

    def __init__(self, tables, steps, double variance):
        self.arguments = tables, steps, variance
        self.steps, self.variance = len(steps), variance
        self.tables = self.keep(tables, len(tables) * (CELLS + 1) * COLUMNS)
        self.plan = <Step*>self.keep(steps, self.steps * sizeof(Step) // sizeof(double))
        numbers = np.asarray(steps)[:, 0]
        if not ((numbers >= 0) & (numbers < len(tables))).all():
            raise ValueError(f"each step must name one of the {len(tables)} tables")

    cdef inline const double* table_of(self, const Step* step) noexcept nogil:
        return self.tables + <Py_ssize_t>step.table * (CELLS + 1) * COLUMNS

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, self.rows - 3), 0, tile.size)
        fill(state_row(tile, self.rows - 2), 0, tile.size)
        fill(state_row(tile, self.rows - 1), self.variance, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef double found[2 * TILE]
        cdef Step own = self.plan[step]
        cdef double root = sqrt(own.stretch), std_dev, q, c, slope
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* integrated_variance = state_row(tile, self.rows - 3)
        cdef double* variance_slope = state_row(tile, self.rows - 2)
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, z, n)
        look_up(tile, self.table_of(&own), own.start, own.scale, 2, found)
        for i in range(n):  # vectorised
            std_dev = root * found[2 * i + STD_DEV]
            q = std_dev * std_dev
            c = found[2 * i + SKEW] * q
            slope = std_dev + c * z[i]
            log_return[i] += slope * z[i] + (own.growth - c - convexity(q, c))
            integrated_variance[i] += slope * slope
            variance_slope[i] = 4 * c
        if tile.reads >= self.rows:  # no step depends on the variance
            look_up(
                tile, self.table_of(&own) + FINAL, own.end, own.scale, 1,
                state_row(tile, self.rows - 1),
            )


@cython.final
cdef class StochasticLocalVolatility(LocalVolatility):
    """`process` is (v0, kappa, theta, sigma, rho), for a factor V that takes Andersen's QE step.

    V's integral is by the trapezoid rule, and the integral of sqrt(V) dW' follows from V's change.
    """

    cdef double v0, kappa, theta, sigma, rho

    def __cinit__(self):
        self.rows = 5

    def __init__(self, tables, steps, double variance, process):
        super().__init__(tables, steps, variance)
        self.arguments += (process,)
        self.v0, self.kappa, self.theta, self.sigma, self.rho = process
        if not self.sigma > 0:
            raise ValueError(f"sigma must be above 0, got {self.sigma}")

    def factors(self, bint conditional):
        return 2, 1, 0

    cdef void start(self, Tile* tile) noexcept nogil:
        LocalVolatility.start(self, tile)
        fill(state_row(tile, VARIANCE), self.v0, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef double found[3 * TILE]
        cdef Spans spans
        cdef Move move
        cdef Step own = self.plan[step]
        cdef double weight = own.stretch / (own.mean_before + own.mean_after), largest = LARGEST
        cdef double loading = self.rho / self.sigma * (1 + 0.5 * self.kappa * own.length)
        cdef double rho_sq = self.rho * self.rho, b, skew, scaled, q, y, c, covariance
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* v = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, self.rows - 3)
        cdef double* variance_slope = state_row(tile, self.rows - 2)
        cdef double* variance = state_row(tile, self.rows - 1)
        cdef Py_ssize_t i, n = tile.size
        cdef double leverage = sqrt(2 * weight / own.length)  # over b
        cdef double coupling = leverage * self.rho * self.sigma * own.length
        loading *= leverage
        set_spans(&spans, self.kappa, &own.length, 1)
        fill(move.tilt, 0, n)
        draw_variance(&move, v, self.kappa * self.theta, self.sigma**2, &spans, 0, source, n)
        draw_normals(source, z, n)
        look_up(tile, self.table_of(&own), own.start, own.scale, 3, found)
        for i in range(n):  # vectorised
            b, skew = found[3 * i + STD_DEV], found[3 * i + SKEW]
            scaled = b * b * weight * (v[i] + move.end[i])
            q = scaled + own.stretch * found[3 * i + OTHER]
            y = b * loading * (move.end[i] - move.mean[i]) + sqrt(q - rho_sq * scaled) * z[i]
            c = clamp(skew * q, -largest, largest)
            # The shock is itself skewed, and so is correlated with Milstein's term.
            covariance = b * b * b * loading * weight * move.spread[i] * move.mean[i]
            log_return[i] += own.growth + y + skew * (y * y - q - 2 * covariance) - convexity(q, c)
            integrated_variance[i] += q * (1 + skew * y) * (1 + skew * y)
            v[i], variance_slope[i] = move.end[i], 4 * c + b * coupling
        if tile.reads >= self.rows:
            look_up(tile, self.table_of(&own) + FINAL, own.end, own.scale, 2, found)
            for i in range(n):
                variance[i] = found[2 * i] * v[i] / own.mean_after + found[2 * i + 1]
