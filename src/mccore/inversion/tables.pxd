from mccore.inversion.transform cimport Law, Units
from mccore.random.rejection cimport Draws
from mccore.special.elementary cimport clamp

cdef enum:
    SIDE = 8  # coefficients along each side of a patch
    MOST_PATCHES = 20  # in a strip
    STRIPS = 36  # that could be tabulated, up to ln shape = 28
    FLOOR = -20  # ln shape at the foot of strip 0


cdef struct Table:
    # Quantiles of X or of Y, as polynomial patches over (ln shape, normal score).
    bint of_x
    int first  # the strips held, which may be none
    int strips
    int patches  # in each
    const double* coefficients  # [strip][patch][power of ln shape][power of the score]


cdef inline Law part(const Units* units, bint of_x, double weight) noexcept nogil:
    """X with s = weight, or Y with n = weight."""
    return Law(units, weight if of_x else 0, 0 if of_x else weight)


cdef inline double height(double log_shape) noexcept nogil:
    """A law's place among the strips, which are narrowest where a spike turns into a bell."""
    cdef double t = log_shape if log_shape > FLOOR else FLOOR
    return 17 + 0.5 * (t + clamp(t, -8, 6)) + clamp(t, -3, 2)


cdef Table view(object stored, bint of_x) except *
cdef void look_up(
    const Table* table, const Units* units, const double* weight, const double* z, Draws* out,
    Py_ssize_t n,
) noexcept nogil
