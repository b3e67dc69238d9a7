# Black's formula across a tile, for the conditional estimator.

from libc.math cimport INFINITY, log, sqrt

from mccore.special.normal cimport normal_cdf
from mccore.tile cimport ruined


cdef inline double score(double gap, double deviation) noexcept nogil:
    """gap / deviation. With no deviation it is as good as infinite."""
    return gap / deviation if deviation > 0 else (1e300 if gap > 0 else -1e300)


cdef inline double log_strike(double strike, double side) noexcept nogil:
    """A ruined price is neither above a strike of 0 nor below it."""
    return log(strike) if strike > 0 else (ruined() / 2 if side > 0 else -INFINITY)


cdef inline void black_chances(
    const double* log_mean, const double* variance, double boundary, double side, double* asset,
    double* cash, Py_ssize_t n,
) noexcept nogil:
    """N(d1) and N(d2), each d times the side. The first is left undone if `asset` is NULL."""
    cdef double deviation
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        deviation = sqrt(variance[i])
        cash[i] = score(side * (log_mean[i] - boundary), deviation) - side * deviation / 2
    for i in range(n if asset != NULL else 0):  # vectorised
        asset[i] = normal_cdf(cash[i] + side * sqrt(variance[i]))
    for i in range(n):  # vectorised
        cash[i] = normal_cdf(cash[i])
