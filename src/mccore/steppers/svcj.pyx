"""Heston's model with simultaneous jumps in price and variance: Broadie and Kaya, section 6.2."""

cimport cython
from libc.math cimport INFINITY, log1p

from mccore.inversion.contour cimport log_quantile
from mccore.inversion.step cimport Step, mean_shift, set_step
from mccore.inversion.transform cimport Distribution, cumulant
from mccore.random.arrivals cimport Arrivals, draw_arrivals, find_between, use_one_each
from mccore.random.draws cimport Draws
from mccore.random.gamma cimport FAST
from mccore.random.source cimport (
    Source, draw_counts, draw_for_jumps, draw_gammas, draw_normals, draw_uniforms,
)
from mccore.special.elementary cimport exp, expm1, log
from mccore.steppers.jumps cimport apply_lognormal_jumps
from mccore.steppers.square_root cimport SquareRoot, move_price
from mccore.steppers.stepper cimport (
    FEW_STEPS, INTEGRATED_VARIANCE, PRICE, VARIANCE, Stepper, reverse_proportional,
)
from mccore.tape cimport Gradient, recall, record
from mccore.tile cimport TILE, Tape, Tile, fill, ruined, state_row, total


cdef enum:
    JUMPS = INTEGRATED_VARIANCE + 1  # the row that counts the jumps, after the diffusion's rows
    WORKING = JUMPS + 1

cdef struct Scratch:
    Tile jumped  # the lanes that jump in a step, packed
    double state[JUMPS * TILE]  # their rows of the diffusion
    Step steps[TILE]  # the constants of their components, for `Superposed`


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
        self.scratch = diffusion.scratch + sizeof(Scratch)
        self.rate, k, self.vol, self.size, self.slope = jumps
        self.log_mean = max(log1p(k), ruined()) + log1p(-self.slope * self.size)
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

    cdef Scratch* own_scratch(self, Source* source) noexcept nogil:
        return <Scratch*>(source.scratch + self.diffusion.scratch)

    cdef Tile* packed_tile(self, Source* source) noexcept nogil:
        cdef Scratch* scratch = self.own_scratch(source)
        scratch.jumped.state = scratch.state
        return &scratch.jumped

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

    cdef void move(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double dt[TILE]
        cdef double variance_jump[TILE]
        # The wait for the next jump runs from the end of the step, once dt is set.
        cdef double* wait = state_row(tile, WORKING)
        cdef double length = self.diffusion.lengths[step]
        cdef double mean_wait = 1 / max(self.rate, 1e-200), left
        cdef Arrivals hit
        cdef Tile* packed = self.packed_tile(source)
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
        jumps = 2 + (self.steps <= FEW_STEPS) * (4 if conditional else 6)
        return count + jumps, leader, jumps

    cdef void move(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double length = self.diffusion.lengths[step]
        cdef Arrivals hit
        cdef Tile* components = self.packed_tile(source)
        cdef double* variance_jump = state_row(components, VARIANCE)
        cdef double* log_cdf = state_row(tile, WORKING)
        cdef Py_ssize_t i, lane, row
        self.diffusion.advance(tile, step, source)
        draw_for_jumps(source, True)
        draw_arrivals(source, self.rate * length, &hit, tile.size)
        components.conditional = tile.conditional
        fill(log_cdf, 0, tile.size)
        source.lanes = hit.lane
        while hit.size and not tile.cancelled[0]:
            self.draw_largest(&hit, log_cdf, variance_jump, source)
            self.jump(tile, &hit, variance_jump, source)
            components.size = hit.size
            self.advance_components(components, length, source)
            for i in range(hit.size):
                lane = hit.lane[i]
                tile.conditional_variance[lane] += components.conditional_variance[i]
                for row in range(JUMPS):
                    state_row(tile, row)[lane] += state_row(components, row)[i]
            use_one_each(&hit)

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
        for i in range(hit.size):
            log_cdf[hit.lane[i]] += log1p(-variance_jump[i]) / hit.count[i]
            variance_jump[i] = log_cdf[hit.lane[i]]
        for i in range(hit.size):  # vectorised
            variance_jump[i] = -size * log(-expm1(variance_jump[i]))

    cdef void advance_components(self, Tile* tile, double length, Source* source) noexcept nogil:
        """Run each component from its initial variance, over a uniform share of the step."""
        cdef Step* steps = self.own_scratch(source).steps
        cdef double draws[TILE]
        cdef double log_ratio[TILE]
        cdef double mean[TILE]
        cdef const Step* step
        cdef Draws count, end, integral
        cdef Distribution dist
        cdef double* log_return = state_row(tile, PRICE)
        cdef double* variance = state_row(tile, VARIANCE)
        cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
        cdef Py_ssize_t i, n = tile.size
        draw_uniforms(source, draws, n)
        for i in range(n):
            set_step(&steps[i], self.diffusion.kappa, 0, self.diffusion.sigma, draws[i] * length)
            draws[i] = variance[i] * steps[i].poisson_rate
            log_return[i] = tile.conditional_variance[i] = integrated_variance[i] = 0
        draw_counts(source, draws, &count, n)
        draw_gammas(source, FAST, count.value, &end, n)
        draw_normals(source, draws, n)
        for i in range(n):
            step = &steps[i]
            end.value[i] *= step.gamma_scale
            end.excess[i] = step.gamma_scale * (end.excess[i] + count.excess[i])
            dist = Distribution(
                &step.units, (variance[i] + end.value[i]) * step.s_rate, 2 * count.value[i]
            )
            log_ratio[i], mean[i] = log_quantile(dist, draws[i]), step.scale * cumulant(dist, 1)
            integral.excess[i] = step.scale * mean_shift(step, end.excess[i], count.excess[i])
        for i in range(n):  # vectorised
            integral.value[i] = mean[i] * exp(log_ratio[i])
            integral.excess[i] += mean[i] * expm1(log_ratio[i])
        move_price(self.diffusion, tile, 0, &end, &integral, source)
