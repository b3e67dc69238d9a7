from mccore.random.rejection cimport Draws
from mccore.random.twister cimport Twister


cdef void draw_poisson(
    Twister* twister, const double* mean, Draws* out, Py_ssize_t n
) noexcept nogil
