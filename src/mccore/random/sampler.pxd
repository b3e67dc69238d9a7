from mccore.random.source cimport Layout


cdef class Sampler:
    cdef Layout layout
    cdef tuple arguments
    cdef list storage

    cdef void* keep(self, object values, str dtype) except? NULL
    cdef void build_bridge(
        self, str sampling, lengths, Py_ssize_t factors, Py_ssize_t leader, Py_ssize_t jump_factors,
        proposal, bint from_the_end,
    ) except *
