"""Merton's lognormal jumps, added to any diffusion."""

cimport cython
from libc.math cimport log1p

from mccore.random.arrivals cimport draw_arrivals, find_between
from mccore.random.source cimport Source, draw_for_jumps, draw_uniforms
from mccore.steppers.stepper cimport Stepper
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
        self.log_means = self.keep([max(log1p(k), ruined()) for k in returns], self.processes)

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
