"""The moments that a calibration needs, for many trial models and their bumps at once.

Every model is SVCJ with a further constant volatility, which holds Heston's, Bates's and Merton's.
A bump works out again only the parts of the logarithm that its field moves.
"""

from libc.math cimport hypot, log, log1p
from libc.string cimport memcmp, memset

from mccore.buffers cimport doubles
from mccore.special.complexes cimport cexp, cexpm1, clog1p, reciprocal, times
from mccore.special.riccati cimport (
    Row, Solution, equation_of, get, lift_from_zero, plus, put, solve_from_zero,
)

cdef enum:
    RUN = 32  # nodes that are worked out together

cdef double NEGLIGIBLE = -32  # the logarithm of what an integral may leave out

FIELDS = (
    "kappa", "sigma", "rho", "var_jump_mean", "jump_slope", "jump_return", "jump_vol", "jump_rate",
    "v0", "theta", "vol",
)


cdef struct Fields:
    # The Riccati equation reads the first three, and its lift the first five. A jump's moment reads
    # the four from `var_jump_mean`. `differ` relies on that order.
    double kappa, sigma, rho, var_jump_mean, jump_slope, jump_return, jump_vol, jump_rate
    double v0, theta, vol


cdef inline bint differ(const double* a, const double* b, size_t count) noexcept nogil:
    return memcmp(a, b, count * sizeof(double)) != 0


cdef void solve(const Fields* of, const Row* order, Solution* out) noexcept nogil:
    cdef Row size
    cdef double tilt = of.jump_slope * of.var_jump_mean, mean = of.var_jump_mean
    cdef Py_ssize_t i
    solve_from_zero(equation_of(of.kappa, of.sigma, of.rho, False), order, out)
    memset(&out.lift, 0, sizeof(Row))
    if mean > 0:
        for i in range(RUN):  # vectorised
            put(&size, i, times(mean, reciprocal(plus(1, times(-tilt, get(order, i))))))
        lift_from_zero(equation_of(of.kappa, of.sigma, of.rho, False), &size, out)


cdef void jump_excess(const Fields* of, const Row* order, Row* out) noexcept nogil:
    """E[Y^order] - 1, for the factor Y by which a jump multiplies the price."""
    cdef double tilt = of.jump_slope * of.var_jump_mean, half = of.jump_vol * of.jump_vol / 2
    cdef double drift = max(log1p(of.jump_return), -1e4) + log1p(-tilt) - half
    cdef Py_ssize_t i
    for i in range(RUN):  # vectorised
        put(out, i, get(order, i) * plus(drift, times(half, get(order, i))))
    for i in range(RUN if tilt else 0):  # vectorised
        put(out, i, get(out, i) - clog1p(times(-tilt, get(order, i))))
    for i in range(RUN):  # vectorised
        put(out, i, cexpm1(get(out, i)))


cdef void log_moments(
    Fields of, double time, const Row* order, const Solution* solution, const Row* excess, Row* out
) noexcept nogil:
    cdef double complex a, jumps, diffusion
    cdef Py_ssize_t i
    for i in range(RUN):  # vectorised
        a = get(order, i)
        jumps = times(time, get(excess, i) - times(of.jump_return, a))
        jumps = jumps + plus(1, get(excess, i)) * get(&solution.lift, i)
        diffusion = times(of.kappa * of.theta, get(&solution.integral, i))
        diffusion = diffusion + times(of.v0, get(&solution.value, i))
        diffusion = diffusion + times(of.vol * of.vol * time / 2, a * plus(-1, a))
        put(out, i, diffusion + times(of.jump_rate, jumps))


cdef inline void store(double* out, double complex z) noexcept nogil:
    """Store 0 for a NaN, which comes of fields that make no model."""
    cdef bint is_number = (z.real == z.real) & (z.imag == z.imag)
    out[0], out[1] = z.real if is_number else 0, z.imag if is_number else 0


cdef bint fill_run(
    const Fields* fields, Py_ssize_t rows, double time, const double* nodes, double* out,
    Py_ssize_t stride,
) noexcept nogil:
    """Fill in a RUN of nodes for one model and its bumps. Return whether later nodes matter."""
    cdef Row order, base, moments, bumped, base_excess, excess
    cdef Solution base_solution, solution
    cdef const Fields* of
    cdef bint moves_variance, moves_jumps
    cdef Py_ssize_t i, row, last = RUN - 1
    base_solution.size = solution.size = RUN
    for i in range(RUN):
        order.real[i], order.imag[i] = 0.5, nodes[i]
        base_solution.time[i] = solution.time[i] = time
    solve(fields, &order, &base_solution)
    jump_excess(fields, &order, &base_excess)
    log_moments(fields[0], time, &order, &base_solution, &base_excess, &base)
    for i in range(RUN):  # vectorised
        put(&moments, i, cexp(get(&base, i)))
        store(out + 2 * i, get(&moments, i))
    for row in range(1, rows):
        of, out = fields + row, out + stride
        moves_variance = differ(&of.kappa, &fields.kappa, 5)
        moves_jumps = differ(&of.var_jump_mean, &fields.var_jump_mean, 4)
        if moves_variance:
            solve(of, &order, &solution)
        if moves_jumps:
            jump_excess(of, &order, &excess)
        log_moments(
            of[0], time, &order, &solution if moves_variance else &base_solution,
            &excess if moves_jumps else &base_excess, &bumped,
        )
        for i in range(RUN):  # vectorised
            store(out + 2 * i, get(&moments, i) * (get(&bumped, i) - get(&base, i)))
    # Jumps make the moments oscillate, so they may rise again by as much as this.
    cdef double real = 1 + base_excess.real[last]
    cdef double ripple = fields.jump_rate * time * (hypot(real, base_excess.imag[last]) - real)
    return base.real[last] + ripple - log(nodes[last]) > NEGLIGIBLE


cdef void clear(
    double* moments, Py_ssize_t rows, Py_ssize_t count, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Set some nodes to 0, in so many rows of `count` nodes each."""
    cdef Py_ssize_t row
    for row in range(rows):
        memset(moments + 2 * (row * count + start), 0, (stop - start) * 2 * sizeof(double))


def fill_moments(fields, double time, nodes, out):
    """Work out M(1/2 + iu) at the first of the `nodes` u, and return how many of them matter.

    `fields` is models x rows x FIELDS, where each model's first row is followed by its small bumps.
    `out` is models x rows x nodes x (real, imaginary). A bump gets the change in M, to first order.
    """
    cdef Py_ssize_t models, rows, model, size, most = 0, count = nodes.size
    models, rows = fields.shape[:2]
    cdef const Fields* given = <Fields*>doubles(fields, models * rows * len(FIELDS))
    cdef const double* u = doubles(nodes, count)
    cdef double* moments = doubles(out, models * rows * count * 2)
    cdef bint goes_on
    with nogil:
        for model in range(models):
            size, goes_on = 0, True
            while goes_on and size + RUN <= count:
                goes_on = fill_run(
                    given + model * rows, rows, time, u + size,
                    moments + 2 * (model * rows * count + size), 2 * count,
                )
                size += RUN
            # Every row must be 0 from its own last node to the last that any model needs.
            if size > most:
                clear(moments, model * rows, count, most, size)
            else:
                clear(moments + 2 * model * rows * count, rows, count, size, most)
            most = max(most, size)
    return most
