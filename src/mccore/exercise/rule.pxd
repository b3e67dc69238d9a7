from mccore.tile cimport TILE


cdef struct Column:
    double term
    double hedged  # the row of the state whose surprise multiplies the term, or -1


cdef struct Term:
    # An earlier term, times a feature.
    double parent
    double feature


cdef struct Pivot:
    # It maps a feature x into (-1, 1), as (x - centre) / (|x - origin| + scale).
    double centre
    double origin
    double scale

cdef struct Reading:
    # What a rule makes of some lanes' states.
    Py_ssize_t size
    int cell[TILE]  # where the lane's coefficients start, among the station's
    double* features  # rows of TILE
    double* terms
    double key[TILE]


cdef class BaseRule:
    cdef readonly Py_ssize_t stations, assets, width, supplied
    cdef readonly object allowed
    cdef const double* is_allowed
    cdef Py_ssize_t terms, rows  # of a reading
    cdef bint net  # is the exercise value already taken from the continuation value?

    cdef void read(
        self, Py_ssize_t at, const double* state, Py_ssize_t stride, const double* gain,
        Reading* out,
    ) noexcept nogil
    cdef void combine(
        self, Py_ssize_t at, const Reading* reading, Py_ssize_t hedged, double* out
    ) noexcept nogil
    cdef void judge(
        self, Py_ssize_t at, const Reading* reading, const double* gain, double growth, double* out
    ) noexcept nogil


cdef class Rule(BaseRule):
    cdef readonly Py_ssize_t features, groups, bins
    cdef readonly object edges, pivots, coefficients
    cdef Py_ssize_t columns, margins, cells
    cdef double direction
    cdef tuple arguments, tables
    cdef const Term* term
    cdef const Column* column
    cdef const double* edge
    cdef const Pivot* pivot
    cdef const double* takes_root
    cdef double* coefficient

    cdef void measure(
        self, const double* state, Py_ssize_t stride, const double* gain, Reading* out
    ) noexcept nogil
    cdef void rank(self, const double* state, Py_ssize_t stride, Reading* out) noexcept nogil
    cdef void locate(self, Py_ssize_t at, const double* gain, Reading* out) noexcept nogil


cdef inline void lend(BaseRule rule, double* room, Reading* reading) noexcept nogil:
    """Give a reading `rule.rows` rows to work in."""
    reading.terms, reading.features = room, room + rule.terms * TILE
