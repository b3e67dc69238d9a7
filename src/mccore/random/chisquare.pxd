from mccore.random.rejection cimport Draws
from mccore.random.twister cimport Twister


cdef void draw_noncentral_chisquare(
    Twister* twister, double df, const double* nc, Draws* out, Py_ssize_t n
) noexcept nogil
