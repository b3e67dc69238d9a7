"""The base of every scheme for Heston's model."""

from mccore.steppers.stepper cimport INTEGRATED_VARIANCE, PRICE, VARIANCE, add_independent_normal
from mccore.tape cimport Gradient, recall
from mccore.tile cimport TILE, fill, state_row, total


cdef class SquareRoot(Stepper):
    """`process` is (v0, kappa, theta, sigma, rho), and `growth` is each step's change in ln
    forward.

    Whatever moves the variance is a rough coefficient under every scheme. The exact steps draw
    counts, the QE step switches between two distributions, and the slope of Euler's square root has
    no finite variance where the variance can reach 0.
    """

    def __init__(self, process, lengths, growth):
        self.arguments = process, lengths, growth
        self.v0, self.kappa, self.theta, self.sigma, self.rho = process
        self.sigma = max(self.sigma, 1e-30)  # this moves no result, and lets us divide by it
        self.steps, self.rows = len(lengths), INTEGRATED_VARIANCE + 1
        self.lengths, self.growth = self.keep(lengths, self.steps), self.keep(growth, self.steps)
        self.declare([growth], [process, lengths])
        self.recorded, self.passes_shocks = 1, False

    def factors(self, bint conditional):
        return (1, 0, 0) if conditional else (2, 1, 0)

    cdef void start(self, Tile* tile) noexcept nogil:
        fill(state_row(tile, VARIANCE), self.v0, tile.size)
        fill(state_row(tile, INTEGRATED_VARIANCE), 0, tile.size)

    cdef void advance_by(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil:
        """Take part of a step, of a different length in each lane."""

    cdef void reverse(self, Tile* tile, Py_ssize_t step, Gradient gradient) noexcept nogil:
        if not tile.conditional:
            recall(tile)  # the price's independent normals
        gradient.sums[step] += total(state_row(tile, PRICE), tile.size)


cdef void move_price(
    SquareRoot model, Tile* tile, double growth, const Draws* end, const Draws* integral,
    Source* source,
) noexcept nogil:
    """Broadie and Kaya's steps 3 and 4, given the variance at the end and its integral."""
    cdef double price_variance[TILE]
    cdef double kappa = model.kappa, sigma = model.sigma, rho = model.rho
    cdef double rho_bar_sq = (1 - rho) * (1 + rho)
    cdef double* log_return = state_row(tile, PRICE)
    cdef double* variance = state_row(tile, VARIANCE)
    cdef double* integrated_variance = state_row(tile, INTEGRATED_VARIANCE)
    cdef Py_ssize_t i
    for i in range(tile.size):  # vectorised
        variance[i] = end.value[i]
        integrated_variance[i] += integral.value[i]
        log_return[i] += growth + correlated_return(kappa, sigma, rho, end, integral, i)
        price_variance[i] = rho_bar_sq * integral.value[i]
    add_independent_normal(tile, price_variance, source)
