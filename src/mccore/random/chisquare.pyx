"""Noncentral chi-square variates, as in Broadie and Kaya, section 3.1."""

from libc.math cimport sqrt

from mccore.random.draws cimport Draws
from mccore.random.gamma cimport GammaMethod
from mccore.random.source cimport Source, draw_counts, draw_gammas, draw_normals
from mccore.tile cimport TILE


cdef void draw_chisquares(
    Source* source, GammaMethod method, double df, const double* nc, Draws* out, Py_ssize_t n
) noexcept nogil:
    """Up to TILE draws, each with its own noncentrality >= 0."""
    cdef double parameter[TILE]
    cdef double z[TILE]
    cdef double shift
    cdef Draws count
    cdef Py_ssize_t i
    # Equation 12. Common random numbers keep to one method, so that the draws move little as df
    # passes 1.
    if df > 1 and not source.layout.by_inversion:
        for i in range(n):
            parameter[i] = 0.5 * (df - 1)
        draw_normals(source, z, n)
        draw_gammas(source, method, parameter, out, n)
        for i in range(n):  # vectorised
            shift = sqrt(nc[i])
            out.value[i] = 2 * out.value[i] + (z[i] + shift) * (z[i] + shift)
            out.excess[i] = 2 * out.excess[i] + z[i] * (z[i] + 2 * shift) - 1
    else:
        for i in range(n):
            parameter[i] = 0.5 * nc[i]
        draw_counts(source, parameter, &count, n)
        for i in range(n):
            parameter[i] = 0.5 * df + count.value[i]
        draw_gammas(source, method, parameter, out, n)
        for i in range(n):  # vectorised
            out.value[i] *= 2
            out.excess[i] = 2 * (out.excess[i] + count.excess[i])
