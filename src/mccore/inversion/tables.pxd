from libc.math cimport fabs

from mccore.inversion.transform cimport Distribution, Units, shape
from mccore.random.draws cimport Draws

cdef enum:
    SIDE = 8  # coefficients along each side of a patch
    MOST_PATCHES = 20  # in a strip
    STRIPS = 36  # how many can be tabulated, up to ln shape = 28
    FLOOR = -20  # ln shape at the foot of strip 0
    MOST_FIXED = 20  # the shape of the Y in X's table


cdef struct Part:
    # The distributions that one table holds, one for each weight. Either X with s = weight plus a Y
    # with n = `fixed`, or Y with n = weight.
    const Units* units
    bint of_x
    double fixed


cdef struct Table:
    # A part's quantiles, as polynomial patches over (ln shape, normal score). The shape is that of
    # the weight's own X or Y.
    int first  # the strips held, which may be none
    int strips
    int patches  # in each
    const double* coefficients  # [strip][patch][power of ln shape][power of the score]


cdef inline Part part_of(const Units* units, bint of_x, double delta) noexcept nogil:
    """X's table takes in the Y that every path has, so a path with N = 0 needs no second draw.

    The limit keeps the transition from that Y to X among the strips that are narrow enough for it.
    """
    return Part(
        units, of_x, min(delta, MOST_FIXED / shape(Distribution(units, 0, 1))) if of_x else 0
    )


cdef inline Distribution distribution_of(Part part, double weight) noexcept nogil:
    if part.of_x:
        return Distribution(part.units, weight, part.fixed)
    return Distribution(part.units, 0, weight)


cdef inline Distribution unit_distribution(Part part) noexcept nogil:
    """The distribution that each unit of weight adds."""
    return Distribution(part.units, part.of_x, not part.of_x)


cdef inline double height(double log_shape) noexcept nogil:
    """A position among the strips, which are narrowest where very skewed turns to near normal."""
    cdef double t = log_shape
    # Slopes of 1/2, 1, 2, 1 and 1/2. GCC makes quicker vectors of this than of clamps.
    return 17 + 0.5 * (t - 2 + 0.5 * (fabs(t + 8) - fabs(t - 6)) + fabs(t + 3) - fabs(t - 2))


cdef Table view(object stored) except *
cdef void look_up(
    const Table* table, Part part, const double* weight, const double* z, Draws* out, Py_ssize_t n
) noexcept nogil
