"""A reverting Gaussian factor, and a second row that moves with it. Each step is exact.

That is Schwartz and Smith's short-term deviation and log price. It is also the random parts of Hull
and White's short rate and of its integral.
"""

cimport cython

from mccore.random.source cimport Source, draw_normals
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport Stepper
from mccore.tape cimport Gradient, dot, pass_shock, recall, record
from mccore.tile cimport TILE, Tile, fill, state_row, total

cdef enum:
    TOTAL
    FACTOR
    SHORT_RATE
    DISCOUNT


cdef struct Transition:
    # With normals Z and W, and the factor x at the start of the step:
    #     x' = shift + decay x + std_dev Z
    #     total' = total + drift + carry x + shared Z + own W
    double shift
    double decay
    double std_dev
    double drift
    double carry
    double shared
    double own


cdef class TwoFactors(Stepper):
    """The rows are the total, which starts at 0, and the factor, which starts at `today`.

    `transitions` has the fields of `Transition` for each step. `Correlated` must supply Z and W.
    """

    cdef const Transition* transitions
    cdef double today

    def __init__(self, transitions, double today):
        self.arguments = transitions, today
        self.steps, self.rows, self.today = len(transitions), FACTOR + 1, today
        self.transitions = <Transition*>self.keep(transitions, 7 * self.steps)
        self.declare([transitions, today], [])
        self.recorded = 3

    def factors(self, bint conditional):
        return 2, 0, 0

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, FACTOR), self.today, tile.size)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        cdef double z[TILE]
        cdef double w[TILE]
        cdef Transition move = self.transitions[step]
        cdef double* level = state_row(tile, TOTAL)
        cdef double* x = state_row(tile, FACTOR)
        cdef Py_ssize_t i, n = tile.size
        draw_normals(source, z, n)
        draw_normals(source, w, n)
        record(tile, x)
        record(tile, z)
        record(tile, w)
        for i in range(n):  # vectorised
            level[i] += move.drift + move.carry * x[i] + move.shared * z[i] + move.own * w[i]
            x[i] = move.shift + move.decay * x[i] + move.std_dev * z[i]

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        cdef double shock[TILE]
        cdef Transition move = self.transitions[step]
        cdef Transition* sums = <Transition*>gradient.sums + step
        cdef const double* w = recall(tile)
        cdef const double* z = recall(tile)
        cdef const double* x = recall(tile)
        cdef const double* by_total = state_row(tile, TOTAL)
        cdef double* by_factor = state_row(tile, FACTOR)
        cdef Py_ssize_t i, n = tile.size
        sums.shift += total(by_factor, n)
        sums.decay += dot(by_factor, x, n)
        sums.std_dev += dot(by_factor, z, n)
        sums.drift += total(by_total, n)
        sums.carry += dot(by_total, x, n)
        sums.shared += dot(by_total, z, n)
        sums.own += dot(by_total, w, n)
        for i in range(n):  # vectorised
            shock[i] = move.shared * by_total[i] + move.std_dev * by_factor[i]
            by_factor[i] = move.decay * by_factor[i] + move.carry * by_total[i]
        pass_shock(tile, 0, 1, shock)
        pass_shock(tile, 1, move.own, by_total)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        gradient.sums[7 * self.steps] += total(state_row(tile, FACTOR), tile.size)


@cython.final
cdef class ShortRate(TwoFactors):
    """The total is the numeraire's row. Two more rows are the short rate and the discount factor.

    Today and after each step, `levels` gives the short rate's mean and today's discount factor.
    """

    cdef const double* levels
    cdef Py_ssize_t first_level  # its slot

    def __init__(self, transitions, levels):
        super().__init__(transitions, 0)
        self.arguments, self.rows = (transitions, levels), DISCOUNT + 1
        self.levels = self.keep(levels, 2 * (self.steps + 1))
        self.first_level = self.declare([levels], [])
        self.recorded += 1

    cdef void start(self, Tile* tile) noexcept nogil:
        TwoFactors.start(self, tile)
        self.resume(tile, 0)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        TwoFactors.advance(self, tile, step, source)
        self.resume(tile, step + 1)
        record(tile, state_row(tile, DISCOUNT))

    cdef void resume(self, Tile* tile, Py_ssize_t taken) noexcept nogil:
        cdef const double* numeraire = state_row(tile, TOTAL)
        cdef const double* x = state_row(tile, FACTOR)
        cdef double* rate = state_row(tile, SHORT_RATE)
        cdef double* discount = state_row(tile, DISCOUNT)
        cdef double mean = self.levels[2 * taken], on_curve = self.levels[2 * taken + 1]
        cdef Py_ssize_t i
        for i in range(tile.size):  # vectorised
            rate[i], discount[i] = mean + x[i], on_curve * exp(-numeraire[i])

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        self.reverse_levels(tile, step + 1, recall(tile), gradient)
        TwoFactors.reverse(self, tile, step, gradient)

    cdef void reverse_start(self, Tile* tile, Gradient gradient) noexcept nogil:
        cdef double discount[TILE]
        fill(discount, self.levels[1], tile.size)
        self.reverse_levels(tile, 0, discount, gradient)

    cdef void reverse_levels(
        self, Tile* tile, Py_ssize_t taken, const double* discount, Gradient gradient
    ) noexcept nogil:
        cdef double* sums = gradient.sums + self.first_level + 2 * taken
        cdef double* by_numeraire = state_row(tile, TOTAL)
        cdef double* by_factor = state_row(tile, FACTOR)
        cdef double* by_rate = state_row(tile, SHORT_RATE)
        cdef double* by_discount = state_row(tile, DISCOUNT)
        cdef Py_ssize_t i, n = tile.size
        sums[0] += total(by_rate, n)
        sums[1] += dot(by_discount, discount, n) / self.levels[2 * taken + 1]
        for i in range(n):  # vectorised
            by_factor[i] += by_rate[i]
            by_numeraire[i] -= by_discount[i] * discount[i]
            by_rate[i] = by_discount[i] = 0
