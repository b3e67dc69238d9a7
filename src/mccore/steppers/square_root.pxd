from mccore.random.draws cimport Draws
from mccore.random.source cimport Source
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport Tile


cdef class SquareRoot(Stepper):
    cdef double v0, kappa, theta, sigma, rho
    cdef const double* lengths
    cdef const double* growth

    cdef void advance_by(
        self, Tile* tile, Py_ssize_t step, const double* dt, Source* source
    ) noexcept nogil


cdef inline double correlated_return(
    double kappa, double sigma, double rho, const Draws* end, const Draws* integral, Py_ssize_t i
) noexcept nogil:
    """The log return that goes with the variance's path: equation 23, and the factor of 26."""
    return (
        rho / sigma * (end.excess[i] + kappa * integral.excess[i])
        - 0.5 * rho * rho * integral.value[i]
    )


cdef void move_price(
    SquareRoot model, Tile* tile, double growth, const Draws* end, const Draws* integral,
    Source* source,
) noexcept nogil
