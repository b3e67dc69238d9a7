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
    """Fill `out` with the coefficients. A cell with no path is never exercised."""
    cdef double inverse[MOST]
    if sums[0] == 0:
        out[0] = INFINITY
        return
    factorise(sums, side, columns, value_columns, least, 1e-10, inverse)
    substitute(sums, side, columns, inverse, sums + columns * side, out)


cdef inline void factorise(
    double* sums, Py_ssize_t side, Py_ssize_t columns, Py_ssize_t value_columns, double least,
    double dependent, double* inverse,
) noexcept nogil:
    """Cholesky's method in place. The `inverse` of the diagonal is 0 for a column that is left out.

    A column needs `least` paths, and the earlier ones must leave a share `dependent` of its square.
    A true innovation cannot be predicted from the state. One that can, as in a cell where no path
    jumps, would take the polynomial's place, so it is left out too.
    """
    cdef double* row
    cdef double paths = sums[0], square, rest
    cdef Py_ssize_t a, b, used = 0
    cdef bint wanted
    for a in range(columns):
        row = sums + a * side
        for b in range(a):
            row[b] = (row[b] - dot(row, sums + b * side, b)) * inverse[b]
        square, rest = row[a], row[a] - dot(row, row, a)
        wanted = a == 0 or (rest > dependent * square and (used + 1) * least <= paths)
        wanted = wanted and (a < value_columns or 2 * dot(row, row, value_columns) < square)
        inverse[a], used = 1 / sqrt(rest) if wanted else 0, used + wanted


cdef inline void substitute(
    const double* factor, Py_ssize_t side, Py_ssize_t columns, const double* inverse,
    double* products, double* out,
) noexcept nogil:
    """Solve for one target, given its `products` with the columns, which are overwritten."""
    cdef Py_ssize_t a, b
    for a in range(columns):
        products[a] = (products[a] - dot(products, factor + a * side, a)) * inverse[a]
    for a in range(columns - 1, -1, -1):
        out[a] = products[a] * inverse[a]
        for b in range(a):
            products[b] -= out[a] * factor[a * side + b]
