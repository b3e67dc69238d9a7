"""Merton's lognormal jumps, added to any diffusion."""

import numpy as np

cimport cython
from libc.math cimport log1p

from mccore.random.arrivals cimport draw_arrivals, find_between
from mccore.random.source cimport Source, draw_for_jumps, draw_uniforms
from mccore.steppers.stepper cimport Stepper, reverse_proportional
from mccore.tape cimport Gradient, dot, recall, record, reserve
from mccore.tile cimport fill, ruined, state_row

cdef enum:
    MOST_FACTORS = 16  # for jumps. Each may keep a row for every step, so more would fill the cache


@cython.final
cdef class Jumping(Stepper):
    """Each process has a rate, a mean return and a standard deviation of ln(1 + return).

    If `single`, a step has at most one jump, with a probability of rate * length for each process.
    Any compensation belongs in the drift of `diffusion`. A row after the diffusion's counts the
    jumps.
    """

    cdef Stepper diffusion
    cdef bint single
    cdef Py_ssize_t processes
    cdef const double* lengths
    cdef const double* rates
    cdef const double* log_means
    cdef const double* vols

    def __init__(self, Stepper diffusion not None, lengths, rates, returns, vols, bint single):
        self.arguments = diffusion, lengths, rates, returns, vols, single
        self.diffusion, self.steps, self.single = diffusion, diffusion.steps, single
        self.rows, self.scratch = diffusion.rows + 1, diffusion.scratch
        self.lengths, self.processes = self.keep(lengths, self.steps), len(rates)
        self.rates, self.vols = self.keep(rates, self.processes), self.keep(vols, self.processes)
        log_means = [max(log1p(k), ruined()) for k in returns]
        self.log_means = self.keep(log_means, self.processes)
        self.enclose(diffusion)
        self.declare([log_means, vols], [np.outer(rates, lengths), np.equal(returns, -1)])
        self.recorded += 2 * self.processes + 2

    def factors(self, bint conditional):
        count, leader, _ = self.diffusion.factors(conditional)
        counts = min(self.processes, 1) if self.single else self.processes
        jumps = min(counts + (0 if conditional else self.processes), MOST_FACTORS)
        return count + jumps, leader, jumps

    cdef void start(self, Tile* tile) noexcept nogil:
        self.diffusion.start(tile)
        fill(state_row(tile, self.diffusion.rows), 0, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double u[TILE]
        cdef double log_mean[TILE]
        cdef double variance[TILE]
        cdef double expected, cumulative = 0
        cdef Arrivals hit
        cdef double* jumps = state_row(tile, self.diffusion.rows)
        cdef Py_ssize_t i, process
        self.diffusion.advance(tile, step, source)
        if tile.in_levels:
            record(tile, state_row(tile, PRICE))
        draw_for_jumps(source, True)
        if self.single:
            draw_uniforms(source, u, tile.size)
        for process in range(self.processes):
            expected = self.rates[process] * self.lengths[step]
            if self.single:
                find_between(u, cumulative, cumulative + expected, &hit, tile.size)
                cumulative += expected
            else:
                draw_arrivals(source, expected, &hit, tile.size)
            for i in range(hit.size):
                jumps[hit.lane[i]] += hit.count[i]
                log_mean[i] = hit.count[i] * self.log_means[process]
                variance[i] = hit.count[i] * self.vols[process] * self.vols[process]
            source.lanes = hit.lane
            apply_lognormal_jumps(tile, &hit, log_mean, variance, source)
            source.lanes = NULL
            if tile.tape != NULL:
                self.record_jumps(tile, process, &hit, log_mean)
        if tile.in_levels:
            record(tile, state_row(tile, PRICE))

    cdef void record_jumps(
        self, Tile* tile, Py_ssize_t process, const Arrivals* hit, const double* sizes
    ) noexcept nogil:
        """Record the slopes of the jumps' total in their log mean and in their volatility.

        Under the conditional estimator the second is the slope of the conditional variance.
        """
        cdef double* counts = reserve(tile)
        cdef double* slopes = reserve(tile)
        cdef double vol = self.vols[process], log_mean = self.log_means[process], count
        cdef Py_ssize_t i
        fill(counts, 0, tile.size)
        fill(slopes, 0, tile.size)
        for i in range(hit.size):
            counts[hit.lane[i]] = count = hit.count[i]
            if tile.conditional:
                slopes[hit.lane[i]] = 2 * count * vol
            elif vol > 0 and log_mean > ruined():
                slopes[hit.lane[i]] = (sizes[i] - count * log_mean) / vol - 0.5 * count * vol

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double in_logs[TILE]
        cdef double* sums = gradient.sums + self.diffusion.slots
        cdef const double* adjoint = state_row(tile, PRICE)
        cdef const double* after = NULL
        cdef Py_ssize_t i, process, n = tile.size
        if tile.in_levels:
            after = recall(tile)
            for i in range(n):  # vectorised
                in_logs[i] = adjoint[i] * after[i]
            adjoint = in_logs
        cdef const double* by_spread = adjoint
        if tile.conditional:
            by_spread = tile.conditional_variance
        for process in range(self.processes - 1, -1, -1):
            sums[self.processes + process] += dot(by_spread, recall(tile), n)
            sums[process] += dot(adjoint, recall(tile), n)
        if tile.in_levels:
            reverse_proportional(tile, recall(tile), after)
        self.diffusion.reverse(tile, step, gradient)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        self.diffusion.reverse_start(tile, gradient)
