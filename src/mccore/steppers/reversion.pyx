"""Mean reversion, with or without jumps."""

import numpy as np

cimport cython
from libc.math cimport sqrt

from mccore.random.arrivals cimport Arrivals, draw_arrivals, find_between, use_one_each
from mccore.random.source cimport Source, draw_for_jumps, draw_normals, draw_uniforms
from mccore.special.elementary cimport exp
from mccore.special.normal cimport normal_cdf, normal_scores
from mccore.steppers.stepper cimport FEW_STEPS, PRICE, Stepper
from mccore.tape cimport Gradient, dot, pass_shock, recall, record
from mccore.tile cimport TILE, Tile, fill, state_row, total


@cython.final
cdef class Reverting(Stepper):
    """x' = shift + decay x + sqrt(variance) Z, with one of each for every step.

    Given a `spot`, x is the price and starts there. Otherwise it is the log return.
    """

    cdef const double* shift
    cdef const double* decay
    cdef const double* variance
    cdef bint in_levels
    cdef double spot

    def __init__(self, shift, decay, variance, spot=None):
        self.arguments = shift, decay, variance, spot
        self.steps, self.in_levels, self.spot = len(shift), spot is not None, spot or 0
        self.shift, self.decay = self.keep(shift, self.steps), self.keep(decay, self.steps)
        self.variance, self.recorded = self.keep(variance, self.steps), 2
        self.declare([shift, decay, np.sqrt(variance), self.spot], [])

    cdef void start(self, Tile* tile) noexcept nogil:
        tile.in_levels = self.in_levels
        if self.in_levels:
            fill(state_row(tile, PRICE), self.spot, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef double* x = state_row(tile, PRICE)
        cdef double shift = self.shift[step], decay = self.decay[step]
        cdef double variance = self.variance[step], std_dev = sqrt(variance)
        cdef Py_ssize_t i, n = tile.size
        record(tile, x)
        if tile.conditional:
            record(tile, tile.conditional_variance)
            variance += decay * decay * tile.conditional_variance[0]  # equal in every lane
            if not self.in_levels:  # ln of the mean price is x plus half of the variance
                shift += (variance - decay * tile.conditional_variance[0]) / 2
            fill(tile.conditional_variance, variance, n)
            for i in range(n):  # vectorised
                x[i] = shift + decay * x[i]
        else:
            draw_normals(source, z, n)
            record(tile, z)
            for i in range(n):  # vectorised
                x[i] = shift + decay * x[i] + std_dev * z[i]

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double* adjoint = state_row(tile, PRICE)
        cdef double* variance = tile.conditional_variance
        cdef double* sums = gradient.sums + step
        cdef const double* other = recall(tile)  # the normals, or the earlier conditional variance
        cdef const double* x = recall(tile)
        cdef double decay = self.decay[step], std_dev = sqrt(self.variance[step]), by_variance
        cdef double half = 0 if self.in_levels else 0.5
        cdef Py_ssize_t i, n = tile.size
        cdef double by_shift = total(adjoint, n)
        sums[0] += by_shift
        sums[self.steps] += dot(adjoint, x, n)
        if tile.conditional:
            by_variance = total(variance, n) + half * by_shift
            sums[self.steps] += other[0] * (2 * decay * by_variance - half * by_shift)
            sums[2 * self.steps] += 2 * std_dev * by_variance
            for i in range(n):  # vectorised
                variance[i] = decay * (decay * variance[i] + half * (decay - 1) * adjoint[i])
        else:
            sums[2 * self.steps] += dot(adjoint, other, n)
            pass_shock(tile, 0, std_dev, adjoint)
        for i in range(n):  # vectorised
            adjoint[i] *= decay

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        if self.in_levels:
            gradient.sums[3 * self.steps] += total(state_row(tile, PRICE), tile.size)


cdef enum:
    JUMPS = PRICE + 1  # the row that counts the jumps

cdef struct JumpSize:
    # A jump's size is normal, given that it is positive.
    double centre
    double std_dev
    double positive  # the probability that the normal is positive


cdef JumpSize make_jump_size(double centre, double std_dev) noexcept:
    return JumpSize(centre, std_dev, normal_cdf(centre / std_dev) if std_dev > 0 else 1)


@cython.final
cdef class RevertingJumps(Stepper):
    """Dias's Marlim model. `sizes` and `std_devs` are pairs (up, down).

    Each jump decays from its own time. If `single`, a step has at most one, at its end.
    """

    cdef Reverting diffusion
    cdef const double* lengths
    cdef double kappa, rate, up_probability
    cdef JumpSize up, down
    cdef bint single

    def __init__(
        self, Reverting diffusion not None, lengths, double kappa, double rate,
        double up_probability, sizes, std_devs, bint single,
    ):
        self.arguments = diffusion, lengths, kappa, rate, up_probability, sizes, std_devs, single
        self.diffusion, self.steps, self.single = diffusion, diffusion.steps, single
        self.rows, self.lengths = JUMPS + 1, self.keep(lengths, self.steps)
        self.kappa, self.rate, self.up_probability = kappa, rate, up_probability
        self.up = make_jump_size(sizes[0], std_devs[0])
        self.down = make_jump_size(sizes[1], std_devs[1])
        self.enclose(diffusion)
        self.declare([], [rate, lengths, kappa, up_probability, sizes, std_devs] if rate else [0])

    def factors(self, bint conditional):
        count, leader, _ = self.diffusion.factors(conditional)
        # Over a long step most paths jump, so the first jumps' draws get factors too.
        jumps = 2 + (self.steps <= FEW_STEPS) * 5
        return count + jumps, leader, jumps

    cdef void start(self, Tile* tile) noexcept nogil:
        self.diffusion.start(tile)
        fill(state_row(tile, JUMPS), 0, tile.size)

    cdef void draw_sizes(self, double* size, Py_ssize_t n, Source* source) noexcept nogil:
        cdef double side[TILE]
        cdef double u[TILE]
        cdef double up_probability = self.up_probability, rise, fall
        cdef JumpSize up = self.up, down = self.down
        cdef Py_ssize_t i
        draw_uniforms(source, side, n)
        fill(size, 0, n)
        if up.std_dev > 0 or down.std_dev > 0:
            draw_uniforms(source, u, n)
            for i in range(n):  # vectorised
                u[i] *= up.positive if side[i] < up_probability else down.positive
            normal_scores(u, size, n)
        for i in range(n):  # vectorised
            rise, fall = up.centre - up.std_dev * size[i], down.centre - down.std_dev * size[i]
            size[i] = rise if side[i] < up_probability else -fall

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double u[TILE]
        cdef double size[TILE]
        cdef double expected = self.rate * self.lengths[step]
        cdef double decay_exponent = self.kappa * self.lengths[step]
        cdef Arrivals hit
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* jumps = state_row(tile, JUMPS)
        cdef Py_ssize_t i
        self.diffusion.advance(tile, step, source)
        draw_for_jumps(source, True)
        if self.single:
            draw_uniforms(source, u, tile.size)
            find_between(u, 0, expected, &hit, tile.size)
        else:
            draw_arrivals(source, expected, &hit, tile.size)
        source.lanes = hit.lane
        while hit.size and not tile.cancelled[0]:
            self.draw_sizes(size, hit.size, source)
            if not self.single:
                draw_uniforms(source, u, hit.size)
                for i in range(hit.size):  # vectorised
                    size[i] *= exp(-decay_exponent * u[i])
            for i in range(hit.size):
                log_return[hit.lane[i]] += size[i]
                jumps[hit.lane[i]] += 1
            use_one_each(&hit)

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        self.diffusion.reverse(tile, step, gradient)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        self.diffusion.reverse_start(tile, gradient)
