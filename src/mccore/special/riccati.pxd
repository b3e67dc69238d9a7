from mccore.special.complexes cimport pair

cdef enum:
    LANES = 64


cdef struct Row:
    double real[LANES]
    double imag[LANES]


cdef struct Equation:
    double kappa
    double sigma
    double rho
    double share  # of the price's variance that the moment counts
    double independent  # the part of that share which is independent of the variance


cdef struct Solution:
    Py_ssize_t size
    double time[LANES]
    Row convexity, root, limit, span
    Row log_factor  # ln(1 + slope span)
    Row value  # B
    Row integral  # of B
    Row lift  # the integral of 1 / (1 - size B), less the time


cdef void solve_from_zero(Equation of, const Row* order, Solution* out) noexcept nogil
cdef void lift_from_zero(Equation of, const Row* size, Solution* at) noexcept nogil


cdef inline Equation equation_of(
    double kappa, double sigma, double rho, bint conditional
) noexcept nogil:
    # The floor moves no result, and lets us divide by sigma.
    return Equation(
        kappa, max(sigma, 1e-30), rho, rho * rho if conditional else 1,
        0 if conditional else (1 - rho) * (1 + rho),
    )


cdef inline double complex get(const Row* row, Py_ssize_t i) noexcept nogil:
    return pair(row.real[i], row.imag[i])


cdef inline void put(Row* row, Py_ssize_t i, double complex z) noexcept nogil:
    row.real[i], row.imag[i] = z.real, z.imag


cdef inline double complex plus(double x, double complex z) noexcept nogil:
    return pair(x + z.real, z.imag)
