"""Heston's model, stepped exactly. The numbered steps are Broadie and Kaya's, from section 3.

Step 3 divides a difference of nearly equal terms by sigma. So each draw also comes as its excess
over its mean, the means cancel analytically, and sigma may go all the way to 0.
"""

import numpy as np

from mccore.inversion import tabulate

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport hypot, log, rint, sqrt

from mccore.buffers cimport address
from mccore.inversion.bridge cimport Bridge, set_bridge
from mccore.inversion.fourier cimport Series, series_quantile, set_series
from mccore.inversion.step cimport Step, mean_shift, set_steps
from mccore.inversion.tables cimport COUNTS, STRIPS, Table, add_demand, look_up, view
from mccore.random.arrivals cimport Arrivals, draw_arrivals
from mccore.random.chisquare cimport draw_chisquares
from mccore.random.draws cimport Draws
from mccore.random.gamma cimport FAST, GS_GKM3
from mccore.random.source cimport (
    Layout, Source, draw_counts, draw_gammas, draw_normals, draw_uniforms, make_plain
)
from mccore.random.twister cimport Twister, seed_with_word
from mccore.special.elementary cimport exp
from mccore.steppers.square_root cimport SquareRoot, move_price
from mccore.steppers.stepper cimport PRICE, VARIANCE
from mccore.tile cimport TILE, Tile, state_row

cdef enum:
    SIGNAL_CHECK_STEPS = 4096  # steps of the pilot run between two checks for Ctrl-C
    # The pilot run that sizes the tables has one path for so many of the main run's, within these
    # bounds. More paths estimate the demand better, and add to the set-up time.
    PATHS_PER_PILOT_PATH = 128
    LEAST_PILOT_PATHS = 32
    MOST_PILOT_PATHS = 16384

# Step lengths whose logarithms agree to one part in this many count as equal.
cdef double LENGTH_RESOLUTION = 1e10
cdef double LARGE_COUNT_MEAN = 1e3  # from here, subtracting the count's mean would lose digits


cdef class Exact(SquareRoot):
    """The base of both exact schemes, which holds the constants of each distinct step length."""

    cdef const Py_ssize_t* kind  # for each step, which of the distinct lengths it has
    cdef Py_ssize_t kinds
    cdef Step* constants  # for each kind

    def __init__(self, process, lengths, growth):
        super().__init__(process, lengths, growth)
        # Lengths that differ by rounding alone share their constants, and so their tables.
        kind, kind_of, examples = np.empty(self.steps, "intp"), {}, []
        cdef Py_ssize_t i
        for i in range(self.steps):
            key = rint(log(self.lengths[i]) * LENGTH_RESOLUTION)
            if key not in kind_of:
                kind_of[key] = len(examples)
                examples.append(self.lengths[i])
            kind[i] = kind_of[key]
        self.kinds = len(examples)
        self.storage.append(kind)
        self.kind = <Py_ssize_t*>address(kind, "intp", self.steps)
        self.constants = <Step*>self.allocate(self.kinds * sizeof(Step))
        cdef const double* distinct = self.keep(examples, self.kinds)
        set_steps(self.constants, self.kappa, self.theta, self.sigma, distinct, self.kinds)

    cdef void* allocate(self, Py_ssize_t size) except? NULL:
        return self.keep(np.zeros(size // 8 + 1), size // 8 + 1)


cdef double count_excess(const Bridge* bridge, double mean, double gamma_excess) noexcept nogil:
    """E[N | V, V'] less E[N | V] = `mean`, given the excess of V' / c over its own mean."""
    if mean < LARGE_COUNT_MEAN:
        return bridge.least_count + bridge.counts.cumulants[0] - mean
    # Solve the quadratic that defines the counts' lag for its root less the mean.
    cdef double order = bridge.counts.b - 1, radius = hypot(order, 2 * sqrt(bridge.counts.q))
    cdef double surplus = 1 + gamma_excess - 2 * bridge.least_count
    return (
        bridge.least_count + bridge.counts.lag + 2 * mean * surplus / (2 * mean + order + radius)
    )


cdef struct Scratch:
    Series series
    Step constants[TILE]  # where each lane's step has its own length


@cython.final
cdef class BroadieKaya(Exact):
    """The method as published: a noncentral chi-square by GS* and GKM3, then Fourier inversion for
    each path."""

    def __cinit__(self):
        self.scratch = sizeof(Scratch)

    def factors(self, bint conditional):
        return (3, 2, 0) if conditional else (4, 3, 0)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        self.move(tile, &self.constants[self.kind[step]], 0, self.growth[step], source)

    cdef void advance_by(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil:
        cdef Step* constants = (<Scratch*>source.scratch).constants
        cdef double* log_return = state_row(tile, PRICE)
        cdef Py_ssize_t i
        set_steps(constants, self.kappa, self.theta, self.sigma, dt, tile.size)
        for i in range(tile.size):
            log_return[i] += self.growth[step] * (dt[i] / self.lengths[step])
        self.move(tile, constants, 1, 0, source)

    cdef void move(
        self, Tile* tile, const Step* constants, Py_ssize_t stride, double growth, Source* source
    ) noexcept nogil:
        """Lane i has the constants at i * stride."""
        cdef const Step* step
        cdef double noncentrality[TILE]
        cdef double z[TILE]
        cdef double excess = 0, gamma_excess
        cdef Draws end, integral
        cdef Bridge bridge
        cdef Series* series = &(<Scratch*>source.scratch).series
        cdef double* variance = state_row(tile, VARIANCE)
        cdef Py_ssize_t i, n = tile.size
        for i in range(n):
            noncentrality[i] = 2 * variance[i] * constants[i * stride].poisson_rate
        draw_chisquares(source, GS_GKM3, 2 * constants.delta, noncentrality, &end, n)  # equation 8
        draw_normals(source, z, n)
        for i in range(n):
            step, gamma_excess = &constants[i * stride], end.excess[i] / 2
            end.value[i] *= step.gamma_scale / 2
            end.excess[i] *= step.gamma_scale / 2
            set_bridge(&bridge, step, variance[i], end.value[i])
            set_series(series, &bridge)
            integral.value[i] = step.scale * series_quantile(series, z[i], &excess)
            integral.excess[i] = step.scale * (excess + mean_shift(
                step, end.excess[i], count_excess(&bridge, noncentrality[i] / 2, gamma_excess)
            ))
        move_price(self, tile, growth, &end, &integral, source)


cdef struct Transition:
    Draws count
    double s[TILE]


cdef void draw_transition(
    const Step* constants, const double* v, Draws* end, Transition* out, Py_ssize_t n,
    Source* source,
) noexcept nogil:
    """Step 1 as a Poisson mixture of gammas, which also gives the weights of X and Y."""
    cdef Step step = constants[0]
    cdef double parameter[TILE]
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        parameter[i] = v[i] * step.poisson_rate
    draw_counts(source, parameter, &out.count, n)
    for i in range(n):  # vectorised
        parameter[i] = step.delta + out.count.value[i]
    draw_gammas(source, FAST, parameter, end, n)
    for i in range(n):  # vectorised
        end.value[i] *= step.gamma_scale
        end.excess[i] = step.gamma_scale * (end.excess[i] + out.count.excess[i])
        out.s[i] = (v[i] + end.value[i]) * step.s_rate


@cython.final
cdef class Tabulated(Exact):
    """The exact distribution from quantile tables, as many as will pay for themselves over `paths`,
    or all of them if that is None.

    If the variance will also be made to jump, `jumps` gives their rate and mean size, so that the
    tables reach far enough.
    """

    cdef readonly tuple tables  # one for each kind
    cdef Table* views

    def __init__(self, process, lengths, growth, paths, threads=1, jumps=(0, 0), tables=None):
        super().__init__(process, lengths, growth)
        self.views = <Table*>self.allocate(self.kinds * sizeof(Table))
        self.use([tabulate.EMPTY] * self.kinds)
        if tables is None and (paths is None or paths * self.steps > tabulate.LEAST_DRAWS):
            families = [
                tabulate.Family(self.constants[i].units.k, self.constants[i].delta)
                for i in range(self.kinds)
            ]
            if paths is None:
                plans = list(map(tabulate.whole_plan, families))
            else:
                demand = self.estimate_demand(paths, jumps[0], jumps[1])
                plans = tabulate.worthwhile(families, demand)
            tables = tabulate.build(families, plans, threads)
        if tables is not None:
            self.use(tables)
        self.arguments += paths, threads, jumps, self.tables

    cdef void use(self, object tables) except *:
        self.tables = tuple(tables)
        for i in range(self.kinds):
            self.views[i] = view(&self.constants[i].units, self.constants[i].delta, tables[i])

    cdef object estimate_demand(self, double paths, double jump_rate, double jump_mean):
        """The draws to expect on each part of each table, from a pilot run of step 1."""
        cdef Py_ssize_t parts = COUNTS * STRIPS + 1
        demand = np.zeros((self.kinds, parts), "float32")
        cdef float* draws = <float*>address(demand, "float32", demand.size)
        cdef Py_ssize_t pilot_paths = <Py_ssize_t>min(
            max(paths / <double>PATHS_PER_PILOT_PATH, <double>LEAST_PILOT_PATHS),
            <double>MOST_PILOT_PATHS,
        )
        cdef Py_ssize_t left = pilot_paths, step, kind, n, i
        cdef Twister twister
        cdef Layout plain
        cdef Source source
        cdef Draws end
        cdef Transition transition
        cdef double v[TILE]
        make_plain(&source, &plain, &twister)
        seed_with_word(source.twister, 0)  # the tables must not depend on the run's seed
        while left > 0:
            n = min(<Py_ssize_t>TILE, left)
            left -= n
            for i in range(n):
                end.value[i] = self.v0
            with nogil:
                for step in range(self.steps):
                    kind = self.kind[step]
                    for i in range(n):
                        v[i] = end.value[i]
                    draw_transition(&self.constants[kind], v, &end, &transition, n, &source)
                    add_demand(
                        &self.views[kind], transition.s, transition.count.value,
                        draws + kind * parts, n,
                    )
                    if jump_rate * jump_mean > 0:
                        add_variance_jumps(
                            end.value, jump_rate * self.lengths[step], jump_mean,
                            self.kappa * self.lengths[step], n, &source,
                        )
                    if step % SIGNAL_CHECK_STEPS == 0:
                        with gil:
                            PyErr_CheckSignals()
        demand *= paths / pilot_paths
        return demand

    def factors(self, bint conditional):
        return (3, 2, 0) if conditional else (4, 3, 0)

    cdef void advance(self, Tile* tile, Py_ssize_t index, Source* source) noexcept nogil:
        cdef Py_ssize_t i, n = tile.size, kind = self.kind[index]
        cdef Step step = self.constants[kind]
        cdef Transition transition
        cdef Draws end, integral
        cdef double z[TILE]
        draw_transition(&step, state_row(tile, VARIANCE), &end, &transition, n, source)
        draw_normals(source, z, n)
        look_up(&self.views[kind], transition.s, transition.count.value, z, &integral, n)
        for i in range(n):  # vectorised
            integral.value[i] *= step.scale
            integral.excess[i] = step.scale * (
                integral.excess[i] + mean_shift(&step, end.excess[i], transition.count.excess[i])
            )
        move_price(self, tile, self.growth[index], &end, &integral, source)


cdef void add_variance_jumps(
    double* v, double expected, double size, double decay, Py_ssize_t n, Source* source
) noexcept nogil:
    """For the pilot run alone: add roughly what is left of a step's jumps at its end."""
    cdef double u[TILE]
    cdef Arrivals hit
    cdef Draws sizes
    cdef Py_ssize_t i
    draw_arrivals(source, expected, &hit, n)
    draw_gammas(source, FAST, hit.count, &sizes, hit.size)
    draw_uniforms(source, u, hit.size)
    for i in range(hit.size):
        v[hit.lane[i]] += size * sizes.value[i] * exp(-decay * u[i])
