"""Heston's model by time stepping: Euler's and Milstein's schemes, and Andersen's QE."""

cimport cython
from libc.math cimport fabs, sqrt

from mccore.lanes cimport find_negative
from mccore.random.source cimport Source, draw_normals, draw_uniforms, has_driver
from mccore.special.elementary cimport clamp, log, split_exp
from mccore.special.normal cimport normal_cdf, normal_scores
from mccore.steppers.square_root cimport SquareRoot
from mccore.steppers.stepper cimport (
    INTEGRATED_VARIANCE, PRICE, VARIANCE, add_independent_normal, grow,
)
from mccore.tile cimport TILE, Tile, fill, state_row

cdef double CRITICAL_PSI = 1.5  # Andersen's psi_c, where QE turns from quadratic to exponential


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
        self.spot, self.is_milstein = spot, milstein

    cdef void start(self, Tile* tile) noexcept nogil:
        SquareRoot.start(self, tile)
        tile.in_levels = not tile.conditional
        if tile.in_levels:
            fill(state_row(tile, PRICE), self.spot, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double dt[TILE]
        fill(dt, self.lengths[step], tile.size)
        self.advance_by(tile, step, dt, source)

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


cdef struct Spans:
    double dt[TILE]
    double decay[TILE]  # exp(-kappa dt)
    double span[TILE]  # (1 - decay) / kappa


cdef inline void set_spans(
    Spans* spans, double kappa, const double* dt, Py_ssize_t n
) noexcept nogil:
    cdef double power = 0, rest, inverse
    cdef Py_ssize_t i
    kappa = max(kappa, 1e-100)
    inverse = 1 / kappa
    for i in range(n):  # vectorised
        rest = split_exp(clamp(-kappa * dt[i], -700, 1), &power)
        spans.dt[i], spans.decay[i] = dt[i], power + power * rest
        spans.span[i] = ((1 - power) - power * rest) * inverse


cdef struct Move:
    # One step of the variance, in each lane. The martingale correction is
    #     A V' - ln E exp(A V') = A * innovation + ln(1 - shortfall) / 2.
    double mean[TILE]  # m = E V'
    double spread[TILE]  # Var V' / m
    double psi[TILE]  # Var V' / m^2
    double tilt[TILE]  # A
    double end[TILE]  # V'
    double innovation[TILE]
    double shortfall[TILE]


cdef inline void take_quadratic(Move* move, const double* z, Py_ssize_t n) noexcept nogil:
    """V' = a (b + Z)^2, so E exp(A V') = exp(A a b^2 / (1 - 2Aa)) / sqrt(1 - 2Aa)."""
    cdef double centre[TILE]  # a b^2
    cdef double scale[TILE]  # 2a
    cdef double root, offset, x
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        root = sqrt(fabs(1 - 0.5 * move.psi[i]))
        centre[i], scale[i] = move.mean[i] * root, move.spread[i] / (1 + root)
    for i in range(n):  # vectorised
        offset = z[i] * (sqrt(2 * scale[i] * centre[i]) + 0.5 * scale[i] * z[i])
        x = centre[i] + offset
        move.end[i], x = x if x > 0 else 0, move.tilt[i] * scale[i]
        move.innovation[i], move.shortfall[i] = offset - x * centre[i] / (1 - x), x


cdef inline void take_exponential(
    Move* move, const double* draws, bint are_normal, Py_ssize_t n
) noexcept nogil:
    """Where psi is above CRITICAL_PSI, V' is instead 0 with probability p, or else exponential.

    Then 1 / E exp(A V') = 1 - x, where x = A m / (1 - A (1 / beta - m)). The `draws` are the
    uniforms U, or else their normal scores.
    """
    cdef int lanes[TILE]
    cdef double below_critical[TILE]
    cdef double odds[TILE]  # (1 - U) / (1 - p)
    cdef double mean[TILE]
    cdef double scale[TILE]  # 1 / beta
    cdef double tilt[TILE]
    cdef double end[TILE]
    cdef double shortfall[TILE]
    cdef double critical_psi = CRITICAL_PSI, x
    cdef Py_ssize_t i, j
    for i in range(n):  # vectorised
        below_critical[i] = critical_psi - move.psi[i]
    n = find_negative(below_critical, n, lanes)
    for j in range(n):
        i = lanes[j]
        odds[j], mean[j], end[j] = 0.5 * (1 + move.psi[i]), move.mean[i], draws[i]
        scale[j], tilt[j] = 0.5 * (move.spread[i] + move.mean[i]), move.tilt[i]
    for j in range(n if are_normal else 0):  # vectorised
        odds[j] *= max(normal_cdf(-end[j]), 2.0 ** -53)
    for j in range(0 if are_normal else n):  # vectorised
        odds[j] *= 1 - end[j]
    for j in range(n):  # vectorised
        x = -scale[j] * log(odds[j])
        end[j] = x if x > 0 else 0
        x = tilt[j] * mean[j] / (1 - tilt[j] * (scale[j] - mean[j]))
        shortfall[j] = x * (2 - x)
    for j in range(n):
        i = lanes[j]
        move.end[i], move.innovation[i], move.shortfall[i] = end[j], end[j], shortfall[j]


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
        cdef double u[TILE]
        cdef double z[TILE]
        cdef double term[TILE]  # the martingale correction's log, and then the conditional variance
        cdef Move move
        cdef double kappa = self.kappa, kappa_theta = self.kappa * self.theta, rho = self.rho
        cdef double sigma_sq = self.sigma * self.sigma, loading = rho / self.sigma
        cdef double rate = self.growth[step] / self.lengths[step]
        cdef double rho_bar_sq = (1 - rho) * (1 + rho)
        cdef double decayed, inflow, inverse, dt, span, integral
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
        cdef Py_ssize_t i, n = tile.size
        cdef bint is_driven = has_driver(source)
        if is_driven:
            draw_normals(source, z, n)
        else:
            draw_uniforms(source, u, n)
            normal_scores(u, z, n)
        for i in range(n):  # vectorised
            dt, span = spans.dt[i * stride], spans.span[i * stride]
            decayed, inflow = variance[i] * spans.decay[i * stride], kappa_theta * span
            move.mean[i], inverse = decayed + inflow, 1 / (decayed + inflow + 1e-150)
            move.spread[i] = sigma_sq * span * (decayed + 0.5 * inflow) * inverse
            move.psi[i] = move.spread[i] * inverse
            move.tilt[i] = loading * (1 + 0.5 * kappa * dt) - 0.25 * rho * rho * dt
        take_quadratic(&move, z, n)
        take_exponential(&move, &z[0] if is_driven else &u[0], is_driven, n)
        for i in range(n):  # vectorised
            term[i] = 0.5 * log(1 - move.shortfall[i])
        for i in range(n):  # vectorised
            dt = spans.dt[i * stride]
            log_return[i] += rate * dt + move.tilt[i] * move.innovation[i] + term[i]
            integral = 0.5 * dt * (variance[i] + move.end[i])
            integrated_variance[i] += integral
            variance[i], term[i] = move.end[i], rho_bar_sq * integral
        add_independent_normal(tile, term, source)
