"""Payoffs on the highest or the lowest price: barrier and lookback options.

Between two dates, a price that is monitored continuously is taken as a Brownian bridge. Its
variance may vary with the price, as a correlated stochastic one does: Lamperti's change of variable
then gives the bridge the variance that holds halfway to the level in question.
"""

cimport cython
from libc.math cimport fabs, sqrt

from mccore.payoffs.observables cimport fill_cum_dividend, fill_spots, log_returns
from mccore.payoffs.payoff cimport Payoff, positive
from mccore.special.elementary cimport clamp, exp, log
from mccore.tile cimport TILE, Tile, fill, state_row

cdef double LOWEST = -1500  # a log return that stands for ruin, and can be squared
# The slope's correction is linear, so far from the level it could make the bridge's variance
# negative. It leaves at least this share of the step's variance.
cdef double LEAST_VARIANCE_SHARE = 0.1


cdef class Monitor(Payoff):
    """`monitoring` is (monitored, bridge, integral_row, spot, may_be_negative, direction).

    `monitored` is 1 for each date that counts and 0 for the others, up to expiry. `bridge` is None,
    or gives each step a variance and that variance's slope in the log price. The step's change in
    the state's `integral_row`, the integrated variance, is added to that variance, unless the row
    is None. `direction` is 1 for the highest price and -1 for the lowest. A height is the direction
    times the log return or, if the price `may_be_negative`, times the price.
    """

    cdef const double* monitored
    cdef const double* bridge
    cdef Py_ssize_t last, integral_row  # which is 0 if there is none
    cdef double spot, direction
    cdef bint may_be_negative

    def __cinit__(self, monitoring, *terms):
        self.arguments = monitoring, *terms
        monitored, bridge, row, self.spot, self.may_be_negative, self.direction = monitoring
        self.integral_row = <size_t>(row or 0)
        self.reads = self.integral_row + 1
        self.last, self.monitored = len(monitored) - 1, self.keep(monitored, len(monitored))
        if bridge is not None and self.last:
            self.rows, self.bridge = 3, self.keep(bridge, 2 * self.last)

    cdef double height(self, double price) noexcept nogil:
        if self.may_be_negative:
            return self.direction * price
        return self.direction * (log(price / self.spot) if price > 0 else LOWEST)

    cdef void fill_heights(self, const Tile* tile, double* out) noexcept nogil:
        cdef const double* x = state_row(tile, 0)
        cdef double direction = self.direction, lowest = -1e300
        cdef Py_ssize_t i
        if not self.may_be_negative:
            x, lowest = log_returns(tile, self.spot, out), LOWEST
        for i in range(tile.size):
            out[i] = direction * (x[i] if x[i] > lowest else lowest)

    cdef void apply_bridge(
        self, const Tile* tile, const double* start, const double* end, const double* variance,
        double slope, double* state,
    ) noexcept nogil:
        """Update `state` for the bridge between two heights."""

    cdef void monitor_step(
        self, Tile* tile, Py_ssize_t date, double* heights, double* amounts
    ) noexcept nogil:
        """Apply the bridge over the step that led to this date, and store where the step ended.

        A dividend comes after the bridge. `heights` then become the higher of the cum-dividend and
        ex-dividend heights.
        """
        cdef double variance[TILE]
        cdef double cum_dividend[TILE]
        cdef const double* end = heights
        cdef double* before = amounts + TILE
        cdef double* integral = amounts + 2 * TILE
        cdef const double* integrated = state_row(tile, self.integral_row)
        cdef double known_variance, slope
        cdef Py_ssize_t i, n = tile.size
        if tile.has_dividend:
            fill_cum_dividend(tile, 0, self.spot, cum_dividend)
            for i in range(n):
                cum_dividend[i] = self.height(cum_dividend[i])
            end = cum_dividend
        if date > 0:
            known_variance = self.bridge[2 * date - 2]
            slope = self.direction * self.bridge[2 * date - 1]
            fill(variance, known_variance, n)
            for i in range(n if self.integral_row else 0):  # vectorised
                variance[i] += integrated[i] - integral[i]
            self.apply_bridge(tile, before, end, variance, slope, amounts)
        for i in range(n):
            before[i], integral[i] = heights[i], integrated[i]
        for i in range(n if tile.has_dividend else 0):
            heights[i] = max(heights[i], end[i])


@cython.final
cdef class Barrier(Monitor):
    """Pays a European if it has been knocked in, or has not been knocked out. Otherwise `rebate`.

    The payoff is weighted by the probability that a bridge crosses the barrier, so no crossing is
    drawn.
    """

    cdef double level, strike, side, rebate
    cdef bint knocks_in

    def __cinit__(
        self, monitoring, double barrier, bint knocks_in, double strike, double side, double rebate,
    ):
        self.level, self.knocks_in = self.height(barrier), knocks_in
        self.strike, self.side, self.rebate = strike, side, rebate

    cdef void apply_bridge(
        self, const Tile* tile, const double* start, const double* end, const double* variance,
        double slope, double* hit,
    ) noexcept nogil:
        cdef double exponent[TILE]
        cdef double level = self.level, least_share = LEAST_VARIANCE_SHARE, a, b, local
        cdef Py_ssize_t i
        for i in range(tile.size):  # vectorised
            a, b = fabs(level - start[i]), fabs(level - end[i])
            local = clamp(variance[i] + 0.25 * slope * (a + b), least_share * variance[i], 1e300)
            exponent[i] = -2 * a * b / (local + 1e-280)
        for i in range(tile.size):  # vectorised
            hit[i] += (1 - hit[i]) * exp(exponent[i])

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last:
            return
        cdef double x[TILE]
        cdef double level = self.level, strike = self.strike, side = self.side
        cdef double rebate = self.rebate, vanilla, hit
        cdef bint knocks_in = self.knocks_in
        cdef Py_ssize_t i, n = tile.size
        for i in range(n if date == 0 else 0):
            amounts[i] = 0  # the probability that the barrier has been hit
        if self.monitored[date]:
            self.fill_heights(tile, x)
            if self.bridge != NULL:
                self.monitor_step(tile, date, x, amounts)
            for i in range(n):  # vectorised
                amounts[i] = 1 if x[i] >= level else amounts[i]
        if date == self.last:
            fill_spots(tile, 0, self.spot, x)
            for i in range(n):  # vectorised
                vanilla, hit = positive(side * (x[i] - strike)), amounts[i]
                amounts[i] = hit * (vanilla if knocks_in else rebate)
                amounts[i] += (1 - hit) * (rebate if knocks_in else vanilla)


@cython.final
cdef class Lookback(Monitor):
    """Pays how far the running extreme, which starts at `extreme`, passes the strike or spot."""

    cdef double initial_height, strike
    cdef bint floating

    def __cinit__(self, monitoring, double extreme, strike):
        self.initial_height = self.height(extreme)
        self.floating, self.strike = strike is None, strike or 0
        self.wants_bridge_uniforms = self.bridge != NULL

    cdef void apply_bridge(
        self, const Tile* tile, const double* start, const double* end, const double* variance,
        double slope, double* peak,
    ) noexcept nogil:
        """Sample the bridge's maximum by inverting its distribution function."""
        cdef double exponential[TILE]
        cdef double rise, offset, top
        cdef Py_ssize_t i
        for i in range(tile.size):  # vectorised
            exponential[i] = -log(tile.bridge_uniform[i])
        for i in range(tile.size):  # vectorised
            rise, offset = end[i] - start[i], 0.25 * slope * exponential[i]
            top = sqrt(offset * offset + rise * rise + 2 * exponential[i] * variance[i])
            top = 0.5 * (start[i] + end[i] + offset + top)
            peak[i] = top if top > peak[i] else peak[i]

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last:
            return
        cdef double x[TILE]
        cdef double direction = self.direction, spot = self.spot, strike = self.strike
        cdef bint floating = self.floating
        cdef Py_ssize_t i, n = tile.size
        for i in range(n if date == 0 else 0):
            amounts[i] = self.initial_height
        if self.monitored[date]:
            self.fill_heights(tile, x)
            if self.bridge != NULL:
                self.monitor_step(tile, date, x, amounts)
            for i in range(n):  # vectorised
                amounts[i] = x[i] if x[i] > amounts[i] else amounts[i]
        if date < self.last:
            return
        for i in range(0 if self.may_be_negative else n):  # vectorised
            amounts[i] = direction * spot * exp(direction * amounts[i])
        fill_spots(tile, 0, spot, x)
        for i in range(n):  # vectorised
            amounts[i] = positive(amounts[i] - direction * (x[i] if floating else strike))
