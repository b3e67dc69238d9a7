from mccore.tile cimport Tile


cdef class Payoff:
    cdef void observe(self, const Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil
