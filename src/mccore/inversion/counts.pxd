from mccore.inversion.transform cimport ORDERS


cdef struct Counts:
    # The Bessel distribution: P(N = j) is proportional to q^j / (j! Gamma(j + b)).
    double q
    double b
    double cumulants[ORDERS]
    double lag  # the mean less the root m of m (m + b - 1) = q, without cancellation
    bint listed  # few enough counts matter to sum over them, from `first` to `last`
    double first
    double last
    double first_mass


cdef void set_counts(Counts* counts, double q, double b) noexcept nogil


cdef inline double mass_ratio(const Counts* counts, double j) noexcept nogil:
    """P(N = j + 1) / P(N = j)."""
    return counts.q / ((j + 1) * (j + counts.b))
