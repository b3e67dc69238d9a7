from mccore.random.draws cimport Draws
from mccore.random.twister cimport Twister


cdef enum GammaMethod:
    GS_GKM3  # Fishman's, which Broadie and Kaya use
    FAST  # Kundu and Gupta's, and Marsaglia and Tsang's


cdef void draw_gamma(
    Twister* twister, GammaMethod method, const double* shape, Draws* out, Py_ssize_t n
) noexcept nogil
