"""Local and stochastic-local volatility, by Milstein's step in ln spot from tables.

A step adds y + skew (y^2 - q) to ln spot, less what keeps the price a martingale, where y is a
shock of variance q. Both q and the skew depend on the moneyness x = ln(spot / forward).
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport clamp
from mccore.steppers.quadratic_exponential cimport Move, Spans, draw_variance, set_spans
from mccore.steppers.stepper cimport PRICE, VARIANCE, Stepper
from mccore.tile cimport TILE, Tile, fill, state_row

cdef enum:
    CELLS = 512  # A table's nodes are evenly spaced in x / (scale + |x|), from -1 to 1.

# The columns of a table. Only stochastic volatility has the last two.
cdef enum:
    STD_DEV  # of the shock. Under stochastic volatility, of the part that V scales, at V's mean
    SKEW
    FINAL  # the price's variance a year at the step's end, likewise
    OTHER  # the variance of the rest of the shock
    FINAL_OTHER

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


cdef struct Places:
    int cell[TILE]
    double share[TILE]


cdef inline void locate(const Tile* tile, double forward, double scale, Places* out) noexcept nogil:
    cdef const double* log_return = state_row(tile, PRICE)
    cdef double x, place
    cdef Py_ssize_t i
    for i in range(tile.size):  # vectorised
        x = log_return[i] - forward
        place = clamp(0.5 * CELLS * (1 + x / (scale + fabs(x))), 0, CELLS - 1e-9)
        out.cell[i] = <int>place
        out.share[i] = place - out.cell[i]


cdef inline double look_up(const double* column, const Places* at, Py_ssize_t i) noexcept nogil:
    return column[at.cell[i]] + at.share[i] * (column[at.cell[i] + 1] - column[at.cell[i]])


cdef inline double convexity(double q, double c) noexcept nogil:
    """ln E exp(sqrt(q) Z + c (Z^2 - 1)) = q / (2 - 4c) - c - ln(1 - 2c) / 2, by its series."""
    return q * (0.5 + c * (1 + c * (2 + c * 4))) + c * c * (1 + c * (4. / 3 + c * (2 + c * 3.2)))


cdef class LocalVolatility(Stepper):
    """`tables` are tables x columns x (TABLE_CELLS + 1), and `steps` has a row for each `Step`.

    The last two rows of the state are the price's integrated variance, and its variance, which is
    `variance` today.
    """

    cdef const double* tables
    cdef const Step* plan
    cdef Py_ssize_t columns
    cdef double variance

    def __cinit__(self):
        self.rows, self.columns = 3, FINAL + 1

    def __init__(self, tables, steps, double variance):
        self.arguments = tables, steps, variance
        self.steps, self.variance = len(steps), variance
        self.tables = self.keep(tables, len(tables) * self.columns * (CELLS + 1))
        self.plan = <Step*>self.keep(steps, self.steps * sizeof(Step) // sizeof(double))
        numbers = np.asarray(steps)[:, 0]
        if not ((numbers >= 0) & (numbers < len(tables))).all():
            raise ValueError(f"each step must name one of the {len(tables)} tables")

    cdef inline const double* column(self, const Step* step, Py_ssize_t number) noexcept nogil:
        return self.tables + (<Py_ssize_t>step.table * self.columns + number) * (CELLS + 1)

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, self.rows - 2), 0, tile.size)
        fill(state_row(tile, self.rows - 1), self.variance, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef Places places
        cdef Step own = self.plan[step]
        cdef double root = sqrt(own.stretch), std_dev, q, c, slope
        cdef const double* std_devs = self.column(&own, STD_DEV)
        cdef const double* skews = self.column(&own, SKEW)
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* integrated_variance = state_row(tile, self.rows - 2)
        cdef double* variance = state_row(tile, self.rows - 1)
        cdef double b[TILE]
        cdef double skew[TILE]
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, z, n)
        locate(tile, own.start, own.scale, &places)
        for i in range(n):
            b[i], skew[i] = look_up(std_devs, &places, i), look_up(skews, &places, i)
        for i in range(n):  # vectorised
            std_dev = root * b[i]
            q = std_dev * std_dev
            c = skew[i] * q
            slope = std_dev + c * z[i]
            log_return[i] += slope * z[i] + (own.growth - c - convexity(q, c))
            integrated_variance[i] += slope * slope
        if tile.reads >= self.rows:  # no step depends on the variance
            locate(tile, own.end, own.scale, &places)
            for i in range(n):
                variance[i] = look_up(self.column(&own, FINAL), &places, i)


@cython.final
cdef class StochasticLocalVolatility(LocalVolatility):
    """`process` is (v0, kappa, theta, sigma, rho), for a factor V that takes Andersen's QE step.

    V's integral is by the trapezoid rule, and the integral of sqrt(V) dW' follows from V's change.
    """

    cdef double v0, kappa, theta, sigma, rho

    def __cinit__(self):
        self.rows, self.columns = 4, FINAL_OTHER + 1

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
        cdef double b[TILE]
        cdef double skew[TILE]
        cdef double other[TILE]
        cdef Places places
        cdef Spans spans
        cdef Move move
        cdef Step own = self.plan[step]
        cdef double weight = own.stretch / (own.mean_before + own.mean_after), largest = LARGEST
        cdef double loading = self.rho / self.sigma * (1 + 0.5 * self.kappa * own.length)
        cdef double rho_sq = self.rho * self.rho, scaled, q, y, c, covariance
        cdef const double* std_devs = self.column(&own, STD_DEV)
        cdef const double* skews = self.column(&own, SKEW)
        cdef const double* others = self.column(&own, OTHER)
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* v = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, self.rows - 2)
        cdef double* variance = state_row(tile, self.rows - 1)
        cdef Py_ssize_t i, n = tile.size
        loading *= sqrt(2 * weight / own.length)
        set_spans(&spans, self.kappa, &own.length, 1)
        fill(move.tilt, 0, n)
        draw_variance(&move, v, self.kappa * self.theta, self.sigma**2, &spans, 0, source, n)
        draw_normals(source, z, n)
        locate(tile, own.start, own.scale, &places)
        for i in range(n):
            b[i], skew[i] = look_up(std_devs, &places, i), look_up(skews, &places, i)
            other[i] = look_up(others, &places, i)
        for i in range(n):  # vectorised
            scaled = b[i] * b[i] * weight * (v[i] + move.end[i])
            q = scaled + own.stretch * other[i]
            y = b[i] * loading * (move.end[i] - move.mean[i]) + sqrt(q - rho_sq * scaled) * z[i]
            c = clamp(skew[i] * q, -largest, largest)
            # The shock is itself skewed, and so is correlated with Milstein's term.
            covariance = b[i] * b[i] * b[i] * loading * weight * move.spread[i] * move.mean[i]
            log_return[i] += own.growth + y + skew[i] * (y * y - q - 2 * covariance)
            log_return[i] -= convexity(q, c)
            integrated_variance[i] += q * (1 + skew[i] * y) * (1 + skew[i] * y)
            v[i] = move.end[i]
        if tile.reads >= self.rows:
            locate(tile, own.end, own.scale, &places)
            for i in range(n):
                variance[i] = look_up(self.column(&own, FINAL), &places, i) * v[i] / own.mean_after
                variance[i] += look_up(self.column(&own, FINAL_OTHER), &places, i)
