"""Heston's model with simultaneous jumps in price and variance: Broadie and Kaya, section 6.2."""

cimport cython
from libc cimport math
from libc.math cimport INFINITY, sqrt

from mccore.inversion.direct cimport log_quantiles
from mccore.inversion.step cimport Step, mean_shift, set_steps
from mccore.inversion.transform cimport Distribution, cumulant
from mccore.random.arrivals cimport Arrivals, draw_arrivals, find_between, use_one_each
from mccore.random.draws cimport Draws
from mccore.random.gamma cimport FAST
from mccore.random.source cimport (
    Source, draw_counts, draw_for_jumps, draw_gammas, draw_normals, draw_uniforms,
)
from mccore.special.elementary cimport exp, expm1, log, log1p
from mccore.steppers.jumps cimport apply_lognormal_jumps
from mccore.steppers.square_root cimport SquareRoot, correlated_return
from mccore.steppers.stepper cimport (
    FEW_STEPS, INTEGRATED_VARIANCE, PRICE, VARIANCE, Stepper, reverse_proportional,
)
from mccore.tape cimport Gradient, recall, record
from mccore.tile cimport TILE, Tape, Tile, add_row, fill, ruined, state_row, total


cdef enum:
    JUMPS = INTEGRATED_VARIANCE + 1  # the row that counts the jumps, after the diffusion's rows
    WORKING = JUMPS + 1  # a working row, of which each scheme makes its own use

cdef struct Packed:
    # The lanes that jump in a step, and their rows of the diffusion.
    Tile tile
    double state[JUMPS * TILE]


cdef struct Components:
    # The processes that jumps have started, whose integrals are still to be inverted.
    Py_ssize_t size
    int lane[TILE]
    Step steps[TILE]
    Distribution dists[TILE]
    double z[TILE]  # the normal score of each integral
    double shift[TILE]  # as for `mean_shift`
    Draws end


cdef void fill_exponential(Source* source, double mean, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    draw_uniforms(source, out, n)
    for i in range(n):  # vectorised
        out[i] = -mean * log(out[i])


cdef class JointJumps(Stepper):
    """`jumps` is (rate, mean return, standard deviation, the mean jump of the variance, slope).

    The compensation belongs in the drift of `diffusion`.
    """

    cdef SquareRoot diffusion
    cdef double rate, log_mean, vol, size, slope

    def __init__(self, SquareRoot diffusion not None, jumps):
        self.arguments = diffusion, jumps
        self.diffusion, self.steps, self.rows = diffusion, diffusion.steps, WORKING + 1
        self.scratch = diffusion.scratch + max(sizeof(Packed), sizeof(Components))
        self.rate, k, self.vol, self.size, self.slope = jumps
        self.log_mean = max(math.log1p(k), ruined()) + math.log1p(-self.slope * self.size)
        # In a scheme in levels, the growth multiplies prices within the step, which are not kept.
        growth_in_levels = diffusion.smooth[:1] if len(diffusion.smooth) > 1 else []
        self.declare(diffusion.smooth, [*diffusion.rough, jumps, *growth_in_levels])
        self.recorded, self.passes_shocks = 2, False

    cdef void start(self, Tile* tile) noexcept nogil:
        self.diffusion.start(tile)
        fill(state_row(tile, JUMPS), 0, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        """The diffusion may step many times, so the tape has only the prices at both ends."""
        cdef Tape* tape = tile.tape
        record(tile, state_row(tile, PRICE))
        tile.tape = NULL
        self.move(tile, step, source)
        tile.tape = tape
        record(tile, state_row(tile, PRICE))

    cdef void move(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        """Take one step, with its jumps."""

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef const double* after = recall(tile)
        cdef const double* before = recall(tile)
        if tile.in_levels:
            reverse_proportional(tile, before, after)
        else:
            gradient.sums[step] += total(state_row(tile, PRICE), tile.size)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        self.diffusion.reverse_start(tile, gradient)


cdef inline void copy_lane(Tile* to, Py_ssize_t i, const Tile* source, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(JUMPS):
        state_row(to, row)[i] = state_row(source, row)[j]
    to.conditional_variance[i] = source.conditional_variance[j]


@cython.final
cdef class JumpToJump(JointJumps):
    """The paper's method, for any scheme: each path's step is split at its own jumps."""

    def factors(self, bint conditional):
        count, leader, _ = self.diffusion.factors(conditional)
        jumps = int(self.steps <= FEW_STEPS)  # the wait for the first, which is drawn only once
        return count + jumps, leader, jumps

    cdef void start(self, Tile* tile) noexcept nogil:
        JointJumps.start(self, tile)
        state_row(tile, WORKING)[0] = -1  # no wait has been drawn

    cdef void jump(
        self, Tile* tile, const Arrivals* hit, const double* variance_jump, Source* source
    ) noexcept nogil:
        """Make the price jump once in each lane that is hit, given the variance's jumps."""
        cdef double log_mean[TILE]
        cdef double variance[TILE]
        cdef double* jumps = state_row(tile, JUMPS)
        cdef Py_ssize_t i
        for i in range(hit.size):
            jumps[hit.lane[i]] += 1
            log_mean[i] = self.log_mean + self.slope * variance_jump[i]
            variance[i] = self.vol * self.vol
        apply_lognormal_jumps(tile, hit, log_mean, variance, source)

    cdef void move(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double dt[TILE]
        cdef double variance_jump[TILE]
        # The wait for the next jump runs from the end of the step, once dt is set.
        cdef double* wait = state_row(tile, WORKING)
        cdef double length = self.diffusion.lengths[step]
        cdef double mean_wait = 1 / max(self.rate, 1e-200), left
        cdef Arrivals hit
        cdef Packed* memory = <Packed*>(source.scratch + self.diffusion.scratch)
        cdef Tile* packed = &memory.tile
        cdef Py_ssize_t i, lane, n = tile.size
        if wait[0] < 0:
            draw_for_jumps(source, True)
            fill_exponential(source, mean_wait, wait, n)
            draw_for_jumps(source, False)
        for i in range(n):  # vectorised
            dt[i] = wait[i] if wait[i] < length else length
            wait[i] -= length
        self.diffusion.advance_by(tile, step, dt, source)

        draw_for_jumps(source, True)
        packed.state = memory.state
        packed.conditional, packed.in_levels = tile.conditional, tile.in_levels
        find_between(wait, -INFINITY, 0, &hit, n)
        source.lanes = hit.lane
        while hit.size and not tile.cancelled[0]:
            fill_exponential(source, self.size, variance_jump, hit.size)
            self.jump(tile, &hit, variance_jump, source)
            fill_exponential(source, mean_wait, dt, hit.size)
            packed.size = hit.size
            for i in range(hit.size):
                lane = hit.lane[i]
                copy_lane(packed, i, tile, lane)
                state_row(packed, VARIANCE)[i] += variance_jump[i]
                left = -wait[lane]
                wait[lane], dt[i] = dt[i] - left, min(dt[i], left)
                hit.count[i] = 2 if wait[lane] < 0 else 1
            self.diffusion.advance_by(packed, step, dt, source)
            for i in range(hit.size):
                copy_lane(tile, hit.lane[i], packed, i)
            use_one_each(&hit)


@cython.final
cdef class Superposed(JointJumps):
    """The exact distribution with no step split, so that the diffusion's tables serve every path.

    Independent square-root processes with one kappa and sigma add up to another, and so do their
    integrals and their log returns. So the diffusion takes the whole step as if nothing jumped,
    and each jump starts a component: a process with theta = 0 that runs from the jump to the end
    of the step. Only the components have random lengths, and each costs one inversion.
    """

    def factors(self, bint conditional):
        count, leader, _ = self.diffusion.factors(conditional)
        # Over a long step most paths jump, so the first component's draws get factors too.
        jumps = 2 + (self.steps <= FEW_STEPS) * (4 if conditional else 5)
        return count + jumps, leader, jumps

    cdef void move(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double length = self.diffusion.lengths[step]
        cdef Components* components = <Components*>(source.scratch + self.diffusion.scratch)
        cdef double sizes[TILE]
        cdef double packed[TILE]
        cdef double z[TILE]
        cdef double variance[TILE]  # of each lane's log return, given the jumps of its variance
        cdef double* log_cdf = state_row(tile, WORKING)
        cdef double* log_return = state_row(tile, PRICE)
        cdef Arrivals hit
        cdef Py_ssize_t i, n = tile.size
        cdef bint has_normals = tile.conditional
        self.diffusion.advance(tile, step, source)
        draw_for_jumps(source, True)
        draw_arrivals(source, self.rate * length, &hit, n)
        if hit.size == 0:
            return
        fill(log_cdf, 0, n)
        fill(variance, 0, n)
        fill(z, 0, n)
        source.lanes, components.size = hit.lane, 0
        while hit.size and not tile.cancelled[0]:
            if components.size + hit.size > TILE:
                self.finish_components(components, tile, variance)
            self.draw_largest(&hit, log_cdf, sizes, source)
            for i in range(hit.size):
                state_row(tile, JUMPS)[hit.lane[i]] += 1
                log_return[hit.lane[i]] += self.log_mean + self.slope * sizes[i]
                variance[hit.lane[i]] += self.vol * self.vol
            self.start_components(components, &hit, sizes, length, source)
            if not has_normals:  # one serves all of a lane's jumps and components
                has_normals = True
                draw_normals(source, packed, hit.size)
                for i in range(hit.size):
                    z[hit.lane[i]] = packed[i]
            use_one_each(&hit)
        self.finish_components(components, tile, variance)
        if tile.conditional:
            add_row(tile.conditional_variance, variance, n)
        for i in range(0 if tile.conditional else n):  # vectorised
            log_return[i] += sqrt(variance[i]) * z[i] - 0.5 * variance[i]

    cdef void draw_largest(
        self, const Arrivals* hit, double* log_cdf, double* variance_jump, Source* source
    ) noexcept nogil:
        """Draw the largest of each lane's remaining jumps of the variance, given the one before.

        Their order does not affect the distribution. Descending order gives the jump that matters
        most to the draws that Sobol's points and importance sampling reach.
        """
        cdef double size = self.size
        cdef Py_ssize_t i
        draw_uniforms(source, variance_jump, hit.size)
        for i in range(hit.size):  # vectorised
            variance_jump[i] = log1p(-variance_jump[i]) / hit.count[i]
        for i in range(hit.size):
            log_cdf[hit.lane[i]] += variance_jump[i]
            variance_jump[i] = log_cdf[hit.lane[i]]
        for i in range(hit.size):  # vectorised
            variance_jump[i] = -size * log(-expm1(variance_jump[i]))

    cdef void start_components(
        self, Components* out, const Arrivals* hit, const double* start, double length,
        Source* source,
    ) noexcept nogil:
        """Add a component for each lane, from its `start` over a uniform share of the step."""
        cdef Step* steps = &out.steps[out.size]
        cdef double draws[TILE]
        cdef const Step* step
        cdef Draws count, gamma
        cdef Py_ssize_t i, j, n = hit.size
        draw_uniforms(source, draws, n)
        for i in range(n):  # vectorised
            draws[i] *= length
        set_steps(steps, self.diffusion.kappa, 0, self.diffusion.sigma, draws, n)
        for i in range(n):
            draws[i] = start[i] * steps[i].poisson_rate
        draw_counts(source, draws, &count, n)
        draw_gammas(source, FAST, count.value, &gamma, n)
        draw_normals(source, &out.z[out.size], n)
        for i in range(n):
            step, j = &steps[i], out.size + i
            out.lane[j], out.end.value[j] = hit.lane[i], step.gamma_scale * gamma.value[i]
            out.end.excess[j] = step.gamma_scale * (gamma.excess[i] + count.excess[i])
            out.dists[j] = Distribution(
                &step.units, (start[i] + out.end.value[j]) * step.s_rate, 2 * count.value[i]
            )
            out.shift[j] = mean_shift(step, out.end.excess[j], count.excess[i])
        out.size += n

    cdef void finish_components(
        self, Components* components, Tile* tile, double* price_variance
    ) noexcept nogil:
        """Invert all the integrals together, and add each component to its lane."""
        cdef double log_ratio[TILE]
        cdef double mean[TILE]
        cdef double kappa = self.diffusion.kappa, sigma = self.diffusion.sigma
        cdef double rho = self.diffusion.rho
        cdef Draws integral
        cdef Py_ssize_t i, lane, n = components.size
        log_quantiles(components.dists, components.z, log_ratio, n)
        for i in range(n):
            mean[i] = components.steps[i].scale * cumulant(components.dists[i], 1)
            integral.excess[i] = components.steps[i].scale * components.shift[i]
        for i in range(n):  # vectorised
            integral.value[i] = mean[i] * exp(log_ratio[i])
            integral.excess[i] += mean[i] * expm1(log_ratio[i])
        for i in range(n):
            lane = components.lane[i]
            state_row(tile, VARIANCE)[lane] += components.end.value[i]
            state_row(tile, INTEGRATED_VARIANCE)[lane] += integral.value[i]
            state_row(tile, PRICE)[lane] += correlated_return(
                kappa, sigma, rho, &components.end, &integral, i
            )
            price_variance[lane] += (1 - rho) * (1 + rho) * integral.value[i]
        components.size = 0
