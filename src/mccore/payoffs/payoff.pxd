from mccore.tile cimport Tile


cdef class Payoff:
    cdef Py_ssize_t rows  # how many rows of TILE numbers it needs at `amounts`
    cdef Py_ssize_t reads  # how many of the first rows of the state it may look at
    cdef readonly Py_ssize_t outputs  # the first rows, whose statistics are wanted. Most have one
    cdef Py_ssize_t bridge_uniforms, inputs  # how many of the tile's it reads
    cdef bint wants_control_path
    cdef readonly bint is_deflated  # does it divide its own cash flows by a random numeraire?
    cdef tuple arguments  # the constructor's arguments, for pickling
    cdef list storage

    cdef double* keep(self, object values, Py_ssize_t size) except? NULL
    cdef void wrap(self, Payoff inner) noexcept
    cdef void observe(self, Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil
    cdef bint is_settled(self, const double* amounts) noexcept nogil


cdef class OnSteps(Payoff):
    cdef Payoff inner
    cdef const double* steps  # in rising order, and then -1


cdef inline double positive(double value) noexcept nogil:
    return value if value > 0 else 0
