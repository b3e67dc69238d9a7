# The sample statistics of a payoff's amounts: their moments, and then their sum over each group of
# paths.

from mccore.tile cimport TILE, total

cdef enum:
    MOMENTS = 3
    QUARTER = TILE // 4


cdef struct Moments:
    double count
    double mean
    double squares  # the sum of squared deviations from the mean


cdef inline void absorb(Moments* whole, Moments part) noexcept nogil:
    """Chan, Golub and LeVeque's (1979) update."""
    cdef double shift = part.mean - whole.mean, share = part.count / (whole.count + part.count)
    whole.squares += part.squares + shift * shift * whole.count * share
    whole.mean += shift * share
    whole.count += part.count


cdef inline Moments summarise(double* amounts, Py_ssize_t n) noexcept nogil:
    """Find the moments in one pass, about the first amount, so that equal amounts have variance 0.

    As the origin is one of the n amounts, the last subtraction loses at most a factor of n.
    """
    cdef double offsets[QUARTER]
    cdef double squares[QUARTER]
    cdef double origin = amounts[0], a, b, c, d
    cdef Py_ssize_t i
    for i in range(n, TILE):
        amounts[i] = origin
    for i in range(QUARTER):  # vectorised
        a, b = amounts[i] - origin, amounts[i + QUARTER] - origin
        c, d = amounts[i + 2 * QUARTER] - origin, amounts[i + 3 * QUARTER] - origin
        offsets[i], squares[i] = (a + b) + (c + d), a * a + b * b + c * c + d * d
    cdef double offset = total(offsets, QUARTER) / n
    # Squares that underflow could leave the difference below zero.
    return Moments(n, origin + offset, max(total(squares, QUARTER) - n * offset * offset, 0.0))


cdef inline void add_to_groups(
    double* sums, Py_ssize_t groups, Py_ssize_t first, const double* amounts, Py_ssize_t n
) noexcept nogil:
    """Path p belongs to group p % groups, and the amounts start at path `first`."""
    cdef Py_ssize_t i, run, group = first % groups
    while n > 0:
        run = min(n, groups - group)
        for i in range(run):  # vectorised
            sums[group + i] += amounts[i]
        amounts, n, group = amounts + run, n - run, 0
