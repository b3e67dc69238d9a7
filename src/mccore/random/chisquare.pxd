from mccore.random.draws cimport Draws
from mccore.random.gamma cimport GammaMethod
from mccore.random.source cimport Source


cdef void draw_chisquares(
    Source* source, GammaMethod method, double df, const double* nc, Draws* out, Py_ssize_t n
) noexcept nogil
