from mccore.tile cimport TILE


cdef struct Column:
    double term
    double hedged  # the row of the state whose innovation multiplies the term, or -1


cdef struct Term:
    # An earlier term, times a feature.
    double parent
    double feature


cdef struct Scaling:
    # It maps a feature x into (-1, 1), as (x - centre) / (|x - origin| + scale).
    double centre
    double origin
    double scale


cdef struct Prices:
    double low
    double high


cdef struct BasisValues:
    # The basis functions, evaluated at the states of some lanes.
    Py_ssize_t size
    int cell[TILE]  # where the lane's coefficients start, among those of the date
    double* features  # rows of TILE
    double* terms
    double key[TILE]


cdef class Continuation:
    cdef readonly Py_ssize_t dates, assets, width, supplied
    cdef readonly object allowed
    cdef const double* is_allowed
    cdef Py_ssize_t terms, rows  # the rows of scratch that the terms take, and those in all
    cdef bint fits_excess  # is the exercise value already taken from the continuation value?

    cdef void evaluate_basis(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* exercise,
        BasisValues* out,
    ) noexcept nogil
    cdef void combine(
        self, Py_ssize_t at, const BasisValues* basis, Py_ssize_t hedged, double* out
    ) noexcept nogil
    cdef void fill_excess(
        self, Py_ssize_t at, const BasisValues* basis, const double* exercise, double compounding,
        double* out,
    ) noexcept nogil
    cdef Prices exercise_region(self, Py_ssize_t at) noexcept nogil


cdef class RegressedContinuation(Continuation):
    cdef readonly Py_ssize_t features, groups, bins
    cdef readonly object edges, scalings, coefficients
    cdef Py_ssize_t columns, value_columns, cells
    cdef double direction
    cdef tuple arguments, tables
    cdef const Term* term
    cdef const Column* column
    cdef const double* edge
    cdef const Scaling* scaling
    cdef const double* takes_root
    cdef double* coefficient

    cdef void fill_features(
        self, const double* state, Py_ssize_t stride, const double* exercise, BasisValues* out
    ) noexcept nogil
    cdef void rank_assets(
        self, const double* state, Py_ssize_t stride, BasisValues* out
    ) noexcept nogil
    cdef void find_cells(
        self, Py_ssize_t at, const double* exercise, BasisValues* out
    ) noexcept nogil


cdef inline void attach_scratch(
    Continuation continuation, double* scratch, BasisValues* basis
) noexcept nogil:
    """Give the basis values `continuation.rows` rows of scratch to work in."""
    basis.terms, basis.features = scratch, scratch + continuation.terms * TILE
