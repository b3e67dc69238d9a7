# Black's formula across a tile, for the conditional estimator.

from libc.math cimport INFINITY, fabs, log, sqrt

from mccore.special.elementary cimport exp
from mccore.special.normal cimport normal_cdf
from mccore.special.polynomials cimport scaled_tail
from mccore.tile cimport TILE, ruined


cdef inline double score(double gap, double std_dev) noexcept nogil:
    """gap / std_dev, which is practically infinite if the standard deviation is 0."""
    return gap / std_dev if std_dev > 0 else (1e300 if gap > 0 else -1e300)


cdef inline double log_strike(double strike, double side) noexcept nogil:
    """A ruined price is neither above a strike of 0 nor below it."""
    return log(strike) if strike > 0 else (ruined() / 2 if side > 0 else -INFINITY)


cdef inline double sided_d2(double log_moneyness, double std_dev, double side) noexcept nogil:
    """`log_moneyness` is ln(mean price / strike)."""
    return score(side * log_moneyness, std_dev) - side * std_dev / 2


cdef inline void black_probabilities(
    const double* log_mean, const double* variance, double boundary, double side, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """N(side * d2): the probability of ending in the money."""
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        out[i] = sided_d2(log_mean[i] - boundary, sqrt(variance[i]), side)
    for i in range(n):  # vectorised
        out[i] = normal_cdf(out[i])


cdef inline double signed_tail(double d) noexcept nogil:
    """(N(d) less its nearer limit) e^(d^2 / 2)."""
    cdef double tail = scaled_tail(fabs(d) if fabs(d) < 38 else 38)
    return -tail if d > 0 else tail


cdef inline void black_values(
    const double* log_mean, const double* ratio, const double* variance, double spot,
    double strike, double side, double* out, Py_ssize_t n,
) noexcept nogil:
    """A call or a put on a mean price of spot * ratio, where ratio = exp(log_mean).

    F e^(-d1^2 / 2) = K e^(-d2^2 / 2), so one exponential serves both terms.
    """
    cdef double d1[TILE]
    cdef double d2[TILE]
    cdef double boundary = log_strike(strike / spot, side), std_dev, value
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        std_dev = sqrt(variance[i])
        d2[i] = sided_d2(log_mean[i] - boundary, std_dev, side)
        d1[i] = d2[i] + side * std_dev
    for i in range(n):  # vectorised
        out[i] = signed_tail(d1[i]) - signed_tail(d2[i])
    for i in range(n):  # vectorised
        value = (spot * ratio[i] if d1[i] > 0 else 0) - (strike if d2[i] > 0 else 0)
        value = side * (value + strike * exp(-0.5 * d2[i] * d2[i]) * out[i])
        out[i] = value if value > 0 else 0
