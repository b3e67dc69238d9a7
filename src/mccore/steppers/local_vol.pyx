"""Local and stochastic-local volatility, by Milstein's step in ln spot from tables.

A step adds y + skew (y^2 - q) to ln spot, less what keeps the price a martingale, where y is a
shock of variance q. Both q and the skew depend on the moneyness x = ln(spot / forward).
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport clamp
from mccore.steppers.local_tables cimport (
    CELLS, FINAL, OTHER, SKEW, STD_DEV, TABLE_SIZE, Places, locate, look_up, reverse_look_up,
)
from mccore.steppers.quadratic_exponential cimport Move, Spans, draw_variance, set_spans
from mccore.steppers.stepper cimport PRICE, VARIANCE, Stepper
from mccore.tape cimport Gradient, pass_shock, recall, record, reserve
from mccore.tile cimport TILE, Tile, fill, state_row, total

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


cdef struct Forwards:
    # The numbers of a `Step` that are smooth coefficients.
    double start
    double end
    double growth


cdef inline double convexity(double q, double c) noexcept nogil:
    """ln E exp(sqrt(q) Z + c (Z^2 - 1)) = q / (2 - 4c) - c - ln(1 - 2c) / 2, by its series."""
    return q * (0.5 + c * (1 + c * (2 + c * 4))) + c * c * (1 + c * (4. / 3 + c * (2 + c * 3.2)))


cdef inline double convexity_by_q(double c) noexcept nogil:
    return 0.5 + c * (1 + c * (2 + c * 4))


cdef inline double convexity_by_c(double q, double c) noexcept nogil:
    return q * (1 + c * (4 + c * 12)) + c * (2 + c * (4 + c * (8 + c * 16)))


cdef class LocalVolatility(Stepper):
    """`tables` are tables x (TABLE_CELLS + 1) x COLUMNS, and `steps` has a row for each `Step`.

    The last three rows of the state are the price's integrated variance, the slope in ln spot of
    the last step's variance, and the price's variance a year, which is `variance` today.

    The smooth coefficients are the tables, each step's `Forwards`, and that variance.
    """

    cdef const double* tables
    cdef const Step* plan
    cdef double variance
    cdef Py_ssize_t first_forwards  # its slot

    def __cinit__(self):
        self.rows = 4

    def __init__(self, tables, steps, double variance):
        self.arguments = tables, steps, variance
        self.steps, self.variance = len(steps), variance
        self.tables = self.keep(tables, len(tables) * TABLE_SIZE)
        self.plan = <Step*>self.keep(steps, self.steps * sizeof(Step) // sizeof(double))
        columns = np.asarray(steps)
        self.declare([tables], [columns[:, :3], columns[:, 6:]])
        self.first_forwards, self.recorded = self.declare([columns[:, 3:6], variance], []), 3
        numbers = columns[:, 0]
        if not ((numbers >= 0) & (numbers < len(tables))).all():
            raise ValueError(f"each step must name one of the {len(tables)} tables")

    cdef inline const double* table_of(self, const Step* step) noexcept nogil:
        return self.tables + <Py_ssize_t>step.table * TABLE_SIZE

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, self.rows - 3), 0, tile.size)
        fill(state_row(tile, self.rows - 2), 0, tile.size)
        fill(state_row(tile, self.rows - 1), self.variance, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef double found[2 * TILE]
        cdef Places places
        cdef Step own = self.plan[step]
        cdef double root = sqrt(own.stretch), std_dev, q, c, slope
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* integrated_variance = state_row(tile, self.rows - 3)
        cdef double* variance_slope = state_row(tile, self.rows - 2)
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, z, n)
        record(tile, z)
        record(tile, log_return)
        locate(&places, log_return, own.start, own.scale, n)
        look_up(&places, self.table_of(&own), 2, found)
        for i in range(n):  # vectorised
            std_dev = root * found[2 * i + STD_DEV]
            q = std_dev * std_dev
            c = found[2 * i + SKEW] * q
            slope = std_dev + c * z[i]
            log_return[i] += slope * z[i] + (own.growth - c - convexity(q, c))
            integrated_variance[i] += slope * slope
            variance_slope[i] = 4 * c
        if tile.reads >= self.rows:  # no step depends on the variance
            record(tile, log_return)
            locate(&places, log_return, own.end, own.scale, n)
            look_up(&places, self.table_of(&own) + FINAL, 1, state_row(tile, self.rows - 1))

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double found[2 * TILE]
        cdef double shock[TILE]
        cdef Places places
        cdef Step own = self.plan[step]
        cdef Forwards* sums = <Forwards*>(gradient.sums + self.first_forwards) + step
        cdef double* by_table = gradient.sums + <Py_ssize_t>own.table * TABLE_SIZE
        cdef double* by_price = state_row(tile, PRICE)
        cdef double* by_integral = state_row(tile, self.rows - 3)
        cdef double* by_variance_slope = state_row(tile, self.rows - 2)
        cdef double* by_variance = state_row(tile, self.rows - 1)
        cdef double root = sqrt(own.stretch), std_dev, skew, q, c, slope, by_slope, by_c, by_q
        cdef Py_ssize_t i, n = tile.size
        if tile.reads >= self.rows:
            locate(&places, recall(tile), own.end, own.scale, n)
            sums.end += reverse_look_up(
                &places, self.table_of(&own) + FINAL, 1, by_variance, by_table + FINAL, by_price
            )
            fill(by_variance, 0, n)
        locate(&places, recall(tile), own.start, own.scale, n)
        cdef const double* z = recall(tile)
        look_up(&places, self.table_of(&own), 2, found)
        for i in range(n):  # vectorised
            std_dev, skew = root * found[2 * i + STD_DEV], found[2 * i + SKEW]
            q = std_dev * std_dev
            c = skew * q
            slope = std_dev + c * z[i]
            by_slope = by_price[i] * z[i] + 2 * slope * by_integral[i]
            by_c = by_slope * z[i] - by_price[i] * (1 + convexity_by_c(q, c))
            by_c += 4 * by_variance_slope[i]
            by_q = by_c * skew - by_price[i] * convexity_by_q(c)
            found[2 * i + STD_DEV] = root * (by_slope + 2 * std_dev * by_q)
            found[2 * i + SKEW], shock[i] = by_c * q, by_price[i] * slope + by_slope * c
        fill(by_variance_slope, 0, n)
        pass_shock(tile, 0, 1, shock)
        sums.growth += total(by_price, n)
        sums.start += reverse_look_up(&places, self.table_of(&own), 2, found, by_table, by_price)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        gradient.sums[self.slots - 1] += total(state_row(tile, self.rows - 1), tile.size)


@cython.final
cdef class StochasticLocalVolatility(LocalVolatility):
    """`process` is (v0, kappa, theta, sigma, rho), for a factor V that takes Andersen's QE step.

    V's integral is by the trapezoid rule, and the integral of sqrt(V) dW' follows from V's change.
    The reverse pass holds the path of V fixed.
    """

    cdef double v0, kappa, theta, sigma, rho

    def __cinit__(self):
        self.rows = 5

    def __init__(self, tables, steps, double variance, process):
        super().__init__(tables, steps, variance)
        self.arguments += (process,)
        self.v0, self.kappa, self.theta, self.sigma, self.rho = process
        self.declare([], [process])
        self.recorded, self.passes_shocks = 7, False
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
        cdef Places places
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
        if tile.tape != NULL:
            record_move(tile, v, &move)
            record(tile, z)
            record(tile, log_return)
        locate(&places, log_return, own.start, own.scale, n)
        look_up(&places, self.table_of(&own), 3, found)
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
            record(tile, v)
            record(tile, log_return)
            locate(&places, log_return, own.end, own.scale, n)
            look_up(&places, self.table_of(&own) + FINAL, 2, found)
            for i in range(n):
                variance[i] = found[2 * i] * v[i] / own.mean_after + found[2 * i + 1]

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double found[3 * TILE]
        cdef Places places
        cdef Step own = self.plan[step]
        cdef Forwards* sums = <Forwards*>(gradient.sums + self.first_forwards) + step
        cdef double* by_table = gradient.sums + <Py_ssize_t>own.table * TABLE_SIZE
        cdef double* by_price = state_row(tile, PRICE)
        cdef double* by_variance = state_row(tile, self.rows - 1)
        cdef const double* v
        cdef Py_ssize_t i, n = tile.size
        if tile.reads >= self.rows:
            locate(&places, recall(tile), own.end, own.scale, n)
            v = recall(tile)
            for i in range(n):  # vectorised
                found[2 * i] = by_variance[i] * v[i] / own.mean_after
                found[2 * i + 1] = by_variance[i]
            sums.end += reverse_look_up(
                &places, self.table_of(&own) + FINAL, 2, found, by_table + FINAL, by_price
            )
            fill(by_variance, 0, n)
        locate(&places, recall(tile), own.start, own.scale, n)
        look_up(&places, self.table_of(&own), 3, found)
        self.reverse_shock(tile, &own, found)
        sums.growth += total(by_price, n)
        sums.start += reverse_look_up(&places, self.table_of(&own), 3, found, by_table, by_price)

    cdef void reverse_shock(self, Tile* tile, const Step* own, double* found) noexcept nogil:
        """Replace the numbers that each path has found in the table by their adjoints."""
        cdef double weight = own.stretch / (own.mean_before + own.mean_after), largest = LARGEST
        cdef double leverage = sqrt(2 * weight / own.length), stretch = own.stretch
        cdef double loading = leverage * self.rho / self.sigma * (1 + 0.5 * self.kappa * own.length)
        cdef double coupling = leverage * self.rho * self.sigma * own.length
        cdef double rho_sq = self.rho * self.rho, b, skew, scaled, q, root, y, c, rise, covariance
        cdef double by_c, by_y, by_q, by_rest
        cdef const double* by_price = state_row(tile, PRICE)
        cdef const double* by_integral = state_row(tile, self.rows - 3)
        cdef double* by_variance_slope = state_row(tile, self.rows - 2)
        cdef const double* z = recall(tile)
        cdef const double* third = recall(tile)
        cdef const double* residual = recall(tile)
        cdef const double* both = recall(tile)
        cdef Py_ssize_t i
        for i in range(tile.size):
            b, skew = found[3 * i + STD_DEV], found[3 * i + SKEW]
            scaled = b * b * weight * both[i]
            q = scaled + stretch * found[3 * i + OTHER]
            root = sqrt(q - rho_sq * scaled)
            y = b * loading * residual[i] + root * z[i]
            c, rise = clamp(skew * q, -largest, largest), 1 + skew * y
            covariance = b * b * loading * weight * third[i]  # over b
            by_c = 4 * by_variance_slope[i] - by_price[i] * convexity_by_c(q, c)
            by_c = by_c if fabs(skew * q) < largest else 0
            by_y = by_price[i] * (rise + skew * y) + 2 * by_integral[i] * q * rise * skew
            by_rest = 0.5 * by_y * z[i] / (root + 1e-150) * (1.0 if root > 0 else 0.0)
            by_q = by_c * skew + by_integral[i] * rise * rise + by_rest
            by_q -= by_price[i] * (skew + convexity_by_q(c))
            found[3 * i + STD_DEV] = (
                2 * b * weight * both[i] * (by_q - rho_sq * by_rest) + by_y * loading * residual[i]
                - 6 * by_price[i] * skew * covariance + by_variance_slope[i] * coupling
            )
            found[3 * i + SKEW] = (
                by_price[i] * (y * y - q - 2 * b * covariance) + by_c * q
                + 2 * by_integral[i] * q * rise * y
            )
            found[3 * i + OTHER] = stretch * by_q
        fill(by_variance_slope, 0, tile.size)


cdef inline void record_move(Tile* tile, const double* v, const Move* move) noexcept nogil:
    """Record three rows: V + V', the martingale increment V' - E[V'], and Var[V']."""
    cdef double* both = reserve(tile)
    cdef double* residual = reserve(tile)
    cdef double* third = reserve(tile)
    cdef Py_ssize_t i
    for i in range(tile.size):  # vectorised
        both[i], residual[i] = v[i] + move.end[i], move.end[i] - move.mean[i]
        third[i] = move.spread[i] * move.mean[i]
