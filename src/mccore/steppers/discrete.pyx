"""Heston's model by time stepping: Euler's and Milstein's schemes, and Andersen's QE."""

cimport cython
from libc.math cimport fabs, sqrt

from mccore.random.source cimport Source, draw_normals, draw_uniforms
from mccore.special.elementary cimport clamp, log, split_exp
from mccore.special.normal cimport normal_scores
from mccore.steppers.square_root cimport SquareRoot
from mccore.steppers.stepper cimport add_own_normal, grow
from mccore.tile cimport TILE, Tile, fill


@cython.final
cdef class Taylor(SquareRoot):
    """Euler on the levels of price and variance, each stopped at 0: Broadie and Kaya's equations 3
    and 4. Milstein adds the terms of second order, all but Levy's area.

    The conditional estimator steps the variance alone, and the price follows by equation 26.
    """

    cdef double spot, second

    def __init__(self, process, lengths, growth, double spot, bint milstein):
        super().__init__(process, lengths, growth)
        self.arguments += spot, milstein
        self.spot, self.second = spot, milstein

    cdef void start(self, Tile* tile) noexcept nogil:
        SquareRoot.start(self, tile)
        tile.in_levels = not tile.conditional
        fill(tile.level, self.spot, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double dt[TILE]
        fill(dt, self.lengths[step], tile.size)
        self.glide(tile, step, dt, source)

    cdef void glide(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil:
        cdef double w[TILE]
        cdef double z[TILE]
        cdef double integral[TILE]
        cdef double root[TILE]  # of the integral
        cdef double noise[TILE]  # the integral of sqrt(V) dW
        cdef double kappa = self.kappa, theta = self.theta, sigma = self.sigma, rho = self.rho
        cdef double rate = self.growth[step] / self.lengths[step], apart = (1 - rho) * (1 + rho)
        cdef double bend = self.second * sigma / 4, half = self.second / 2, own = sqrt(apart), v, y
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, w, n)
        for i in range(n):  # vectorised
            v = tile.variance[i]
            integral[i] = v * dt[i]
            root[i] = sqrt(integral[i])
            noise[i] = root[i] * w[i] + bend * dt[i] * (w[i] * w[i] - 1)
            v += kappa * (theta - v) * dt[i] + sigma * noise[i]
            tile.variance[i] = v if v > 0 else 0
            tile.integrated_variance[i] += integral[i]
        if tile.conditional:
            for i in range(n):  # vectorised
                tile.log_return[i] += rate * dt[i] + rho * (noise[i] - 0.5 * rho * integral[i])
                tile.undrawn[i] += apart * integral[i]
        else:
            draw_normals(source, z, n)
            for i in range(n):  # vectorised
                y = rho * w[i] + own * z[i]
                tile.level[i] = grow(
                    tile.level[i],
                    rate * dt[i] + root[i] * y + half * integral[i] * (y * y - 1)
                    + bend * dt[i] * (y * w[i] - rho),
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


@cython.final
cdef class QuadraticExponential(SquareRoot):
    """Andersen's (2008) QE scheme, with the trapezoid rule and his martingale correction.

    The mean price moves by exp(A V') over its expectation, which the caller must have checked is
    finite. As A grows like 1 / sigma, their large parts are cancelled on paper.
    """

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef Spans spans
        set_spans(&spans, self.kappa, &self.lengths[step], 1)
        fill(spans.dt, spans.dt[0], tile.size)
        fill(spans.decay, spans.decay[0], tile.size)
        fill(spans.span, spans.span[0], tile.size)
        self.move(tile, step, &spans, source)

    cdef void glide(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil:
        cdef Spans spans
        set_spans(&spans, self.kappa, dt, tile.size)
        self.move(tile, step, &spans, source)

    cdef void move(
        self, Tile* tile, Py_ssize_t step, const Spans* spans, Source* source
    ) noexcept nogil:
        cdef double u[TILE]
        cdef double z[TILE]
        cdef double mean[TILE]  # m, that of V'
        cdef double psi[TILE]  # its variance over m^2
        cdef double scale[TILE]  # 2a where V' = a (b + Z)^2, and 1 / beta where it is exponential
        cdef double end[TILE]
        cdef double part[TILE]
        cdef double kappa = self.kappa, pull = self.kappa * self.theta, rho = self.rho
        cdef double square = self.sigma * self.sigma, loading = rho / self.sigma
        cdef double rate = self.growth[step] / self.lengths[step], apart = (1 - rho) * (1 + rho)
        cdef double kept, gained, inverse, ratio, root, centre, offset, tilt, swell, a, b, c
        cdef Py_ssize_t i, n = tile.size
        draw_uniforms(source, u, n)
        normal_scores(u, z, n)
        for i in range(n):  # vectorised
            kept, gained = tile.variance[i] * spans.decay[i], pull * spans.span[i]
            mean[i] = kept + gained
            inverse = 1 / (mean[i] + 1e-150)
            scale[i] = square * spans.span[i] * (kept + 0.5 * gained) * inverse
            psi[i] = scale[i] * inverse
        for i in range(n):  # vectorised
            end[i] = -log(0.5 * (1 - u[i]) * (1 + psi[i]))  # ln((1 - p) / (1 - U))
        for i in range(n):  # vectorised
            root = sqrt(fabs(1 - 0.5 * psi[i]))
            ratio, a = scale[i] / (1 + root), 0.5 * (scale[i] + mean[i])
            scale[i] = ratio if psi[i] <= 1.5 else a
            part[i] = mean[i] * root  # a b^2
        for i in range(n):  # vectorised
            centre = part[i]
            offset = z[i] * (sqrt(2 * scale[i] * centre) + 0.5 * scale[i] * z[i])
            a, b = centre + offset, scale[i] * end[i]
            a = a if psi[i] <= 1.5 else b
            end[i] = a if a > 0 else 0
            tilt = loading * (1 + 0.5 * kappa * spans.dt[i]) - 0.25 * rho * rho * spans.dt[i]  # A
            swell = 1 / (1 - tilt * scale[i])
            a, b = offset - tilt * scale[i] * centre * swell, end[i]
            tile.log_return[i] += rate * spans.dt[i] + tilt * (a if psi[i] <= 1.5 else b)
            # The square of what is left of E exp(A V').
            c = swell * (1 - tilt * (scale[i] - mean[i]))
            part[i] = swell if psi[i] <= 1.5 else c * c
        for i in range(n):  # vectorised
            tile.log_return[i] -= 0.5 * log(part[i])
            a = 0.5 * spans.dt[i] * (tile.variance[i] + end[i])
            tile.integrated_variance[i] += a
            tile.variance[i], part[i] = end[i], apart * a
        add_own_normal(tile, part, source)
