from mccore.inversion.transform cimport Units
from mccore.random.draws cimport Draws

cdef enum:
    # A distribution is narrow if its shape is at least e^CEILING, and one polynomial then gives its
    # quantiles. Each count adds at least 5 to the shape, so only so many COUNTS need patches.
    CEILING = 4
    COUNTS = 11
    FLOOR = -20  # ln shape at the foot of strip 0
    STRIPS = 23  # of one count, up to the ceiling
    SIDE = 8  # coefficients along each side of a patch
    MOST_PATCHES = 20  # in a strip
    # The polynomial's degree in z / sqrt(shape), of which 1 / shape counts as two. It has so many
    # terms in those, for each power of Y's share of the variance.
    DEGREE = 8
    TERMS = 25
    SHARE_POWERS = 7


cdef struct Table:
    # The quantiles of X + Y over steps of one length, for any s and any n = delta + 2 count.
    const Units* units
    double delta
    # A strip holds one count, and a range of the shape of X alone. Its patches divide the scores.
    int patches_at_zero  # in a strip of the count 0
    int patches  # in any other strip
    const int* starts  # [count][strip], the strip's first patch. NULL if there are no strips
    const double* coefficients  # [patch][power of the height][power of the score]
    const double* polynomial  # [power of the share][term], or NULL


cdef Table view(const Units* units, double delta, object stored) except *
cdef void look_up(
    const Table* table, const double* s, const double* count, const double* z, Draws* out,
    Py_ssize_t n,
) noexcept nogil
cdef void add_demand(
    const Table* table, const double* s, const double* count, float* demand, Py_ssize_t n
) noexcept nogil
