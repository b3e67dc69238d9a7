"""Payoffs on the highest or the lowest price: barrier and lookback options.

Between two dates, a price that is watched continuously is taken as a Brownian bridge. Its variance
may lean with the price, as a correlated stochastic one does: Lamperti's change of variable then
gives the bridge the variance that holds halfway to the level in question.
"""

cimport cython
from libc.math cimport fabs, sqrt

from mccore.payoffs.payoff cimport Payoff, fill_spots, fill_undropped, log_returns, positive
from mccore.special.elementary cimport clamp, exp, log
from mccore.tile cimport TILE, Tile

cdef double LOWEST = -1500  # a log return that stands for ruin, and can be squared


cdef class Watcher(Payoff):
    """`watch` is (watched, bridge, spot, signed, direction).

    `watched` is 1 for each date that counts and 0 for the others, up to expiry. `bridge` is None,
    or gives each step a variance, to which the tile's integrated variance is added, and that
    variance's slope in the log price. `direction` is 1 for the highest price and -1 for the lowest.
    A height is the log return, or the price if it is `signed`, times the direction.
    """

    cdef const double* watched
    cdef const double* bridge
    cdef Py_ssize_t last
    cdef double spot, direction
    cdef bint signed_price

    def __cinit__(self, watch, *terms):
        self.arguments = watch, *terms
        watched, bridge, self.spot, self.signed_price, self.direction = watch
        self.last, self.watched = len(watched) - 1, self.keep(watched, len(watched))
        if bridge is not None and self.last:
            self.rows, self.bridge = 3, self.keep(bridge, 2 * self.last)

    cdef double height(self, double price) noexcept nogil:
        if self.signed_price:
            return self.direction * price
        return self.direction * (log(price / self.spot) if price > 0 else LOWEST)

    cdef void fill_heights(self, const Tile* tile, double* out) noexcept nogil:
        cdef const double* x = &tile.level[0]
        cdef double direction = self.direction, lowest = -1e300
        cdef Py_ssize_t i
        if not self.signed_price:
            x, lowest = log_returns(tile, self.spot, out), LOWEST
        for i in range(tile.size):
            out[i] = direction * (x[i] if x[i] > lowest else lowest)

    cdef void cross(
        self, const Tile* tile, const double* start, const double* end, const double* variance,
        double lean, double* state,
    ) noexcept nogil:
        """Update `state` for the bridge between two heights."""

    cdef void follow(
        self, Tile* tile, Py_ssize_t date, double* heights, double* amounts
    ) noexcept nogil:
        """Cross the step that led to this date, and remember where it ended.

        A dividend comes after the bridge. Then `heights` become the higher of its two sides.
        """
        cdef double variance[TILE]
        cdef double undropped[TILE]
        cdef const double* end = heights
        cdef double* before = amounts + TILE
        cdef double* integral = amounts + 2 * TILE
        cdef double sure, lean
        cdef Py_ssize_t i, n = tile.size
        if tile.has_dropped:
            fill_undropped(tile, 0, self.spot, undropped)
            for i in range(n):
                undropped[i] = self.height(undropped[i])
            end = undropped
        if date > 0:
            sure, lean = self.bridge[2 * date - 2], self.direction * self.bridge[2 * date - 1]
            for i in range(n):  # vectorised
                variance[i] = sure + (tile.integrated_variance[i] - integral[i])
            self.cross(tile, before, end, variance, lean, amounts)
        for i in range(n):
            before[i], integral[i] = heights[i], tile.integrated_variance[i]
        for i in range(n if tile.has_dropped else 0):
            heights[i] = max(heights[i], end[i])


@cython.final
cdef class Barrier(Watcher):
    """Pays a European if it has been knocked in, or has not been knocked out. Else `rebate`.

    It is paid in proportion to the chance that its bridges cross, so none of them is drawn.
    """

    cdef double level, strike, side, rebate
    cdef bint knocks_in

    def __cinit__(
        self, watch, double barrier, bint knocks_in, double strike, double side, double rebate
    ):
        self.level, self.knocks_in = self.height(barrier), knocks_in
        self.strike, self.side, self.rebate = strike, side, rebate

    cdef void cross(
        self, const Tile* tile, const double* start, const double* end, const double* variance,
        double lean, double* hit,
    ) noexcept nogil:
        cdef double exponent[TILE]
        cdef double level = self.level, a, b, local
        cdef Py_ssize_t i
        for i in range(tile.size):  # vectorised
            a, b = fabs(level - start[i]), fabs(level - end[i])
            local = clamp(variance[i] + 0.25 * lean * (a + b), 0.1 * variance[i], 1e300)
            exponent[i] = -2 * a * b / (local + 1e-280)
        for i in range(tile.size):  # vectorised
            hit[i] += (1 - hit[i]) * exp(exponent[i])

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        if date > self.last:
            return
        cdef double x[TILE]
        cdef double level = self.level, strike = self.strike, side = self.side
        cdef double rebate = self.rebate, gain, hit
        cdef bint knocks_in = self.knocks_in
        cdef Py_ssize_t i, n = tile.size
        for i in range(n if date == 0 else 0):
            amounts[i] = 0  # the chance that the barrier has been hit
        if self.watched[date]:
            self.fill_heights(tile, x)
            if self.bridge != NULL:
                self.follow(tile, date, x, amounts)
            for i in range(n):  # vectorised
                amounts[i] = 1 if x[i] >= level else amounts[i]
        if date == self.last:
            fill_spots(tile, 0, self.spot, x)
            for i in range(n):  # vectorised
                gain, hit = positive(side * (x[i] - strike)), amounts[i]
                amounts[i] = hit * (gain if knocks_in else rebate)
                amounts[i] += (1 - hit) * (rebate if knocks_in else gain)


@cython.final
cdef class Lookback(Watcher):
    """Pays the distance by which the extreme, from `extreme` on, passes the strike or the spot."""

    cdef double first, strike
    cdef bint floating

    def __cinit__(self, watch, double extreme, strike):
        self.first, self.floating, self.strike = self.height(extreme), strike is None, strike or 0
        self.wants_dice = self.bridge != NULL

    cdef void cross(
        self, const Tile* tile, const double* start, const double* end, const double* variance,
        double lean, double* peak,
    ) noexcept nogil:
        """Invert the chance that the bridge passes a height."""
        cdef double rarity[TILE]
        cdef double rise, offset, top
        cdef Py_ssize_t i
        for i in range(tile.size):  # vectorised
            rarity[i] = -log(tile.dice[i])
        for i in range(tile.size):  # vectorised
            rise, offset = end[i] - start[i], 0.25 * lean * rarity[i]
            top = sqrt(offset * offset + rise * rise + 2 * rarity[i] * variance[i])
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
            amounts[i] = self.first
        if self.watched[date]:
            self.fill_heights(tile, x)
            if self.bridge != NULL:
                self.follow(tile, date, x, amounts)
            for i in range(n):  # vectorised
                amounts[i] = x[i] if x[i] > amounts[i] else amounts[i]
        if date < self.last:
            return
        for i in range(0 if self.signed_price else n):  # vectorised
            amounts[i] = direction * spot * exp(direction * amounts[i])
        fill_spots(tile, 0, spot, x)
        for i in range(n):  # vectorised
            amounts[i] = positive(amounts[i] - direction * (x[i] if floating else strike))
