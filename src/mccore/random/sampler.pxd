from mccore.random.source cimport Layout


cdef class Sampler:
    cdef Layout layout
    cdef tuple arguments
    cdef list storage

    cdef void* keep(self, object values, str dtype) except? NULL
