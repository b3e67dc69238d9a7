"""Importance sampling for a Gaussian factor that seldom reaches a level, on any of many dates."""

cimport cython
from libc.math cimport fabs

from mccore.payoffs.payoff cimport Payoff
from mccore.special.elementary cimport exp, floor
from mccore.tile cimport TILE, Tile, state_row

cdef double GOLDEN = 0.6180339887498949  # its multiples fall evenly between 0 and 1


cdef struct Date:
    double step  # its index in the time grid
    double mean  # the factor's mean on this date
    double variance
    double decay  # a shock today decays to exp(-decay) of itself by this date
    double tilt  # the factor's density is multiplied by exp(tilt * factor)
    double log_weight  # ln of this date's weight in the mixture, less ln E[exp(tilt * noise)]
    double cumulative  # the share of paths that aim at this date or an earlier one


cdef struct Lanes:
    # Each path's target date, and the likelihood ratio of the mixture so far.
    double amount[TILE]
    double variance[TILE]
    double decay[TILE]
    double tilt[TILE]
    double ratio[TILE]
    Py_ssize_t next_date


@cython.final
cdef class Shifted(Payoff):
    """Pays another payoff, on paths that are each shifted towards the level on one of the `dates`.

    Each row of `dates` has the fields of a `Date`. The factor is the stepper's own state of its
    first price. Paths take their target dates in turn, from a random `phase` between 0 and 1, and
    each amount is divided by the likelihood ratio of the whole mixture. Only this payoff sees the
    shift.
    """

    cdef Payoff inner
    cdef const Date* date
    cdef Py_ssize_t count, own_rows
    cdef double phase

    def __cinit__(self, Payoff inner not None, dates, double phase):
        if not len(dates):
            raise ValueError("dates must not be empty")
        self.arguments = inner, dates, phase
        self.wrap(inner)
        self.inner, self.count, self.phase = inner, len(dates), phase
        self.date = <Date*>self.keep(dates, 7 * self.count)
        self.own_rows = 1 + sizeof(Lanes) // (TILE * sizeof(double))
        self.rows = self.own_rows + inner.rows

    cdef void choose_targets(self, const Tile* tile, Lanes* lanes) noexcept nogil:
        cdef const Date* target
        cdef double share
        cdef Py_ssize_t i, low, high, middle
        for i in range(tile.size):
            share = self.phase + GOLDEN * <double>(tile.first + i)
            share, low, high = share - floor(share), 0, self.count - 1
            while low < high:
                middle = (low + high) // 2
                if self.date[middle].cumulative > share:
                    high = middle
                else:
                    low = middle + 1
            target = self.date + low
            lanes.variance[i], lanes.decay[i] = target.variance, target.decay
            lanes.tilt[i], lanes.ratio[i] = target.tilt, 1e-300
        lanes.next_date = 0

    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        cdef Lanes* lanes = <Lanes*>amounts
        cdef double* inner = amounts + self.own_rows * TILE
        cdef double* factor = state_row(tile, 0)
        cdef double unshifted[TILE]
        cdef double covariance
        cdef Py_ssize_t i, n = tile.size
        if date == 0:
            self.choose_targets(tile, lanes)
        if lanes.next_date == self.count or self.date[lanes.next_date].step != date:
            return
        cdef Date now = self.date[lanes.next_date]
        lanes.next_date += 1
        for i in range(n):  # vectorised
            covariance = min(now.variance, lanes.variance[i])
            covariance *= exp(-fabs(now.decay - lanes.decay[i]))
            unshifted[i] = factor[i]
            factor[i] += lanes.tilt[i] * covariance
        for i in range(n):  # vectorised
            lanes.ratio[i] += exp(now.log_weight + now.tilt * (factor[i] - now.mean))
        self.inner.observe(tile, date, inner)
        for i in range(n):
            factor[i] = unshifted[i]
        for i in range(n if lanes.next_date == self.count else 0):  # vectorised
            lanes.amount[i] = inner[i] / lanes.ratio[i]
