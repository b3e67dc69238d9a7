from mccore.random.draws cimport Draws
from mccore.random.rejection cimport Pending
from mccore.random.twister cimport Twister


cdef void draw_gs(Twister* twister, Pending* pending, Draws* out) noexcept nogil
cdef void draw_gkm3(Twister* twister, Pending* pending, Draws* out) noexcept nogil
