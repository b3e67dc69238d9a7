# The constants of one step of the square-root process dV = kappa (theta - V) dt + sigma sqrt(V) dW.

from mccore.inversion.transform cimport NODES, Units, set_each_units
from mccore.special.elementary cimport exp


cdef struct Step:
    double sigma
    double delta  # 2 kappa theta / sigma^2, half the degrees of freedom
    double gamma_scale  # c: V' = c Gamma(delta + N)
    double poisson_rate  # N is Poisson, with mean V times this
    double s_rate  # s is V + V' times this
    double scale  # the integrated variance is X + Y times this
    Units units


cdef inline void set_steps(
    Step* steps, double kappa, double theta, double sigma, const double* lengths, Py_ssize_t n
) noexcept nogil:
    cdef Units units[NODES]
    cdef double k[NODES]
    cdef double decay[NODES]
    cdef double dt
    cdef Step* step
    cdef Py_ssize_t i, size, first = 0
    # These floors move no result by a bit that matters, and make sigma = 0 an ordinary input.
    cdef double shortest = 1e-60, square = max(sigma, 1e-30) * max(sigma, 1e-30)
    while first < n:
        size = min(n - first, <Py_ssize_t>NODES)
        for i in range(size):  # vectorised
            k[i] = kappa * max(lengths[first + i], shortest) / 2
            decay[i] = exp(-2 * k[i])
        set_each_units(units, k, size)
        for i in range(size):
            step, dt = &steps[first + i], max(lengths[first + i], shortest)
            step.units, step.sigma = units[i], max(sigma, 1e-30)
            step.delta = 2 * kappa * theta / square
            step.gamma_scale = square * dt / (2 * units[i].sinh_factor)
            step.poisson_rate = decay[i] / step.gamma_scale
            step.s_rate, step.scale = 2 / (square * dt), square * dt * dt / 2
        first += size


cdef inline double mean_shift(const Step* step, double end, double count) noexcept nogil:
    """How far the excesses of V' and of N move the mean of X + Y."""
    return step.units.x[0] * step.s_rate * end + 2 * step.units.y[0] * count
