# The constants of one step of the square-root process dV = kappa (theta - V) dt + sigma sqrt(V) dW.

from libc.math cimport exp

from mccore.inversion.transform cimport Units, set_units


cdef struct Step:
    double sigma
    double delta  # 2 kappa theta / sigma^2, half the degrees of freedom
    double gamma_scale  # c: V' = c Gamma(delta + N)
    double poisson_rate  # N is Poisson, with mean V times this
    double s_rate  # s is V + V' times this
    double scale  # the integrated variance is X + Y times this
    Units units


cdef inline void set_step(
    Step* step, double kappa, double theta, double sigma, double dt
) noexcept nogil:
    # These floors move no result by a bit that matters, and make sigma = 0 an ordinary input.
    sigma = max(sigma, 1e-30)
    dt = max(dt, 1e-60)
    set_units(&step.units, kappa * dt / 2)
    step.sigma = sigma
    step.delta = 2 * kappa * theta / (sigma * sigma)
    step.gamma_scale = sigma * sigma * dt / (2 * step.units.sinh_factor)
    step.poisson_rate = exp(-kappa * dt) / step.gamma_scale
    step.s_rate = 2 / (sigma * sigma * dt)
    step.scale = sigma * sigma * dt * dt / 2


cdef inline double mean_shift(const Step* step, double end, double count) noexcept nogil:
    """How far the excesses of V' and of N move the mean of X + Y."""
    return step.units.x[0] * step.s_rate * end + 2 * step.units.y[0] * count
