# Least squares by the normal equations. Their matrix has a row for each column of the regression,
# and then one for the target. Its `side` is a multiple of 4.

from libc.math cimport INFINITY, sqrt

cdef enum:
    MOST = 400  # the largest side


cdef inline void add_products(
    const double* x, Py_ssize_t size, Py_ssize_t side, double* sums
) noexcept nogil:
    """Add x x' to a lower triangle, four columns at a time."""
    cdef double first, second, third, fourth, factor
    cdef double* row
    cdef Py_ssize_t a, b
    for b in range(0, size, 4):
        first, second, third, fourth = x[b], x[b + 1], x[b + 2], x[b + 3]
        for a in range(b, size):
            row, factor = sums + a * side + b, x[a]
            row[0] += factor * first
            row[1] += factor * second
            row[2] += factor * third
            row[3] += factor * fourth


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t i
    for i in range(n):
        result += x[i] * y[i]
    return result


cdef inline void solve(
    double* sums, Py_ssize_t side, Py_ssize_t columns, Py_ssize_t value_columns, double least,
    double* out,
) noexcept nogil:
    """Cholesky's method, giving 0 to each column that adds nothing to those before it.

    A true innovation cannot be predicted from the state. One that can, as in a cell where no path
    jumps, would take the polynomial's place, so it is left out too. A cell with no path is never
    exercised.
    """
    cdef double inverse[MOST]
    cdef double* row
    cdef double dependent = 1e-10  # the share of a column's square that the earlier ones must leave
    cdef double paths = sums[0], square, rest
    cdef Py_ssize_t a, b, used = 0
    cdef bint wanted
    if paths == 0:
        out[0] = INFINITY
        return
    for a in range(columns + 1):
        row = sums + a * side
        for b in range(a):
            row[b] = (row[b] - dot(row, sums + b * side, b)) * inverse[b]
        square, rest = row[a], row[a] - dot(row, row, a)
        wanted = a == 0 or (rest > dependent * square and (used + 1) * least <= paths)
        wanted = wanted and (a < value_columns or 2 * dot(row, row, value_columns) < square)
        inverse[a], used = 1 / sqrt(rest) if wanted else 0, used + wanted
    for a in range(columns - 1, -1, -1):
        out[a] = row[a] * inverse[a]
        for b in range(a):
            row[b] -= out[a] * sums[a * side + b]
