"""Hull and White's lognormal variance, stepped in logarithms: Maya (2004), equation 5."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport (
    INTEGRATED_VARIANCE, PRICE, VARIANCE, Stepper, add_independent_normal, largest_smooth_rho,
    reverse_independent_normal,
)
from mccore.tape cimport Gradient, dot, pass_shock, recall, record
from mccore.tile cimport TILE, Tile, fill, state_row, total

cdef enum:
    VOLATILITY = INTEGRATED_VARIANCE + 1  # a working row, which saves a square root a step

# The first slots of the gradient. Each step's length follows, and then each step's growth.
cdef enum:
    BY_VOLATILITY
    BY_MU
    BY_KAPPA
    BY_XI
    BY_RHO
    BY_LENGTH


@cython.final
cdef class LognormalVariance(Stepper):
    """dV / V = (mu - kappa sqrt(V)) dt + xi dW. `process` is (v0, mu, kappa, xi, rho).

    Milstein's scheme lets the volatility move within a step of the price, and omits Levy's area.
    """

    cdef double v0, mu, kappa, xi, rho, milstein_term, is_milstein
    cdef const double* lengths
    cdef const double* growth

    def __init__(self, process, lengths, growth, bint milstein):
        self.arguments = process, lengths, growth, milstein
        self.v0, self.mu, self.kappa, self.xi, self.rho = process
        self.steps, self.rows = len(lengths), VOLATILITY + 1
        self.milstein_term = milstein * self.xi / 4  # 0 under Euler's scheme
        self.lengths, self.growth = self.keep(lengths, self.steps), self.keep(growth, self.steps)
        self.declare(
            [sqrt(self.v0), self.mu, self.kappa, self.xi, self.rho, lengths, growth],
            [self.rho * (abs(self.rho) > largest_smooth_rho()), self.v0 > 0],
        )
        self.recorded, self.is_milstein = 3, milstein

    def factors(self, bint conditional):
        return (1, 0, 0) if conditional else (2, 1, 0)

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, VOLATILITY), sqrt(self.v0), tile.size)
        fill(state_row(tile, VARIANCE), self.v0, tile.size)
        fill(state_row(tile, INTEGRATED_VARIANCE), 0, tile.size)

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* volatility = state_row(tile, VOLATILITY)
        cdef Py_ssize_t i
        for i in range(tile.size):
            volatility[i] = sqrt(variance[i])

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double w[TILE]
        cdef double before[TILE]
        cdef double price_variance[TILE]
        cdef double dt = self.lengths[step], root = sqrt(dt), growth = self.growth[step]
        cdef double rho = self.rho, rho_bar_sq = (1 - rho) * (1 + rho)
        cdef double m = self.milstein_term * root  # the coefficient of Milstein's terms
        cdef double drift = 0.5 * (self.mu - 0.5 * self.xi * self.xi) * dt
        cdef double reversion = 0.5 * self.kappa * dt, std_dev = 0.5 * self.xi * root, vol, integral
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
        cdef double* volatility = state_row(tile, VOLATILITY)
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, w, n)
        if tile.tape != NULL:
            memcpy(before, volatility, n * sizeof(double))
        for i in range(n):  # vectorised
            integral = variance[i] * dt
            integrated_variance[i] += integral
            log_return[i] += growth + rho * (
                volatility[i] * root * (w[i] + m * (w[i] * w[i] - 1)) - 0.5 * rho * integral
            )
            price_variance[i] = rho_bar_sq * integral * (1 + m * w[i]) * (1 + m * w[i])
        for i in range(n):  # vectorised
            vol = volatility[i] * exp(drift - reversion * volatility[i] + std_dev * w[i])
            volatility[i] = vol if vol < 1e50 else 1e50  # the ceiling only keeps infinity out
            variance[i] = volatility[i] * volatility[i]
        if tile.control_path == NULL:
            add_independent_normal(tile, price_variance, source)
        else:
            self.move_with_control(tile, step, w, price_variance, source)
        record(tile, w)
        record(tile, before)

    cdef void move_with_control(
        self, Tile* tile, Py_ssize_t step, const double* w, const double* price_variance,
        Source* source,
    ) noexcept nogil:
        """Share the price's independent normal with the control path, whose variance is v0."""
        cdef double z[TILE]
        cdef double step_variance = self.v0 * self.lengths[step]
        cdef double shared = self.rho * sqrt(step_variance)
        cdef double control_variance = (1 - self.rho) * (1 + self.rho) * step_variance
        cdef double std_dev = sqrt(control_variance)
        cdef double drift = self.growth[step] - 0.5 * shared * shared
        cdef Tile* control = tile.control_path
        cdef double* control_return = state_row(control, PRICE)
        cdef double* log_return = state_row(tile, PRICE)
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):  # vectorised
            control_return[i] += drift + shared * w[i]
        if tile.conditional:
            for i in range(n):  # vectorised
                tile.conditional_variance[i] += price_variance[i]
                control.conditional_variance[i] += control_variance
        else:
            draw_normals(source, z, n)
            for i in range(n):  # vectorised
                log_return[i] += sqrt(price_variance[i]) * z[i] - 0.5 * price_variance[i]
                control_return[i] += std_dev * z[i] - 0.5 * control_variance

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double by_price_variance[TILE]
        cdef double by_exponent[TILE]  # of the volatility's factor
        cdef double by_integral[TILE]
        cdef double by_m[TILE]
        cdef double row[TILE]
        cdef const double* vol = recall(tile)
        cdef const double* w = recall(tile)
        cdef double dt = self.lengths[step], root = sqrt(dt), rho = self.rho, xi = self.xi
        cdef double rho_bar_sq = (1 - rho) * (1 + rho), m = self.milstein_term * root
        cdef double drift = 0.5 * (self.mu - 0.5 * xi * xi), reversion = 0.5 * self.kappa * dt
        cdef double std_dev = 0.5 * xi * root, factor, skew
        cdef const double* by_price = state_row(tile, PRICE)
        cdef const double* by_total = state_row(tile, INTEGRATED_VARIANCE)
        cdef double* by_variance = state_row(tile, VARIANCE)
        cdef double* by_vol = state_row(tile, VOLATILITY)
        cdef double* sums = gradient.sums
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):  # vectorised
            row[i] = rho_bar_sq * dt * vol[i] * vol[i] * (1 + m * w[i]) * (1 + m * w[i])
        reverse_independent_normal(tile, row, 1, by_price_variance)
        for i in range(n):  # vectorised
            factor = exp(drift * dt - reversion * vol[i] + std_dev * w[i])
            by_vol[i] = factor * (by_vol[i] + 2 * vol[i] * factor * by_variance[i])
            by_exponent[i], by_variance[i] = by_vol[i] * vol[i], 0
        for i in range(n):  # vectorised
            skew = 1 + m * w[i]
            by_integral[i] = vol[i] * (
                by_total[i] - 0.5 * rho * rho * by_price[i]
                + rho_bar_sq * skew * skew * by_price_variance[i]
            )
            by_price_variance[i] *= dt * vol[i] * vol[i] * skew
            by_m[i] = (
                by_price[i] * rho * vol[i] * root * (w[i] * w[i] - 1)
                + 2 * rho_bar_sq * by_price_variance[i] * w[i]
            )
            row[i] = (
                by_price[i] * rho * vol[i] * root * (1 + 2 * m * w[i])
                + 2 * rho_bar_sq * m * by_price_variance[i] + std_dev * by_exponent[i]
            )
        pass_shock(tile, 0, 1, row)
        for i in range(n):  # vectorised
            row[i] = by_price[i] * (w[i] + m * (w[i] * w[i] - 1))
            by_vol[i] += rho * root * row[i] + 2 * dt * by_integral[i] - reversion * by_exponent[i]
            by_price_variance[i] = (
                2 * by_price_variance[i] * (1 + m * w[i]) + by_price[i] * dt * vol[i] * vol[i]
            )
        cdef double by_drift = total(by_exponent, n), by_reversion = -dot(by_exponent, vol, n)
        cdef double by_noise = dot(row, vol, n)
        cdef double by_product = (  # of xi and the root of the step
            0.5 * dot(by_exponent, w, n) + 0.25 * self.is_milstein * total(by_m, n)
        )
        sums[BY_MU] += 0.5 * dt * by_drift
        sums[BY_KAPPA] += 0.5 * dt * by_reversion
        sums[BY_XI] += root * by_product - 0.5 * xi * dt * by_drift
        sums[BY_RHO] += root * by_noise - rho * total(by_price_variance, n)
        sums[BY_LENGTH + step] += (
            dot(by_integral, vol, n) + drift * by_drift + 0.5 * self.kappa * by_reversion
            + (rho * by_noise + xi * by_product) / (2 * root)
        )
        sums[BY_LENGTH + self.steps + step] += total(by_price, n)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        gradient.sums[BY_VOLATILITY] += total(state_row(tile, VOLATILITY), tile.size)
        gradient.sums[BY_VOLATILITY] += (
            2 * sqrt(self.v0) * total(state_row(tile, VARIANCE), tile.size)
        )
