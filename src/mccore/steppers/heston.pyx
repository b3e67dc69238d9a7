"""Heston's model, stepped exactly. The numbered steps are Broadie and Kaya's, from section 3.

Step 3 divides a difference of nearly equal terms by sigma. So each draw also comes as its excess
over its mean, the means cancel on paper, and sigma may go all the way to 0.
"""

import numpy as np

from mccore.inversion import tabulate
from mccore.inversion.tables import Family

cimport cython
from libc.math cimport hypot, sqrt

from mccore.buffers cimport address, doubles
from mccore.inversion.bridge cimport Bridge, set_bridge
from mccore.inversion.fourier cimport Series, series_quantile, set_series
from mccore.inversion.step cimport Step, set_step
from mccore.inversion.tables cimport STRIPS, Table, height, look_up, part, view
from mccore.inversion.transform cimport shape
from mccore.random.chisquare cimport draw_noncentral_chisquare
from mccore.random.gamma cimport draw_gamma
from mccore.random.poisson cimport draw_poisson
from mccore.random.rejection cimport Draws
from mccore.random.twister cimport Twister, fill_normal, seed_with_word
from mccore.special.elementary cimport log
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile


cdef class Heston(Stepper):
    """Steps 3 and 4, which both exact schemes share. `growth` is that of ln forward."""

    cdef tuple arguments
    cdef double v0, kappa, rho
    cdef const double* growth
    cdef const Py_ssize_t* kind  # for each step, which of the distinct lengths it has
    cdef Py_ssize_t kinds
    cdef Step* constants  # for each kind
    cdef list storage

    def __init__(self, v0, kappa, theta, sigma, rho, lengths, growth):
        lengths, growth = np.array(lengths, dtype=float), np.array(growth, dtype=float)
        self.arguments = v0, kappa, theta, sigma, rho, lengths, growth
        self.v0, self.kappa, self.rho, self.steps = v0, kappa, rho, len(lengths)
        # Lengths that differ by rounding alone share their constants, and so their tables.
        _, examples, kind = np.unique(
            np.round(np.log(lengths) * 1e10), return_index=True, return_inverse=True
        )
        self.kinds, self.storage = len(examples), [kind]
        self.growth = doubles(growth, self.steps)
        self.kind = <Py_ssize_t*>address(kind, "intp", self.steps)
        self.constants = <Step*>self.allocate(self.kinds * sizeof(Step))
        cdef Py_ssize_t i
        for i in range(self.kinds):
            set_step(&self.constants[i], kappa, theta, sigma, lengths[examples[i]])

    def __reduce__(self):
        return type(self), self.arguments

    cdef void* allocate(self, Py_ssize_t size) except? NULL:
        self.storage.append(np.zeros(size // 8 + 1))
        return doubles(self.storage[len(self.storage) - 1], size // 8 + 1)

    cdef void start(self, Tile* tile) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(tile.size):
            tile.variance[i], tile.integrated_variance[i] = self.v0, 0

    cdef void draw(
        self, Py_ssize_t kind, const double* v, Draws* end, Draws* integral, Py_ssize_t n,
        Twister* twister,
    ) noexcept nogil:
        """Steps 1 and 2: the variance at the end, and its integral."""

    cdef void advance(self, Tile* tile, Py_ssize_t step, Twister* twister) noexcept nogil:
        cdef Draws end, integral
        cdef double z[TILE]
        cdef double growth = self.growth[step], kappa = self.kappa, rho = self.rho
        cdef double loading = rho / self.constants[self.kind[step]].sigma
        cdef double apart = (1 - rho) * (1 + rho), variance
        cdef Py_ssize_t i, n = tile.size
        self.draw(self.kind[step], tile.variance, &end, &integral, n, twister)
        for i in range(n):  # vectorised
            tile.variance[i] = end.value[i]
            tile.integrated_variance[i] += integral.value[i]
            # Step 3, equation 23, and the factor of equation 26.
            tile.log_return[i] += (
                growth + loading * (end.excess[i] + kappa * integral.excess[i])
                - 0.5 * rho * rho * integral.value[i]
            )
        if tile.conditional:
            for i in range(n):  # vectorised
                tile.undrawn[i] += apart * integral.value[i]
        else:  # step 4
            fill_normal(twister, z, n)
            for i in range(n):  # vectorised
                variance = apart * integral.value[i]
                tile.log_return[i] += sqrt(variance) * z[i] - 0.5 * variance


cdef double count_excess(const Bridge* bridge, double mean, double gamma_excess) noexcept nogil:
    """E[N | V, V'] less E[N | V] = `mean`, given the excess of V' / c over its own mean."""
    if mean < 1e3:
        return bridge.least_count + bridge.counts.cumulants[0] - mean
    # Solve the quadratic that defines the counts' lag for its root less the mean.
    cdef double order = bridge.counts.b - 1, radius = hypot(order, 2 * sqrt(bridge.counts.q))
    cdef double surplus = 1 + gamma_excess - 2 * bridge.least_count
    return (
        bridge.least_count + bridge.counts.lag + 2 * mean * surplus / (2 * mean + order + radius)
    )


@cython.final
cdef class BroadieKaya(Heston):
    """The method as published: a noncentral chi-square, then Fourier inversion for each path."""

    cdef void draw(
        self, Py_ssize_t kind, const double* v, Draws* end, Draws* integral, Py_ssize_t n,
        Twister* twister,
    ) noexcept nogil:
        cdef const Step* step = &self.constants[kind]
        cdef double noncentrality[TILE]
        cdef double z[TILE]
        cdef double excess = 0, gamma_excess
        cdef Bridge bridge
        cdef Series series
        cdef Py_ssize_t i
        for i in range(n):
            noncentrality[i] = 2 * v[i] * step.arrivals
        draw_noncentral_chisquare(twister, 2 * step.delta, noncentrality, end, n)  # equation 8
        fill_normal(twister, z, n)
        for i in range(n):
            gamma_excess = end.excess[i] / 2
            end.value[i] *= step.spread / 2
            end.excess[i] *= step.spread / 2
            set_bridge(&bridge, step, v[i], end.value[i])
            set_series(&series, &bridge)
            integral.value[i] = step.scale * series_quantile(&series, z[i], &excess)
            integral.excess[i] = step.scale * (excess + mean_shift(
                step, end.excess[i], count_excess(&bridge, noncentrality[i] / 2, gamma_excess)
            ))


cdef inline double mean_shift(const Step* step, double end, double count) noexcept nogil:
    """How far the excesses of V' and of N move the mean of X + Y."""
    return step.units.x[0] * step.s_rate * end + 2 * step.units.y[0] * count


cdef struct Transition:
    Draws count
    double s[TILE]
    double n[TILE]


cdef void transit(
    const Step* constants, const double* v, Draws* end, Transition* out, Py_ssize_t n,
    Twister* twister,
) noexcept nogil:
    """Step 1 as a Poisson mixture of gammas, which also gives the weights of X and Y."""
    cdef Step step = constants[0]
    cdef double parameter[TILE]
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        parameter[i] = v[i] * step.arrivals
    draw_poisson(twister, parameter, &out.count, n)
    for i in range(n):  # vectorised
        parameter[i] = step.delta + out.count.value[i]
    draw_gamma(twister, parameter, end, n)
    for i in range(n):  # vectorised
        end.value[i] *= step.spread
        end.excess[i] = step.spread * (end.excess[i] + out.count.excess[i])
        out.s[i] = (v[i] + end.value[i]) * step.s_rate
        out.n[i] = step.delta + 2 * out.count.value[i]


@cython.final
cdef class Tabulated(Heston):
    """The same law from quantile tables, as many as will pay for themselves over `paths`."""

    cdef readonly tuple tables  # of X and of Y, for each kind
    cdef Table* views

    def __init__(
        self, v0, kappa, theta, sigma, rho, lengths, growth, paths, threads=1, tables=None
    ):
        super().__init__(v0, kappa, theta, sigma, rho, lengths, growth)
        if tables is None:
            families = [
                Family(self.constants[i // 2].units.k, i % 2 == 0) for i in range(2 * self.kinds)
            ]
            tables = tabulate.build(families, tabulate.worthwhile(self.survey(paths)), threads)
        self.arguments += paths, threads, tables
        self.tables = tuple(tables)
        self.views = <Table*>self.allocate(2 * self.kinds * sizeof(Table))
        for i in range(2 * self.kinds):
            self.views[i] = view(tables[i], i % 2 == 0)

    cdef object survey(self, double paths):
        """The draws to expect on each strip of each table, from a small trial of step 1."""
        demand = np.zeros((2 * self.kinds, STRIPS))
        cdef double* draws = doubles(demand, demand.size)
        cdef Py_ssize_t trials = <Py_ssize_t>min(max(paths / 128, 32), 16384)
        cdef Py_ssize_t left = trials, step, kind, n, i
        cdef Twister twister
        cdef Draws end
        cdef Transition moved
        cdef double v[TILE]
        seed_with_word(&twister, 0)  # the tables must not depend on the run's seed
        with nogil:
            while left > 0:
                n = min(<Py_ssize_t>TILE, left)
                left -= n
                for i in range(n):
                    end.value[i] = self.v0
                for step in range(self.steps):
                    kind = self.kind[step]
                    for i in range(n):
                        v[i] = end.value[i]
                    transit(&self.constants[kind], v, &end, &moved, n, &twister)
                    tally(&self.constants[kind], True, moved.s, n, draws + 2 * kind * STRIPS)
                    tally(&self.constants[kind], False, moved.n, n, draws + (2 * kind + 1) * STRIPS)
        return demand * (paths / trials)

    cdef void draw(
        self, Py_ssize_t kind, const double* v, Draws* end, Draws* integral, Py_ssize_t n,
        Twister* twister,
    ) noexcept nogil:
        cdef Step step = self.constants[kind]
        cdef Transition moved
        cdef Draws y
        cdef double z[TILE]
        cdef Py_ssize_t i
        transit(&step, v, end, &moved, n, twister)
        fill_normal(twister, z, n)
        look_up(&self.views[2 * kind], &step.units, moved.s, z, integral, n)
        fill_normal(twister, z, n)
        look_up(&self.views[2 * kind + 1], &step.units, moved.n, z, &y, n)
        for i in range(n):  # vectorised
            integral.value[i] = step.scale * (integral.value[i] + y.value[i])
            integral.excess[i] = step.scale * (
                integral.excess[i] + y.excess[i]
                + mean_shift(&step, end.excess[i], moved.count.excess[i])
            )


cdef void tally(
    const Step* step, bint of_x, const double* weight, Py_ssize_t n, double* draws
) noexcept nogil:
    cdef double unit_shape = shape(part(&step.units, of_x, 1)), level
    cdef Py_ssize_t i
    for i in range(n):
        level = height(log(weight[i] * unit_shape))
        if level < STRIPS:
            draws[<Py_ssize_t>level] += 1
