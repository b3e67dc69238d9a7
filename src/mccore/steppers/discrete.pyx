"""Heston's model by time stepping: Euler's and Milstein's schemes, and Andersen's QE."""

cimport cython
from libc.math cimport sqrt

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport log
from mccore.steppers.quadratic_exponential cimport Move, Spans, draw_variance, set_spans
from mccore.steppers.square_root cimport SquareRoot
from mccore.steppers.stepper cimport (
    INTEGRATED_VARIANCE, PRICE, VARIANCE, add_independent_normal, grow, reverse_proportional,
)
from mccore.tape cimport Gradient, recall, record
from mccore.tile cimport TILE, Tile, fill, state_row, total


@cython.final
cdef class Taylor(SquareRoot):
    """Euler on the levels of price and variance, each floored at 0: Broadie and Kaya's equations 3
    and 4. Milstein adds the terms of second order, all but Levy's area.

    The conditional estimator steps the variance alone, and the price follows by equation 26.
    """

    cdef double spot, is_milstein

    def __init__(self, process, lengths, growth, double spot, bint milstein):
        super().__init__(process, lengths, growth)
        self.arguments += spot, milstein
        self.spot, self.is_milstein, self.recorded = spot, milstein, 2
        self.declare([spot], [])

    cdef void start(self, Tile* tile) noexcept nogil:
        SquareRoot.start(self, tile)
        tile.in_levels = not tile.conditional
        if tile.in_levels:
            fill(state_row(tile, PRICE), self.spot, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double dt[TILE]
        fill(dt, self.lengths[step], tile.size)
        record(tile, state_row(tile, PRICE))
        self.advance_by(tile, step, dt, source)
        record(tile, state_row(tile, PRICE))

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double by_growth[TILE]
        cdef const double* after = recall(tile)
        cdef const double* before = recall(tile)
        cdef const double* adjoint = state_row(tile, PRICE)
        cdef Py_ssize_t i
        if not tile.in_levels:
            gradient.sums[step] += total(adjoint, tile.size)
            return
        for i in range(tile.size):  # vectorised
            by_growth[i] = adjoint[i] * before[i] * (1.0 if after[i] > 0 else 0.0)
        gradient.sums[step] += total(by_growth, tile.size)
        reverse_proportional(tile, before, after)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        if tile.in_levels:
            gradient.sums[self.steps] += total(state_row(tile, PRICE), tile.size)

    cdef void advance_by(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil:
        cdef double w[TILE]
        cdef double z[TILE]
        cdef double integral[TILE]
        cdef double root[TILE]  # the square root of the integral
        cdef double noise[TILE]  # the integral of sqrt(V) dW
        cdef double kappa = self.kappa, theta = self.theta, sigma = self.sigma, rho = self.rho
        cdef double rate = self.growth[step] / self.lengths[step]
        cdef double rho_bar_sq = (1 - rho) * (1 + rho), rho_bar = sqrt(rho_bar_sq), v, y
        # The coefficients of Milstein's terms, which are 0 under Euler's scheme.
        cdef double vol_term = self.is_milstein * sigma / 4, price_term = self.is_milstein / 2
        cdef double* price = state_row(tile, PRICE)
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, w, n)
        for i in range(n):  # vectorised
            v = variance[i]
            integral[i] = v * dt[i]
            root[i] = sqrt(integral[i])
            noise[i] = root[i] * w[i] + vol_term * dt[i] * (w[i] * w[i] - 1)
            v += kappa * (theta - v) * dt[i] + sigma * noise[i]
            variance[i] = v if v > 0 else 0
            integrated_variance[i] += integral[i]
        if tile.conditional:
            for i in range(n):  # vectorised
                price[i] += rate * dt[i] + rho * (noise[i] - 0.5 * rho * integral[i])
                tile.conditional_variance[i] += rho_bar_sq * integral[i]
        else:
            draw_normals(source, z, n)
            for i in range(n):  # vectorised
                y = rho * w[i] + rho_bar * z[i]
                price[i] = grow(
                    price[i],
                    rate * dt[i] + root[i] * y + price_term * integral[i] * (y * y - 1)
                    + vol_term * dt[i] * (y * w[i] - rho),
                )


@cython.final
cdef class QuadraticExponential(SquareRoot):
    """Andersen's (2008) QE scheme, with the trapezoid rule and his martingale correction.

    The mean price moves by exp(A V') over its expectation, which the caller must have checked is
    finite. As A grows like 1 / sigma, the large parts of the two are cancelled analytically.
    """

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef Spans spans
        set_spans(&spans, self.kappa, &self.lengths[step], 1)
        self.move(tile, step, &spans, 0, source)

    cdef void advance_by(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil:
        cdef Spans spans
        set_spans(&spans, self.kappa, dt, tile.size)
        self.move(tile, step, &spans, 1, source)

    cdef inline void move(
        self, Tile* tile, Py_ssize_t step, const Spans* spans, Py_ssize_t stride, Source* source
    ) noexcept nogil:
        """Lane i has the spans at i * stride."""
        cdef double term[TILE]  # the martingale correction's log, and then the conditional variance
        cdef Move move
        cdef double kappa = self.kappa, kappa_theta = self.kappa * self.theta, rho = self.rho
        cdef double sigma_sq = self.sigma * self.sigma, loading = rho / self.sigma
        cdef double rate = self.growth[step] / self.lengths[step]
        cdef double rho_bar_sq = (1 - rho) * (1 + rho)
        cdef double dt, integral
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):  # vectorised
            dt = spans.dt[i * stride]
            move.tilt[i] = loading * (1 + 0.5 * kappa * dt) - 0.25 * rho * rho * dt
        draw_variance(&move, variance, kappa_theta, sigma_sq, spans, stride, source, n)
        for i in range(n):  # vectorised
            term[i] = 0.5 * log(1 - move.shortfall[i])
        for i in range(n):  # vectorised
            dt = spans.dt[i * stride]
            log_return[i] += rate * dt + move.tilt[i] * move.innovation[i] + term[i]
            integral = 0.5 * dt * (variance[i] + move.end[i])
            integrated_variance[i] += integral
            variance[i], term[i] = move.end[i], rho_bar_sq * integral
        add_independent_normal(tile, term, source)
