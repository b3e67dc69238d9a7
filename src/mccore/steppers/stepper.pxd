from mccore.random.twister cimport Twister
from mccore.tile cimport Tile


cdef class Stepper:
    cdef readonly Py_ssize_t steps

    cdef void start(self, Tile* tile) noexcept nogil
    cdef void advance(self, Tile* tile, Py_ssize_t step, Twister* twister) noexcept nogil
